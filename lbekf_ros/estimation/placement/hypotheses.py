"""Whether the likeliest state of one agent is the only one, and how far to trust it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Mask
from lbekf_ros.estimation import validation
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.estimation.geometry import FLAT_SIGMA_M, best_plane
from lbekf_ros.estimation.measurements import Positions
from lbekf_ros.estimation.motion import Model
from lbekf_ros.estimation.placement.likelihood import Fits, Source, evaluate
from lbekf_ros.estimation.placement.multistart import search

_MARGIN = 7.0  # nats by which every distinct rival must be less likely
_DOUBT = 2.0  # the most that a poor fit adds to that
_FITS = np.array([9.0, 11.8, 14.2])  # the 99.7% points of chi-squared, by degrees of freedom
_MAJORITY = 0.55  # the share of the evidence that must fit
_TIGHT = 0.2  # the largest sigma, as a share of the distance to peers, that a filter can take over
_CLOSE_ENOUGH = 0.5  # metres; a sigma that will do however near the peers are
_HEIGHT_SLACK = 0.2  # metres, by which a sound fit may lie beyond the floor or the ceiling
_HEADING_SIGMA = 0.25
_ANY_HEADING = np.pi**2 / 3
_ANYWHERE = 1e6


@dataclass(frozen=True)
class Belief:
    """What is known of an agent's position apart from its readings."""

    heights: tuple[float, float] = (-np.inf, np.inf)  # in 3-D, the least and the greatest z
    near: Floats | None = None  # (d,), a rough position
    variance: float = np.inf  # of that


@dataclass(frozen=True)
class Placement:
    """Where one agent is now."""

    state: Floats  # (size,)
    covariance: Floats  # (size, size), positive definite, spanning all rival solutions
    located: bool  # the position is unique, and tight enough for a filter to take over
    oriented: bool  # the heading is unique and tight
    inliers: float  # the share of rows that fit


def place(
    batches: Sequence[Batch],
    model: Model,
    guess: Floats | None = None,
    belief: Belief | None = None,
) -> Placement | None:
    """Find agent 0 from its readings; None if there are none. Repeatable.

    Args:
        batches: each has agent 0 at one end, and `Anchors` or nothing at the other. The offset at
            the agent's end is where its sensor was, by odometry, relative to its state now.
            Outliers are judged by `variance`, and evidence is counted by `variance / weight`.
        guess: (size,), one more state to search from. It is no evidence.
        belief: chooses between the solutions, but does not move them.
    """
    sources = [Source(batch, model) for batch in batches if len(batch)]
    if not sources:
        return None
    if guess is not None:
        guess = model.wrapped(validation.numbers("guess", guess, (model.size,)))
    fits, d = search(sources, model, guess), model.dimension
    if belief is not None:
        fits = _weighed(fits, belief, model)
    limits = [np.full(len(s.weight), _FITS[min(s.batch.value.shape[1], 3) - 1]) for s in sources]
    fitting = fits.misfit[0] < np.concatenate(limits)
    weight = np.concatenate([source.weight for source in sources])
    agreed = bool(weight @ fitting > _MAJORITY * weight.sum())

    behind = fits.cost - fits.cost[0]
    # A solution that leaves much unexplained has to win by more.
    expected = sum(source.weight.sum() * source.batch.value.shape[1] for source in sources) / 2
    rivals = np.flatnonzero(behind < _MARGIN + np.clip(2 * (fits.cost[0] - expected), 0, _DOUBT))
    apart = model.wrapped(fits.states[rivals] - fits.states[0])
    local = _local_covariance(fits, model)
    covariance = _spanning(local, apart, behind[rivals], model)
    if not agreed:
        covariance[:d, :d] += _TIGHT**2 * _distance(sources, fits.states[0, :d]) ** 2 * np.eye(d)

    def unique(axes: slice) -> bool:
        gaps = apart[:, axes]
        squares = (gaps * np.linalg.solve(local[axes, axes], gaps.T).T).sum(axis=1)
        return agreed and bool((squares < 9 + 2 * behind[rivals]).all())

    sigma = np.sqrt(np.linalg.eigvalsh(covariance[:d, :d])[-1])
    located = unique(slice(d)) and sigma < _loosest(sources, fits.states[0, :d], fitting)
    located = located and _is_bowl(sources, fits, local[:d, :d])
    located = located and (d == 2 or _has_side(sources, fits.states[0, :d], covariance[:d, :d]))
    oriented = model.has_heading and unique(slice(d, None)) and covariance[d, d] < _HEADING_SIGMA**2
    return Placement(
        fits.states[0], covariance, bool(located), bool(oriented), float(fitting.mean())
    )


