"""What has been learned, in the terms of the fleet file."""

from dataclasses import replace

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.fleet.file.calibration_section import INDIVIDUAL
from lbekf_ros.fleet.reports import Learned
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.learning.calibration import INVERTED
from lbekf_ros.fleet.tracking.learning.declared import DELAYS
from lbekf_ros.fleet.tracking.motion.velocities import Mode
from lbekf_ros.fleet.tracking.reporting import delay_reference

_NOTICEABLY = 1.2  # times a declared sigma


def calibration(state: FleetState) -> list[Learned]:
    """Every value that is in the filter, or has been."""
    return by_row(state)[1]


def by_row(state: FleetState) -> tuple[list[int], list[Learned]]:
    """The same, and before them their rows of the calibration."""
    table, names, (value, variance) = state.calibration, state.roster.device_names, _reported(state)
    prior = np.where(
        np.isnan(table.declared_variance), table.prior_variance, table.declared_variance
    )
    numbers = np.array([value, np.sqrt(variance), table.declared, np.sqrt(prior)])
    inverted = table.rows_of(INVERTED)
    numbers[::2, inverted], numbers[1::2, inverted] = _inverted(
        numbers[::2, inverted], numbers[1::2, inverted]
    )
    every, found = [], []
    for name, rows in table.rows.items():
        if len(owners := table.used[rows].nonzero()[0]):
            every += rows[owners].tolist()
            for owner, own in zip(owners.tolist(), numbers.T[rows[owners]].tolist()):
                found.append(Learned(name, names[owner] if name in INDIVIDUAL else "", *own))
    return every, found


def _reported(state: FleetState) -> tuple[Floats, Floats]:
    """By row of the calibration, the values and their variances, as they are reported."""
    table = state.calibration
    value, variance = table.value.copy(), table.variance.copy()
    if len(table.held):
        change, held_variance = _observable(state)
        variance[table.held] = held_variance * table.units(table.held) ** 2
        value[table.held] = table.declared[table.held] + change
    return value, variance


def _inverted(value: Floats, sigma: Floats) -> tuple[Floats, Floats]:
    value = np.copysign(np.clip(np.abs(value), 0.1, 10.0), value)
    return 1 / value, sigma / value**2


def changed_by(one: Learned, change: float) -> Learned:
    """The same, as it would be with its row of the calibration this far from the declared."""
    inverted = one.quantity in INVERTED
    return replace(
        one, value=1 / (1 / one.declared + change) if inverted else one.declared + change
    )


def _trades(state: FleetState, covariance: Floats) -> list[tuple[Floats, Floats]]:
    """Changes of variables, θ′ = θ + u wᵀθ, that fix two unobservable directions.

    What the radios have in common counts as the fleet's offset, and delays count from the input
    that is on time.
    """
    table, change = state.calibration, delay_reference.learned_change(state)

    def among(*names: str) -> Floats:
        named = np.zeros(len(table.index))
        named[table.rows_of(names)] = 1.0
        return named[table.held]

    radios, common = among("radio_offset_m"), among("range_offset_m")
    trades = [(-among(*DELAYS), delay_reference.reference(state, covariance))]
    if radios.any() and common.any():
        # The middle half of the radios, so that one bad radio does not shift all the others.
        low, high = np.quantile(change[radios > 0], [0.25, 0.75])
        middle = radios * ((change >= low) & (change <= high) | (radios.sum() < 4))
        trades.append((2 * common - radios, middle / middle.sum()))
    return trades


def reported_weights(state: FleetState, covariance: Floats, index: int) -> Floats:
    """The value that is reported for one parameter, as weights on all of them, (K,)."""
    own = 1.0 * (np.arange(len(covariance)) == index)
    return np.asarray(own + sum(u[index] * w for u, w in _trades(state, covariance)))


def _observable(state: FleetState) -> tuple[Floats, Floats]:
    """The parameters' changes and variances, as they are reported."""
    covariance = state.estimate.filter.parameter_covariance
    change, variance = delay_reference.learned_change(state), covariance.diagonal().copy()
    for u, w in _trades(state, covariance):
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
    if len(slots := state.velocities.among(Mode.STRAPDOWN)):
        level, _, turning = np.sqrt(np.median(state.velocities.imu_noise.value[slots], axis=0))
        found["imu"] = {"sigma_m_s_per_root_s": level, "sigma_rad_per_root_s": turning}
    if len(slots := state.velocities.among(Mode.COASTING)):
        agility = np.median(state.velocities.agility.value[slots, 0])
        found["free"] = {"sigma_m_s_per_root_s": np.sqrt(agility)}
    larger = {
        kind: {
            key: float(value)
            for key, value in values.items()
            if value > _NOTICEABLY * getattr(getattr(sensors, kind), key)
        }
        for kind, values in found.items()
    }
    return {kind: values for kind, values in larger.items() if values}
