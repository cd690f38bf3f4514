"""Which order the agents are in, how wide the band is, and when both are worth changing."""

from dataclasses import dataclass, replace
from math import gcd

import numpy as np
from scipy.spatial import cKDTree

from lbekf_ros.arrays import Floats, Ints, Mask, lengths
from lbekf_ros.banded import orderings
from lbekf_ros.banded.envelope import Envelope
from lbekf_ros.estimation.covariance.interface import Options

WHOLE_SIZE = 160  # up to this many numbers, the whole matrix is faster than any band
_LEAST_WINDOW = 64  # numbers; a narrower window is no faster, and forgets more
_MOST_STRETCH = 1.7  # a link that needs a band this much wider is cheaper to apply beside it
_MOST_LONG_LINKS = 32
_MOST_INSERTED = 64  # newcomers that one panel takes at once
_REMEMBERED_UPDATES = 30
_SEARCH_EVERY = 20  # relabelings between searches through all orderings
_WORTH_A_NEW_ORDER = 0.7  # a new kind of order costs many steps, so it must be this much cheaper


@dataclass(frozen=True)
class Links:
    """The links of the last few updates, since real sensors report only some of them each time."""

    updates: tuple[tuple[Ints, Ints], ...] = ()

    def adding(self, i: Ints, j: Ints, agents: int) -> "Links":
        """These links and the new ones, less the oldest if there are plenty without them."""
        kept, total = [(i, j)], len(i)
        for older in self.updates[: _REMEMBERED_UPDATES - 1]:
            if total >= 5 * agents:
                break
            kept.append(older)
            total += len(older[0])
        return Links(tuple(kept))

    def reindexed(self, source: Ints, count: int) -> "Links":
        """The links among those of `count` agents that stay, under their new indices."""
        index = np.full(count, -1)
        index[source[source >= 0]] = np.flatnonzero(source >= 0)
        pairs = (index[np.stack(ends)] for ends in self.updates)
        kept = (pair[:, (pair >= 0).all(axis=0)] for pair in pairs)
        return Links(tuple((i, j) for i, j in kept))

    def local(self, points: Floats) -> tuple[Ints, Ints, float]:
        """All but the few links far longer than the rest, and the length that marks those."""
        i, j = (np.concatenate(ends) for ends in zip(*self.updates))
        spans = link_lengths(points, i, j)
        if not len(i):
            return i, j, np.inf
        rank = len(i) - 1 - min(_MOST_LONG_LINKS * len(self.updates), len(i) // 20)
        limit = 1.75 * float(np.partition(spans, rank)[rank])
        return i[spans <= limit], j[spans <= limit], limit


def link_lengths(points: Floats, i: Ints, j: Ints) -> Floats:
    """The distance between the ends of each link."""
    return lengths(points.take(i, axis=0) - points.take(j, axis=0))


@dataclass(frozen=True)
class Labeling:
    """An order of the agents, and an envelope on it that holds their local links."""

    order: Ints
    envelope: Envelope
    size: int  # numbers in one agent's state
    long_link: float = np.inf  # links longer than this are left outside the band on purpose
    fresh_cost: float = np.inf  # of the envelope before it was stretched
    misfit: float = 0.0  # the share of local links that a fixed band missed even when fresh
    searched_cost: float = 0.0  # of the best order at the last full search
    since_search: int = 0

    @classmethod
    def unlinked(cls, count: int, size: int) -> "Labeling":
        """The given order, with room for independent agents only."""
        starts = np.append(np.arange(0, count, 8), count) * size
        return cls(np.arange(count), Envelope(starts, starts[1:]), size)

    def rows(self, agents: Ints) -> Ints:
        """The s consecutive rows of each of `agents`, flat; -1 stays -1."""
        rows: Ints = agents[:, None] * self.size + np.arange(self.size)
        return np.maximum(rows, -1).ravel()

    def holds(self, first: Ints, second: Ints) -> Mask:
        """Whether the band holds the covariance between agents with these labels."""
        return self.envelope.holds(first * self.size, second * self.size)

    def stretched(self, first: Ints, second: Ints) -> "Labeling":
        """With the band widened for those of these links, given as labels, that it nearly holds."""
        low, end = (
            np.minimum(first, second) * self.size,
            (np.maximum(first, second) + 1) * self.size,
        )
        near = end - low <= _MOST_STRETCH * (self.envelope.row_ends[low] - low) + _LEAST_WINDOW
        if not near.any():
            return self
        return replace(self, envelope=self.envelope.stretched(low[near], end[near]))

    def renewed(self, points: Floats, links: Links, options: Options, free: bool) -> "Labeling":
        """A labeling for the fleet as it stands now.

        An order close to the present one is cheap to move to, so that is preferred unless `free`
        says that there is no correlation to carry over.
        """
        i, j, long_link = links.local(points)
        small = len(points) * self.size <= WHOLE_SIZE
        if options.ordering in ("sort", "none") or (small and options.ordering == "auto"):
            order = orderings.relabel(
                points, i, j, "none" if options.ordering == "none" else "sort"
            )
            result = replace(self, order=order)
        else:
            result = self._reordered(points, i, j, options.ordering, free or small)
        envelope = _envelope(orderings.reach(result.order, i, j), self.size, options.bandwidth)
        result = replace(result, envelope=envelope, long_link=long_link, fresh_cost=envelope.cost)
        if options.bandwidth is None or not len(i):
            return replace(result, misfit=0.0)
        labels = orderings.labels_of(result.order)
        return replace(result, misfit=1.0 - float(result.holds(labels[i], labels[j]).mean()))

    def _reordered(self, points: Floats, i: Ints, j: Ints, ordering: str, free: bool) -> "Labeling":
        order, cost = self.order, np.inf
        if not free:
            order = orderings.smoothed_order(order, i, j)
            cost = orderings.width_and_cost(order, i, j)[1]
            if self.since_search < _SEARCH_EVERY and cost * _WORTH_A_NEW_ORDER < self.searched_cost:
                return replace(self, order=order, since_search=self.since_search + 1)
        best = orderings.relabel(points, i, j, ordering, smooth=True)
        best_cost = orderings.width_and_cost(best, i, j)[1]
        if best_cost < _WORTH_A_NEW_ORDER * cost:
            order, cost = best, best_cost
        return replace(self, order=order, searched_cost=cost, since_search=0)

    def reindexed(self, source: Ints, points: Floats) -> "Labeling":
        """This labeling after agents leave, and others join beside their nearest neighbours.

        Every agent that stays keeps its panel, so the new band needs no entry that the old lacks.
        A crowd that would swell one panel waits at the end for the next relabeling.
        """
        kept, new = np.flatnonzero(source >= 0), np.flatnonzero(source < 0)
        place = np.empty(len(source), dtype=np.intp)
        place[kept] = orderings.labels_of(self.order)[source[kept]]
        if len(new):
            beside = place[kept[cKDTree(points[kept]).query(points[new])[1]]]
            panels = np.searchsorted(self.envelope.starts, beside * self.size, "right")
            place[new] = beside if np.bincount(panels).max() <= _MOST_INSERTED else len(self.order)
        order = np.argsort(place, kind="stable")
        starts, ends = (
            np.searchsorted(place[order] * self.size, rows) * self.size
            for rows in (self.envelope.starts, self.envelope.ends)
        )
        crowd = Labeling.unlinked(len(source) - starts[-1] // self.size, self.size).envelope
        envelope = Envelope(
            np.append(np.unique(starts), starts[-1] + crowd.starts[1:]),
            np.append(ends[np.diff(starts) > 0], starts[-1] + crowd.ends),
        )
        fresh_cost = self.fresh_cost * envelope.cost / self.envelope.cost
        return replace(self, order=order, envelope=envelope, fresh_cost=fresh_cost)


def _envelope(reach: Ints, size: int, bandwidth: int | None) -> Envelope:
    """Panels and windows for agents whose links reach as far as `reach`, or for a fixed band."""
    count = len(reach)
    labels = np.arange(count)
    breaks = np.array([count])
    if bandwidth is not None:
        ends = labels + 1 + min(-(-bandwidth // size), count)
    elif count * size <= WHOLE_SIZE:
        ends = np.full(count, count)
    else:
        widths = np.maximum(reach - labels, _LEAST_WINDOW // size)
        ends = labels + 1 + widths
        breaks = _group_ends(reach, _LEAST_WINDOW // size)
    starts, stops = [0], []
    for limit in breaks.tolist():
        while (start := starts[-1]) < limit:
            width = int(ends[min(start + 16, limit - 1)]) - start
            height = _panel_height(width, size, bandwidth)
            whole = ends[start] >= limit and (limit - start) * size <= WHOLE_SIZE
            stop = limit if whole else min(start + height, limit)
            starts.append(stop)
            stops.append(min(int(ends[start:stop].max()), limit))
    return Envelope(np.array(starts) * size, np.array(stops, dtype=np.intp) * size)


def _panel_height(width: int, size: int, bandwidth: int | None) -> int:
    """In agents, like `width`. Taller panels waste flops outside the band; shorter ones waste time
    between BLAS calls. BLAS is fastest on a multiple of eight rows."""
    unit = 8 // gcd(8, size)
    height = unit * round(min(max(32 + width * size / 5, 48), 128) / size / unit)
    return height if bandwidth is None else max(min(height, round((bandwidth + 1) / size)), 1)


def _group_ends(reach: Ints, least: int) -> Ints:
    """Where to cut the band between separate groups, each at least `least` agents long."""
    cuts = [0]
    for end in (np.flatnonzero(reach == np.arange(len(reach))) + 1).tolist():
        if end - cuts[-1] >= least and len(reach) - end >= least:
            cuts.append(end)
    return np.array([*cuts[1:], len(reach)])
