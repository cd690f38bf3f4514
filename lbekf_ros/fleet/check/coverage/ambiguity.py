"""Where one moment's readings of the anchors would leave a robot's place in doubt."""

from enum import IntEnum

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.geometry import FLAT_SIGMA_M, Plane, best_planes, is_level, moments
from lbekf_ros.estimation.graph.rivals import MARGIN, are_rivals
from lbekf_ros.estimation.placement import Belief
from lbekf_ros.fleet.check.coverage.conditions import Conditions
from lbekf_ros.fleet.check.coverage.legs import Legs
from lbekf_ros.fleet.tracking.monitoring.far_field import is_far

_ITERATIONS = 10
_LONGEST_STEP_M = 10.0  # the sigma that damps a step, and bounds a covariance


class Doubt(IntEnum):
    """Why a place is ambiguous."""

    NONE = 0
    UNREACHED = 1
    TOO_FEW = 2
    MIRRORED = 3
    AFAR = 4
    TWO_HEIGHTS = 5  # The image is across a level plane, so the robot is tracked all the same.


def doubts(conditions: Conditions, legs: Legs) -> Ints:
    """Each place's `Doubt`."""
    axes = conditions.dimension - conditions.knows_height  # that the anchors must tell
    found = np.full(len(legs.count), Doubt.NONE, np.intp)
    if conditions.kind == "tdoa" and conditions.motion != "odometry":
        d, ends = conditions.dimension, np.cumsum(legs.count)[:-1]
        for cell, heard in enumerate(np.split(conditions.anchors[legs.anchor, :d], ends)):
            found[cell] = Doubt.AFAR * (len(heard) and is_far(conditions.places[cell, :d], heard))
    plane = best_planes(conditions.anchors[legs.anchor, :axes], legs.place, len(found))
    mirrored = _mirrored(conditions, legs, plane)
    sides = np.where(is_level(plane), Doubt.TWO_HEIGHTS, Doubt.MIRRORED)
    found = np.where(mirrored & (found == Doubt.NONE), sides, found)
    # As many ranges as axes will do where the site's bounds rule out the image. Differences lose
    # one anchor to the time of sending, and as many of them as axes may fit two places anyhow.
    fewest = axes + 2 if conditions.kind == "tdoa" else axes + mirrored
    found[legs.count < fewest] = Doubt.TOO_FEW
    found[legs.count == 0] = Doubt.UNREACHED
    return found


def _mirrored(conditions: Conditions, legs: Legs, plane: Plane) -> Mask:
    """Reflect each place in the line or plane of its anchors, solve again, and compare."""
    places, variance = conditions.places, sum(conditions.leg_variances)
    axes = plane.normal.shape[1]
    depth = ((places[:, :axes] - plane.centre) * plane.normal).sum(axis=1, keepdims=True)
    images = places.copy()
    images[:, :axes] -= 2 * depth * plane.normal

    def linearized(points: Floats) -> tuple[Floats, Floats, Floats]:
        """The cost of the places' readings at these points, its descent, and the covariance."""
        distance, direction = legs.seen_from(points)
        misses, slopes = legs.told((legs.distance - distance)[:, None]), direction[:, :axes]
        information = moments(legs.told(slopes), legs.place, len(points)) / variance
        covariance = np.linalg.inv(information + np.eye(axes) / _LONGEST_STEP_M**2)
        cost = legs.sums(misses**2)[:, 0] / (2 * variance)
        return cost, legs.sums(slopes * misses) / variance, np.asarray(covariance)

    for _ in range(_ITERATIONS):
        _, descent, covariance = linearized(images)
        images[:, :axes] += np.einsum("pij,pj->pi", covariance, descent)
    bases = images - [0.0, 0.0, conditions.fleet.roster.arm[conditions.robot, 2]]
    behind = linearized(images)[0] + Belief(conditions.fleet.site.heights).cost(bases[:, :axes])
    rivals = are_rivals((images - places)[:, :axes], linearized(places)[2], behind)
    # On the line itself the image is too near to be a rival, but a robot can leave to either side.
    is_flat = plane.variance < min(FLAT_SIGMA_M**2, variance)
    return np.asarray(rivals | is_flat & (behind < MARGIN))
