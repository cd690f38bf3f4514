"""The choices that rest on the whole fleet: its model, and where its map comes from."""

import math
from collections.abc import Iterable

from lbekf_ros.fleet.check.advice import LEVEL_M, at_several_heights
from lbekf_ros.offline.init.draft import GUESS
from lbekf_ros.offline.init.robots_and_anchors import Member, Members

_TRUE_START_SIGMA_M = 0.05  # Markers are only roughly centred on a robot.
_START = (
    f"{GUESS}: `start: given` starts a robot at its first true pose, so the truth's frame is the "
    "map. Delete it for the live node, or if you give anchors' places in another frame."
)


def choose_model(members: Members, climb_m: float, turns: bool = True) -> tuple[str, str]:
    """The model, and why.

    Args:
        climb_m: the most that any robot's odometry changed in height.
        turns: whether the odometry has a heading.
    """
    motions = {robot.motion for robot in members.robots.values()}
    heights = [anchor.height_m for anchor in members.anchors.values()]
    tiered = at_several_heights([height for height in heights if math.isfinite(height)])
    if "odometry" in motions and not turns:
        model = "position3d" if climb_m > LEVEL_M else "position2d"
        return model, f"{GUESS}: the odometry has no yaw, so its axes are the map's"
    if "odometry" in motions and climb_m > LEVEL_M:
        return "pose3d", f"{GUESS}: the robots fly, since odometry spans {climb_m:.1f} m in z"
    if tiered and ("inertial" in motions or "odometry" not in motions):
        model = "pose3d" if "inertial" in motions else "position3d"
        return model, f"{GUESS}: 3-D, since the anchors stand at several heights"
    if motions & {"odometry", "inertial"}:
        return "pose2d", f"{GUESS}: the robots stay on one level. For drones, use pose3d."
    return "position2d", (
        f"{GUESS}: the robots stay on one level, and have no odometry. For a drone, or among "
        "anchors at several heights, use position3d."
    )


def start_at_truth(members: Members, robots: Iterable[Member]) -> None:
    """Where no anchor's place gives a map, let the first true poses of these robots give it."""
    if not any(anchor.place for anchor in members.anchors.values()):
        for robot in robots:
            if robot.place is None:
                robot.place, robot.start_sigma_m = "given", _TRUE_START_SIGMA_M
                robot.note = " ".join(filter(None, [robot.note, _START]))
