"""Counts of what came in and what was refused, and warnings that are given once."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from lbekf_ros.arrays import Ints, Mask
from lbekf_ros.fleet.intake.traffic import Traffic

_MOST_NOTICES = 1000  # so that a stream of ever new faults cannot fill the memory or the log


class Counters:
    """No reading is dropped without being counted here, by its cause."""

    def __init__(self, traffic: Traffic | None = None) -> None:
        self._traffic = traffic
        self._checked: tuple[str, Ints] | None = None
        self.received: Counter[str] = Counter()
        self.refused: Counter[str] = Counter()
        self._given: set[str] = set()
        self._pending: list[str] = []

    def take_over(self, old: "Counters") -> None:
        """Go on counting from where an earlier fleet file's counts ended."""
        self.received.update(old.received)
        self.refused.update(old.refused)
        self._pending[:0] = old._pending

    def refuse(self, cause: str, count: int = 1) -> None:
        """Count readings that were not used."""
        if count:
            self.refused[cause] += count

    def reclaim(self, cause: str, count: int) -> None:
        """Take back the refusal of readings that were used after all."""
        if (left := self.refused.pop(cause, 0) - count) > 0:
            self.refused[cause] = left

    @contextmanager
    def checking(self, kind: str, senders: Ints) -> Iterator[None]:
        """Within this, `refuse_where` is about readings from these devices, and notes whose."""
        self._checked = kind, senders
        try:
            yield
        finally:
            self._checked = None

    def refuse_where(self, cause: str, keep: Mask, bad: Mask) -> Mask:
        """Strike the `bad` rows from `keep`, in place, and count them. Returns those struck."""
        struck = keep & bad
        if count := np.count_nonzero(struck):
            keep ^= struck
            self.refuse(cause, int(count))
            if self._traffic and self._checked:
                kind, senders = self._checked
                self._traffic.refuse(kind, cause, senders[struck])
        return struck

    def notice(self, text: str, topic: str | None = None) -> None:
        """Queue a warning, unless one on this topic (by default, the same text) has been given."""
        if (topic or text) not in self._given and len(self._given) < _MOST_NOTICES:
            self._given.add(topic or text)
            self._pending.append(text)

    def notices(self) -> list[str]:
        """The warnings since the last call."""
        pending, self._pending = self._pending, []
        return pending
