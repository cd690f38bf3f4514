"""The alarms of a whole replay."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from lbekf_ros.fleet.reports import Alarm


@dataclass
class _Entry:
    alarm: Alarm
    first_s: float
    seconds: float = 0.0  # for which any robot had it
    names: dict[str, None] = field(default_factory=dict)


class AlarmHistory:
    """One entry for each fault, however often it came back, and to however many robots."""

    def __init__(self) -> None:
        self._entries: dict[str, _Entry] = {}
        self._span: tuple[float, float] | None = None  # the first time and the last

    def add(self, alarms: Iterable[Alarm], now: float) -> list[str]:
        """Take the alarms of one moment. Returns the warnings for robots that are new to one."""
        first, last = self._span or (now, now)
        self._span, texts = (first, now), []
        for alarm in alarms:
            is_new = alarm.fault not in self._entries
            entry = self._entries.setdefault(alarm.fault, _Entry(alarm, now - first))
            entry.seconds += now - last
            names = tuple(name for name in alarm.names if name not in entry.names)
            entry.names |= dict.fromkeys(names)
            if is_new or names:
                texts.append(replace(alarm, names=names).text)
        return texts

    def summary(self) -> list[dict[str, Any]]:
        """For summary.json, in the order in which they first came."""
        return [
            {
                "text": replace(entry.alarm, names=tuple(entry.names)).text,
                "names": list(entry.names),
                "first_s": round(entry.first_s, 1),
                "seconds": round(entry.seconds, 1),
            }
            for entry in self._entries.values()
        ]
