"""The likeliest state of one agent, whether it is the only one, and how far to trust it.

A robust search from many starts finds the candidates, and each one's outliers. The candidates and
the best one's mirror image are then solved again with the full covariance of the inliers' errors,
and compared.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from lbekf_ros.arrays import Floats, Mask
from lbekf_ros.banded.kernels import inverse_root
from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation import validation
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.estimation.gating import chi_square_limit
from lbekf_ros.estimation.geometry import FLAT_RAD, FLAT_SIGMA_M, is_level
from lbekf_ros.estimation.graph.losses import HEAVY_TAILED
from lbekf_ros.estimation.graph.rivals import MARGIN, SIGMAS, are_rivals, spanning
from lbekf_ros.estimation.graph.solver import Fits
from lbekf_ros.estimation.graph.stacked import Correlated
from lbekf_ros.estimation.measurements import Positions
from lbekf_ros.estimation.motion import Model
from lbekf_ros.estimation.placement.search import TIGHT_M, Belief, Search, solve
from lbekf_ros.estimation.placement.starts import weights
from lbekf_ros.estimation.states import UNKNOWN_VARIANCE, UNKNOWN_YAW_VARIANCE, YAW

_INLIER_PROBABILITY = 0.997
_MAJORITY = 0.55  # the share of the evidence that must fit
REACH_RAD = 0.5  # An update turns an agent this far by itself.
# A filter can take over from a position whose sigma is under this share of the distance to its
# peers, or under `TIGHT_M`; and from a yaw that has two sigmas within its reach.
_TIGHT_SHARE, TIGHT_RAD = 0.2, REACH_RAD / 2
_SAME_PLACE = (TIGHT_M / SIGMAS) ** 2 * np.eye(2)  # Two images this near agree horizontally.


@dataclass(frozen=True)
class Placement:
    """Where one agent is now."""

    state: Floats  # (size,)
    covariance: Floats  # (size, size), positive definite, spanning all likely solutions
    located: bool  # the position is unique, and tight enough for a filter to take over
    oriented: bool  # so is the yaw
    level: bool  # x and y are so, though the height is not, beside a level plane of peers
    two_sided: bool  # and then, its image in that plane is within the floor and the ceiling
    inliers: float  # the share of readings that fit
    cost: float  # in nats, for comparing fits to the same readings
    variance_factor: float  # at least 1: how much worse than expected the inliers fit
    gain: Floats  # (size, R), how the state moves with each scalar value of the batches


def place(
    batches: Sequence[Batch],
    model: Model,
    guess: Floats | None = None,
    belief: Belief | None = None,
    *,
    parameter_sigmas: Floats | None = None,
    covariance: Callable[[Floats], Floats] | None = None,
    looseness: float = 1.0,
) -> Placement | None:
    """Find agent 0 from its readings; None if there are none. Repeatable.

    Args:
        batches: each reading has agent 0 at some ends, and `Anchors` at the rest. The offset at
            the agent's end is where its sensor was, by odometry, relative to its state now.
            The search judges outliers by `variance`, and counts evidence by `variance / weight`.
        guess: (size,), one more state to search from. It is no evidence.
        belief: chooses between the solutions, but does not move them.
        parameter_sigmas: (K,), of the parameters that the batches' effects name. The search
            estimates them, from a prior of zero.
        covariance: for a state of the agent, that of all R scalar values, (R, R), with the
            parameters' part in it. By default they are independent, with `variance / weight`.
        looseness: a factor on the widest angles, of the yaw and as seen from the peers, that count
            as tight.
    """
    if not (filled := [batch for batch in batches if len(batch)]):
        return None
    if any(np.any(end.agents > 0) for b in filled for end in b.ends if end.agents is not None):
        raise LbekfError("each batch must join agent 0 to anchors, or measure it alone")
    if guess is not None:
        guess = model.wrapped(validation.numbers("guess", guess, (model.size,)))
    sigmas = np.zeros(0) if parameter_sigmas is None else parameter_sigmas
    covariance = covariance or (lambda _: _independent(filled))
    search = Search(filled, model, sigmas, guess, belief or Belief())
    return _Judge(search, covariance).judge(search.candidates(), looseness)


class _Judge:
    """Solves the candidates of a search again with the full `covariance`, and compares them."""

    def __init__(self, search: Search, covariance: Callable[[Floats], Floats]) -> None:
        self._search, self._covariance = search, covariance
        self._batches, self._model, self._peers = search.batches, search.model, search.peers
        self._weight = np.concatenate([weights(batch) for batch in self._batches])
        self._widths = np.concatenate([np.full(len(b), b.value.shape[1]) for b in self._batches])

    def _whitening(self, state: Floats, inliers: Mask) -> Floats:
        """W with Wᵀ W = the inverse covariance of the inliers' values, and zeros for the others."""
        rows, covariance = np.flatnonzero(inliers.repeat(self._widths)), self._covariance(state)
        whitening = np.zeros(covariance.shape)
        if len(rows):
            whitening[: len(rows), rows] = inverse_root(covariance[rows][:, rows]).T
        return whitening

    def _refined(self, states: Floats, inliers: Mask) -> Fits:
        """Each state solved again on its `inliers`, with their full covariance."""
        whitening = np.stack(list(map(self._whitening, states, inliers)))
        problem = Correlated(self._batches, self._model, self._search.scale_m, whitening)
        return solve(problem, states, 10)

    def _solutions(self, candidates: Floats) -> tuple[Fits, Mask, Floats]:
        """The candidates solved without their outliers, with the likeliest and its image first.

        Also the inliers of each, and what its outliers and the belief cost it.
        """
        robust, widths = self._search.robust(self._batches), self._widths
        squares = robust.squares(candidates)
        limits = [chi_square_limit(_INLIER_PROBABILITY, k + 1) for k in range(widths.max())]
        inliers = squares < np.array(limits)[widths - 1]
        # An outlier costs what an inlier is expected to, and its own loss on top.
        prices = (widths / 2 + HEAVY_TAILED.cost(squares) * self._weight) * ~inliers
        fits = self._refined(candidates[:, : self._model.size], inliers)
        first = (fits.cost + prices.sum(axis=1) + self._search.held_against(fits.values)).argmin()

        # The covariance depends on the state, so the best is solved once more, beside its image.
        # It may lead only by what it leaves out, so the others are also tried without that.
        pair = np.vstack([fits.values[[first]], self._search.mirrored(fits.values[[first]])])
        wider = np.flatnonzero((inliers & ~inliers[first]).any(axis=1))
        again = np.append(np.full(len(pair), first), wider)
        common = inliers[again] & inliers[first]
        refined = self._refined(np.vstack([pair, fits.values[wider]]), common)
        others = np.delete(np.arange(len(inliers)), first)
        fits = Fits(*map(np.concatenate, zip(vars(refined).values(), vars(fits[others]).values())))
        prices = np.vstack([np.where(inliers[again], prices[first], prices[again]), prices[others]])
        against = prices.sum(axis=1) + self._search.held_against(fits.values)
        return fits, np.vstack([common, inliers[others]]), against

    def judge(self, candidates: Floats, looseness: float) -> Placement:
        """Compare the candidates, and say how far to trust the best."""
        model, batches = self._model, self._batches
        fits, inliers, against = self._solutions(candidates)

        # Differences in cost count for less if even the best fits worse than expected.
        freedom = max(self._widths @ inliers[0] - model.size, 0)
        factor = max((2 * fits.cost[: 1 + bool(len(self._peers))].min() + 4) / (freedom + 4), 1.0)
        best = int((cost := fits.cost / factor + against).argmin())
        state, behind = fits.values[best], cost - cost[best]
        gaps = model.minus(fits.values, state)
        # The best may have moved far from where its covariance was taken.
        whitening = self._whitening(state, inliers[best]) / np.sqrt(factor)
        problem = Correlated(batches, model, self._search.scale_m, whitening)
        jacobian = problem.system(state[None])[0, :, :-1]
        local = _covariance_around(jacobian.T @ jacobian, model)
        gain = local @ jacobian.T @ problem.whitening
        local = _with_swing(local, model)
        spread = spanning(local, gaps, behind)
        spread = _at_most(spread, model.yaw, UNKNOWN_YAW_VARIANCE * (1 - 1e-12))
        distance = self._distance(state)
        agreed = bool(self._weight @ inliers[best] > _MAJORITY * self._weight.sum())
        if not agreed:
            spread += np.diag(model.filled(position=(_TIGHT_SHARE * distance) ** 2))

        def is_settled(part: slice, sigma: float) -> bool:
            rivals = are_rivals(gaps[:, part], local[part, part], behind)
            widest = np.linalg.eigvalsh(spread[part, part])[-1]
            return agreed and not rivals.any() and bool(widest < sigma**2)

        loosest = max(
            looseness * _TIGHT_SHARE * distance, TIGHT_M, self._loosest_by_fixes(inliers[best])
        )
        located = is_settled(model.position, loosest) and self._has_side(state, spread)
        located = located and _is_bowl(problem, state, local, self._search.belief)
        # Near the plane the height's variance has no bound, though the height itself has one.
        lower = _at_most(
            spread, slice(2, 3), np.square(gaps[behind < MARGIN, 2:]).max(initial=loosest**2)
        )
        level = not located and agreed and self._is_beside_a_level_plane(distance)
        level = level and bool(np.linalg.eigvalsh(spread[:2, :2])[-1] < loosest**2)
        level = level and not are_rivals(gaps[:, :2], _SAME_PLACE + local[:2, :2], behind).any()
        return Placement(
            state,
            lower if level else spread,
            located=located,
            level=level,
            two_sided=level and self._has_image(state),
            oriented=YAW in model and is_settled(model.yaw, looseness * TIGHT_RAD),
            inliers=float(inliers[best].mean()),
            cost=float(fits.cost[best] + against[best]),
            variance_factor=float(factor),
            gain=gain,
        )

    def _distance(self, state: Floats) -> float:
        """The median distance to peers; zero without any."""
        ways = self._peers - state[self._model.position]
        return float(np.median(np.linalg.norm(ways, axis=1))) if len(ways) else 0.0

    def _is_beside_a_level_plane(self, distance: float) -> bool:
        plane = self._search.plane
        if plane is None or self._model.dimension == 2 or len(np.unique(self._peers, axis=0)) < 3:
            return False
        return bool(
            is_level(plane) and plane.variance < (FLAT_RAD * distance) ** 2 + FLAT_SIGMA_M**2
        )

    def _has_side(self, state: Floats, covariance: Floats) -> bool:
        """Whether an agent whose peers lie in one plane is clearly off it, or sharply placed on it.

        Near the plane its image blurs into it, and one long ellipsoid would span both. That does no
        harm if the image is beyond the floor or the ceiling.
        """
        has_fixes = any(isinstance(batch, Positions) for batch in self._batches)
        if self._model.dimension == 2 or has_fixes or self._search.plane is None:
            return True
        centre, normal, variance = self._search.plane
        sigma, depth = np.sqrt(normal @ covariance[:3, :3] @ normal), normal @ (state[:3] - centre)
        is_clear = sigma < max(TIGHT_M, abs(depth) / SIGMAS) or variance > FLAT_SIGMA_M**2
        return bool(is_clear) or not self._has_image(state)

    def _has_image(self, state: Floats) -> bool:
        lowest, highest = self._search.belief.heights
        return bool(lowest <= self._search.mirrored(state[None])[0, 2] <= highest)

    def _loosest_by_fixes(self, inliers: Mask) -> float:
        """A fix is linear, so it may be as loose as it likes, short of missing an axis."""
        ends, loosest = np.cumsum([len(batch) for batch in self._batches]), 0.0
        for batch, fits in zip(self._batches, np.split(inliers, ends[:-1])):
            if isinstance(batch, Positions) and fits.any():
                variance = batch.variance[fits].reshape(fits.sum(), -1).max(axis=1).min()
                loosest = max(loosest, min(2 * np.sqrt(variance), np.sqrt(UNKNOWN_VARIANCE) / 100))
        return loosest


