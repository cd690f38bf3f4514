"""Which learned values are faults, and which others would explain the readings as well."""

from typing import NamedTuple

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.estimation.graph.rivals import SIGMAS
from lbekf_ros.fleet.kinds import QUANTITIES
from lbekf_ros.fleet.reports import Learned
from lbekf_ros.fleet.sensors.quantities import Quantity
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.learning.declared import OF_RANGES
from lbekf_ros.fleet.tracking.reporting import learned_values

SURE = 5.0  # sigmas from the declared value, before a learned one is named
_WEIGHED_DOWN = 1.5  # times as many, from ranges whose lasting errors are not states
# In the filter, before a value is named: until then a poor fit may not have shown. And before two
# are named together, since the next turn may tell them apart.
_SETTLED_S, _UNRESOLVED_S = 5.0, 25.0
_SUDDENLY = 4.0  # times its usual noise variance, at which odometry is taken to have gone wrong
_FREED = 25.0  # on a prior's variance, to ask whether that value could be the fault
_PLAUSIBLE = 3.0  # declared sigmas that a rival may lie out, or as many as the value itself
_CONFUSED = 0.5**2  # the squared correlation from which two values look alike
_MOST_RIVALS = 2


class Fault(NamedTuple):
    """A value that is far from the declared one, unless one of its `rivals` is instead."""

    value: Learned
    rivals: list[Learned]


def faulty_values(state: FleetState, most: int) -> list[Fault]:
    """The fleet's own first, and then the largest. No value is in two faults."""
    known = dict(zip(*learned_values.by_row(state)))
    rows = [row for row, value in known.items() if _is_suspect(state, row, value)]
    rows.sort(key=lambda row: (bool(known[row].of), -_excess(known[row])))
    faults, named = [], set[tuple[str, str]]()
    for row in rows[:most]:
        if (known[row].quantity, known[row].of) not in named and (
            fault := _fault(state, row, known)
        ):
            faults.append(fault)
            named |= {(rival.quantity, rival.of) for rival in fault.rivals}
    return faults


def _excess(value: Learned) -> float:
    """How many times the least that is worth a finding."""
    return abs(value.value - value.declared) / QUANTITIES.get(value.quantity, Quantity()).material


def _is_suspect(state: FleetState, row: int, value: Learned) -> bool:
    is_off = _excess(value) > 1 and abs(value.value - value.declared) > SIGMAS * value.sigma
    return bool(is_off and state.priors.age_s[row] >= _SETTLED_S)


def _sure(state: FleetState, value: Learned) -> float:
    """How many sigmas it must be off."""
    roster, monitor = state.roster, state.monitor
    slots = roster.owner[[roster.devices.find(value.of)]] if value.of else state.estimate.slots
    if value.quantity in OF_RANGES:
        weighed = "range" not in state.lasting_errors and monitor.streams["range"].bias > 0
        return SURE * (_WEIGHED_DOWN if weighed else 1.0)
    if not len(slots):
        return SURE
    # Where odometry is noisier than declared, its first steps were trusted too much.
    factor = np.median(monitor.usual_factor[slots].max(axis=1))
    worse = (monitor.odometry_factor > _SUDDENLY * monitor.usual_factor).any(axis=1)
    return (
        np.inf
        if (worse | monitor.unreliable)[slots].all()
        else float(SURE * min(factor, 16.0) ** 0.25)
    )


def _fault(state: FleetState, row: int, known: dict[int, Learned]) -> Fault | None:
    value, sure = known[row], _sure(state, known[row])
    is_sure = abs(value.value - value.declared) > sure * value.sigma
    if state.calibration.index[row] < 0:
        return Fault(value, []) if is_sure else None
    beside = _Beside(state, row)
    if is_sure:
        limit = max(abs(value.value - value.declared) / value.declared_sigma, _PLAUSIBLE)
        return Fault(value, _named(known, *beside.freed(limit))[:_MOST_RIVALS])
    if state.priors.age_s[row] >= _UNRESOLVED_S:
        own, rows, changes = beside.fixed(sure)
        named = [one for one in _named(known, rows, changes) if _excess(one) > 1]
        if named and (named[0].of == value.of or not (named[0].of and value.of)):
            return Fault(learned_values.changed_by(value, own), named)
    return None


def _named(known: dict[int, Learned], rows: Ints, changes: Floats) -> list[Learned]:
    """Those of these rows that have words, each so far from its declared value."""
    return [
        learned_values.changed_by(known[row], change)
        for row, change in zip(rows.tolist(), changes.tolist())
        if row in known and known[row].quantity in QUANTITIES
    ]


class _Beside:
    """One value as it is reported, with each of the filter's parameters θⱼ in turn.

    Adding the information δ to the prior of θⱼ takes  g c θⱼ  from all values, and  g c cᵀ  from
    their covariance. Here c is column j of that, and g = δ / (1 + δ cⱼ).
    """

    def __init__(self, state: FleetState, row: int) -> None:
        calibration, covariance = state.calibration, state.estimate.filter.parameter_covariance
        held, units = calibration.held, calibration.units(calibration.held)
        self._calibration, self._row, self._units = calibration, row, units
        self._changes = (calibration.value - calibration.declared)[held] / units
        weights = learned_values.reported_weights(state, covariance, calibration.index[row])
        self._cross, self._own = covariance @ weights, covariance.diagonal()
        self._change, self._variance = weights @ self._changes, weights @ self._cross

    def _with(self, gain: Floats) -> tuple[Floats, Floats, Floats]:
        """For each j with its g: the value, its variance, and the θⱼ that would explain it away."""
        change = self._change - gain * self._cross * self._changes
        variance = np.maximum(self._variance - gain * self._cross**2, 1e-30)
        needed = (1 - gain * self._own) * (self._changes - self._cross * change / variance)
        return change, variance, needed * self._units

    def freed(self, limit: float) -> tuple[Ints, Floats]:
        """The rows that make it insignificant if their priors are widened, and their changes then.

        Those are within `limit` declared sigmas, and the nearest come first.
        """
        calibration, held = self._calibration, self._calibration.held
        taken = calibration.prior_information(held) * self._units**2 * (1 - 1 / _FREED)
        change, variance, needed = self._with(
            -taken / np.maximum(1 - taken * self._own, 1 / _FREED)
        )
        out = np.abs(needed) / np.sqrt(calibration.declared_variance[held] + 1e-30)
        found = np.flatnonzero(
            (change**2 < SIGMAS**2 * variance) & (out < limit) & (held != self._row)
        )
        found = found[np.argsort(out[found])]
        return held[found], needed[found]

    def fixed(self, sure: float) -> tuple[float, Ints, Floats]:
        """Its change, if fixing one other value makes that `sure`; and that other."""
        calibration, held = self._calibration, self._calibration.held
        change, variance, _ = self._with(1 / self._own)
        squares = (
            change**2 / variance * (held != self._row) * (calibration.hourly_variance[held] > 0)
        )
        squares[np.abs(self._changes) < np.sqrt(self._own)] = 0.0  # It is as declared anyway.
        squares[variance > (1 - _CONFUSED) * self._variance] = 0.0
        best = np.flatnonzero((squares == squares.max()) & (squares > sure**2))[:1]
        unit = self._units[calibration.index[self._row]]
        return float(change[best].sum() * unit), held[best], self._with(0 * self._own)[2][best]
