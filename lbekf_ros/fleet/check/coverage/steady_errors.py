"""The errors that no averaging removes: of the anchors' survey, radios' offsets and the scale.

The readings depend on these values θ by D. At each place, the part of the readings that no
position explains tells of θ, with the information Dᵀ (I − U Uᵀ) D / r in a second. Here
r = σ² / rate + b² coth(1 / (2 τ rate)) / rate is the noise of a one-second mean, in the long run.
With Λ the sum of that over the fleet's driving, Θ the prior, and A the inverse of Λ + Θ⁻¹ on the
values that the filter learns, and zero on the rest, what is left has the covariance

    A Λ A + (I − A Λ) Θ (I − A Λ)ᵀ
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.fleet.check.coverage.conditions import Conditions, readers
from lbekf_ros.fleet.check.coverage.legs import Legs
from lbekf_ros.fleet.file.calibration_section import DEFAULTS, INDIVIDUAL
from lbekf_ros.fleet.sensors.geometry import ANCHOR_ERRORS
from lbekf_ros.fleet.tracking.learning.declared import declared_priors, worth_learning

DRIVEN_S = 120.0  # for which each robot has driven about the site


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
        return Steady(np.where(np.isnan(sigmas), DEFAULTS[name][1], sigmas), held, slope)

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
    return errors


def left_in_readings(
    conditions: Conditions, legs: Legs, errors: dict[str, Steady]
) -> tuple[Floats, Floats]:
    """Independent errors of unit size, as they show in each place's Uᵀ z, (P d, K).

    The first are those that noise leaves in what is learned. The second are what is left of the
    true errors.
    """
    rows, blocks = np.arange(len(legs.place)), []
    for sigmas, _, slope in errors.values():  # In units of their sigmas, so that Θ = I.
        owner = legs.anchor % len(sigmas)
        entries = slope * sigmas[owner], (rows, owner)
        blocks.append(sparse.csr_matrix(entries, (len(rows), len(sigmas))))
    slopes = sparse.hstack(blocks, format="csr")
    absorbed = legs.projection @ slopes
    unexplained = slopes.T @ slopes - absorbed.T @ absorbed
    if conditions.kind == "tdoa":
        weights = legs.count[legs.place] ** -0.5, (legs.place, rows)
        means = sparse.csr_matrix(weights, (len(legs.count), len(rows))) @ slopes
        unexplained -= means.T @ means
    white, lasting = conditions.leg_variances
    lasting /= np.tanh(1 / (2 * conditions.noise.bias_time_s * conditions.rate_hz))
    robots = readers(conditions.fleet, conditions.kind) & ~conditions.fleet.roster.optional
    visits = DRIVEN_S * conditions.rate_hz * max(robots.sum(), 1) / len(legs.count)
    information = unexplained.toarray() * visits / (white + lasting)
    held = np.flatnonzero(np.concatenate([one.learned for one in errors.values()]))
    told, axes = np.linalg.eigh(information[np.ix_(held, held)])
    told = told.clip(0.0)
    left = np.eye(len(information))
    left[held] -= axes / (1 + told) @ axes.T @ information[held]
    return absorbed[:, held] @ (axes * np.sqrt(told) / (1 + told)), absorbed @ left
