"""Where the search for one agent starts from, and the few readings that it begins with."""

from collections.abc import Iterator

import numpy as np

from lbekf_ros.arrays import Floats, Mask
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.estimation.motion import Model

_SAMPLE = 32  # readings that the starts are run on; only the finalists meet all of them


def sample(batches: list[Batch], model: Model, rng: np.random.Generator) -> list[Batch]:
    """Few readings that stand for all: each is drawn by its weight, and every batch has some."""
    if sum(map(len, batches)) <= _SAMPLE:
        return batches
    total, drawn = sum(weights(batch).sum() for batch in batches), []
    for batch in batches:
        weight = weights(batch)
        count = max(int(_SAMPLE * weight.sum() / max(total, 1e-12)), 4)
        if len(batch) > count:
            # Evenly through the readings sorted by peer, so that chance leaves no peer out.
            arms, peers = sensors(batch, model)
            order = np.argsort(np.where(np.isnan(peers), arms, peers)[:, 0])
            marks = (np.arange(count) + rng.random(count)) * weight.sum() / count
            chosen = np.searchsorted(np.cumsum(weight[order])[:-1], marks, side="right")
            rows, repeats = np.unique(order[chosen], return_counts=True)
            batch = batch.take(rows)
            batch.weight = repeats * weight.sum() / count
        drawn.append(batch)
    return drawn


def starts(
    batches: list[Batch], model: Model, count: int, rng: np.random.Generator
) -> tuple[Floats, float]:
    """States that each fit one reading, (count, size), and the size of the scene in metres."""
    d, spheres = model.dimension, []
    for batch in batches:
        arms, peers = sensors(batch, model)
        centres, radii = batch.spheres(peers)
        if radii is None:  # any distance will do
            extent = max(np.nan_to_num(np.ptp(centres, axis=0)).max(), 2.0)
            radii = extent * rng.uniform(0.2, 1.5, len(batch))
        spheres.append(np.column_stack([centres, radii, arms]))
    rows = np.vstack(spheres)
    rows = rows[placing] if (placing := np.isfinite(rows[:, 0])).any() else np.zeros((1, 2 * d + 1))
    rows = rows[np.resize(rng.permutation(len(rows)), count)]
    centres, radii, arms = rows[:, :d], rows[:, d : d + 1], rows[:, d + 1 :]
    directions = rng.standard_normal((count, d))
    states = np.zeros((count, model.size))
    states[:, model.yaw] = rng.permutation(np.linspace(-np.pi, np.pi, count, False))[:, None]
    on_sphere = centres + radii * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    states[:, model.position] = on_sphere - model.to_map(states, arms)
    return states, max(float(np.median(radii)), float(np.abs(arms).max()), 1.0)


def sensors(batch: Batch, model: Model) -> tuple[Floats, Floats]:
    """For each reading, the agent's sensor relative to it, and a known end or NaN: both (M, d)."""
    arms, peers = np.full((2, len(batch), model.dimension), np.nan)
    for points, own in _ends(batch, model):
        arms[own], peers[~own] = points[own], points[~own]
    return arms, peers


def known_ends(batch: Batch, model: Model) -> Floats:
    """The places of all the ends that are not the agent's, (P, d)."""
    return np.vstack([points[~own] for points, own in _ends(batch, model)])


def _ends(batch: Batch, model: Model) -> Iterator[tuple[Floats, Mask]]:
    """For each end its sensors' places, with the agent at the origin, and which are the agent's."""
    for end in batch.ends:
        points = end.sensors(end.states(np.zeros((1, model.size)), model), model)[:, model.position]
        yield points, np.zeros(len(batch), dtype=bool) if end.agents is None else end.agents >= 0


def weights(batch: Batch) -> Floats:
    """The share of each reading's information that counts, (M,)."""
    return np.ones(len(batch)) if batch.weight is None else batch.weight
