"""What a fleet file sets up, as lines of text: its inputs, what is learned and who is pinned."""

from collections import defaultdict

import numpy as np
from scipy.spatial import cKDTree

from lbekf_ros.arrays import Floats, Mask
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.estimation.regions.strips import FEWEST_AGENTS
from lbekf_ros.estimation.states import YAW
from lbekf_ros.fleet.check.advice import advice
from lbekf_ros.fleet.check.memory import check_memory
from lbekf_ros.fleet.check.message_types import check_type
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file import patterns
from lbekf_ros.fleet.kinds import FIX_KINDS, LINK_KINDS, MEASUREMENT_KINDS, MEASUREMENTS
from lbekf_ros.fleet.phrases import listed
from lbekf_ros.fleet.tracking.learning.declared import worth_learning
from lbekf_ros.fleet.tracking.monitoring.pinning import unpinned_robots

_LEARNED = {
    "range_scale": "the ranges' scale and offset",
    "range_delay_s": "the inputs' delays",
    "gps_east_m": "receivers' slow errors",
    "compass_offset_rad": "compass offsets",
    "radio_offset_m": "each radio's offset",
}
_OF_ODOMETRY = {
    "distance_scale": "odometry's distance scale",
    "turn_scale": "its turn scale",
    "gyro_bias_rad_s": "its turn rate's bias",
    "odometry_delay_s": "its delay",
}
_STANDS_FOR = {"twist": ("odometry",), "pose": ("position", "yaw")}
_MOST_LINKS = 2_000_000


def learning(fleet: Fleet) -> str:
    """What the filter learns of this fleet's sensors, in one line."""
    motion = fleet.roster.motion
    has_imus = fleet.has_velocities and bool((motion == "inertial").any())
    if not fleet.filter.learn:
        but = ", but for the IMUs' biases" * has_imus
        return f"learning: off; the sensors are taken to be as declared{but}"
    learned = worth_learning(fleet)
    turning = YAW in MODELS[fleet.model]
    quantities = _LEARNED | (_OF_ODOMETRY if (motion == "odometry").any() else {})
    quantities |= {"accelerometer_scale": "each IMU's biases, scale and delay"} if has_imus else {}
    topics = [
        (words, name in learned)
        for name, words in quantities.items()
        if turning or "turn" not in words
    ]
    topics.append(("each link's lasting error, and the geometry", fleet.has_link_states))
    line = "learning: " + ", ".join(["noise", *(words for words, on in topics if on)])
    if left := [words for words, on in topics if not on]:
        line += f"; too costly for this fleet, or its sensors too coarse: {', '.join(left)}"
    return line


def describe(
    fleet: Fleet, sensing_radius_m: float | None = None, layout: Floats | None = None
) -> list[str]:
    """What a fleet file sets up, and what is observable, as lines of text.

    Observability needs places: `layout`, poses by robot with NaN for the absent, or else the
    declared starts. Robots are linked within `sensing_radius_m`, by default the radios' reach.
    """
    roster = fleet.roster
    memory = check_memory(fleet)
    robots = [roster.names[slot] for slot in roster.select(())]
    lines = [
        f"robots: {len(robots)} ({listed(robots)})",
        f"anchors: {roster.is_station.sum()}",
        f"filter: {fleet.model} at {fleet.rate_hz:g} Hz",
        learning(fleet),
        *memory,
    ]
    if fleet.filter.method == "banded" and len(robots) >= 2 * FEWEST_AGENTS:
        lines.append("advice: this many robots step faster with `filter: {method: regions}`")
    has: dict[str, Mask] = defaultdict(lambda: np.zeros(len(roster), dtype=bool))
    for source in fleet.inputs:
        check_type(source)
        slots = roster.select(source.robots)
        whose = listed(roster.names[slot] for slot in slots) if source.robots else "all"
        lines.append(f"{source.kind} of {whose}: {source.topic} ({source.message_type})")
        if source.type is None and "to" in patterns.placeholders(source.topic):
            lines.append("warning: a topic for each pair seldom carries tables; give its `type`")
        for kind in _STANDS_FOR.get(source.kind, (source.kind,)):
            has[kind][slots] = True
    if not fleet.inputs:
        lines.append("no inputs: this file can replay a CSV log, but a node would hear nothing")
        for kind in _STANDS_FOR.get(logged := fleet.log.kind or "range", (logged,)):
            has[kind][:] = True
    if unfilled := {name: 0 for one in (fleet.log, *fleet.log.files) for name in one.unfilled}:
        lines.append(f"warning: no replay yet, since `log` has FILL IN under {listed(unfilled)}")
    lines += advice(fleet, has)
    if not (roster.is_anchor.any() or any(has[kind].any() for kind in FIX_KINDS)):
        return lines
    has["height"] |= np.isfinite(roster.height)
    poses = roster.start.copy()
    if layout is not None:
        poses[: roster.robot_count] = layout
    radius = fleet.sensors.range.max_m if sensing_radius_m is None else sensing_radius_m
    return [*lines, _observability(fleet, poses, has, radius)]


def _observability(fleet: Fleet, poses: Floats, has: dict[str, Mask], radius: float) -> str:
    roster, model = fleet.roster, MODELS[fleet.model]
    placed = np.flatnonzero(~np.isnan(poses[:, 0]))
    count = int((placed < roster.robot_count).sum())
    if not count:
        return "observability: no starts are declared, so /diagnostics will tell once it runs"
    tree = cKDTree(poses[placed, : model.dimension])
    if tree.count_neighbors(tree, radius) > 2 * _MOST_LINKS:
        return f"observability: too many links within {radius:g} m; give the real sensing radius"
    pairs = placed[tree.query_pairs(radius, output_type="ndarray")]
    a, b = np.unique(np.concatenate([pairs, pairs[:, ::-1]]), axis=0).T
    allowed = ~roster.is_anchor[b] | roster.uses_anchors[a]
    streams = []
    for kind in MEASUREMENT_KINDS:
        if kind in LINK_KINDS:
            # Further ends are the peers of the next links, which for one robot stand in a row.
            others = [np.roll(b, -k) for k in range(len(MEASUREMENTS[kind].ends) - 1)]
            used = has[kind][a] & allowed & (a == np.roll(a, 1 - len(others)))
            streams.append((kind, np.column_stack([a, *others])[used]))
        elif MEASUREMENTS[kind].width(model):
            streams.append((kind, np.flatnonzero(has[kind])[:, None]))
    poses[placed] = np.nan_to_num(poses[placed])
    free = np.flatnonzero(unpinned_robots(fleet, poses[:, model.axes], streams))
    where = f"observability at the start, with links up to {radius:g} m"
    if not len(free):
        return f"{where}: all {count} robots with a start are pinned"
    return (
        f"{where}: {len(free)} of {count} are not pinned: {listed(roster.names[s] for s in free)}"
    )
