"""Each kind of reading by itself and in a mix, linearized both ways, from near and far starts."""

from typing import Any, TypeAlias

import numpy as np

from lbekf_ros.estimation.filter import LINEARIZATIONS
from lbekf_ros.offline.paper.start_positions import Layout
from lbekf_ros.offline.paper.trials import START_VARIANCE, Averages, Experiment

# Variances, in square metres, square radians and square decibels.
SENSORS = {
    "ranges": {"range": 0.1**2},
    "bearings": {"bearing": 0.1**2},
    "signal_strength": {"signal": 4.0**2},
    "mix": {"range": 1.0, "bearing": 0.1**2, "signal": 4.0**2},
}
START_VARIANCES = (1.0, START_VARIANCE, 25.0)
_UPDATES = 30

Case: TypeAlias = tuple[str, float]  # a key of `SENSORS`, and a starting variance


def experiments(layout: Layout) -> dict[Case, Experiment]:
    """The default filter with each of `LINEARIZATIONS`, in every case."""
    filters = {name: {"linearization": name} for name in LINEARIZATIONS}
    return {
        (name, variance): Experiment(layout, filters, sensors, variance, _UPDATES)
        for name, sensors in SENSORS.items()
        for variance in START_VARIANCES
    }


def summarize(results: dict[Case, Averages]) -> list[dict[str, Any]]:
    """One entry for each case. Entry k of an `rmse_m` is after k updates."""
    entries = []
    for (name, variance), averages in results.items():
        entry = {"sensors": name, "start_variance": variance, "trials": averages.trials}
        for k, linearization in enumerate(LINEARIZATIONS):
            entry[linearization] = {
                "rmse_m": np.sqrt(averages.agent_mse[k].mean(axis=1)).tolist(),
                "nees_per_dof": float(averages.nees_per_dof[k]),
            }
        entries.append(entry)
    return entries
