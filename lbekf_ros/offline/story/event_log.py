"""Turns what holds at each moment into events, which have a start and an end."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from lbekf_ros.fleet.phrases import about
from lbekf_ros.offline.story.finding_log import without_numbers

MOST_EVENTS = 200  # of each kind
_MOST_KEPT = 5000  # of each kind, before robots with the same event are put together
_SAME_TIME_S = 1.0
_LONGEST_LULL_S = 2.5  # after which a condition that is back is a new event


@dataclass
class Event:
    """Times are in seconds from the first step. `end_s` is None if it lasts to the end."""

    start_s: float
    end_s: float | None
    kind: str
    names: tuple[str, ...]  # the robots or anchors; none if it is about the whole fleet
    text: str
    remedy: str = ""
    onset_known: bool = True  # or else it starts when it was found, and the fault may be older

    def lasted_s(self, duration_s: float) -> float:
        """For how long it held, in a log of this duration."""
        return (duration_s if self.end_s is None else self.end_s) - self.start_s

    @property
    def when(self) -> str:
        """Its times in words."""
        how, start = "" if self.onset_known else "reported ", f"{self.start_s:.0f}"
        if self.end_s is None:
            return f"{how}from {start} s to the end"
        end = f"{self.end_s:.0f}"
        return f"{how}at {start} s" if start == end else f"{how}{start} to {end} s"

    @property
    def what(self) -> str:
        """Its text, after the names."""
        return about(self.names, self.text)


Key = tuple[str, tuple[str, ...]]  # a topic and names, which have one event at a time


class EventLog:
    """Of too many events, it keeps each kind's longest, and counts the rest."""

    def __init__(self) -> None:
        self._recent: dict[str, dict[Key, tuple[Event, float | None]]] = defaultdict(dict)
        self._over: dict[str, list[Event]] = defaultdict(list)
        self._dropped: Counter[str] = Counter()

    def update(self, source: str, now: float, holding: Iterable[tuple[str, Event]]) -> None:
        """Take all that one source says at `now`, by topic. What it no longer says is over.

        Each event starts as far back as the source can date it. If it has an `end_s`, that is when
        it last showed, and it will end there unless it shows again.
        """
        recent, said = self._recent[source], set()
        for topic, new in holding:
            said.add(key := (topic, new.names))
            start_s = new.start_s
            if key in recent:
                old = recent[key][0]
                if without_numbers(old.text) == without_numbers(new.text):
                    start_s, new = old.start_s, replace(new, onset_known=old.onset_known)
                elif old.end_s is None and abs(start_s - old.start_s) < _SAME_TIME_S / 2:
                    start_s = old.start_s  # The same trouble, better understood.
                else:
                    start_s = start_s if start_s > old.start_s else now
                    end_s = start_s if old.end_s is None else min(old.end_s, start_s)
                    self.add(replace(old, end_s=end_s))
            shown_s = None if new.end_s is None else max(new.end_s, start_s)
            recent[key] = replace(new, start_s=start_s, end_s=None), shown_s
        for key in [key for key in recent if key not in said]:
            event, shown_s = recent[key]
            if event.end_s is None:
                event.end_s = now if shown_s is None else shown_s
            elif now - event.end_s > _LONGEST_LULL_S:
                self.add(recent.pop(key)[0])

    def holding(self, source: str) -> list[tuple[str, Event]]:
        """What the source said last."""
        return [
            (topic, replace(event, end_s=shown_s))
            for (topic, _), (event, shown_s) in self._recent[source].items()
            if event.end_s is None
        ]

    def add(self, event: Event) -> None:
        """Take an event that is over."""
        over = self._over[event.kind]
        over.append(event)
        if len(over) > 2 * _MOST_KEPT:
            over.sort(key=lambda one: -one.lasted_s(0.0))
            self._dropped[event.kind] += len(over) - _MOST_KEPT
            del over[_MOST_KEPT:]

    def events(self, duration_s: float) -> tuple[list[Event], dict[str, int]]:
        """The events in the order of their starts, and by kind how many are left out."""
        by_kind = defaultdict(list, {kind: list(over) for kind, over in self._over.items()})
        for recent in self._recent.values():
            for event, shown_s in recent.values():
                if event.end_s is None and shown_s and duration_s - shown_s > _LONGEST_LULL_S:
                    event = replace(event, end_s=shown_s)
                by_kind[event.kind].append(event)
        kept, left_out = [], self._dropped.copy()
        for kind, some in by_kind.items():
            some = sorted(_shared(some), key=lambda one: -one.lasted_s(duration_s))
            kept += some[:MOST_EVENTS]
            left_out[kind] += len(some[MOST_EVENTS:])
        return sorted(kept, key=lambda one: (one.start_s, one.names)), dict(+left_out)


def _shared(events: list[Event]) -> list[Event]:
    """Robots to which the same happened at the same time share an event. Times are rounded."""
    groups: list[tuple[Event, list[str]]] = []
    starting: dict[tuple[str, bool], list[tuple[Event, list[str]]]] = defaultdict(list)
    for event in sorted(events, key=lambda one: one.start_s):
        alike = starting[event.text, event.end_s is None] if len(event.names) == 1 else []
        alike[:] = (one for one in alike if event.start_s - one[0].start_s < _SAME_TIME_S)
        for first, names in alike:
            if abs((event.end_s or 0.0) - (first.end_s or 0.0)) < _SAME_TIME_S:
                names += event.names
                break
        else:
            groups.append((event, list(event.names)))
            alike.append(groups[-1])
    for first, names in groups:
        if len(first.names) == 1:
            names[:] = sorted(set(names), key=lambda name: (len(name), name))
    return [
        replace(
            first,
            start_s=round(first.start_s, 1),
            end_s=None if first.end_s is None else round(first.end_s, 1),
            names=tuple(names),
        )
        for first, names in groups
    ]