def _independent(batches: list[Batch]) -> Floats:
    blocks = [
        validation.as_matrices(b.variance) / (weights(b)[:, None, None] + 1e-12) for b in batches
    ]
    return np.asarray(block_diag(*(block for some in blocks for block in some)))


def _covariance_around(information: Floats, model: Model) -> Floats:
    prior = 1 / model.filled(UNKNOWN_VARIANCE, yaw=UNKNOWN_YAW_VARIANCE)
    covariance = np.linalg.inv(information + np.diag(prior + 1e-12 * information.diagonal()))
    return np.asarray((covariance + covariance.T) / 2)


def _with_swing(covariance: Floats, model: Model) -> Floats:
    """A loose yaw swings the agent on an arc about its sensor, and not along the tangent."""
    variance = covariance.diagonal()[model.yaw]
    arm = np.square(covariance[model.position, model.yaw] / variance).sum(axis=0)
    swing = float(arm @ np.minimum(0.75 * variance**2, 1.5))
    return covariance + np.diag(model.filled(position=swing))


def _at_most(covariance: Floats, axes: slice, variance: float) -> Floats:
    shrink = np.ones(len(covariance))
    shrink[axes] = np.sqrt(np.minimum(variance / covariance.diagonal()[axes], 1.0))
    return np.asarray(covariance * np.outer(shrink, shrink))


