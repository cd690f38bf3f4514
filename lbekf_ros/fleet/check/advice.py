"""What a fleet file's set-up will give, in words, for `lbekf check`."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from lbekf_ros.arrays import Floats, Mask
from lbekf_ros.estimation.geometry import FLAT_SIGMA_M
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.estimation.states import YAW
from lbekf_ros.fleet.check.motion import motion_advice, names
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.kinds import (
    DISTANCE_KINDS,
    FIX_KINDS,
    LEG_KINDS,
    SEEN_PEER_KINDS,
    TURNING_KINDS,
)
from lbekf_ros.fleet.phrases import RELATIVE_ONLY

LEVEL_M = 1.0  # Heights that differ by less are taken for one level.

_TELLING_SIGMAS = 3.3  # of a range; the root of an array's summed squared arms that gives a heading
_VAST_M = 5.0
_ON_THE_GROUND = "Give robots that stay on the ground their `height_m`"


def advice(fleet: Fleet, has: Mapping[str, Mask]) -> list[str]:
    """`has` says, by kind of reading and by slot, who has such an input."""
    topics = motion_advice, _frame, _differences, _levels, _sides, _headings
    return [*(line for topic in topics for line in topic(fleet, has)), *_survey(fleet)]


def _has_map(fleet: Fleet, has: Mapping[str, Mask]) -> bool:
    """Whether there are anchors or fixes to hold the fleet in the map."""
    return bool(fleet.roster.is_anchor.any() or _beacons(has) or fleet.roster.is_rough.any())


def _beacons(has: Mapping[str, Mask]) -> int:
    return int(np.any([has[kind] for kind in FIX_KINDS], axis=0).sum())


def _frame(fleet: Fleet, has: Mapping[str, Mask]) -> Iterator[str]:
    roster, model = fleet.roster, MODELS[fleet.model]
    started = (roster.start_given | np.isfinite(roster.start[:, 0])) & ~roster.is_station
    can_start = (roster.motion == "odometry") | roster.has_array & ~roster.is_station
    if _has_map(fleet, has):
        rough_only = not (roster.is_anchor.any() or _beacons(has) or started.any())
        if rough_only and roster.is_rough.sum() > int(YAW in model):
            yield "frame: the map, as well as the anchors' rough positions give it together"
        elif rough_only:
            yield "warning: one rough anchor cannot say how the map is turned; give a second"
        return
    yield f"warning: {RELATIVE_ONLY}"
    if started.any():
        held = "the static nodes hold it" if (roster.motion == "static").any() else "it drifts"
        yield f"frame: the map of the starts; {held} from there"
    elif not fleet.frame.own:
        yield "warning: `frame.own` is off, so no robot gets a pose until one is placed"
    elif not can_start.any():
        yield "warning: no robot gets a pose: a frame needs odometry, several antennas, or starts"
    elif len(roster) < 2:
        yield "warning: no robot gets a pose: a lone one has nothing to be placed against"
    else:
        if (name := fleet.frame.reference) and not can_start[roster.slot(name)]:
            yield f"warning: {name} has no odometry, so it cannot give the frame"
            name = None
        if (roster.motion == "odometry").any():
            yield (
                f"frame: the odom frame of {name or 'the first robot that moves'}. The others are "
                "found once it and they have driven a few metres, with a bend"
            )
        else:
            yield f"frame: where {name or 'the first robot with several antennas'} first stands"
        yield "ellipses: how well each robot is placed among the others"


def _differences(fleet: Fleet, has: Mapping[str, Mask]) -> Iterator[str]:
    """Differences lose one reference to the unknown time of sending."""
    roster, d = fleet.roster, MODELS[fleet.model].dimension
    only = has["tdoa"] & ~np.any([has[kind] for kind in (*DISTANCE_KINDS, *FIX_KINDS)], axis=0)
    if not only.any():
        return
    count = int(roster.is_station.sum()) + _beacons(has)
    if count < d + 2:
        yield (
            f"warning: {names(fleet, only)}: differences need {d + 2} anchors, one more than "
            f"ranges do; with {count}, robots without a start may stay ambiguous"
        )
    else:
        yield f"tdoa: {names(fleet, only)}: precise among the anchors, much less so outside them"


def _levels(fleet: Fleet, has: Mapping[str, Mask]) -> Iterator[str]:
    """Anchors at several heights are mostly for something that flies, or is carried."""
    roster = fleet.roster
    heights = roster.start[roster.is_anchor & ~roster.lacks_height, 2]
    tiered = at_several_heights(heights[np.isfinite(heights)].tolist())
    loose = np.isin(roster.motion, ("free", "inertial")) & (roster.arm[: len(roster), 2] == 0)
    if MODELS[fleet.model].dimension == 2 and tiered and loose.any():
        yield (
            f"warning: {names(fleet, loose)}: {fleet.model} takes the radio to stay at z = 0, and "
            f"the anchors stand at several heights; use {fleet.model.replace('2d', '3d')} if it "
            "flies, or else give its height in `antenna_m`"
        )


def at_several_heights(heights: Collection[float]) -> bool:
    """Whether anchors at these heights can tell a robot's."""
    return len(heights) > 3 and max(heights) - min(heights) > LEVEL_M


