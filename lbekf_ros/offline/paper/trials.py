"""Monte Carlo trials of the paper's network: several filters on the same noisy readings."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.banded.graphs import geometric_links
from lbekf_ros.banded.orderings import coordinate_order, labels_of
from lbekf_ros.errors import NumericalError
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.estimation.filter import FleetFilter
from lbekf_ros.estimation.measurements import Bearings, Positions, Ranges, SignalStrengths
from lbekf_ros.offline.paper.start_positions import Layout
from lbekf_ros.offline.scoring.metrics import nees

# The paper's settings, in metres and square metres.
RADIUS = 15.0
START_VARIANCE = 5.0
PROCESS_VARIANCE = 0.02
FIX_VARIANCE = 2.0
RANGE_VARIANCE = 10.0
UPDATES = 100

_KINDS = {"range": Ranges, "bearing": Bearings, "signal": SignalStrengths}


@dataclass(frozen=True)
class Experiment:
    """Agents that jitter about a layout, and sense each other while they are within `RADIUS`."""

    layout: Layout
    filters: Mapping[str, Mapping[str, Any]]  # each filter's arguments to `FleetFilter`
    sensors: Mapping[str, float]  # the variance of each kind of reading on a link
    start_variance: float = START_VARIANCE
    updates: int = UPDATES
    presorted: Collection[str] = ()  # filters whose agents are labeled once, from the layout


@dataclass(frozen=True)
class Trial:
    """One run of F filters on N agents, over K updates."""

    squared_errors: Floats  # (F, K + 1, N); entry k is after k updates
    refused: Floats  # (F,), updates that had no finite result
    truth: Floats  # (N, 2); this and the rest are after the last update
    means: Floats  # (F, N, 2)
    marginals: Floats  # (F, N, 2, 2)


@dataclass(frozen=True)
class Averages:
    """Means over a number of trials."""

    trials: int
    agent_mse: Floats  # (F, K + 1, N)
    total_squared: Floats  # (F, K + 1), the square of the fleet's total squared error
    variance: Floats  # (F,), the total that each filter reports after the last update
    nees_per_dof: Floats  # (F,), after the last update
    refused: Floats  # (F,)

    @property
    def total_mse(self) -> Floats:
        """The sum over the agents, (F, K + 1)."""
        return np.asarray(self.agent_mse.sum(axis=2))

    @property
    def standard_error(self) -> Floats:
        """The standard error of `total_mse`, or NaN after a single trial.

        For the totals x of n trials, it is sqrt((mean(x²) - mean(x)²) / (n - 1)).
        """
        variance = np.maximum(self.total_squared - self.total_mse**2, 0.0)
        degrees_of_freedom = self.trials - 1 if self.trials > 1 else np.nan
        return np.sqrt(variance / degrees_of_freedom)

    def __add__(self, other: "Averages") -> "Averages":
        """The means over the trials of both."""
        trials = self.trials + other.trials
        means = {}
        for name in (field.name for field in fields(self) if field.name != "trials"):
            total = self.trials * getattr(self, name) + other.trials * getattr(other, name)
            means[name] = total / trials
        return Averages(trials, **means)


def run_trial(experiment: Experiment, seed: int, number: int) -> Trial:
    """Trial `number`, whose random numbers depend on nothing but that and the seed."""
    rng = np.random.default_rng([seed, number])
    truth, variance = experiment.layout.points, experiment.start_variance
    start = _noisy(truth, variance, rng)
    # The two ways to label the agents, as given and sorted. `chosen` is each filter's.
    labelings = np.arange(len(truth)), labels_of(coordinate_order(truth))
    chosen = [int(name in experiment.presorted) for name in experiment.filters]
    filters = [
        FleetFilter(start[np.argsort(labelings[k])], variance, **options)
        for k, options in zip(chosen, experiment.filters.values())
    ]
    errors = np.empty((len(filters), experiment.updates + 1, *truth.shape))
    errors[:, 0] = start - truth
    refused = np.zeros(len(filters))
    no_motion = np.zeros(truth.shape)
    for step in range(1, experiment.updates + 1):
        truth = _noisy(truth, PROCESS_VARIANCE, rng)
        batches = _readings(experiment, truth, labelings[: max(chosen) + 1], rng)
        for index, (k, estimator) in enumerate(zip(chosen, filters)):
            estimator.predict(no_motion, PROCESS_VARIANCE)
            try:
                estimator.update(*batches[k])
            except NumericalError:  # Algorithm 2 can diverge where L is too small for the layout
                refused[index] += 1
            errors[index, step] = estimator.mean[labelings[k]] - truth
    means = np.array([f.mean[labelings[k]] for k, f in zip(chosen, filters)])
    marginals = np.array([f.marginals[labelings[k]] for k, f in zip(chosen, filters)])
    return Trial(np.square(errors).sum(axis=3), refused, truth, means, marginals)


def average_trials(experiment: Experiment, seed: int, numbers: Sequence[int]) -> Averages:
    """The means over the trials with these numbers."""
    each = (_scored(run_trial(experiment, seed, number)) for number in numbers)
    first = next(each)
    return sum(each, start=first)


def _scored(trial: Trial) -> Averages:
    return Averages(
        trials=1,
        agent_mse=trial.squared_errors,
        total_squared=trial.squared_errors.sum(axis=2) ** 2,
        variance=np.einsum("fnkk->f", trial.marginals),
        nees_per_dof=nees(trial.means - trial.truth, trial.marginals).mean(axis=1) / 2,
        refused=trial.refused,
    )


def _readings(
    experiment: Experiment, truth: Floats, labelings: Sequence[Ints], rng: np.random.Generator
) -> list[list[Batch]]:
    """One step's readings, as batches for each way of labeling the agents."""
    beacons = experiment.layout.beacons
    fixes = _noisy(truth[beacons], FIX_VARIANCE, rng)
    batches: list[list[Batch]] = [
        [Positions(labels[beacons], fixes, FIX_VARIANCE)] for labels in labelings
    ]
    i, j = geometric_links(truth, RADIUS)
    for kind, variance in experiment.sensors.items():
        values = _noisy(_exact(kind, truth[j] - truth[i]), variance, rng)
        for labels, batch_list in zip(labelings, batches):
            batch_list.append(_KINDS[kind](labels[i], labels[j], values, variance))
    return batches


def _exact(kind: str, offsets: Floats) -> Floats:
    """Readings without noise. Signal strength is -40 dB at 1 m, with free-space path loss."""
    east, north = offsets.T
    if kind == "bearing":
        return np.asarray(np.arctan2(north, east))
    distance: Floats = np.hypot(east, north)
    return distance if kind == "range" else -40.0 - 20.0 * np.log10(distance)


def _noisy(values: Floats, variance: float, rng: np.random.Generator) -> Floats:
    return values + rng.normal(0.0, variance**0.5, values.shape)
