"""Turns the alarms of each moment into lines of a log: one when each begins, one when it ends."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from lbekf_ros.fleet.phrases import about
from lbekf_ros.fleet.reports import SILENCE, Alarm

_LEFT = "no longer in the fleet"


class AlarmLog:
    """Robots that have the same news share a line."""

    def __init__(self) -> None:
        # By topic and name: the faults that have been told, and the words for their end.
        self._open: dict[tuple[str, str], tuple[set[str], str]] = {}

    def update(
        self, alarms: Iterable[Alarm], left: Collection[str] = ()
    ) -> tuple[list[str], list[str]]:
        """The lines for what has begun, and for what is over, since the last call.

        Args:
            left: robots that are no longer in the fleet.
        """
        begun, current = [], set()
        for alarm in alarms:
            new = []
            for name in alarm.names or ("",):
                told, _ = self._open.get((alarm.topic, name), (set(), ""))
                new += [name] * (alarm.fault not in told)
                self._open[alarm.topic, name] = told | {alarm.fault}, alarm.over
                current.add((alarm.topic, name))
            if new:
                begun.append(replace(alarm, names=tuple(filter(None, new))).text)

        ended: dict[str, dict[str, None]] = {}
        gone = set(left)
        for topic, name in list(self._open):
            # A robot's silence hides its other faults, and does not end them.
            if (topic, name) not in current and (SILENCE, name) not in current:
                _, over = self._open.pop((topic, name))
                ended.setdefault(_LEFT if name in gone else over, {})[name] = None
        return begun, [about(filter(None, names), over) for over, names in ended.items()]
