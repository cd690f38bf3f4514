"""The fleet's estimate as a blend of its regions'.

Regions share readings but no estimates, so each is an honest filter on the readings that it has.
Near a cut an agent is in two of them, with means xₐ and weights wₐ that add up to 1. The fleet
reports  x = Σ wₐ xₐ  and  P = Σ wₐ Pₐ.  That P is never too small, however the two are correlated.
"""

from collections.abc import Callable, Sequence
from copy import copy, deepcopy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.banded.orderings import labels_of
from lbekf_ros.estimation.covariance.interface import Covariance, Joint, Statistics, Update
from lbekf_ros.estimation.covariance.labeling import link_lengths
from lbekf_ros.estimation.regions import operations
from lbekf_ros.estimation.regions.deployment import Deployment
from lbekf_ros.estimation.regions.hosts import Function, Hosts, Task
from lbekf_ros.estimation.regions.strips import FEWEST_AGENTS, Strips
from lbekf_ros.estimation.system import System

_REVIEW_EVERY = 30  # updates
_BEACON_MEMORY = 100  # updates
# An agent enters a halo with this much of its covariance: so much that it tells the region nothing,
# which would then be counted twice. The region places it by its ranges long before it has a say.
_UNINFORMATIVE = 1e4
_WIDENED = 4.0  # for an agent that no region has kept, as when strips join or a worker dies
_COPIES = 2.5  # of each band, that are alive at the peak of a step


