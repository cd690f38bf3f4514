"""The fleet file's `sensors` section: how far each kind of reading can be trusted."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from lbekf_ros.arrays import Floats, Mask
from lbekf_ros.estimation.measurements import signal_distance
from lbekf_ros.fleet.file.document import Entry
from lbekf_ros.fleet.file.schema import key, parse, unknown

_Kind = TypeVar("_Kind", bound="_SeldomKnownNoise")
# Keys that hold for the whole fleet, in the sections of which a robot may have its own.
_FLEET_WIDE = ("blind_speed_m_s", "max_speed_m_s", "max_turn_rad_s")
_JUMP_MARGIN = 0.3  # metres and radians that a step may exceed the speed limits by


@dataclass(frozen=True, kw_only=True)
class OdometryNoise:
    """How odometry drifts. Variances add up with time and with distance."""

    sigma_m_per_root_s: float = key(0.01, "Position drift over one second.", low=0, high=100)
    sigma_m_per_root_m: float = key(0.03, "Position drift over one metre.", low=0, high=100)
    sigma_rad_per_root_s: float = key(0.01, "Yaw drift over one second.", low=0, high=10)
    sigma_rad_per_root_rad: float = key(0.03, "Yaw drift over one radian of turn.", low=0, high=10)
    vertical_sigma_m_per_root_s: float | None = key(
        None, "In 3-D, height drift over one second. By default as horizontal.", low=0, high=100
    )
    vertical_sigma_m_per_root_m: float | None = key(
        None, "Likewise, over one metre.", low=0, high=100
    )
    blind_speed_m_s: float = key(
        1.0,
        "How fast a robot without odometry is taken to move, until its velocity is known.",
        low=1e-3,
        high=1e3,
    )
    max_speed_m_s: float = key(20.0, "A faster step is a jump, not motion.", low=0.01, high=1e4)
    max_turn_rad_s: float = key(10.0, "Likewise for turning.", low=0.01, high=1e3)

    @property
    def variances(self) -> Floats:
        """(3, 2): level, vertical and in yaw; for a second, and for a metre or a radian."""
        level = self.sigma_m_per_root_s, self.sigma_m_per_root_m
        own = self.vertical_sigma_m_per_root_s, self.vertical_sigma_m_per_root_m
        vertical = [usual if sigma is None else sigma for sigma, usual in zip(own, level)]
        return np.square(
            [level, vertical, (self.sigma_rad_per_root_s, self.sigma_rad_per_root_rad)]
        )

    def is_motion(self, metres: Floats, dt: Floats | float, radians: Floats | float = 0.0) -> Mask:
        """Whether steps of these lengths and turns, in `dt` seconds each, are no jumps or NaN."""
        near = metres <= self.max_speed_m_s * dt + _JUMP_MARGIN
        return np.asarray(near & (np.abs(radians) <= self.max_turn_rad_s * dt + _JUMP_MARGIN))


@dataclass(frozen=True, kw_only=True)
class Agility:
    """How fast the velocity of a robot without odometry or IMU changes. That is learned."""

    sigma_m_s_per_root_s: float = key(
        1.0, "Its change over one second, which learning starts from.", low=1e-4, high=100
    )
    least_sigma_m_s_per_root_s: float = key(
        0.15, "Learning goes no lower, since a parked robot may drive off.", low=1e-4, high=100
    )


@dataclass(frozen=True, kw_only=True)
class ImuSettings:
    """An IMU's units, range and least noise. Vibration is learned on top of that noise."""

    sigma_m_s_per_root_s: float = key(
        0.03, "Velocity drift over one second: the accelerometer's density.", low=1e-5, high=100
    )
    sigma_rad_per_root_s: float = key(
        0.0005,
        "Attitude drift over one second: the gyro's density.",
        low=1e-6,
        high=10,
    )
    acceleration_unit: str = key("m/s2", "Of `ax`, `ay` and `az`.", choices=("m/s2", "g"))
    rate_unit: str = key("rad/s", "Of `wx`, `wy` and `wz`.", choices=("rad/s", "deg/s"))
    max_acceleration_m_s2: float = key(
        156.0, "Its range, on each axis. A sample that reaches it is dropped.", low=1, high=1e5
    )
    max_rate_rad_s: float = key(34.0, "Likewise.", low=0.01, high=1e4)


@dataclass(frozen=True, kw_only=True)
class Noise:
    """White noise, and a bias that one link or receiver keeps for a while."""

    sigma: float = key(
        1.0, "White noise in m, rad or dB, where a reading brings no variance.", low=1e-5, high=1e4
    )
    bias_sigma: float = key(
        0.0, "The slow error, which repeated readings do not average out.", low=0, high=1e4
    )
    bias_time_s: float = key(5.0, "How long that error lasts.", low=1e-3, high=1e6)


@dataclass(frozen=True, kw_only=True)
class _SeldomKnownNoise(Noise):
    unknown_bias_sigma: float = key(
        0.0,
        "The slow error until the readings show its size. Giving `bias_sigma` sets this too.",
        low=0,
        high=1e4,
    )


