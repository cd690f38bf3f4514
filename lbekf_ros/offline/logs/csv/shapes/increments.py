"""Odometry that was logged as steps, added up into poses."""

import cmath
import math
from collections.abc import Iterable, Iterator

from lbekf_ros.fleet.roster import Roster
from lbekf_ros.offline.logs.reading_streams import Record

# The forms of records that hold steps, by the frame whose axes they follow. `yaw` is the heading
# after the step, where a file has that in place of `dyaw`.
STEP_COLUMNS = ("dx", "dy", "dz", "dyaw", "yaw")
FORMS = {frame: (f"{frame} steps", STEP_COLUMNS) for frame in ("body", "odom")}

_POSE = ("odometry", ("x", "y", "z", "yaw"))
_MOST_SIDEWAYS = 0.25  # of the distance that a robot on wheels drives, noise included


def integrated(records: Iterable[Record], roster: Roster) -> Iterator[Record]:
    """Records in time order, with each step replaced by the pose that it ends at.

    With the position p = x + iy and the step d = dx + i dy, in the body frame:

        p' = p + d exp(i yaw),  yaw' = yaw + dyaw

    Along the odom frame's axes, p' = p + d.
    """
    poses: dict[int, tuple[complex, float, float]] = {}  # by slot: x + iy, z and yaw
    for record in records:
        arrival, stamp, form, agent, _, values = record
        if form[1] != STEP_COLUMNS:
            yield record
            continue
        slot = roster.slots.find(agent)
        place, height, yaw = poses.get(slot, (0j, 0.0, math.nan))
        if (found := _step(values, yaw)) is None:  # a dropout, which the Localizer counts
            yield arrival, stamp, _POSE, agent, (), (math.nan,) * 4
            continue
        step, yaw, turn = found
        if form == FORMS["body"]:
            # A step straight ahead while turning is an arc, whose chord lies halfway round.
            step *= cmath.rect(1.0, yaw + (0.0 if step.imag else turn / 2))
        place += step
        height += values[2]
        yaw += turn
        poses[slot] = place, height, yaw
        pose = place.real, place.imag, height, math.remainder(yaw, math.tau)
        yield arrival, stamp, _POSE, agent, (), pose


def frame_of(records: Iterable[Record]) -> str | None:
    """The frame in which these steps are those of robots that drive forwards, if there is one."""
    yaws: dict[str, float] = {}
    sideways, distance = {"body": 0.0, "odom": 0.0}, 0.0
    for _, _, form, agent, _, values in records:
        if form[1] == STEP_COLUMNS and (found := _step(values, yaws.get(agent, math.nan))):
            step, yaw, turn = found
            yaws[agent] = yaw + turn
            distance += abs(step)
            sideways["body"] += abs(step.imag)
            sideways["odom"] += abs((step * cmath.rect(1.0, -yaw - turn / 2)).imag)
    frame = min(sideways, key=sideways.__getitem__)
    return frame if sideways[frame] <= _MOST_SIDEWAYS * distance else None


def _step(values: tuple[float, ...], yaw: float) -> tuple[complex, float, float] | None:
    """A step as dx + i dy, the heading before it, and its turn. `yaw` is NaN at the first."""
    dx, dy, dz, turn, heading = values
    if abs(heading) < 1e9:
        yaw = heading if math.isnan(yaw) else yaw
        turn = math.remainder(heading - yaw, math.tau)
    if not all(abs(value) < 1e9 for value in (dx, dy, dz, turn)):
        return None
    return complex(dx, dy), 0.0 if math.isnan(yaw) else yaw, math.remainder(turn, math.tau)