def _weighed(fits: Fits, belief: Belief, model: Model) -> Fits:
    """`fits`, likeliest first, with what `belief` holds against each added to its cost."""
    points = fits.states[:, : model.dimension]
    if belief.near is not None:
        fits.cost += np.square(points - belief.near).sum(axis=1) / (2 * belief.variance)
    if (
        model.dimension == 3
        and (beyond := points[:, 2] - np.clip(points[:, 2], *belief.heights)).any()
    ):
        variance = [_local_covariance(fits[np.array([k])], model)[2, 2] for k in range(len(beyond))]
        fits.cost += beyond**2 / (2 * np.clip(variance, _HEIGHT_SLACK**2, _CLOSE_ENOUGH**2))
    return fits[np.argsort(fits.cost, kind="stable")]


def _local_covariance(fits: Fits, model: Model) -> Floats:
    """The covariance around the likeliest state."""
    d, information = model.dimension, fits.information[0]
    prior = np.array([1 / _ANYWHERE] * d + [1 / _ANY_HEADING] * model.has_heading)
    covariance = np.linalg.inv(information + np.diag(prior + 1e-12 * information.diagonal()))
    if model.has_heading:
        # A loose heading swings the agent on an arc about its sensor, not along the tangent.
        arm = covariance[:d, d] / covariance[d, d]
        covariance[:d, :d] += arm @ arm * min(0.75 * covariance[d, d] ** 2, 1.5) * np.eye(d)
    return np.asarray((covariance + covariance.T) / 2)


def _is_bowl(sources: list[Source], fits: Fits, covariance: Floats) -> bool:
    """Whether the cost rises along the position's loosest axis roughly as `covariance` promises.

    It does not beside a line of peers, where the mirror image is too near to count as a rival.
    """
    variances, axes = np.linalg.eigh(covariance)
    sigmas = np.array([-4.0, -2.5, -1.5, 1.5, 2.5, 4.0])
    probes = np.repeat(fits.states[:1], len(sigmas), axis=0)
    probes[:, : len(axes)] += np.outer(sigmas, np.sqrt(variances[-1]) * axes[:, -1])
    return bool((evaluate(sources, probes).cost - fits.cost[0] > 0.15 * sigmas**2).all())


def _has_side(sources: list[Source], position: Floats, covariance: Floats) -> bool:
    """Whether an agent whose peers lie in one plane is clearly off it, or sharply placed on it.

    Near the plane its image blurs into it, and one long ellipsoid would span both.
    """
    peers = [source.peers[:, :3] for source in sources if source.peers is not None]
    if not peers or any(isinstance(source.batch, Positions) for source in sources):
        return True
    plane = best_plane(np.vstack(peers))
    sigma = np.sqrt(plane.normal @ covariance @ plane.normal)
    sharp = sigma < max(_CLOSE_ENOUGH, abs(plane.normal @ (position - plane.centre)) / 3)
    return bool(sharp or plane.variance > FLAT_SIGMA_M**2)


def _spanning(local: Floats, apart: Floats, behind: Floats, model: Model) -> Floats:
    """`local`, stretched until each rival is no farther, in sigmas, than its likelihood says."""
    covariance = local.copy()
    for gap, cost in zip(apart, behind):
        square, allowed = gap @ np.linalg.solve(covariance, gap), 2 + 2 * cost
        if square > allowed:
            covariance += np.outer(gap, gap) * (1 / allowed - 1 / square)
    if model.has_heading and covariance[-1, -1] > _ANY_HEADING:
        shrink = np.sqrt([1.0] * model.dimension + [_ANY_HEADING / covariance[-1, -1]])
        covariance *= np.outer(shrink, shrink)
        covariance[-1, -1] = _ANY_HEADING
    return covariance


def _distance(sources: list[Source], position: Floats) -> float:
    """The median distance to peers; zero without any."""
    peers = [s.peers[:, : len(position)] for s in sources if s.peers is not None]
    return float(np.median(np.linalg.norm(np.vstack(peers) - position, axis=1))) if peers else 0.0


def _loosest(sources: list[Source], position: Floats, fitting: Mask) -> float:
    """The largest sigma, in metres, at which a filter can take over."""
    loosest = max(_TIGHT * _distance(sources, position), _CLOSE_ENOUGH)
    ends = np.cumsum([len(source.weight) for source in sources])
    for source, fits in zip(sources, np.split(fitting, ends[:-1])):
        if isinstance(source.batch, Positions) and fits.any():
            # A fix is linear, so it may be as loose as it likes, short of missing an axis.
            variance = source.batch.variance[fits].reshape(fits.sum(), -1).max(axis=1).min()
            loosest = max(loosest, min(2 * np.sqrt(variance), 0.1 * np.sqrt(_ANYWHERE)))
    return loosest