def _declared(noise: _Kind, entry: Entry) -> _Kind:
    """The section over its default `noise`. A slow error that is declared is no longer unknown."""
    noise = parse(type(noise), entry, noise)
    given = {name.lower() for name, value in entry.mapping().items() if not value.is_empty}
    if "bias_sigma" in given and "unknown_bias_sigma" not in given:
        return replace(noise, unknown_bias_sigma=noise.bias_sigma)
    return noise


@dataclass(frozen=True, kw_only=True)
class RangeNoise(_SeldomKnownNoise):
    """Ranges."""

    max_m: float = key(500.0, "The radios' reach. Longer ranges are dropped.", low=0.01, high=1e6)
    array_bias_sigma: float = key(
        0.25,
        "The slow error where a robot has several antennas, which its body shadows in turn, until "
        "driving shows it to be smaller.",
        low=0,
        high=1e4,
    )

    @classmethod
    def from_entry(cls, entry: Entry) -> "RangeNoise":
        """The section."""
        return _declared(Sensors().range, entry)


@dataclass(frozen=True, kw_only=True)
class TdoaNoise(_SeldomKnownNoise):
    """Differences of ranges, from time differences of arrival."""

    @classmethod
    def from_entry(cls, entry: Entry) -> "TdoaNoise":
        """The section."""
        return _declared(Sensors().tdoa, entry)


@dataclass(frozen=True, kw_only=True)
class GpsNoise(_SeldomKnownNoise):
    """GPS fixes."""

    shared_ratio: float = key(
        1.0,
        "A further slow error that all receivers have in common, as a multiple of each one's own.",
        low=0,
        high=100,
    )

    @classmethod
    def from_entry(cls, entry: Entry) -> "GpsNoise":
        """The section."""
        return _declared(Sensors().gps, entry)


@dataclass(frozen=True, kw_only=True)
class SignalNoise(Noise):
    """Received signal strength, by the log-distance model."""

    power_at_1m_dbm: float = key(-40.0, "Received power at one metre.", low=-200, high=100)
    exponent: float = key(2.0, "The path-loss exponent.", low=0.5, high=10)

    def distance(self, power: Floats) -> Floats:
        """The distance d at which this power is expected: P = P_1m - 10 exponent log10(d)."""
        return signal_distance(power, self.power_at_1m_dbm, self.exponent)


@dataclass(frozen=True, kw_only=True)
class Sensors:
    """Noise, for each kind of reading."""

    odometry: OdometryNoise = key(OdometryNoise(), "For `odometry` and `twist`.")
    imu: ImuSettings = key(ImuSettings(), "For robots with `motion: inertial`.")
    free: Agility = key(Agility(), "For `motion: free`, and while odometry or an IMU is silent.")
    range: RangeNoise = key(
        RangeNoise(sigma=0.1, bias_sigma=0.05, bias_time_s=2.0, unknown_bias_sigma=0.15), "Metres."
    )
    tdoa: TdoaNoise = key(
        TdoaNoise(sigma=0.15, bias_sigma=0.07, bias_time_s=2.0, unknown_bias_sigma=0.2),
        "Metres, of a difference. Each of its two legs has half the variance.",
    )
    bearing: Noise = key(Noise(sigma=0.05), "Radians.")
    signal: SignalNoise = key(SignalNoise(sigma=4.0), "Decibels.")
    relative: Noise = key(Noise(sigma=0.2), "Metres.")
    position: Noise = key(Noise(sigma=0.5), "Metres. Also of a `pose`.")
    yaw: Noise = key(Noise(sigma=0.05), "Radians. Also of a `pose`.")
    gps: GpsNoise = key(
        GpsNoise(sigma=1.5, bias_sigma=1.0, bias_time_s=20.0, unknown_bias_sigma=3.0), "Metres."
    )
    heading: Noise = key(Noise(sigma=0.05, bias_sigma=0.1, bias_time_s=10.0), "Radians.")
    height: Noise = key(Noise(sigma=0.1, bias_sigma=0.1, bias_time_s=20.0), "Metres.")

    def of(self, kind: str) -> Noise:
        """The noise of one kind of measurement."""
        noise: Noise = getattr(self, kind)
        return noise

    def overridden(self, entry: Entry) -> "Sensors":
        """These settings with one robot's own `sensors` section laid over them."""
        own = {}
        for written, section in entry.mapping().items():
            if (name := written.lower()) not in vars(self):
                section.refuse(unknown("key", written, vars(self)))
            if name in own:
                section.refuse("is given twice")
            usual = getattr(self, name)
            own[name] = usual if section.is_empty else parse(type(usual), section, usual)
            for setting, value in ({} if section.is_empty else section.mapping()).items():
                only_sigma = isinstance(usual, Noise) and setting.lower() != "sigma"
                if only_sigma or setting.lower() in _FLEET_WIDE:
                    value.refuse("holds for the whole fleet; give it in the top-level `sensors`")
        return replace(self, **own)
