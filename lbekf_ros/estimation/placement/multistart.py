"""A multi-start Levenberg-Marquardt search for every state that explains the readings."""

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.estimation.geometry import best_plane
from lbekf_ros.estimation.measurements import (
    Positions,
    Ranges,
    RelativePositions,
    SignalStrengths,
)
from lbekf_ros.estimation.motion import Model, turned
from lbekf_ros.estimation.placement.likelihood import Fits, Source, evaluate

_STARTS = 40
_SAMPLE = 32  # rows that the starts are run on; only the finalists meet all rows
_FINALISTS = 8


def search(sources: list[Source], model: Model, guess: Floats | None) -> Fits:
    """The distinct local optima, likeliest first. Seeded, so repeatable."""
    rng = np.random.default_rng(0)
    sample = _sample(sources, rng)
    starts, scale = _starts(sample, model, rng)
    # Soft starts find the consensus from afar; hard ones find what a few readings alone allow.
    softening = np.geomspace(2.0, 300.0, _STARTS)[:, None]
    states = _descend(sample, model, starts, scale, 6, softening).states
    states = np.vstack([states, _mirrored(sample, model, states[::4])])
    if guess is not None:
        states = np.vstack([guess, states])
    found = _descend(sample, model, states, scale, 4)
    finalists = _distinct(found, model, scale).states
    fits = _descend(sources, model, finalists, scale, 8)
    if guess is not None:
        # Of equally likely optima the nearest comes first, so that repeated calls do not flicker.
        gap = np.linalg.norm(model.wrapped(fits.states - guess), axis=1)
        fits.cost += 0.1 * gap / (gap + scale)
    return _distinct(fits, model, scale)


def _sample(sources: list[Source], rng: np.random.Generator) -> list[Source]:
    """Few rows that stand for all: each is drawn by its weight, and every batch has some."""
    if sum(len(source.weight) for source in sources) <= _SAMPLE:
        return sources
    total = sum(source.weight.sum() for source in sources)
    sample = []
    for source in sources:
        share = source.weight.sum()
        count = max(int(_SAMPLE * share / max(total, 1e-12)), 4)
        # Evenly through the rows sorted by peer, so that chance leaves no peer out.
        order = np.argsort((source.arms if source.peers is None else source.peers)[:, 0])
        marks = (np.arange(count) + rng.random(count)) * share / count
        drawn = np.searchsorted(np.cumsum(source.weight[order])[:-1], marks, side="right")
        rows, repeats = np.unique(order[drawn], return_counts=True)
        part = source.subset(rows, repeats * share / count)
        sample.append(source if len(source.weight) <= count else part)
    return sample


def _starts(sources: list[Source], model: Model, rng: np.random.Generator) -> tuple[Floats, float]:
    """States that each fit one reading, (S, size), and the size of the scene in metres."""
    d = model.dimension
    spheres = [_spheres(source, rng) for source in sources]
    rows = np.vstack(
        [np.column_stack([s, source.arms[:, :d]]) for s, source in zip(spheres, sources)]
    )
    placing = np.isfinite(rows[:, d])
    rows = rows[placing] if placing.any() else np.zeros((1, 2 * d + 1))
    rows = rows[np.resize(rng.permutation(len(rows)), _STARTS)]
    centres, radii, arms = rows[:, :d], rows[:, d : d + 1], rows[:, d + 1 :]
    directions = rng.standard_normal((_STARTS, d))
    sensors = centres + radii * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    scale = max(float(np.median(radii)), float(np.abs(arms).max()), 1.0)
    if not model.has_heading:
        return sensors - arms, scale
    headings = rng.permutation(np.linspace(-np.pi, np.pi, _STARTS, endpoint=False))
    return np.column_stack([sensors - turned(arms, headings), headings]), scale


def _spheres(source: Source, rng: np.random.Generator) -> Floats:
    """For each row, the centre and the radius of a sphere that its sensor may be on: (M, d + 1)."""
    batch, d = source.batch, source.model.dimension
    if isinstance(batch, Positions):
        return np.column_stack([batch.value, np.sqrt(batch.variance.reshape(len(batch), -1)[:, 0])])
    if source.peers is None:
        return np.full((len(batch), d + 1), np.nan)
    centres = source.peers[:, :d]
    if isinstance(batch, SignalStrengths):
        decades = (batch.power_at_1m - batch.value[:, 0]) / (10 * batch.exponent)
        radii = 10 ** np.clip(decades, -1.0, 6.0)
    elif isinstance(batch, Ranges | RelativePositions):
        radii = np.linalg.norm(batch.value, axis=1)
    else:
        radii = max(np.ptp(centres, axis=0).max(), 2.0) * rng.uniform(0.2, 1.5, len(batch))
    return np.column_stack([centres, radii])


def _mirrored(sources: list[Source], model: Model, states: Floats) -> Floats:
    """`states` mirrored in the peers' line or plane: the rivals that must not be left to chance."""
    d = model.dimension
    peers = [source.peers[:, :d] for source in sources if source.peers is not None]
    if not peers:
        return states[:0]
    centre, normal, _ = best_plane(np.vstack(peers))
    positions = states[:, :d] - 2 * np.outer((states[:, :d] - centre) @ normal, normal)
    forward = np.stack([np.cos(states[:, d:]), np.sin(states[:, d:])], axis=-1)
    forward -= 2 * (forward @ normal[:2])[..., None] * normal[:2]
    headings = np.arctan2(forward[..., 1], forward[..., 0])
    return model.wrapped(np.hstack([positions, headings]))


def _descend(
    sources: list[Source],
    model: Model,
    states: Floats,
    scale: float,
    steps: int,
    softening: Floats | float = 1.0,
) -> Fits:
    """At most `steps` steps from each state, all at once."""
    # A radian counts as much as a move across the scene.
    metric = np.array([scale**-2] * model.dimension + [1.0] * model.has_heading)
    fits = evaluate(sources, states.copy(), softening)
    damping = np.full(len(states), 1e-3)
    for _ in range(steps):
        stiffness = (np.einsum("skk->sk", fits.information) / metric).max(axis=1)
        ridge = (damping * stiffness + 1e-9)[:, None, None] * np.diag(metric)
        step = np.linalg.solve(fits.information + ridge, fits.gradient[..., None])[..., 0]
        if (step * fits.gradient).sum(axis=1).max() < 1e-3:
            break
        step /= np.maximum(np.sqrt(step**2 @ metric), 1.0)[:, None]
        trial = evaluate(sources, model.wrapped(fits.states + step), softening)
        damping = np.where(trial.cost < fits.cost, damping / 8 + 1e-12, damping * 10 + 1e-2)
        fits.adopt(trial)
    return fits


def _distinct(fits: Fits, model: Model, scale: float) -> Fits:
    """The likeliest few of `fits`, without those that lie in the bowl of a likelier one."""
    fits = fits[np.argsort(fits.cost, kind="stable")]
    apart = model.wrapped(fits.states - fits.states[:, None])
    bowl = np.einsum("abk,abk->ab", apart @ fits.information, apart)
    near = np.linalg.norm(apart[..., : model.dimension], axis=-1) < 0.2 * scale
    same = near & (bowl < 4 + 3 * (fits.cost - fits.cost[:, None]))
    return fits[np.flatnonzero(~np.triu(same, 1).any(axis=0))[:_FINALISTS]]
