"""Time, memory, error and NEES from 30 to 100,000 agents, beside three peers.

python -m benchmarks.scaling [--agents 1000 10000] [--plot docs/images/scaling.png]

FilterPy and GTSAM are the extra `peers`; each is left out if it is not installed.
"""

import argparse
from functools import partial
from importlib.util import find_spec

from matplotlib.figure import Figure

from benchmarks import contenders
from benchmarks.moving_fleet import PAPER
from benchmarks.race import print_table, race

OURS, REGIONS, YARDSTICK = "lbekf_ros", "lbekf_ros, regions", "2000² product"
STEPS = {30: 1000, 100: 300, 300: 100, 1000: 60, 3000: 20, 10_000: 12, 30_000: 3, 100_000: 12}
# The contender, the package that it needs, and the largest fleet that it can step in two minutes.
PEERS = {
    "dense information EKF": (contenders.DenseInformation, "scipy", 3000),
    "FilterPy": (contenders.FilterPy, "filterpy", 1000),
    "GTSAM": (contenders.Gtsam, "gtsam", 30_000),
}


def measure(agents, patience_s):
    field = {OURS: contenders.Ours} if agents <= 30_000 else {}
    if agents >= 3000:
        field[REGIONS] = partial(contenders.Ours, method="regions")
    field |= {
        name: contender
        for name, (contender, package, largest) in PEERS.items()
        if agents <= largest and find_spec(package)
    }
    if agents >= 10_000:
        field[YARDSTICK] = contenders.MatrixProduct
    lanes = {name: (contender, {"count": agents, **PAPER}) for name, contender in field.items()}
    results = race(lanes, STEPS[agents], patience_s)
    print_table(f"{agents} agents", results, next(iter(results)))
    return results


def plot(results, path):
    figure = Figure(figsize=(9, 3.6), constrained_layout=True)
    left, right = figure.subplots(1, 2)
    for name in (OURS, REGIONS, *PEERS):
        sizes = [agents for agents in results if name in results[agents]]
        style = {"marker": "o", "markersize": 4, "linewidth": 1.3 if name in PEERS else 2.8}
        left.loglog(sizes, [results[n][name].step_s for n in sizes], label=name, **style)
        right.loglog(sizes, [results[n][name].peak_mb for n in sizes], **style)
    left.axhline(0.1, color="0.5", linestyle=":", label="10 Hz")
    right.legend(*left.get_legend_handles_labels(), frameon=False, loc="upper left")
    right.set_yticks([100, 300, 1000, 3000], ["100", "300", "1,000", "3,000"])
    right.set_ylim(90, 20_000)
    for axes, label in (
        (left, "one step on one core, s"),
        (right, "peak memory of the process, MB"),
    ):
        axes.set(xlabel="moving agents", ylabel=label)
        axes.set_xticks(list(results), [f"{agents:,}" for agents in results])
        axes.minorticks_off()
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=130)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--agents", type=int, nargs="+", choices=STEPS, default=list(STEPS))
    parser.add_argument("--patience", type=float, default=20, help="seconds per peer and size")
    parser.add_argument("--plot", help="where to draw the scaling plot")
    arguments = parser.parse_args()
    results = {agents: measure(agents, arguments.patience) for agents in arguments.agents}
    if arguments.plot:
        plot(results, arguments.plot)


if __name__ == "__main__":
    main()
