"""Cuts the site into parallel strips, and says who is in each and how much each is believed.

Lengths are in *reaches*: the length that nearly all links stay within.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lbekf_ros.arrays import Floats, Ints, Mask

FEWEST_AGENTS = 1500  # Up to here one band is as fast as several.

_WIDTH = 7.0  # of a strip. A narrower one spends more on its halo than it saves on its band.
_NARROWEST = 4.5  # so that no agent is in more than two strips
# Beyond each cut. Where slow modes are carried, correlation reaches further, and so must the halo.
_HALO, _DEEP_HALO = 1.0, 2.0
_SLACK = 0.15  # that cuts may move from one review to the next, and agents stay beyond a halo
_DRIFT = 0.3  # that many agents must move for a review before its time
_MOST_MERGED = 3  # strips that are joined so that they have a beacon
_FEWEST_IN_STRIP = 100
_USUAL_YAW_RAD = 0.1  # a strip that is less sure of a heading has less say


@dataclass(frozen=True)
class Strips:
    """K strips. Strip k lies between `cuts[k - 1]` and `cuts[k]`, and has a halo on both sides.

    Attributes:
        members: for each strip, the agents in its filter, in that filter's order.
        depths: every agent's distance along `normal` when the members were chosen.
    """

    members: tuple[Ints, ...]
    depths: Floats
    normal: Floats  # (2,), horizontal
    cuts: Floats  # (K - 1,)
    reach: float = np.inf
    halo: float = _HALO
    planned: int = 1  # strips, before any were joined
    joined: int = 0  # agents, since the members were chosen

    @classmethod
    def whole(cls, count: int) -> "Strips":
        """One region."""
        return cls((np.arange(count),), np.zeros(count), np.zeros(2), np.zeros(0))

    def __len__(self) -> int:
        return len(self.members)

    def is_outdated(self, points: Floats, deep: bool) -> bool:
        """Whether halos are too thin for slow modes, or many agents have moved or joined."""
        if (deep and self.halo < _DEEP_HALO) or self.joined > len(points) / 10:
            return True
        moved = np.abs(points[:, :2] @ self.normal - self.depths) > _DRIFT * self.reach
        return bool(np.count_nonzero(moved) > len(points) / 20)

    def reviewed(self, points: Floats, reach: float, beacons: Mask, deep: bool) -> "Strips":
        """Strips of equal counts for the fleet as it stands.

        Moving a cut costs the correlation of the agents that change strips. So the direction, the
        number of strips and the reach stay unless they are clearly wrong, and cuts move slowly.
        """
        if len(points) < FEWEST_AGENTS * (0.8 if len(self) > 1 else 1) or not 0 < reach < np.inf:
            return Strips.whole(len(points))
        normal = self.normal if len(self) > 1 else _thinnest_direction(points[:, :2])
        reach = self.reach if 0.8 < reach / self.reach < 1.25 else reach
        depths = points[:, :2] @ normal
        low, high = np.quantile(depths, [0.01, 0.99])
        ideal = min((high - low) / 0.98 / (_WIDTH * reach), len(points) / _FEWEST_IN_STRIP)
        steady = abs(ideal - self.planned) < 0.6 + 0.2 * self.planned
        planned = self.planned if steady else _count_of_strips(ideal)
        cuts = np.quantile(depths, np.arange(1, planned) / planned)
        cuts = _with_beacons(_spaced(cuts, _NARROWEST * reach), depths[beacons])
        if len(cuts) == len(self.cuts) and (np.abs(cuts - self.cuts) < _WIDTH * reach / 2).all():
            eased = self.cuts + np.clip(cuts - self.cuts, -_SLACK * reach, _SLACK * reach)
            cuts = eased if (np.diff(eased) >= _NARROWEST * reach).all() else cuts
        result = Strips((), depths, normal, cuts, reach, _DEEP_HALO if deep else _HALO, planned)
        members = [result._within(k, depths) for k in range(len(cuts) + 1)]
        if len(members) == len(self):  # Whoever hovers at a halo's rim stays in it.
            for k, old in enumerate(self.members):
                members[k][old] |= result._within(k, depths[old], _SLACK)
        filled = min(map(np.count_nonzero, members)) > 0
        return (
            replace(result, members=tuple(map(np.flatnonzero, members)))
            if filled
            else Strips.whole(len(points))
        )

    def reindexed(self, source: Ints, points: Floats) -> "Strips":
        """After agents leave and join. Agent a was `source[a]`, or is new where that is -1."""
        if len(self) == 1:
            return Strips.whole(len(source))
        new, depths = source < 0, points[:, :2] @ self.normal
        members = []
        for k, old in enumerate(self.members):
            was = np.zeros(len(self.depths) + 1, dtype=bool)
            was[old] = True
            members.append(np.flatnonzero(was[source] | (new & self._within(k, depths))))
        if not min(map(len, members)):
            return Strips.whole(len(source))
        depths, joined = np.where(new, depths, self.depths[source]), self.joined + int(new.sum())
        return replace(self, members=tuple(members), depths=depths, joined=joined)

    def weights(self, points: Floats, marginals: Sequence[Floats]) -> list[Floats]:
        """For each strip, its share in each member's estimate. An agent's shares add up to 1.

        A share fades out across the halo, so an agent crosses a cut with no jump. It is also in
        proportion to how well the strip knows the agent, by the strips' `marginals`. A halo's
        newcomer is placed at once, but has to drive before the strip knows its heading.
        """
        if len(self) == 1:
            return [np.ones(len(points))]
        depths, shares = points[:, :2] @ self.normal, []
        for k, members in enumerate(self.members):
            inside = self._inside(k, depths.take(members)) / (2 * self.halo * self.reach) + 0.5
            variances = marginals[k].diagonal(axis1=1, axis2=2)
            doubt = variances[:, 0] + variances[:, 1]
            if variances.shape[1] > points.shape[1]:
                doubt *= 1 + variances[:, -1] / _USUAL_YAW_RAD**2
            # The floor is for an agent that has left all its halos since the last review.
            shares.append(np.clip(inside, 1e-3, 1.0) / doubt)
        total = self.summed(shares)
        return [share / total.take(members) for share, members in zip(shares, self.members)]

    def summed(self, arrays: Sequence[Floats]) -> Floats:
        """For each agent, the sum of its rows in the strips' `arrays`."""
        stacked = np.concatenate([*arrays, np.zeros((1, *arrays[0].shape[1:]))])
        even, odd = self._homes[1]
        total: Floats = stacked.take(even, axis=0)
        total += stacked.take(odd, axis=0)
        return total

    def split(self, agents: Ints) -> list[tuple[Ints, Ints]]:
        """For each strip, the columns of `agents`, (E, M), that it has all of, and its indices.

        Columns that name the same agents keep their order, and so do all if one strip has them.
        """
        count = agents.shape[1]
        if len(self) == 1:
            return [(np.arange(count), agents)]
        (lowest, highest), places, firsts = self._homes
        low, high = lowest.take(agents).max(axis=0), highest.take(agents).min(axis=0)
        # 2 k if only strip k has all of a column, and 2 k + 1 if the next one does too.
        keys = np.where(low <= high, low + high, np.int16(-2))
        order = np.argsort(keys, kind="stable")
        bounds = np.searchsorted(keys.take(order), np.arange(-1, 2 * len(self) + 1, dtype=np.int16))
        parts = []
        for k in range(len(self)):
            rows = order[bounds[2 * k] : bounds[2 * k + 3]]
            rows = np.arange(count) if len(rows) == count else rows
            parts.append((rows, places[k % 2].take(agents.take(rows, axis=1)) - firsts[k]))
        return parts

    def parent(self, agents: Ints) -> tuple[int, Ints]:
        """The strip that has most of these agents, and their indices there, or -1. -1 is nobody."""
        (lowest, highest), places, firsts = self._homes
        known = agents[agents >= 0]
        low, high = lowest.take(known), highest.take(known)
        strip = int(np.bincount(np.append(low, high[high > low]), minlength=1).argmax())
        rows = np.full(len(agents), -1)
        rows[agents >= 0] = places[strip % 2].take(known) - firsts[strip]
        return strip, np.where((rows >= 0) & (rows < len(self.members[strip])), rows, -1)

    @cached_property
    def _homes(self) -> tuple[NDArray[np.int16], Ints, Ints]:
        """Each agent's lowest and highest strip, (2, N); its row among all strips' members, in an
        even and an odd strip, or else -1; and each strip's first row.

        Every other strip has no member in common.
        """
        strips = np.full((2, len(self.depths)), -1, dtype=np.int16)
        places = np.full(strips.shape, -1)
        firsts = np.cumsum([0, *map(len, self.members)])
        for k, members in enumerate(self.members):
            strips[k % 2, members], places[k % 2, members] = k, np.arange(firsts[k], firsts[k + 1])
        highest = strips.max(axis=0)
        return np.stack([highest - (strips.min(axis=0) >= 0), highest]), places, firsts

    def _inside(self, strip: int, depths: Floats) -> Floats:
        """How far these depths lie inside a strip's cuts; negative outside."""
        bounds = np.concatenate([[-np.inf], self.cuts, [np.inf]])
        return np.asarray(np.minimum(depths - bounds[strip], bounds[strip + 1] - depths))

    def _within(self, strip: int, depths: Floats, slack: float = 0.0) -> Mask:
        return self._inside(strip, depths) > -(self.halo + slack) * self.reach


