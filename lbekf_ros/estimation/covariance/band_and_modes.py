"""The default method: the covariance as a band plus a few slow modes."""

from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.banded.band import Band
from lbekf_ros.banded.envelope import Envelope
from lbekf_ros.banded.kernels import pair_products
from lbekf_ros.banded.orderings import labels_of
from lbekf_ros.banded.workspace import keep_heap
from lbekf_ros.estimation.covariance import modes
from lbekf_ros.estimation.covariance.interface import Covariance, Options, Statistics, Update
from lbekf_ros.estimation.covariance.labeling import Labeling, Links, link_lengths
from lbekf_ros.estimation.covariance.posterior import Posterior
from lbekf_ros.estimation.system import System

_COPIES, _MODE_COPIES = 7, 12  # bands and sets of modes alive at the peak of a step that relabels
# Costs in steps. A row applied outside the band costs _ROW_COST / bandwidth.
_ROW_COST, _RELABEL_COST = 0.6, 0.25
_REVIEW_EVERY = 30  # updates; a fleet that spreads out can do with a narrower band
_PROBE_EVERY = 5  # updates between looks at whether slow modes are needed
_MISFIT_SLACK = 1.25
_MOST_ABSORBED_MODES = 32


class BandedCovariance(Covariance):
    """P = completion(band) + U Uᵀ, on relabeled agents, in O(n L) memory.

    The band stretches to hold a link that motion has carried just outside it, and a link far
    outside is applied as a low-rank update. The fleet is relabeled once the two have cost as much
    as relabeling does.
    """

    def __init__(self, marginals: Floats, options: Options) -> None:
        self.options = options
        self.statistics = Statistics()
        self._size = marginals.shape[1]
        self._start(marginals)

    def _start(self, marginals: Floats) -> None:
        labeling = Labeling.unlinked(len(marginals), self._size)
        self._require(labeling.envelope, 0)
        self._links = Links()
        self.statistics = replace(self.statistics, modes=0)
        self._adopt(labeling, Band(labeling.envelope))
        self._band.data[self._diagonal] = marginals
        self._modes = self._basis = np.zeros((labeling.envelope.size, 0))
        self.marginals = marginals
        self._independent = True
        self._debt = np.inf  # in steps, what the present order has cost beyond a fresh one
        self._until_probe = 0
        self._noise = np.zeros(len(marginals))  # each agent's last process noise, along x
        self._staleness = 0.0  # the shares of variance that updates took since modes were found

    def _require(self, envelope: Envelope, carried: int) -> None:
        """Refuse an envelope, or the fixed band that it will grow to, whose step would not fit."""
        size = envelope.size
        fixed = min(self.options.bandwidth or 0, size - 1)
        bandwidth = max(envelope.bandwidth, fixed)
        entries = max(envelope.entries, fixed * (2 * size - fixed) // 2)
        columns = max(carried, min(self.options.modes or 0, size // 2))
        workspace = min(2 * bandwidth, size) ** 2 + _MODE_COPIES * size * columns
        self.options.require(size // self._size, bandwidth, _COPIES * entries + workspace)
        keep_heap(_COPIES * entries + workspace)

    def _adopt(self, labeling: Labeling, band: Band) -> None:
        self._labeling, self._band = labeling, band
        self.labels = labels_of(labeling.order)
        rows = labeling.rows(self.labels).reshape(-1, self._size)
        self._diagonal = band.envelope.locate_upper(rows[:, :, None], rows[:, None, :])
        self.statistics = replace(self.statistics, bandwidth=band.envelope.bandwidth)

    def _agent_modes(self) -> Floats:
        return self._modes.reshape(len(self.labels), self._size, self._modes.shape[1])

    def predict(self, jacobian: Floats | None, noise: Floats) -> None:
        if jacobian is not None:
            ordered = jacobian[self._labeling.order]
            self._band.transform(ordered)
            self._modes = (ordered @ self._agent_modes()).reshape(self._modes.shape)
            self.marginals = jacobian @ self.marginals @ jacobian.transpose(0, 2, 1)
        self._band.data[self._diagonal] += noise
        self.marginals = self.marginals + noise
        # A change of frame has no noise, and loosening some agents none for the others.
        self._noise = np.where(noise[:, 0, 0] > 0, noise[:, 0, 0], self._noise)

    def widen(self, columns: Floats) -> None:
        flat = columns[self._labeling.order].reshape(len(self._modes), -1)
        self._modes, self._until_probe = np.hstack([self._modes, flat]), 0
        if self._modes.shape[1] > self._basis.shape[1] + 64:  # many calls with no update between
            left, lengths, _ = np.linalg.svd(self._modes, full_matrices=False)
            strongest, rest = np.split(left * lengths, [self._basis.shape[1] + 32], axis=1)
            self._band.add_outer(rest)
            self._modes, self._independent = strongest, False
        self.marginals = self.marginals + columns @ columns.transpose(0, 2, 1)

    def absorb(self, columns: Floats) -> None:
        flat = columns[self._labeling.order].reshape(len(self._modes), -1)
        if flat.shape[1] <= _MOST_ABSORBED_MODES and not self._band.envelope.is_full:
            self.widen(columns)
            return
        self._band.add_outer(flat)
        self._independent = False
        self.marginals = self.marginals + columns @ columns.transpose(0, 2, 1)

    def cross(self, i: Ints, j: Ints) -> Floats:
        """Outside the band, only the modes' part of the covariance is known."""
        a, b, envelope = self.labels.take(i), self.labels.take(j), self._band.envelope
        low, high = np.minimum(a, b) * self._size, np.maximum(a, b) * self._size
        held = envelope.holds(low, high)
        upper = self._band.data.take(
            envelope.locate_blocks(low, np.where(held, high, low), self._size)
        )
        cross = (np.where(a <= b, upper, upper.transpose(1, 0, 2)) * held).transpose(2, 0, 1)
        if self._modes.size:
            shared = self._agent_modes()
            cross += pair_products(shared, shared, a, b)
        return cross

    def times(self, columns: Floats) -> Floats:
        prior = Posterior(self._band, self._modes, self._band.envelope, System.empty(self._size))
        return _in_agent_order(prior, self._labeling, self.labels, columns)

    def prepared(self, points: Floats, i: Ints, j: Ints) -> Covariance:
        result = copy(self)
        result._links = self._links.adding(i, j, len(points))
        if self._independent:
            result._relabel_independent(points)
        elif len(self._band.panels) > 1:
            result._make_room(points, i, j)
        result._debt += _RELABEL_COST / _REVIEW_EVERY
        return result

    def _make_room(self, points: Floats, i: Ints, j: Ints) -> None:
        """Stretch the envelope for this update's links, and reckon up what that costs."""
        # A band that is fixed too narrow misses these in any order, so they call for no new one.
        hopeless = _MISFIT_SLACK * self._labeling.misfit * len(i)
        outside = ~self._labeling.holds(self.labels[i], self.labels[j])
        i, j = i[outside], j[outside]
        if len(i) and self.options.bandwidth is None:
            self._labeling = self._labeling.stretched(self.labels[i], self.labels[j])
            self._require(self._labeling.envelope, self._modes.shape[1])
        outside = ~self._labeling.holds(self.labels[i], self.labels[j])
        if outside.sum() > self._most_outside + hopeless:
            self._relabel_now(points)
            return
        strays = outside & (link_lengths(points, i, j) <= self._labeling.long_link)
        self._debt += (
            _ROW_COST * max(strays.sum() - hopeless, 0.0) / (self.statistics.bandwidth + 1)
        )
        self._debt += max(self._labeling.envelope.cost / self._labeling.fresh_cost - 1.0, 0.0)

    @property
    def _most_outside(self) -> int:
        return max(self.statistics.bandwidth, 64)

    def _renewed_labeling(self, points: Floats) -> tuple[Labeling, Ints]:
        """A fresh labeling, and the present row of each of its rows."""
        labeling = self._labeling.renewed(points, self._links, self.options, self._independent)
        self._require(labeling.envelope, self._modes.shape[1])
        moved = int((labeling.order != self._labeling.order).any())
        self.statistics = replace(self.statistics, relabelings=self.statistics.relabelings + moved)
        self._debt = 0.0
        return labeling, labeling.rows(self.labels[labeling.order])

    def _relabel_independent(self, points: Floats) -> None:
        blocks = self._band.data[self._diagonal]
        labeling, source = self._renewed_labeling(points)
        self._adopt(labeling, Band(labeling.envelope))
        self._band.data[self._diagonal] = blocks
        self._modes, self._basis = self._modes[source], self._basis[source]

    def _relabel_now(self, points: Floats) -> None:
        """Relabel before an update, at the cost of factoring the prior once more."""
        labeling, source = self._renewed_labeling(points)
        prior = Posterior(
            self._band, self._modes[:, :0], self._band.envelope, System.empty(self._size)
        )
        self._adopt(labeling, prior.band(labeling.envelope, source))
        self._modes, self._basis = self._modes[source], self._basis[source]

    def updated(self, system: System, points: Floats) -> Update:
        result = copy(self)
        result._independent &= not self._modes.size and bool(system.alone().all())
        system, inside, outside = result._split(system)
        # Without modes, correlation fades within the band, and its rim is not worth its cost.
        chosen = self.options.modes is not None or self.options.bandwidth is not None
        lean = not (chosen or self._basis.size)
        # A band that has forgotten something is not exact anyway.
        rough = not (self._independent or self._band.envelope.is_full)
        envelope = self._labeling.envelope
        posterior = Posterior(self._band, self._modes, envelope, inside, outside, rough, lean)
        size = len(self._modes)
        gradient = inside.gradient(size) + (outside.gradient(size) if outside is not None else 0.0)
        correction = posterior.times(gradient[:, None]).reshape(-1, self._size)[self.labels]
        finish = partial(result._finish, posterior, points + correction[:, : points.shape[1]])
        times = partial(_in_agent_order, posterior, self._labeling, self.labels)
        return Update(correction, self.parameters, finish, system, times, lambda: times)

    def _finish(self, posterior: Posterior, points: Floats) -> Covariance:
        """Become the `posterior`, of agents that are now at these `points`."""
        source = np.arange(len(self._modes))
        if self._debt >= _RELABEL_COST:
            # Relabeling now costs little: the posterior's factor gives any entry that is needed.
            labeling, source = self._renewed_labeling(points)
            self._adopt(labeling, posterior.band(labeling.envelope, source))
        elif self._labeling.envelope is self._band.envelope:
            self._band = posterior.band()
        else:
            self._adopt(self._labeling, posterior.band())
        self._take_modes(posterior, source)
        return self

    def _split(self, system: System) -> tuple[System, System, System | None]:
        """The rows to apply; and of those, relabeled, the ones in the band and the ones beside it.

        Counts the latter.
        """
        rows = system.relabeled(self.labels)
        lowest, highest = rows.agents[0], rows.agents[-1]
        if len(self._band.panels) == 1 or (held := self._labeling.holds(lowest, highest)).all():
            return system, rows, None
        leads, beside = rows.leads & ~held, ~held
        total, dropped = int(leads.sum()), 0
        if self.options.bandwidth is not None and total > self._most_outside:
            dropped = total - self._most_outside
            # Take turns, or the same links would be left out of every update.
            beside &= (leads.cumsum() + self.statistics.dropped) % total < self._most_outside
            system = system.select(held | beside)
        self.statistics = replace(
            self.statistics,
            out_of_band=self.statistics.out_of_band + total,
            dropped=self.statistics.dropped + dropped,
        )
        return system, rows.select(held), rows.select(beside)

    def _take_modes(self, posterior: Posterior, source: Ints) -> None:
        """Give the band, now the posterior's, its modes and marginals.

        What remains of the old modes is as exact as new ones, which cost far more. It serves until
        updates have changed the covariance so much that the band would hold slow errors too.
        """
        before, self._modes = self.marginals, posterior.modes.take(source, axis=0)
        shared = self._agent_modes()
        self.marginals = self._band.data[self._diagonal]
        if shared.size:
            self.marginals += (shared @ shared.swapaxes(1, 2))[self.labels]
        self._until_probe -= 1
        if self._basis.size:
            self._staleness += 1.0 - float(np.mean(self.marginals[:, 0, 0] / before[:, 0, 0]))
            added = self._modes.shape[1] - self._basis.shape[1]
            if modes.still_serve(self._staleness, added) and not self._band.envelope.is_full:
                self._basis = self._basis.take(source, axis=0)
                return
        self._band.add_outer(self._modes)
        self._set_modes_apart(posterior, source)

    def _set_modes_apart(self, posterior: Posterior, source: Ints) -> None:
        """Move the slow modes from the band, now all of the posterior's, to columns beside it."""
        basis, count = self._basis, self.options.modes
        self._modes = self._basis = basis[:, :0]
        self._staleness = 0.0
        if count is None and self._until_probe > 0:
            count = basis.shape[1]
        if count != 0 and not self._band.envelope.is_full:
            variances = self.marginals[self._labeling.order].diagonal(axis1=1, axis2=2)
            sigma = np.empty(len(source))  # in the posterior's order, from before any relabeling
            sigma[source] = np.sqrt(variances).ravel()
            if count is None:
                shift = (np.arange(len(sigma)) % self._size < 2) / sigma
                whole = float(shift @ posterior.times(shift[:, None])[:, 0])
                share = 1.0 - self._band.quadratic(shift[source]) / whole
                turnover = float(np.mean(self._noise / (self._noise + self.marginals[:, 0, 0])))
                count = modes.automatic_count(
                    len(variances), self._size, share, turnover, basis.size > 0
                )
                self._until_probe = _PROBE_EVERY
            if count := min(count, len(sigma) // 2):
                columns, basis = modes.extract(posterior.times, sigma, basis, count)
                self._modes, self._basis = columns[source], basis[source]
                self._band.add_outer(self._modes, -1.0)
        if self._basis.shape[1] != self.statistics.modes:
            self.statistics = replace(self.statistics, modes=self._basis.shape[1])

    def reindexed(self, source: Ints, fresh: Floats, points: Floats) -> Covariance:
        result, new = copy(self), source < 0
        if new.all():
            result._start(fresh)
            return result
        # The labeling may have been stretched for an update that then had no rows.
        labeling = replace(self._labeling, envelope=self._band.envelope).reindexed(source, points)
        envelope = labeling.envelope
        self._require(envelope, self._modes.shape[1])
        rows = labeling.rows(np.where(new, -1, self.labels[source])[labeling.order])
        result._adopt(labeling, self._band.permuted(envelope, rows))
        result._band.data[result._diagonal[new]] = fresh
        result._modes, result._basis = (
            columns[rows] * (rows >= 0)[:, None] for columns in (self._modes, self._basis)
        )
        result.marginals = self.marginals[source]
        result.marginals[new] = fresh
        result._noise = self._noise[source] * ~new
        result._links = self._links.reindexed(source, len(self.labels))
        result._debt += _RELABEL_COST * new.sum() / 4
        return result


def _in_agent_order(
    posterior: Posterior, labeling: Labeling, labels: Ints, columns: Floats
) -> Floats:
    by_agent = len(labels), labeling.size * columns.shape[1]
    ordered = columns.reshape(by_agent).take(labeling.order, axis=0).reshape(columns.shape)
    return posterior.times(ordered).reshape(by_agent).take(labels, axis=0).reshape(columns.shape)
