"""A draft from the topics of a bag or of a running ROS graph."""

import logging
import math
from collections.abc import Iterable

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import parse_fleet
from lbekf_ros.fleet.file.log_section import FILL_IN
from lbekf_ros.fleet.kinds import LINK_KINDS
from lbekf_ros.messages.static_transforms import StaticTransforms
from lbekf_ros.offline.init.draft import GUESS, Draft, Item
from lbekf_ros.offline.init.fleet_choices import choose_model, start_at_truth
from lbekf_ros.offline.init.input_patterns import TopicInput, fill_inputs
from lbekf_ros.offline.init.inventory import TRANSFORM_TYPE, Topic
from lbekf_ros.offline.init.mounts import take_mounts
from lbekf_ros.offline.init.naming_conventions import (
    natural_key,
    number_in,
    robot_in,
    similar_names,
)
from lbekf_ros.offline.init.radios import Link, place_radios
from lbekf_ros.offline.init.range_topics import range_uses
from lbekf_ros.offline.init.robots_and_anchors import Member, Members
from lbekf_ros.offline.logs.vocabulary import TRUTH, vocabulary, words

_LOGGER = logging.getLogger(__name__)
_COMMANDS = vocabulary("cmd command commands setpoint target desired ref reference goal teleop")
_FUSED = vocabulary("filtered ekf ukf global map gps amcl")  # may jump, or count a sensor twice
_ROS_INTERNAL = ("rcl_interfaces/", "rosgraph_msgs/", "rosbag2_interfaces/")
_MOST_UNUSED = 40
_POSE = (
    "if it is a robot's pose in the map, it is of kind `pose`, or without a yaw `position`; if "
    "motion capture, `truth`"
)
_HEADING = "Use this only if the IMU's yaw is a compass's, counter-clockwise from east."
_UNUSED_IMU = "This is for `motion: inertial`, and is not used, since {}"
_FOREIGN_TRUTH = (
    "This looks like the truth. Use it for scores only if it is in the frame of the anchors' "
    "places, which are the radios' own."
)
_TRUTH = (
    f"{GUESS}: this is the truth, going by its name. The scores mean something only if it is in "
    "the map's frame."
)


def draft_from_topics(topics: Iterable[Topic], source: str, live: bool = False) -> Draft:
    """What the topics tell of a fleet. The `live` node never reads the truth, so gets no starts."""
    ordered = sorted(topics, key=lambda topic: natural_key(topic.name))
    plan = _Plan([topic for topic in ordered if topic.kind and topic.count])
    plan.add_motion()
    plan.add_tables()
    plan.add_per_robot("gps")
    plan.add_inertial_robots()
    plan.add_ranges()
    if all(topic.type.startswith(_ROS_INTERNAL) for topic in ordered):
        raise LbekfError(f"{source} has no topics but ROS's own")
    plan.add_truth()
    plan.add_imus()

    draft, members, uses = Draft(source), plan.members, plan.uses
    moving = [use.topic.heights for use in uses if use.kind == "odometry"]
    draft.model = choose_model(members, max((high - low for low, high in moving), default=0.0))
    gps = [use for use in uses if use.kind == "gps"]
    if any(anchor.place for anchor in members.anchors.values()):
        for use in gps:
            use.active, use.note = False, "To use GPS beside the anchors, give their map's `datum`."
    if any(isinstance(anchor.place, tuple) for anchor in members.anchors.values()):
        for use in (use for use in uses if use.kind == "truth"):
            use.active, use.note = False, _FOREIGN_TRUTH
    if gps and any(robot.place for robot in members.robots.values()):
        gps[0].note = gps[0].note or f"{FILL_IN}: a `datum`, to put these fixes on the starts' map."
    if not live and not gps:
        start_at_truth(members, [use.robot for use in uses if use.kind == "truth" and use.robot])
    members.fill(draft)
    if not any(use.kind in LINK_KINDS for use in uses):
        draft.inputs.append(
            f"{FILL_IN}: no ranges were recognized. Are they among what is left out?"
        )
        fields = {"to": FILL_IN, "range": FILL_IN}
        example = {"kind": "range", "topic": FILL_IN, "robots": FILL_IN, "type": FILL_IN}
        draft.inputs.append(Item(example | {"fields": fields}, active=False))
    fill_inputs(draft, uses, members)
    if (statics := _static_transforms(ordered)).revision:
        take_mounts(members, uses, parse_fleet(draft.text()), statics)
        members.fill(draft)
    used = {use.topic.name for use in uses} | {t.name for t in ordered if t.transforms}
    left = [t for t in ordered if t.name not in used and not t.type.startswith(_ROS_INTERNAL)]
    # Topics that might have been of use come first.
    left.sort(key=lambda topic: not (topic.problem or (topic.kind and topic.count)))
    draft.unused += [plan.left_out(topic) for topic in left[:_MOST_UNUSED]]
    if len(left) > _MOST_UNUSED:
        draft.unused.append(f"and {len(left) - _MOST_UNUSED} more topics")
    return draft


