"""What has been learned, in the terms of the fleet file."""

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.fleet.file.calibration_section import INDIVIDUAL
from lbekf_ros.fleet.reports import Learned
from lbekf_ros.fleet.tracking.calibration import DELAYS, INVERTED
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.reporting import delay_reference

_NOTICEABLY = 1.2  # times a declared sigma


def calibration(state: FleetState) -> list[Learned]:
    """Every value that is in the filter, or has been."""
    table, names, found = state.calibration, state.roster.device_names, []
    value, variance = table.value.copy(), table.variance.copy()
    if len(table.held):
        change, held_variance = _observable(state)
        variance[table.held] = held_variance * table.units(table.held) ** 2
        value[table.held] = table.declared[table.held] + change
    prior = np.where(np.isnan(table.declared_variance), table.stationary, table.declared_variance)
    for name, rows in table.rows.items():
        owners = np.flatnonzero(table.used[rows])
        rows = rows[owners]
        now = (value[rows], np.sqrt(variance[rows]))
        first = (table.declared[rows], np.sqrt(prior[rows]))
        if name in INVERTED:
            now, first = _inverted(*now), _inverted(*first)
        for owner, *numbers in zip(owners, *(column.tolist() for column in (*now, *first))):
            found.append(Learned(name, names[owner] if name in INDIVIDUAL else "", *numbers))
    return found


def _inverted(value: Floats, sigma: Floats) -> tuple[Floats, Floats]:
    value = np.copysign(np.clip(np.abs(value), 0.1, 10.0), value)
    return 1 / value, sigma / value**2


def _observable(state: FleetState) -> tuple[Floats, Floats]:
    """The parameters' changes and variances, with two unobservable directions fixed.

    What the radios have in common counts as the fleet's offset, and delays count from the input
    that is on time. Each is a change of variables, θ′ = θ + u wᵀθ.
    """
    table, covariance = state.calibration, state.estimate.filter.parameter_covariance
    change, variance = delay_reference.learned_change(state), covariance.diagonal().copy()

    def among(*names: str) -> Floats:
        return np.isin(table.held, table.rows_of(names)).astype(float)

    radios, common = among("radio_offset_m"), among("range_offset_m")
    late = among(*DELAYS)
    trades = [(-late, delay_reference.reference(state, covariance))]
    if radios.any() and common.any():
        # The middle half of the radios, so that one bad radio does not shift all the others.
        low, high = np.quantile(change[radios > 0], [0.25, 0.75])
        middle = radios * ((change >= low) & (change <= high) | (radios.sum() < 4))
        trades.append((2 * common - radios, middle / middle.sum()))
    for u, w in trades:
        pull = covariance @ w
        change, variance = change + u * (w @ change), variance + u * (2 * pull + u * (w @ pull))
    # The value that the others count from is not known any better for that.
    return change, np.where(variance > 1e-10, variance, covariance.diagonal())


def noise(state: FleetState) -> dict[str, dict[str, float]]:
    """The keys of `sensors` that the fleet's typical sensor has shown to be too small."""
    sensors, monitor, found = state.fleet.sensors, state.monitor, {}
    for kind, streams in monitor.streams.items():
        if len(streams.record):
            found[kind] = {"sigma": streams.white**0.5}
            if streams.bias > streams.first_bias:
                found[kind]["bias_sigma"] = streams.bias**0.5
    if (driven := state.table.expects_odometry & state.table.in_filter).any():
        moving, turning = np.sqrt(np.median(monitor.usual_factor[driven], axis=0))
        found["odometry"] = {
            key: getattr(sensors.odometry, key) * (moving if "_m_" in key else turning)
            for key in vars(sensors.odometry)
            if key.startswith("sigma")
        }
    larger = {
        kind: {
            key: float(value)
            for key, value in values.items()
            if value > _NOTICEABLY * getattr(getattr(sensors, kind), key)
        }
        for kind, values in found.items()
    }
    return {kind: values for kind, values in larger.items() if values}
