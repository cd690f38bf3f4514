"""Time, memory, error and NEES from 30 to a million agents, beside three peers.

python -m benchmarks.scaling [--agents 1000 10000] [--plot docs/images/scaling.png]

FilterPy and GTSAM are the extra `peers`; each is left out if it is not installed.
A million agents take 12 GB, and run once, if `--agents` names them.
"""

import argparse
from functools import partial
from importlib.util import find_spec

import numpy as np
from matplotlib.figure import Figure

from benchmarks import contenders
from benchmarks.moving_fleet import PAPER
from benchmarks.race import race

BANDED, REGIONS, YARDSTICK = "lbekf_ros, banded", "lbekf_ros, regions", "2000² product"
MILLION = 1_000_000
STEPS = {30: 200, 100: 100, 300: 20, 1000: 20, 3000: 5}
STEPS |= dict.fromkeys((10_000, 30_000, 100_000, MILLION), 30)  # one of which cuts the strips anew
OURS_IN_REGIONS = partial(contenders.Ours, method="regions", memory_limit_mb=16_000)
# Each contender, the package that it needs, and the fleets that it runs: up to about 3 s a step,
# but for ours in regions.
FIELD = {
    BANDED: (contenders.Ours, "scipy", range(10_001)),
    REGIONS: (OURS_IN_REGIONS, "scipy", range(3000, MILLION + 1)),
    "dense information EKF": (contenders.DenseInformation, "scipy", range(1001)),
    "FilterPy": (contenders.FilterPy, "filterpy", range(301)),
    "GTSAM": (contenders.Gtsam, "gtsam", range(3001)),
    YARDSTICK: (contenders.MatrixProduct, "numpy", range(10_000, MILLION + 1)),
}


def measure(agents, repeats):
    """By contender, its result in each run. Each run has a fleet of its own seed."""
    field = {
        name: contender
        for name, (contender, package, sizes) in FIELD.items()
        if agents in sizes and find_spec(package)
    }
    runs = []
    for seed in range(1 if agents == MILLION else repeats):
        fleet = {"count": agents, "seed": seed, **PAPER}
        runs.append(race({name: (one, fleet) for name, one in field.items()}, STEPS[agents]))
    base = REGIONS if REGIONS in field else BANDED
    print(f"\n{agents} agents: the median of {len(runs)} runs, and the least and most\n")
    print(f"| | step, ms | ÷ {base} | peak, MB | NEES/dof |\n" + "|---" * 5 + "|")
    for name in field:
        columns = [
            (r.step_s * 1e3, r.step_s / run[base].step_s, r.peak_mb, r.nees_per_dof)
            for run in runs
            for r in [run[name]]
        ]
        print(f"| {name} | {' | '.join(map(spread, zip(*columns)))} |", flush=True)
    return {name: [run[name] for run in runs] for name in field}


def spread(values):
    return f"{np.median(values):.4g} ({min(values):.4g} to {max(values):.4g})"


def plot(results, path):
    figure = Figure(figsize=(9, 3.6), constrained_layout=True)
    left, right = figure.subplots(1, 2)
    for name in (name for name in FIELD if name != YARDSTICK):
        if not (sizes := [agents for agents in results if name in results[agents]]):
            continue
        style = {"marker": "o", "markersize": 4, "linewidth": 2.8 if "lbekf" in name else 1.3}
        seconds = [[run.step_s for run in results[n][name]] for n in sizes]
        least, median, most = np.array([np.quantile(runs, [0, 0.5, 1]) for runs in seconds]).T
        peaks = [max(run.peak_mb for run in results[n][name]) for n in sizes]
        (line,) = left.loglog(sizes, median, label=name, **style)
        left.fill_between(sizes, least, most, color=line.get_c(), alpha=0.2)
        right.loglog(sizes, peaks, **style)
    left.axhline(0.1, color="0.5", linestyle=":", label="10 Hz")
    right.legend(*left.get_legend_handles_labels(), frameon=False, loc="upper left")
    right.set_yticks([100, 1000, 10_000], ["100", "1,000", "10,000"])
    right.set_ylim(90, 16_000)
    for axes, label in (
        (left, "one step on one core, s"),
        (right, "peak memory of the process, MB"),
    ):
        axes.set(xlabel="moving agents", ylabel=label)
        ticks = [agents for agents in results if str(agents).startswith("1")]
        axes.set_xticks(ticks, [f"{agents:,}" for agents in ticks], fontsize=8)
        axes.minorticks_off()
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=130)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--agents", type=int, nargs="+", choices=STEPS, default=list(STEPS)[:-1])
    parser.add_argument("--repeats", type=int, default=3, help="runs of each size")
    parser.add_argument("--plot", help="where to draw the scaling plot")
    arguments = parser.parse_args()
    results = {agents: measure(agents, arguments.repeats) for agents in arguments.agents}
    if arguments.plot:
        plot(results, arguments.plot)


if __name__ == "__main__":
    main()