def _is_bowl(problem: Correlated, state: Floats, covariance: Floats, belief: Belief) -> bool:
    """Whether the cost rises along the position's loosest axis roughly as `covariance` promises.

    It does not beside a line of peers, where the mirror image is too near to count as a rival.
    The valley may be curved, so each probe counts with what one step across that axis would gain.
    """
    point = problem.model.position
    variances, axes = np.linalg.eigh(covariance[point, point])
    sigmas = SIGMAS * np.array([0.0, -4 / 3, -5 / 6, -0.5, 0.5, 5 / 6, 4 / 3])
    probes = np.tile(state, (len(sigmas), 1))
    probes[:, point] += np.outer(sigmas, np.sqrt(variances[-1]) * axes[:, -1])
    fits, across = problem.evaluate(probes), np.zeros((len(state), len(axes) - 1))
    across[point] = axes[:, :-1]
    pull = (fits.gradient @ across)[..., None]
    stiffness = across.T @ fits.information @ across + np.eye(len(axes) - 1) / variances[-1]
    cost = fits.cost - (pull * np.linalg.solve(stiffness, pull)).sum(axis=(1, 2)) / 2
    cost += Belief(belief.heights).cost(probes[:, point])
    return bool((cost - cost[0] >= 0.15 * sigmas**2).all())