def _static_transforms(topics: Iterable[Topic]) -> StaticTransforms:
    statics = StaticTransforms()
    for topic in topics:
        for message in topic.transforms:
            try:
                statics.add(topic.name, message)
            except LbekfError as error:
                _LOGGER.warning("%s: %s", topic.name, error)
    return statics


class _Plan:
    """Assigns the topics to robots, one kind at a time.

    Attributes:
        why: by topic name, the reason to give if that topic ends up unused.
    """

    def __init__(self, topics: list[Topic]) -> None:
        self._topics = topics
        self.members = Members()
        self.uses: list[TopicInput] = []
        self.why: dict[str, str] = {}
        self._table_ids: set[str] = set()

    def add_motion(self) -> None:
        """Odometry names the robots. A twist serves for one that has no other."""
        self.add_per_robot("odometry")
        self.add_per_robot(
            "twist", f"{GUESS}: these are measured velocities, in the robot's own frame"
        )

    def add_per_robot(self, kind: str, note: str | None = None) -> None:
        """Take one topic of this kind for each robot."""
        by_robot: dict[str, list[Topic]] = {}
        # Topics that name a robot come first, so that the others can go to a fleet's only robot.
        for topic in sorted(self._of(kind), key=lambda topic: robot_in(topic.name) is None):
            robots = self.members.robots.keys() | by_robot.keys()
            name = next((p for p in topic.name.split("/") if p in robots), robot_in(topic.name))
            if kind == "twist" and words(topic.name) & (_COMMANDS | TRUTH):
                self.why[topic.name] = "not what the robot measures of its own motion"
            elif name is None and len(robots) > 1:
                self.why[topic.name] = f"{kind}, but nothing says whose"
            else:
                alone = len(robots) == 1 and name is None
                by_robot.setdefault(min(robots) if alone else name or "robot", []).append(topic)
        for name, topics in by_robot.items():
            robot = self.members.robot(name)
            if kind == "twist" and robot.motion == "odometry":
                self.why |= {topic.name: f"{name} has odometry" for topic in topics}
                continue
            robot.has_readings(kind)
            use = self._choose(topics, robot, kind)
            use.note = note or use.note

    def add_inertial_robots(self) -> None:
        """An IMU's namespace names a robot, if ranges come from there too."""
        if "robot" in self.members.robots:  # Its topics have no namespace, so it is the only one.
            return
        linked = {robot_in(topic.name) for topic in self._topics if topic.kind in LINK_KINDS}
        for name in (robot_in(topic.name) for topic in self._of("imu")):
            if name and name in linked and not self.members.holder(number_in(name)):
                self.members.robot(name)

    def add_imus(self) -> None:
        """An IMU carries a robot that has no odometry. Its yaw is only offered, as a compass."""
        by_robot: dict[str, list[Topic]] = {}
        for topic in self._of("imu"):
            if name := self._carrier(topic):
                by_robot.setdefault(name, []).append(topic)
            else:
                self.why[topic.name] = "an IMU, but nothing says whose"
        for name, topics in by_robot.items():
            robot = self.members.robots[name]
            if compasses := [topic for topic in topics if topic.has_orientation]:
                use = self._choose(compasses, robot, "heading")
                use.note, use.active = _HEADING, False
            whole = [topic for topic in topics if not topic.imus[None].problem]
            use = self._choose(whole or topics, robot, "imu")
            if why := robot.take_imu(use.topic.imus[None]):
                use.active, use.note = False, _UNUSED_IMU.format(why)
        for use in [use for use in self.uses if use.kind == "imu" and use.topic.is_table]:
            carriers = ((self.members.holder(k), one) for k, one in use.topic.imus.items())
            causes = [robot.take_imu(samples) for robot, samples in carriers if robot]
            if all(causes):
                use.active, use.note = False, _UNUSED_IMU.format(next(iter(causes), "it is empty"))

    def add_tables(self) -> None:
        """Take the fleet tables that are not of links. Their ids are those of robots or anchors."""
        tables = [
            topic for topic in self._topics if topic.is_table and topic.kind not in LINK_KINDS
        ]
        for topic in sorted(tables, key=lambda topic: topic.kind != "anchor"):
            kind = str(topic.kind)
            self.uses.append(TopicInput(topic, kind))
            for number in sorted(topic.agents):
                stem = "anchor" if kind == "anchor" else "robot"
                self._table_ids.add(str(number))
                one = self.members.holder(number)
                one = one or self.members.by_id(str(number), stem, anchor=kind == "anchor")
                one.has_readings(kind)
                one.height_m = topic.anchor_heights.get(number, one.height_m)

    def add_ranges(self) -> None:
        """Take every topic of links, and find its radios' carriers."""
        links: set[Link] = set()
        places: dict[str, tuple[float, ...] | None] = {}
        for topic in (topic for topic in self._topics if topic.kind in LINK_KINDS):
            try:
                uses, found = range_uses(topic, self.members)
            except LbekfError as error:
                self.why[topic.name] = str(error)
                continue
            self.uses += uses
            links |= found
            places |= topic.places
            if topic.is_table:
                self._table_ids |= {str(robot.number) for robot in self.members.robots.values()}
        place_radios(self.members, links, self._table_ids)
        self._take_places(places)

    def add_truth(self) -> None:
        """Match motion capture's bodies to robots by name. It may track other things too."""
        robots = self.members.robots
        by_robot: dict[str, list[Topic]] = {}
        bodies = {robot_in(topic.name) for topic in self._of("truth")}
        for topic in self._of("truth"):
            parts = topic.name.split("/")
            names = [name for name in robots if name in parts]
            names = names or [name for name in robots if any(similar_names(name, p) for p in parts)]
            if not names and len(robots) == len(bodies) == 1:
                names = list(robots)
            if len(names) == 1:
                by_robot.setdefault(names[0], []).append(topic)
            else:
                self.why[topic.name] = "motion capture, but its name is like no robot's"
        for name, topics in by_robot.items():
            use = self._choose(topics, robots[name], "truth")
            use.note = _TRUTH
            if use.topic.type == TRANSFORM_TYPE:
                use.fields = {axis: f"transform.translation.{axis}" for axis in "xyz"}

    def left_out(self, topic: Topic) -> str:
        """A line on a topic that is not used, with the reason if there is one."""
        why = self.why.get(topic.name) or topic.problem
        if why is None and (topic.kind or topic.is_open) and not topic.count:
            why = "no messages"
        why = why or (_POSE if topic.kind == "pose" else None)
        if why is None and topic.paths:
            why = f"its fields are {', '.join(topic.paths)}"
        return f"{topic.name} ({topic.type})" + (f": {why}" if why else "")

    def _of(self, kind: str) -> list[Topic]:
        return [topic for topic in self._topics if topic.kind == kind and not topic.is_table]

    def _carrier(self, imu: Topic) -> str | None:
        """The robot that an IMU's topic names, or else the only one, or the one with its number."""
        robots = self.members.robots
        names = [part for part in imu.name.split("/") if part in robots]
        if names or len(robots) == 1:
            return next(iter(names or robots))
        holder = self.members.holder(number_in(robot_in(imu.name) or ""))
        return holder.name if holder and holder.name in robots else None

    def _choose(self, topics: list[Topic], robot: Member, kind: str) -> TopicInput:
        """Use one of a robot's topics of a kind, preferring raw ones and then short names."""
        best = min(
            topics,
            key=lambda t: (bool(words(t.name) & _FUSED), t.type == TRANSFORM_TYPE, len(t.name)),
        )
        self.why |= {topic.name: f"{robot.name} has {best.name}" for topic in topics}
        note = f"{GUESS}: the best of several topics; the others are at the end of this file"
        self.uses.append(TopicInput(best, kind, robot, note=note if len(topics) > 1 else None))
        return self.uses[-1]

    def _take_places(self, places: dict[str, tuple[float, ...] | None]) -> None:
        """Take the anchors' positions, if all differ. An unconfigured driver repeats one."""
        stated = {k: place for k, place in places.items() if place and math.isfinite(sum(place))}
        if len(set(stated.values())) < max(len(stated), 2):
            return
        for radio, place in stated.items():
            if anchor := self.members.anchor_with(radio):
                anchor.place = tuple(round(float(value), 4) for value in place)
                anchor.height_m = place[2]
