"""Runs every experiment, and writes the figures and the summary."""

import math
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from lbekf_ros.banded.graphs import strip_bound
from lbekf_ros.banded.orderings import ORDERINGS
from lbekf_ros.errors import LbekfError
from lbekf_ros.offline.paper import bandwidths, error_figures, graph_figures, sensing
from lbekf_ros.offline.paper.parallel import run_jobs
from lbekf_ros.offline.paper.start_positions import Layout, default_layout, read_layout
from lbekf_ros.offline.paper.trials import (
    RADIUS,
    RANGE_VARIANCE,
    Experiment,
    average_trials,
    run_trial,
)
from lbekf_ros.offline.result_files import save_figure, staged, write_summary

_ALGORITHM_2 = {"method": "paper", "bandwidth": 20, "ordering": "none"}
FILTERS: dict[str, dict[str, Any]] = {
    "ekf": {"method": "dense"},
    "paper_vr": _ALGORITHM_2,
    "paper_unsorted": _ALGORITHM_2,
    "banded": {},
}

# Trials are averaged in this many groups whatever the number of cores, so the rounding is the same.
_GROUPS = 200
_MOST_TRIALS, _MOST_RANGES = 1_000_000, 1000
_MOST_SENSING_TRIALS = 40

Summary = dict[str, Any]


def reproduce(
    out: Path,
    trials: int = 100,
    layout: Path | None = None,
    ranges_per_pair: int = 1,
    seed: int = 0,
    workers: int | None = None,
) -> Summary:
    """Run the paper's experiments. Writes PNG figures and `summary.json`, and returns the latter.

    Args:
        trials: Monte Carlo trials of the network. The comparison of sensors, which is not in the
            paper and always uses the default layout, gets one for every 25 of these, up to 40.
        layout: a CSV file of `agent,x,y,beacon`. By default, the scenario `paper`.
        ranges_per_pair: independent ranges on each link at each step.
        workers: processes; by default one for each core. The results do not depend on it.
    """
    _require("trials", trials, 1, _MOST_TRIALS)
    _require("ranges_per_pair", ranges_per_pair, 1, _MOST_RANGES)
    _require("seed", seed, 0, 2**63 - 1)
    if workers is not None:
        _require("workers", workers, 1, 1024)
    agents = default_layout() if layout is None else read_layout(Path(layout))
    experiment = network_experiment(agents, ranges_per_pair)
    summary: Summary = {"trials": trials, "seed": seed, "ranges_per_pair": ranges_per_pair}
    sensing_trials = min(math.ceil(trials / 25), _MOST_SENSING_TRIALS)
    with staged(Path(out)) as folder:
        summary |= _network(folder, experiment, trials, seed, workers)
        summary |= _sensing(folder, sensing_trials, seed, workers)
        summary |= _matrices(folder, seed, workers)
        summary |= _graphs(folder, seed, workers)
        write_summary(folder / "summary.json", summary)
    return summary


def network_experiment(layout: Layout, ranges_per_pair: int) -> Experiment:
    """The paper's comparison. As there, `paper_vr` gets Algorithm 3's labels before the run."""
    # Several ranges on a link tell a Kalman filter exactly as much as their mean does.
    sensors = {"range": RANGE_VARIANCE / ranges_per_pair}
    return Experiment(layout, FILTERS, sensors, presorted=("paper_vr",))


def _network(
    folder: Path, experiment: Experiment, trials: int, seed: int, workers: int | None
) -> Summary:
    groups = min(trials, _GROUPS)
    jobs = [(experiment, seed, range(first, trials, groups)) for first in range(groups)]
    first, *rest = run_jobs(f"{trials} trials", average_trials, jobs, workers)
    averages = sum(rest, start=first)
    layout = experiment.layout
    graph = bandwidths.Graph.within(layout.points)
    save_figure(folder / "network.png", graph_figures.network(layout, graph))
    save_figure(
        folder / "ellipses.png", graph_figures.ellipses(layout, run_trial(experiment, seed, 0))
    )
    save_figure(folder / "agent_mse.png", error_figures.agent_mse(layout, list(FILTERS), averages))
    save_figure(folder / "total_mse.png", error_figures.total_mse(list(FILTERS), averages))
    by_filter = {
        "total_mse": averages.total_mse,
        "total_mse_standard_error": averages.standard_error,
        "final_agent_mse": averages.agent_mse[:, -1],
        "final_total_variance": averages.variance,
        "final_nees_per_dof": averages.nees_per_dof,
        "refused_updates": np.rint(averages.refused * trials).astype(int),
    }
    network = {
        "agents": layout.names,
        "beacons": [layout.names[beacon] for beacon in layout.beacons],
        "links": len(graph.i),
        "bandwidth_unsorted": graph.bandwidth("none"),
        "bandwidth_sorted": graph.bandwidth("sort"),
        "strip_bound": strip_bound(layout.points, RADIUS),
    }
    return {"network": network} | {
        key: dict(zip(FILTERS, values.tolist())) for key, values in by_filter.items()
    }


def _sensing(folder: Path, trials: int, seed: int, workers: int | None) -> Summary:
    cases = sensing.experiments(default_layout())
    jobs = [(experiment, seed, range(trials)) for experiment in cases.values()]
    results = dict(zip(cases, run_jobs("sensors", average_trials, jobs, workers)))
    save_figure(folder / "sensors.png", error_figures.sensors(results))
    return {"sensors": sensing.summarize(results)}


def _matrices(folder: Path, seed: int, workers: int | None) -> Summary:
    widths = bandwidths.MATRIX_BANDWIDTHS
    jobs = [(width, seed) for width in widths]
    errors = dict(zip(widths, run_jobs("inverses", bandwidths.inverse_errors, jobs, workers)))
    save_figure(folder / "banded_inverse.png", error_figures.banded_inverse(errors))
    listed = {str(width): values.tolist() for width, values in errors.items()}
    return {"banded_inverse": {"L": list(bandwidths.INVERSE_BANDWIDTHS), "relative_error": listed}}


def _graphs(folder: Path, seed: int, workers: int | None) -> Summary:
    jobs = [(rate, seed) for rate in bandwidths.RATES]
    scans = dict(
        zip(bandwidths.RATES, run_jobs("graphs", bandwidths.scan_statistic, jobs, workers))
    )
    textbook = bandwidths.cycle_and_grid()
    save_figure(folder / "cycle_and_grid.png", graph_figures.labelings(textbook))
    save_figure(folder / "scan_statistic.png", graph_figures.scan_statistic(scans))
    return {
        "graph_bandwidth": {
            name: {ordering: graph.bandwidth(ordering) for ordering in ORDERINGS}
            for name, graph in (textbook | bandwidths.awkward_sites(seed)).items()
        },
        "scan_statistic": [
            {
                "rate": rate,
                "growth_exponent": bandwidths.growth_exponent(bounds),
                "agents": list(bandwidths.SCAN_AGENTS),
                "mean": bounds.mean(axis=1).tolist(),
                "standard_deviation": bounds.std(axis=1, ddof=1).tolist(),
            }
            for rate, bounds in scans.items()
        ],
    }


def _require(name: str, value: object, least: int, most: int) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise LbekfError(f"{name} must be a whole number from {least} to {most}, got {value!r}")
