"""Whose readings arrive, how often, and whether any of them can be used."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.kinds import LINK_KINDS

SHORTEST_SILENCE_S = 3.0  # GPS at 1 Hz is not silent.
_PAUSES = 4  # of the usual length, that make a silence
FEWEST = 3  # arrivals that show a pace, or refusals that show a fault
_LEAST_GAIN = 0.05  # of the running means
_LONGEST_TICK_S = 1.0
_BY_DESIGN = ("anchor not used", "twist beside odometry")  # refusals that are no fault


class Counts(NamedTuple):
    """One step's readings of one kind, by slot."""

    sent: Ints
    refused: Ints  # of those, by the checks of ids, stamps and values
    named: Ints  # as a peer, in the usable readings of others


class Flow:
    """One kind of reading. Arrays are by slot, with one more entry for all unknown senders.

    Attributes:
        heard: when a reading last came from it, or a usable one named it as a peer.
        awaited: since when the next is awaited: that time, or the end of the robot's own silence.
        pause_s, batch: running means of the time between arrivals, and of the readings in each.
        refusals, refused_since, refused_at, cause: of its readings since the last usable one.
    """

    def __init__(self, count: int, patience_s: float) -> None:
        self._patience_s = patience_s
        self.heard, self.awaited, self.refused_since, self.refused_at = np.full((4, count), -np.inf)
        self.arrivals, self.pause_s, self.batch, self.refusals = np.zeros((4, count))
        self.cause = np.full(count, "", dtype=object)

    @property
    def patience_s(self) -> Floats:
        """The pause that counts as a silence."""
        return np.maximum(_PAUSES * self.pause_s, self._patience_s)

    def stopped(self, now: float) -> Mask:
        """Whose readings had a pace, and are overdue."""
        return np.asarray((self.arrivals >= FEWEST) & (now - self.awaited > self.patience_s))

    def refused(self, now: float) -> Mask:
        """Whose readings still come, and have all been refused for a while."""
        lasting = (self.refusals >= FEWEST) & (now - self.refused_since > self._patience_s)
        return np.asarray(lasting & (now - self.refused_at <= self.patience_s))

    def rates_hz(self, now: float) -> Floats:
        """Readings a second: NaN before the second arrival, and zero once they are overdue."""
        rates = self.batch / np.where(self.pause_s > 0, self.pause_s, np.nan)
        return np.where(now - self.heard > self.patience_s, 0 * rates, rates)

    def arrive(self, counts: Ints, now: float) -> None:
        """Take a step's number of readings for each slot."""
        slots = np.flatnonzero(counts)
        known = slots[self.arrivals[slots] > 0]
        pauses, pause_s = self.arrivals[known], now - self.heard[known]
        # An outage says little about the pace.
        pause_s = np.where(pauses > 1, np.minimum(pause_s, self.patience_s[known]), pause_s)
        gain = np.maximum(1 / pauses, _LEAST_GAIN)
        self.pause_s[known] += gain * (pause_s - self.pause_s[known])
        self.batch[known] += gain * (counts[known] - self.batch[known])
        self.heard[slots] = self.awaited[slots] = now
        self.arrivals[slots] += 1

    def judge(self, sent: Ints, refused: Ints, struck: dict[str, Ints], now: float) -> None:
        """Take a step's numbers of readings by slot: sent, refused, and refused for each cause."""
        self.refusals[sent > refused] = 0
        if struck and len(slots := np.flatnonzero((refused >= sent) & (refused > 0))):
            self.refused_since[slots[self.refusals[slots] == 0]] = now
            self.refusals[slots] += refused[slots]
            self.refused_at[slots] = now
            commonest = np.argmax([counts[slots] for counts in struck.values()], axis=0)
            self.cause[slots] = np.array(list(struck), dtype=object)[commonest]


