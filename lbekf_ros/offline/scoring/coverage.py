"""How much of the fleet and of the log a replay's metrics cover, and the caveats to print."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Mask
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.inbox import MOTION_KINDS, POSE_KINDS
from lbekf_ros.fleet.phrases import listed
from lbekf_ros.fleet.roster import Roster
from lbekf_ros.messages.stuck_drivers import REPEATED

# Causes of refusal that lose nothing: the fleet file declines the reading, or it is a repeat.
_HARMLESS_CAUSES = (
    "anchor not used",
    "start not asked for",
    "odometry not expected",
    "twist beside odometry",
    "imu not expected",
    "duplicate",
    REPEATED,
)
_ODOMETRY_CAUSES = ("odometry out of order", "odometry jump", "impossible twist")
_IMU_GAP = "imu gap"  # counts gaps, and not readings
_MOST_NAMED = 8
_FEW_JUMPS = 10


@dataclass(frozen=True)
class Coverage:
    """What became of each robot. The masks are by slot.

    Attributes:
        tracking_share: of the steps at which a robot was present.
        scored_share: of the poses that were to be scored. None if the log has no truth.
    """

    roster: Roster
    heard: Mask
    located: Mask
    scored: Mask
    tracking_share: float | None
    scored_share: float | None

    def counts(self) -> dict[str, int]:
        """How many robots the fleet file has, and how many were heard, located and scored."""
        masks = {
            "fleet": self._robots,
            "heard": self.heard,
            "located": self.located,
            "scored": self.scored,
        }
        return {name: int(np.sum(self._robots & mask)) for name, mask in masks.items()}

    def caveats(self) -> list[str]:
        """Which robots are missing from the results, and for how much of the time."""
        optional = self.roster.optional[: len(self.heard)]
        missing = {
            "never heard": ~self.heard & ~optional,
            "heard but never located": self.heard & ~self.located,
            "located but not scored": self.located & ~self.scored & self.scored.any(),
        }
        caveats = [
            f"{what}: {self._listed(mask)}"
            for what, mask in missing.items()
            if (mask & self._robots).any()
        ]
        if self.located.any() and self.tracking_share is not None and self.tracking_share < 0.5:
            caveats.append(
                f"the robots were tracked for only {self.tracking_share:.0%} of the time"
            )
        if self.scored_share is not None and self.scored_share < 0.5:
            caveats.append(f"the truth scores only {self.scored_share:.0%} of the poses")
        return caveats

    def most_were_lost(self, readings_left_out: bool) -> bool:
        """Whether most robots that the log is about were never located.

        A robot that was never heard may simply not be in the log. It counts as lost only if
        readings were left out, since they may have been its own.
        """
        expected = self.heard
        if readings_left_out:
            expected = expected | ~self.roster.optional[: len(self.heard)]
        return 2 * self.counts()["located"] < int(np.sum(expected & self._robots))

    @property
    def _robots(self) -> Mask:
        """The real robots. An anchor that is being surveyed also takes a robot's slot."""
        return np.asarray(~self.roster.is_station[: len(self.heard)])

    def _listed(self, mask: Mask) -> str:
        slots = np.flatnonzero(mask & self._robots)
        return listed([self.roster.names[slot] for slot in slots], _MOST_NAMED)


def left_out(received: Mapping[str, int], refused: Mapping[str, int], unread: int) -> str | None:
    """A caveat if most of the log's readings were not used, and otherwise None.

    Odometry and IMUs are often so dense that they would hide the loss of every range, so the
    measurements are also counted by themselves.

    Args:
        unread: how many of the refused never got past the log's reader.
    """
    ignored = *_HARMLESS_CAUSES, _IMU_GAP
    causes = {cause: count for cause, count in refused.items() if cause not in ignored}
    lost = sum(causes.values())
    total = sum(received.values()) + unread
    measurements = unread + _measurements(received)
    lost_measurements = _sum_except(causes, (*_ODOMETRY_CAUSES, *_imu_causes(refused)))
    if 2 * lost > total:
        remark = ""
    elif measurements > 0 and 2 * lost_measurements > measurements:
        remark = f" (only {measurements} are measurements)"
    else:
        return None
    return f"{min(lost, total)} of {total} readings{remark} were left out: {_commonest(causes)}"


def broken_odometry(received: Mapping[str, int], refused: Mapping[str, int]) -> str | None:
    """A caveat if the odometry keeps jumping, as it does when it is in the wrong unit."""
    jumps = refused.get("odometry jump", 0) + refused.get("impossible twist", 0)
    total = sum(received.get(kind, 0) for kind in MOTION_KINDS)
    if jumps < max(_FEW_JUMPS, total / 20):
        return None
    return (
        f"{jumps} of {total} odometry readings are too fast to be true, and were left out; "
        "are they in metres and radians?"
    )


def unused_imus(
    fleet: Fleet, received: Mapping[str, int], refused: Mapping[str, int]
) -> str | None:
    """A caveat if inertial robots had no samples, or lost a good part of them."""
    if not (fleet.roster.motion == "inertial").any():
        return None
    if not fleet.has_velocities:
        return "no IMU was used, since more robots than filter.max_velocities have no odometry"
    total = received.get("imu", 0) - refused.get("imu not expected", 0)
    if total <= 0:
        return "the log has no IMU samples of the inertial robots, so they were tracked as `free`"
    causes = _imu_causes(refused)
    if (lost := sum(causes.values())) <= total / 20:
        return None
    return f"{lost} of {total} IMU samples were left out: {_commonest(causes)}"


def unknown_ids(received: Mapping[str, int], refused: Mapping[str, int]) -> str | None:
    """A caveat if a good part of the measurements name a stranger, as after a mistyped radio id."""
    unknown = refused.get("unknown id", 0)
    if unknown <= _measurements(received) / 20:
        return None
    return f"{unknown} readings name an id that is not in the fleet file, and were left out"


def _measurements(received: Mapping[str, int]) -> int:
    """How many of the readings are neither odometry, IMU samples nor declared poses."""
    return _sum_except(received, (*MOTION_KINDS, "imu", *POSE_KINDS))


def _imu_causes(refused: Mapping[str, int]) -> dict[str, int]:
    """The refusals that cost an inertial robot a sample."""
    causes = (cause for cause in refused if cause not in (*_HARMLESS_CAUSES, _IMU_GAP))
    return {cause: refused[cause] for cause in causes if cause.startswith("imu ")}


def _commonest(causes: Mapping[str, int]) -> str:
    return ", ".join(f"{cause} ({count})" for cause, count in Counter(causes).most_common(3))


def _sum_except(counts: Mapping[str, int], without: Sequence[str]) -> int:
    return sum(count for name, count in counts.items() if name not in without)
