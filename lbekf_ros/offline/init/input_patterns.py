"""The section `inputs`: topics that differ only in whose they are become one pattern."""

from dataclasses import dataclass, field
from typing import Any

from lbekf_ros.fleet.file import patterns
from lbekf_ros.fleet.file.io_sections import Input
from lbekf_ros.offline.init.draft import GUESS, Draft, Item
from lbekf_ros.offline.init.inventory import RANGE_TYPE, Topic
from lbekf_ros.offline.init.naming_conventions import (
    natural_key,
    number_in,
    numbered,
    with_placeholders,
)
from lbekf_ros.offline.init.range_units import range_unit
from lbekf_ros.offline.init.robots_and_anchors import Member, Members


@dataclass
class TopicInput:
    """A topic as an input.

    Attributes:
        robot: whose it is, if it is one robot's.
        radios: what `{from}` and `{to}` stand for in its name.
        active: false for one that is only offered, in a comment.
    """

    topic: Topic
    kind: str
    robot: Member | None = None
    radios: dict[str, str] = field(default_factory=dict)
    fields: dict[str, Any] = field(default_factory=dict)
    note: str | None = None
    active: bool = True

    @property
    def pattern(self) -> str:
        """The topic, with placeholders for its robot and its radios."""
        robot, name = self.robot, self.topic.name
        if robot is None:
            return with_placeholders(name, **self.radios)
        pattern = with_placeholders(name, robot=robot.name, **self.radios)
        if "{robot}" in pattern or robot.number is None:
            return pattern
        parts = pattern.split("/")
        return "/".join(numbered(one) if number_in(one) == robot.number else one for one in parts)


def fill_inputs(draft: Draft, uses: list[TopicInput], members: Members) -> None:
    """Write an input for each group of like topics."""
    groups: dict[tuple[Any, ...], list[TopicInput]] = {}
    for use in uses:
        pattern = use.pattern
        whose = None if patterns.placeholders(pattern) or not use.robot else use.robot.name
        key = use.kind, pattern, whose, use.topic.type, tuple(use.fields.items()), use.active
        groups.setdefault(key, []).append(use)
    said: set[str] = set()
    for (kind, pattern, _, name, fields, active), group in groups.items():
        if not patterns.is_topic(patterns.example(pattern)):
            draft.unused.append(f"{pattern}: a fleet file takes only topic names that ROS 2 allows")
            continue
        values: dict[str, Any] = {"kind": kind, "topic": pattern}
        robots = sorted({use.robot.name for use in group if use.robot}, key=natural_key)
        by_pattern = patterns.placeholders(pattern) & {"robot", "id"}
        if robots and not (by_pattern and len(robots) == len(members.robots)):
            values["robots"] = robots
        usual = Input(kind=kind, topic=pattern, robots=tuple(values.get("robots", ())))
        if name != usual.message_type:
            values["type"] = _as_ros2(name)
        notes = [use.note for use in group]
        if kind == "range":
            ranges = [value for use in group for value in use.topic.ranges.values]
            unit, note = range_unit(dict(fields).get("range", "").split(".")[-1], ranges)
            if unit != "m":
                values["unit"] = unit
            standard = name == RANGE_TYPE or group[0].topic.is_table  # These promise metres.
            notes.append(None if standard and unit == "m" else note)
        if any(use.topic.lacks_status for use in group):
            values["accept_unknown_status"] = True
            notes.append(f"{GUESS}: these fixes are good, though their driver sets no status")
        if not any(use.topic.stamped or use.topic.is_table for use in group):
            values["stamp"] = "arrival"
        # A list without ids makes an input for each of its places, all with the same comments.
        draft.inputs += [n for n in dict.fromkeys(notes) if n and f"{pattern} {n}" not in said]
        said |= {f"{pattern} {note}" for note in notes}
        if fields:
            values["fields"] = dict(fields)
        draft.inputs.append(Item(values, active=active))


def _as_ros2(name: str) -> str:
    """ROS 1 allows `uwb_range` for a type that ROS 2 would call `UwbRange`."""
    package, _, message = name.rpartition("/")
    return f"{package}/" + "".join(word[:1].upper() + word[1:] for word in message.split("_"))