class Traffic:
    """A `Flow` for each kind that has come.

    Attributes:
        now: for how long the localizer has listened. Neither a clock that is set nor a stall of
            its own makes anybody silent.
        sent: by slot, when it last sent a reading of any kind.
        counts: of the last step, by kind.
    """

    def __init__(self, fleet: Fleet) -> None:
        self._count = len(fleet.roster) + 1
        self._owner = np.append(fleet.roster.owner, self._count - 1)  # An unknown device is -1.
        self._longest_tick_s = max(_LONGEST_TICK_S, 2 / fleet.rate_hz)
        self.patience_s = max(fleet.timing.stale_after_s, SHORTEST_SILENCE_S)
        self.flows: dict[str, Flow] = {}
        self.now = self._pause_s = 0.0
        self._host_time: float | None = None
        self.sent: Floats = np.full(self._count, -np.inf)
        self.counts: dict[str, Counts] = {}
        # The counts of this step, by kind.
        self._sent: dict[str, Ints] = defaultdict(self._zeros)
        self._named: dict[str, Ints] = defaultdict(self._zeros)
        self._struck: dict[str, dict[str, Ints]] = defaultdict(lambda: defaultdict(self._zeros))

    def receive(self, kind: str, senders: Ints, peers: Ints) -> None:
        """Count readings from these devices, and the peers that the usable ones name."""
        self._sent[kind] += self._by_slot(senders)
        if peers.size:
            self._named[kind] += self._by_slot(peers.ravel())

    def refuse(self, kind: str, cause: str, senders: Ints) -> None:
        """Count the refusal of readings that were received in this step."""
        if cause not in _BY_DESIGN:
            self._struck[kind][cause] += self._by_slot(senders)

    def advance(self, host_time: float) -> None:
        """Begin a step. One long pause is a stall or a jump; a second is how the host runs."""
        pause_s = 0.0 if self._host_time is None else max(host_time - self._host_time, 0.0)
        self.now += min(pause_s, max(self._longest_tick_s, 2 * self._pause_s))
        self._host_time, self._pause_s, self.counts = host_time, pause_s, {}

    def settle(self) -> None:
        """End a step, whose readings have all been counted."""
        if self._sent:
            self._note_senders(np.asarray(sum(self._sent.values())) > 0)
        for kind, sent in self._sent.items():
            if kind not in self.flows:
                self.flows[kind] = Flow(self._count, self.patience_s)
            named, struck = self._named[kind], self._struck[kind]
            self.flows[kind].arrive(sent + named, self.now)
            refused = sum(struck.values(), self._zeros())
            self.flows[kind].judge(sent, refused, struck, self.now)
            self.counts[kind] = Counts(sent[:-1], refused[:-1], named[:-1])
        for counts in (self._sent, self._named, self._struck):
            counts.clear()

    @property
    def heard(self) -> Floats:
        """By slot, when it last sent a reading, or was named in one."""
        return np.asarray(np.max([self.sent, *(f.heard for f in self.flows.values())], axis=0))

    def silent(self) -> tuple[Mask, Mask]:
        """By slot, who is no longer heard at all; and who has stopped sending, heard or not.

        A link may be reported from either end, so only a robot with other readings can be missed.
        """
        patience_s, own_patience_s = np.full((2, self._count), np.inf)
        for kind, flow in self.flows.items():
            patience = np.where(flow.arrivals > 0, flow.patience_s, np.inf)
            patience_s = np.minimum(patience_s, patience)
            if kind not in LINK_KINDS:
                own_patience_s = np.minimum(own_patience_s, patience)
        return self.now - self.heard > patience_s, self.now - self.sent > own_patience_s

    def _note_senders(self, senders: Mask) -> None:
        """When a robot is back, its slower readings get their usual time to follow."""
        if len(back := np.flatnonzero(senders & (self.now - self.sent > self.patience_s))):
            for flow in self.flows.values():
                was_live = self.sent[back] <= flow.awaited[back] + flow.patience_s[back]
                flow.awaited[back[was_live]] = self.now
        self.sent[senders] = self.now

    def _zeros(self) -> Ints:
        return np.zeros(self._count, dtype=np.intp)

    def _by_slot(self, devices: Ints) -> Ints:
        return np.bincount(self._owner[devices], minlength=self._count)