def _count_of_strips(ideal: float) -> int:
    """From six on, an even number, which two workers can share equally.

    It must not follow the number of workers, or the estimates would too.
    """
    return max(round(ideal), 1) if ideal < 6 else 2 * round(ideal / 2)


def _thinnest_direction(points: Floats) -> Floats:
    """Across a fleet's short side there are the fewest cuts. A square site is cut along an edge."""
    angles = np.linspace(0, np.pi, 12, endpoint=False)
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    low, high = np.quantile(points @ normals.T, [0.001, 0.999], axis=0)
    return np.asarray(normals[np.argmin(high - low)])


def _spaced(cuts: Floats, least: float) -> Floats:
    """The cuts without those that lie too near the one before."""
    kept: list[float] = []
    for cut in cuts.tolist():
        if not kept or cut - kept[-1] >= least:
            kept.append(cut)
    return np.array(kept)


def _with_beacons(cuts: Floats, beacons: Floats) -> Floats:
    """The cuts that remain when a strip with no beacon joins a neighbour that has one."""
    has = np.bincount(np.searchsorted(cuts, beacons), minlength=len(cuts) + 1) > 0
    if not has.any():
        return cuts
    strips, held = np.arange(len(has)), np.flatnonzero(has)
    nearest = held[np.abs(strips[:, None] - held).argmin(axis=1)]
    group = np.where(np.abs(nearest - strips) <= _MOST_MERGED // 2, nearest, strips)
    return np.asarray(cuts[np.diff(group) != 0])