class RegionalCovariance(Joint):
    """Linear in time and memory. The correlation between agents of different regions is not kept.

    Arrays of one region are in the order of its `members`.
    """

    def __init__(self, whole: Covariance, hosts: Hosts) -> None:
        """Take a fleet's covariance over as one region. The next links will cut it."""
        self.options, (count, self._size) = whole.options, whole.marginals.shape[:2]
        self._strips, self._weights = Strips.whole(count), [np.ones(count)]
        # Each region's mean, less the fleet's.
        self._offsets: list[Floats] = [np.zeros(whole.marginals.shape[:2])]
        self._absolute = np.full(count, -np.inf)  # the update in which each last had a fix
        self._updates = self._reviewed = self._unheld = 0
        self._retired = Statistics()  # the counts of regions that are gone
        self._links: tuple[Floats, Ints, Ints] | None = None  # of the last `prepared`
        task = Task(operations.moved, hosts.here, (whole,))
        self._adopt(*Deployment(hosts).run([task], self._recipe))

    def __deepcopy__(self, memo: dict[int, Any]) -> "RegionalCovariance":
        """Each region is copied where it is, and the two share their hosts."""
        result = copy(self)
        result._deployment, _ = self._each(operations.copied, [()] * len(self._strips))
        vars(result).update(deepcopy(vars(result), memo))
        return result

    def _each(
        self, function: Function, arguments: Sequence[tuple[Any, ...]]
    ) -> tuple[Deployment, list[Any]]:
        return self._deployment.each(function, arguments, self._recipe)

    def _recipe(self, k: int) -> list[tuple[Function, tuple[Any, ...]]]:
        """How a lost region starts again: from the fleet's marginals, widened.

        Their errors were largely common. Taken as independent they would average away, so they
        get a shift in common too.
        """
        marginals = self.marginals[self._strips.members[k]]
        sigmas = np.sqrt(marginals.diagonal(axis1=1, axis2=2))
        shift = sigmas[:, :, None] * np.eye(sigmas.shape[1])
        learned = self.parameters, _WIDENED * self.parameter_covariance.diagonal()
        start = operations.started, (_WIDENED * marginals, shift, learned, self.options)
        if self._links is None:
            return [start]
        return [start, (operations.prepared, self._links_of(*self._links)[k])]

    def _adopt(self, deployment: Deployment, summaries: list[operations.Summary]) -> None:
        self._deployment, self._summaries = deployment, summaries
        for name in ("marginals", "border"):
            vars(self).pop(name, None)
        self.parameters, self.parameter_covariance = _blended_parameters(summaries)
        counts = [self._retired, *(one.statistics for one in summaries)]
        self.statistics = Statistics(
            bandwidth=max(one.statistics.bandwidth for one in summaries),
            modes=max(one.statistics.modes for one in summaries),
            relabelings=sum(one.relabelings for one in counts),
            out_of_band=sum(one.out_of_band for one in counts) + self._unheld,
            dropped=sum(one.dropped for one in counts) + self._unheld,
            regions=len(summaries),
        )

    @cached_property
    def marginals(self) -> Floats:  # type: ignore[override]
        """Blended when first read: most of a step's are not."""
        return self._blended([one.marginals for one in self._summaries])

    @cached_property
    def border(self) -> Floats:  # type: ignore[override]
        """Likewise."""
        return self._blended([one.border for one in self._summaries])

    @property
    def labels(self) -> Ints:  # type: ignore[override]
        """Region by region, and within each by its own order."""
        keys, count = np.zeros(len(self.marginals)), len(self.marginals)
        for k, (members, weights) in enumerate(zip(self._strips.members, self._weights)):
            keys[members[weights >= 0.5]] = k * count + self._summaries[k].labels[weights >= 0.5]
        return labels_of(np.argsort(keys))

    def _blended(self, arrays: Sequence[Floats]) -> Floats:
        if len(arrays) == 1:
            return arrays[0]
        return self._strips.summed([(a.T * w).T for a, w in zip(arrays, self._weights)])

    def _change(self, method: str, arguments: Callable[[Ints], tuple[Any, ...]]) -> None:
        calls = [(method, *arguments(members)) for members in self._strips.members]
        self._adopt(*self._each(operations.changed, calls))

    def predict(self, jacobian: Floats | None, noise: Floats) -> None:
        self._change("predict", lambda own: (_of(jacobian, own), noise.take(own, axis=0)))
        self._turn_offsets(jacobian)

    def move(
        self, jacobian: Floats | None, noise: Floats, slopes: list[tuple[Ints, Floats]]
    ) -> None:
        self._change(
            "move",
            lambda own: (_of(jacobian, own), noise[own], [(p[own], s[own]) for p, s in slopes]),
        )
        if len(self._strips) == 1 and not self._offsets[0].any():  # Its mean is the fleet's.
            return
        self._turn_offsets(jacobian)
        for k, (own, summary) in enumerate(zip(self._strips.members, self._summaries)):
            for which, slope in slopes:  # Each region moves by its own values of the parameters.
                apart = (summary.parameters - self.parameters)[which[own], None]
                self._offsets[k] = self._offsets[k] + slope[own] * apart

    def _turn_offsets(self, jacobian: Floats | None) -> None:
        self._offsets = [
            offsets if jacobian is None else np.einsum("nst,nt->ns", jacobian[own], offsets)
            for own, offsets in zip(self._strips.members, self._offsets)
        ]

    def widen(self, columns: Floats) -> None:
        if len(self._strips) == 1:
            self._change("widen", lambda _: (columns,))
        else:
            self._adopt(
                *self._each(operations.widened, [(columns[m],) for m in self._strips.members])
            )

    def append(self, mean: Floats, variance: Floats) -> None:
        self._change("append", lambda _: (mean, variance))

    def drift(self, which: Ints, decay: Floats, towards: Floats, variance: Floats) -> None:
        self._change("drift", lambda _: (which, decay, towards, variance))

    def transform(self, which: Ints, jacobian: Floats, shift: Floats) -> None:
        self._change("transform", lambda _: (which, jacobian, shift))

    def disturb(self, which: Ints, columns: Floats, shared: Floats) -> None:
        self._change("disturb", lambda own: (which, columns, shared[own]))

    def reweigh(self, which: Ints, information: Floats, towards: Floats) -> None:
        self._change("reweigh", lambda _: (which, information, towards))

    def remove(self, which: Ints) -> None:
        self._change("remove", lambda _: (which,))

    def cross(self, i: Ints, j: Ints) -> Floats:
        """Zero between regions. Within one, such that the pair's difference has its variance there,
        plus the square of how far that region's difference is from the fleet's."""
        parts = self._strips.split(np.stack([i, j]))
        _, crosses = self._each(operations.asked, [("cross", *ends) for _, ends in parts])
        if len(parts) == 1:
            return np.asarray(crosses[0])
        result, say = np.zeros((len(i), *self.marginals.shape[1:])), np.zeros(len(i))
        for k, ((rows, (a, b)), cross) in enumerate(zip(parts, crosses)):
            share = self._weights[k].take(a) + self._weights[k].take(b)
            if len(seam := np.flatnonzero(share < 2)):
                first, second = a[seam], b[seam]
                gap = self.marginals[self._strips.members[k]] - self._summaries[k].marginals
                apart = self._offsets[k][first] - self._offsets[k][second]
                cross[seam] += (gap[first] + gap[second] - apart[:, :, None] * apart[:, None]) / 2
            better = share > say.take(rows)
            result[rows[better]], say[rows[better]] = cross[better], share[better]
        return result

    def times(self, columns: Floats) -> Floats:
        by_agent = columns.reshape(*self.marginals.shape[:2], -1)
        roots = [np.sqrt(weights)[:, None, None] for weights in self._weights]
        parts = [root * by_agent[own] for root, own in zip(roots, self._strips.members)]
        calls = [("times", part.reshape(-1, columns.shape[1])) for part in parts]
        total = np.zeros_like(by_agent)
        for root, own, product in zip(
            roots, self._strips.members, self._each(operations.asked, calls)[1]
        ):
            total[own] += root * product.reshape(len(own), *by_agent.shape[1:])
        return total.reshape(columns.shape)

    def prepared(self, points: Floats, i: Ints, j: Ints) -> Covariance:
        result, strips = copy(self), self._strips
        result._links = None
        deep = self.statistics.modes > 0
        if len(strips) == 1:
            due = len(points) >= FEWEST_AGENTS
        else:
            due = self._updates - self._reviewed >= _REVIEW_EVERY
            due = due or strips.is_outdated(points, deep)
        if len(i) and due:
            some = slice(None, None, len(i) // 5000 + 1)
            reach = float(np.quantile(link_lengths(points, i[some], j[some]), 0.9))
            beacons = self._absolute > self._updates - _BEACON_MEMORY
            reviewed = strips.reviewed(points, reach, beacons, deep)
            result._reviewed = self._updates
            if len(reviewed) > 1 or len(strips) > 1:
                result._regroup(reviewed, np.arange(len(points)), self.marginals, points)
        result._adopt(*result._each(operations.prepared, result._links_of(points, i, j)))
        result._links = points, i, j
        numbers = sum(len(one.labels) * one.statistics.bandwidth for one in result._summaries)
        entries = int(_COPIES * numbers * self._size) * (len(result._strips) > 1)
        self.options.require(len(points), result.statistics.bandwidth, entries)
        return result

    def _links_of(self, points: Floats, i: Ints, j: Ints) -> list[tuple[Floats, Ints, Ints]]:
        parts = zip(self._strips.members, self._strips.split(np.stack([i, j])))
        return [(points.take(members, axis=0), a, b) for members, (_, (a, b)) in parts]

    def updated(self, system: System, points: Floats) -> Update:
        result, members = copy(self), self._strips.members
        parts = self._strips.split(system.agents)
        calls = [
            (system.select(*part), offsets, self.parameters, points.take(own, axis=0))
            for part, offsets, own in zip(parts, self._offsets, members)
        ]
        deployment, replies = self._each(operations.updated, calls)
        held = np.zeros(len(system), dtype=bool)
        for rows, _ in parts:
            held[rows] = True
        result._unheld += int(np.count_nonzero(system.leads & ~held))
        result._updates, result._absolute = self._updates + 1, self._absolute.copy()
        alone = np.flatnonzero(system.alone())
        by_end = system.values[:, alone].reshape(len(system.agents), self._size, len(alone))
        result._absolute[system.agents[0, alone[by_end[:, :2].any(axis=(0, 1))]]] = result._updates

        summaries = [summary for summary, _ in replies]
        result._weights = self._strips.weights(points, [one.marginals for one in summaries])
        means = [offsets + change for offsets, (_, change) in zip(self._offsets, replies)]
        correction = result._blended(means)
        result._offsets = [mean - correction.take(own, axis=0) for mean, own in zip(means, members)]
        result._adopt(deployment, summaries)
        return Update(correction, result.parameters, lambda: result, system, result.times)

    def reindexed(self, source: Ints, fresh: Floats, points: Floats) -> Covariance:
        result = copy(self)
        marginals = np.zeros((len(source), *self.marginals.shape[1:]))
        marginals[source >= 0], marginals[source < 0] = self.marginals[source[source >= 0]], fresh
        result._regroup(self._strips.reindexed(source, points), source, marginals, points)
        return result

    def _regroup(self, strips: Strips, source: Ints, marginals: Floats, points: Floats) -> None:
        """Take other strips. Each new region is made from the old one that it has most of.

        Args:
            source: the present index of each of its agents, or -1 for a new one.
            marginals: theirs.
        """
        parents, sources = zip(
            *(self._strips.parent(source[members]) for members in strips.members)
        )
        factors = np.where(source < 0, 1.0, _WIDENED)
        for members, rows in zip(strips.members, sources):
            factors[members[rows >= 0]] = _UNINFORMATIVE
        tasks, offsets = [], []
        for members, parent, rows in zip(strips.members, parents, sources):
            new = members[rows < 0]
            arguments = rows, marginals[new] * factors[new, None, None], points[members]
            tasks.append(Task(operations.reindexed, self._deployment.handles[parent], arguments))
            offsets.append(np.zeros((len(members), marginals.shape[1])))
            offsets[-1][rows >= 0] = self._offsets[parent][rows[rows >= 0]]
        deployment, summaries = self._deployment.run(tasks, self._recipe)
        weights = strips.weights(points, [one.marginals for one in summaries])
        before = self.statistics
        self._strips, self._weights, self._offsets, self._links = strips, weights, offsets, None
        self._absolute = np.append(self._absolute, -np.inf)[source]
        self._adopt(deployment, summaries)
        self._keep_counts(before)
        deployment.balance(self._recipe)

    def _keep_counts(self, before: Statistics) -> None:
        """Regions that split or join must not count their past twice, or forget it."""
        counts = ("relabelings", "out_of_band", "dropped")
        lacking = {name: getattr(before, name) - getattr(self.statistics, name) for name in counts}
        self._retired = Statistics(**{n: getattr(self._retired, n) + lacking[n] for n in counts})
        self.statistics = replace(self.statistics, **{n: getattr(before, n) for n in counts})


def _blended_parameters(summaries: list[operations.Summary]) -> tuple[Floats, Floats]:
    """Their mean and covariance. Each is taken mostly from the regions that know it best."""
    if len(summaries) == 1:
        return summaries[0].parameters, summaries[0].parameter_covariance
    covariances = np.array([one.parameter_covariance for one in summaries])
    shares = 1 / covariances.diagonal(axis1=1, axis2=2)
    shares /= shares.sum(axis=0)
    mean, roots = (shares * [one.parameters for one in summaries]).sum(axis=0), np.sqrt(shares)
    return mean, np.einsum("ra,rb,rab->ab", roots, roots, covariances)


def _of(array: Floats | None, rows: Ints) -> Floats | None:
    return None if array is None else array.take(rows, axis=0)
