"""The errors that no averaging removes: of the anchors' survey, radios' offsets and the scale.

The readings depend on these values θ by D, and tell of them in two ways. The part that no position
explains has the information Dᵀ (I − U Uᵀ) D / r, for r = σ² + b² coth(Δt / 2τ). The rest shows in
the innovations of a robot that passes, as in Friedland's two-stage filter. With Λ the sum of both
over the fleet's driving, Θ the prior, and A the inverse of Λ + Θ⁻¹ on the values that the filter
learns and zero on the others, what is left has the covariance

    A Λ A + (I − A Λ) Θ (I − A Λ)ᵀ
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.fleet.check.coverage.arrival import Arrival
from lbekf_ros.fleet.check.coverage.conditions import Conditions, readers
from lbekf_ros.fleet.check.coverage.legs import Legs
from lbekf_ros.fleet.file.calibration_section import DEFAULTS, INDIVIDUAL
from lbekf_ros.fleet.sensors.geometry import ANCHOR_ERRORS
from lbekf_ros.fleet.sensors.own_pose import Height
from lbekf_ros.fleet.tracking.learning.declared import declared_priors, worth_learning


class Steady(NamedTuple):
    """One value for each anchor, or one for all."""

    sigmas: Floats
    learned: Mask
    slope: Floats  # of each leg


def steady_errors(conditions: Conditions, legs: Legs) -> dict[str, Steady]:
    """By quantity. Ranges' common offset has the robot's own radio's in it."""
    fleet, slots, ones = conditions.fleet, conditions.slots, np.ones(len(legs.place))
    roster, learned = fleet.roster, worth_learning(fleet)

    def steady(name: str, owners: Ints, slope: Floats, is_told: bool = True) -> Steady:
        sigmas = declared_priors(fleet, name)[owners if name in INDIVIDUAL else [0], 1]
        # Where the filter takes the survey for exact, it still has its usual error.
        held = np.isfinite(sigmas) & (name in learned and is_told)
        return Steady(np.where(np.isnan(sigmas), DEFAULTS[name].sigma or 0.0, sigmas), held, slope)

    errors, rough = {}, roster.unsurveyed[slots]
    for name, slope in zip(ANCHOR_ERRORS, -legs.direction.T):
        sigmas, held, _ = steady(name, slots, slope)
        sigmas = np.where(rough, np.sqrt(roster.start_variance[slots, 0]), sigmas)
        errors[name] = Steady(sigmas, held | rough, slope)
    is_told = conditions.kind == "range" or bool((roster.motion == "odometry").any())
    errors["radio_offset_m"] = steady("radio_offset_m", slots, ones, is_told)
    if conditions.kind == "range":
        errors["range_scale"] = steady("range_scale", slots, legs.distance)
        common = steady("range_offset_m", slots, ones)
        own = steady("radio_offset_m", np.array([conditions.robot]), ones)
        errors["range_offset_m"] = Steady(
            np.hypot(common.sigmas, own.sigmas),
            common.learned & (common.sigmas > 0) | own.learned,
            ones,
        )
    if conditions.knows_height:  # No leg has a slope by it.
        errors[Height.offset] = steady(Height.offset, np.array([conditions.robot]), 0 * ones)
    return errors


def left_in_readings(
    conditions: Conditions, legs: Legs, errors: dict[str, Steady], arrivals: list[Arrival]
) -> tuple[Floats, Floats]:
    """Independent errors of unit size, as they show in each place's m readings, (P m, K).

    The first are those that noise leaves in what is learned. The second are what is left of the
    true errors.
    """
    rows, blocks = np.arange(len(legs.place)), []
    for sigmas, _, slope in errors.values():  # In units of their sigmas, so that Θ = I.
        owner = legs.anchor % len(sigmas)
        entries = slope * sigmas[owner], (rows, owner)
        blocks.append(sparse.csr_matrix(entries, (len(rows), len(sigmas))))
    slopes = sparse.hstack(blocks, format="csr")
    absorbed = (legs.projection @ slopes).toarray()
    unexplained = (slopes.T @ slopes).toarray() - absorbed.T @ absorbed
    if conditions.kind == "tdoa":
        weights = legs.count[legs.place] ** -0.5, (legs.place, rows)
        means = (sparse.csr_matrix(weights, (len(legs.count), len(rows))) @ slopes).toarray()
        unexplained -= means.T @ means
    white, lasting = conditions.leg_variances
    lasting /= np.tanh(1 / (2 * conditions.noise.bias_time_s * conditions.rate_hz))
    absorbed = _by_reading(conditions, absorbed)
    if conditions.knows_height:
        m = conditions.dimension + 1
        absorbed[m - 1 :: m, -1] = errors[Height.offset].sigmas
    robots = readers(conditions.fleet, conditions.kind) & ~conditions.fleet.roster.optional
    visits = conditions.driven_s * conditions.rate_hz * max(robots.sum(), 1) / len(legs.count)
    passing = _shown_in_passing(conditions, legs, arrivals, absorbed)
    information = visits * (unexplained / (white + lasting) + passing)
    held = np.flatnonzero(np.concatenate([one.learned for one in errors.values()]))
    told, axes = np.linalg.eigh(information[np.ix_(held, held)])
    told = told.clip(0.0)
    left = np.eye(len(information))
    left[held] -= axes / (1 + told) @ axes.T @ information[held]
    return absorbed[:, held] @ (axes * np.sqrt(told) / (1 + told)), absorbed @ left


def _by_reading(conditions: Conditions, slopes: Floats) -> Floats:
    """Slopes of each place's Uᵀ z, with a row of zeros for any height reading."""
    slopes = slopes.reshape(len(conditions.places), conditions.dimension, -1)
    padded = np.pad(slopes, ((0, 0), (0, int(conditions.knows_height)), (0, 0)))
    return padded.reshape(-1, slopes.shape[2])


def _shown_in_passing(
    conditions: Conditions, legs: Legs, arrivals: list[Arrival], slopes: Floats
) -> Floats:
    """The information in one innovation at each place, where the headings take turns.

    A turn or a stretch of the whole site does not show, since yaw and odometry's scale follow it.
    """
    x, y, _ = (conditions.places - conditions.places.mean(axis=0)).T
    motions = np.transpose([[-y, x], [x, y]], (2, 1, 0))
    unseen = _by_reading(conditions, legs.root[:, :, :2] @ motions)
    turns = np.arange(len(x)).repeat(len(slopes) // len(x)) % len(arrivals)
    innovation = sparse.vstack([one.innovation[turns == k] for k, one in enumerate(arrivals)])
    shown, unseen = innovation @ slopes, innovation @ unseen
    shown -= unseen @ (np.linalg.pinv(unseen) @ shown)
    return np.asarray(shown.T @ shown)
