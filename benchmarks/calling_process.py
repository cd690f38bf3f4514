"""The share of a step that stays in the process that calls the regions, and so bounds a cluster.

python -m benchmarks.calling_process

The regions run in this process, but their jobs and replies are pickled as for a worker. Pickling
the jobs and unpickling the replies count for the caller.
"""

import pickle
import time
from unittest.mock import patch

import numpy as np

from benchmarks import localizer
from benchmarks.contenders import Ours
from benchmarks.moving_fleet import PAPER, MovingFleet
from lbekf_ros.estimation.regions.store import Store


def filter_steps(agents, begin):
    fleet = MovingFleet(agents, **PAPER)
    ours = Ours(fleet, method="regions")
    while True:
        readings = fleet.move(), *fleet.read()
        begin()
        yield ours.step(*readings)


def localizer_steps(robots, begin):
    return localizer.simulated_run(robots, 0, begin).run(60)


def measure(steps, size, settling, counted):
    """The means of a step's CPU time, the regions' part of it, the bytes and the round trips."""
    rows, run = [np.zeros(4)], Store.run  # The first row is for the set-up.

    def as_on_a_worker(store, *arguments):
        sent = pickle.dumps(arguments, pickle.HIGHEST_PROTOCOL)
        began = time.process_time()
        received = pickle.dumps(run(store, *pickle.loads(sent)), pickle.HIGHEST_PROTOCOL)
        rows[-1] += 0, time.process_time() - began, len(sent) + len(received), 1
        return pickle.loads(received)

    with patch.object(Store, "run", as_on_a_worker):
        stepper = steps(size, lambda: rows.append(np.array([-time.process_time(), 0, 0, 0])))
        for _ in zip(range(settling + counted), stepper):
            rows[-1][0] += time.process_time()
    return np.mean(rows[-counted:], axis=0)


def main():
    print("| | step, ms | in the caller, ms | share | most speed-up | MB | round trips |")
    print("|---" * 7 + "|")
    for name, *trial in (
        ("the filter, 100,000 agents", filter_steps, 100_000, 1, 5),
        ("the `Localizer`, 10,000 robots", localizer_steps, 10_000, 20, 10),
    ):
        step, regions, size, trips = measure(*trial)
        caller = step - regions
        print(
            f"| {name} | {step * 1e3:.0f} | {caller * 1e3:.0f} | {caller / step:.1%} "
            f"| {step / caller:.1f} | {size / 1e6:.0f} | {trips:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
