"""Alarms about topics on which no message becomes a reading, so that the localizer sees none."""

import time
from collections.abc import Collection, Iterable

from lbekf_ros.fleet.file import patterns
from lbekf_ros.fleet.intake.inbox import POSE_KINDS
from lbekf_ros.fleet.intake.traffic import FEWEST, SHORTEST_SILENCE_S
from lbekf_ros.fleet.reports import Alarm
from lbekf_ros.fleet.roster import Roster
from lbekf_ros.nodes.localization.input_topic import InputTopic


def refused_topics(
    topics: Iterable[InputTopic], roster: Roster, robot: str | None, left: Collection[str]
) -> list[Alarm]:
    """Robots whose topics of one input have the same fault share an alarm.

    Args:
        robot: if given, the topics of other robots are left out.
        left: robots that are no longer in the fleet.
    """
    now = time.monotonic()
    found: dict[tuple[str, str], list[str]] = {}
    for topic in topics:
        for index, run in topic.refusals.items():
            agent, source = topic.adapters[index].agent, topic.adapters[index].source
            lasts = run.count >= FEWEST and now - run.since > SHORTEST_SILENCE_S
            if not lasts or source.kind in POSE_KINDS:
                continue
            slot = roster.slots.find(agent)
            by_robot = slot >= 0 and not patterns.placeholders(source.topic) & {"from", "to"}
            names = [roster.names[slot]] if by_robot else []
            if not names or (names[0] not in left and robot in (None, names[0])):
                what = f"{source.kind} messages on {source.topic if by_robot else topic.name}"
                found.setdefault((what, run.cause), []).extend(names)
    return [
        Alarm(
            what,
            tuple(names),
            f"all {what} are refused",
            cause,
            f"{what} are usable again",
        )
        for (what, cause), names in found.items()
    ]
