"""The banded filter against the full EKF where a band is weakest, and what the remedies cost.

python -m benchmarks.regimes [accuracy] [links] [threads] [regions] [workers] [pauses]
"""

import argparse
from functools import partial
from time import perf_counter

import numpy as np

from benchmarks.contenders import MatrixProduct, Ours
from benchmarks.moving_fleet import PAPER, UWB, MovingFleet
from benchmarks.race import print_table, race


def accuracy():
    """The paper's regime; then few beacons and precise ranges, with and without headings."""
    cases = [("the paper's noise", {"count": 200, **PAPER}, 100)]
    for heading in (False, True):
        title = "UWB with headings" if heading else "UWB"
        cases += [(title, {"count": n, "heading": heading, **UWB}, 60) for n in (400, 1000)]
    for title, fleet, steps in cases:
        lanes = {
            "banded": (Ours, fleet),
            "without modes": (partial(Ours, modes=0), fleet),
            "dense": (partial(Ours, method="dense"), fleet),
        }
        print_table(f"{fleet['count']} agents, {title}", race(lanes, steps), "banded")


def links():
    """Five links from corner to corner."""
    fleet = {"count": 1000, **PAPER}
    lanes = {"none": (Ours, fleet), "five": (Ours, fleet | {"long": 5})}
    print_table("1000 agents, site-wide links", race(lanes, 200), "none")


def threads():
    """Whether a second core pays."""
    for agents, steps in ((1000, 60), (10_000, 6)):
        fleet = {"count": agents, **PAPER}
        ours = partial(Ours, clock=perf_counter)
        lanes = {"one": (ours, fleet), "two": (partial(ours, threads=2), fleet)}
        print_table(f"{agents} agents, BLAS threads", race(lanes, steps, cores=2), "one")


def regions():
    """What strips lose against one band, over five seeds."""
    for title, regime in (("the paper's noise", PAPER), ("UWB", UWB)):
        totals = np.zeros((2, 2))
        for seed in range(5):
            fleet = MovingFleet(4000, **regime, seed=seed)
            totals += fleet.run([fleet.filter(), fleet.filter("regions")], 60)
        error, variance = totals[:, 1] / totals[:, 0]
        band, strips = totals[0] / totals[1]
        print(
            f"4000 agents, {title}: squared error {error:.3f} and variance {variance:.3f} of the "
            f"band's; true over reported variance {strips:.3f}, the band's {band:.3f}",
            flush=True,
        )


def workers():
    """Regions on a second core."""
    fleet, ours = {"count": 30_000, **PAPER}, partial(Ours, clock=perf_counter, method="regions")
    lanes = {"one": (ours, fleet), "two": (partial(ours, workers=2), fleet)}
    print_table("30000 agents, workers", race(lanes, 20, cores=2), "two")


def pauses():
    """The slowest step of a long run, in which strips are cut anew and relabeled."""
    fleet = {"count": 10_000, **PAPER}
    lanes = {"regions": (partial(Ours, method="regions"), fleet), "product": (MatrixProduct, fleet)}
    print_table("10000 agents, 300 steps", race(lanes, 300), "product")


def main():
    parts = {part.__name__: part for part in (accuracy, links, threads, regions, workers, pauses)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    for name in parser.parse_args().parts:
        parts[name]()


if __name__ == "__main__":
    main()