def _sides(fleet: Fleet, has: Mapping[str, Mask]) -> Iterator[str]:
    """Whether the references leave a mirror image."""
    roster, d = fleet.roster, MODELS[fleet.model].dimension
    anchors = roster.start[roster.is_anchor, :d]
    count = _spanned(anchors) + _beacons(has)
    ranging = len(anchors) or any(has[kind].any() for kind in (*DISTANCE_KINDS, *LEG_KINDS))
    if not (ranging and 0 < count <= d) or any(has[kind].any() for kind in SEEN_PEER_KINDS):
        return
    if d == 2 or count < d or np.isnan(anchors).any() or _beacons(has):
        yield (
            f"warning: ranges need {d + 1} beacons or anchors that are not in one "
            f"{'line' if d == 2 else 'plane'}; robots without GPS or a start may stay ambiguous"
        )
        return
    level = abs(np.linalg.svd(anchors - anchors.mean(axis=0))[2][-1, 2]) > 0.7
    gauged = (has["height"] | np.isfinite(roster.height)) & level
    started = roster.start_given | np.isfinite(roster.start[:, 0])
    if not (open_ := ~(gauged | started | roster.is_anchor)).any():
        yield "side: the anchors lie in one plane; heights or starts tell each robot's side of it"
        return
    height, (floor, ceiling) = anchors[:, 2].mean(), fleet.site.heights
    # Across a level plane only the height is in doubt, and a robot that moves is tracked with that.
    tracked = level and (roster.motion[open_] != "static").any()
    meanwhile = "the ellipsoid holds both mirror heights" if tracked else "`ambiguous`"
    if level and min(height - floor, ceiling - height) < np.inf:
        reach, way = min((height - floor, "above"), (ceiling - height, "below"))
        yield (
            f"side: the anchors lie in one plane; the site's bounds tell a robot's side of it "
            f"where it is about {max(reach, 0) + 1:.1f} m or more {way} them. {_ON_THE_GROUND}"
        )
    elif (gauged | started)[roster.select(())].any():
        yield (
            f"side: {names(fleet, open_)}: the anchors lie in one plane, so {meanwhile} until a "
            f"located robot off that plane is in reach, or its own height changes. {_ON_THE_GROUND}"
        )
    else:
        yield (
            f"warning: {names(fleet, open_)}: the anchors lie in one plane, so {meanwhile} until "
            "odometry shows a move towards or away from it; add a height, a site's "
            "floor or ceiling, a start, or an anchor off that plane"
            + f". {_ON_THE_GROUND}"
            * bool(level)
        )


def _spanned(points: Floats) -> int:
    """How many of these points count: three in a line are worth two. Unknown ones all do."""
    known = points[~np.isnan(points[:, 0])]
    spread = (
        np.linalg.matrix_rank(known - known.mean(axis=0), FLAT_SIGMA_M) + 1 if len(known) else 0
    )
    return int(spread) + len(points) - len(known)


def _headings(fleet: Fleet, has: Mapping[str, Mask]) -> Iterator[str]:
    roster, model = fleet.roster, MODELS[fleet.model]
    arrays = roster.has_array & ~roster.is_station
    if YAW not in model:
        if arrays.any():
            yield f"warning: {fleet.model} has no heading, so several antennas cannot give one"
        return
    squares = roster.antenna_covariance[:, 0, 0] + roster.antenna_covariance[:, 1, 1]
    counts = np.bincount(roster.owner[len(roster) :], minlength=len(roster))
    telling = arrays & (np.sqrt(squares * counts) >= _TELLING_SIGMAS * fleet.sensors.range.sigma)
    if telling.any():
        yield f"heading: {names(fleet, telling)}: from several antennas, standing or moving"
    if (vast := arrays & (squares > _VAST_M**2)).any():
        yield f"warning: {names(fleet, vast)}: antennas many metres apart; is antenna_m in metres?"
    directed = np.any([telling, *(has[kind] for kind in TURNING_KINDS)], axis=0)
    inertial = (roster.motion == "inertial") & fleet.has_velocities
    if (late := inertial & ~directed).any():
        yield f"heading: {names(fleet, late)}: unknown until it speeds up, brakes or takes a bend"
    if (none := (roster.motion == "free") & ~directed).any():
        yield (
            f"heading: {names(fleet, none)}: none; that needs odometry, an IMU, or antennas well "
            "apart"
        )


def _survey(fleet: Fleet) -> Iterator[str]:
    roster, d = fleet.roster, MODELS[fleet.model].dimension
    if not roster.unsurveyed.any():
        return
    whom = names(fleet, roster.unsurveyed)
    if (roster.motion == "odometry").any():
        yield f"survey: {whom}: found as robots drive around them; `lbekf calibrate` writes them"
    else:
        yield f"survey: {whom}: no robot has odometry, so each needs {d + 1} located peers"
    if d == 3 and (open_ := roster.unsurveyed & np.isnan(roster.height)).any():
        yield f"survey: {names(fleet, open_)}: need height_m, or a robot that changes its height"
