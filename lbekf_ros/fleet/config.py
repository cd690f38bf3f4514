"""The fleet file: one YAML file for the robots, their sensors and the filter."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.banded.orderings import ORDERINGS
from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.filter import LINEARIZATIONS, METHODS
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.file import patterns
from lbekf_ros.fleet.file.agents_section import Anchor, Radio, Robots
from lbekf_ros.fleet.file.calibration_section import Calibration
from lbekf_ros.fleet.file.document import Entry, parse_document, read_text
from lbekf_ros.fleet.file.io_sections import Input, Outputs
from lbekf_ros.fleet.file.log_section import Log
from lbekf_ros.fleet.file.schema import REQUIRED, checking, key, parse
from lbekf_ros.fleet.file.sensors_section import Sensors
from lbekf_ros.fleet.kinds import MEASUREMENTS
from lbekf_ros.fleet.roster import Roster
from lbekf_ros.fleet.sensors.sensor import Sensor

FORMAT_VERSION = 1
MOST_ROBOT_INPUTS = 2_000_000  # each input counts once for each robot that has it


@dataclass(frozen=True, kw_only=True)
class Datum:
    """The map's origin on the WGS 84 ellipsoid. The map's axes are east, north and up."""

    latitude_deg: float = key(REQUIRED, "North positive.", low=-90, high=90)
    longitude_deg: float = key(REQUIRED, "East positive.", low=-180, high=180)
    altitude_m: float = key(0.0, "Above the ellipsoid.", low=-1e4, high=1e5)


def checked_datum(*numbers: float) -> Datum:
    """A datum from its latitude, longitude and altitude, within the limits of a fleet file's."""
    for part, number in zip(fields(Datum), numbers):
        low, high = part.metadata["low"], part.metadata["high"]
        if not isinstance(number, Real) or not low <= float(number) <= high:
            raise LbekfError(f"{part.name} must lie between {low:g} and {high:g}, got {number!r}")
    return Datum(**{part.name: float(number) for part, number in zip(fields(Datum), numbers)})


@dataclass(frozen=True, kw_only=True)
class SiteSettings:
    """Where a 3-D fleet's robots can be. That tells one from its mirror image in the anchors."""

    floor_m: float | None = key(None, "The least z of any robot.", low=-1e5, high=1e5)
    ceiling_m: float | None = key(None, "The greatest.", low=-1e5, high=1e5)

    def __post_init__(self) -> None:
        if self.heights[0] >= self.heights[1]:
            raise LbekfError("ceiling_m must lie above floor_m")

    @property
    def heights(self) -> tuple[float, float]:
        """The floor and the ceiling, each infinite if not given."""
        floor, ceiling = self.floor_m, self.ceiling_m
        return -math.inf if floor is None else floor, math.inf if ceiling is None else ceiling


@dataclass(frozen=True, kw_only=True)
class FrameSettings:
    """The frame that a fleet localizes in while it has no start, anchor or fix."""

    own: bool = key(True, "Whether it takes a frame of its own, or has no poses until then.")
    reference: str | None = key(
        None, "The robot whose odom frame that is. By default the first that moves."
    )


@dataclass(frozen=True, kw_only=True)
class FilterSettings:
    """The filter. The defaults suit up to about 3,000 robots; beyond that, use `regions`."""

    method: str = key(
        "banded",
        "`regions` is for thousands of robots. `paper` is Algorithm 2; `dense` the full EKF.",
        choices=METHODS,
    )
    bandwidth: int | None = key(
        None, "A fixed L, in scalar diagonals. By default it follows the links.", low=0
    )
    ordering: str = key("auto", "How agents are relabeled.", choices=ORDERINGS)
    modes: int | None = key(None, "Slow modes. By default as many as help.", low=0, high=2000)
    linearization: str = key("jacobian", "Of the measurements.", choices=LINEARIZATIONS)
    gate: float = key(
        0.999,
        "The probability that a good reading passes. At 1 there is no gate, and so no robust "
        "weights, suspects or relocation.",
        low=0.5,
        high=1,
    )
    iterations: int = key(
        5, "The most linearizations of one update, for precise readings.", low=1, high=100
    )
    threads: int = key(1, "BLAS threads.", low=1, high=256)
    workers: int = key(1, "Processes that share the regions.", low=1, high=1024)
    scheduler: str | None = key(
        None, "The address of a Dask scheduler, whose workers then run the regions."
    )
    learn: bool = key(
        True, "Whether calibration and noise are learned. An IMU's biases always are."
    )
    max_parameters: int = key(
        350, "Calibration values in the state. A large fleet learns those that fit.", low=0
    )
    max_links: int = key(
        200,
        "Links whose lasting error is in the state. N robots need N (N − 1) / 2, and at least 4 "
        "for each robot or spare, so the default serves 20. A larger fleet weighs its ranges down "
        "instead, and takes its geometry as declared.",
        low=0,
        high=10_000,
    )
    max_velocities: int = key(
        50,
        "Robots whose velocity is in the state. A fleet with more `free` and `inertial` ones takes "
        "them all for random walks, as the paper does, and uses no IMU.",
        low=0,
        high=1000,
    )
    warn_sigma_m: float = key(5.0, "A robot whose ellipse has a larger sigma is named.", low=1e-3)

    def __post_init__(self) -> None:
        if (self.workers > 1 or self.scheduler) and self.method != "regions":
            raise LbekfError("workers and a scheduler need `method: regions`")


@dataclass(frozen=True, kw_only=True)
class Timing:
    """Time limits, in the fleet's own time."""

    window_s: float = key(1.0, "How late a reading may be and still apply.", low=0.01, high=60)
    clock_tolerance_s: float = key(
        2.0, "A stamp further outside the window comes from another clock.", low=0.01, high=600
    )
    stale_after_s: float = key(2.0, "Silence after which a robot is stale.", low=0.01)
    leave_after_s: float = key(60.0, "Silence after which it leaves the fleet.", low=0.01)


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Bounds on what one fleet may ask of the machine."""

    memory_mb: float = key(4096.0, "For the covariance. A larger fleet is refused.", low=1e-3)
    table_rows: int = key(1_000_000, "In one message. A larger one is dropped.", low=1)
    queued_rows: int = key(1_000_000, "Waiting for a step. The oldest go first.", low=10)
    topic_rate_hz: float = key(1000.0, "On one topic. The excess is dropped.", low=1)
    stream_rate_hz: float = key(
        100.0,
        "Of one link or sensor, in a step with over 2,000 readings of a kind. The oldest go.",
        low=1,
        high=1e9,
    )


@dataclass(frozen=True, kw_only=True)
class CheckpointSettings:
    """Where the node saves its state, to resume from after a crash."""

    path: str = key(REQUIRED, "The file, relative to the node's working directory.")
    period_s: float = key(1.0, "Time between saves.", low=0.01, high=1e5)


@dataclass(frozen=True, kw_only=True)
class Fleet:
    """A fleet file."""

    version: int = key(FORMAT_VERSION, "Of this format.", low=1, high=FORMAT_VERSION)
    model: str = key(
        "pose2d",
        "`pose2d` estimates x, y and yaw, and `pose3d` z too. The position models need odometry "
        "whose axes are already east, north and up.",
        choices=MODELS,
    )
    rate_hz: float = key(10.0, "Steps per second.", low=0.01, high=200)
    datum: Datum | None = key(None, "By default, the first consistent GPS fixes give it.")
    robots: tuple[Robots, ...] = key(REQUIRED, "Who is localized.")
    anchors: tuple[Anchor, ...] = key((), "What stands at known places.")
    radios: tuple[Radio, ...] = key((), "Radio ids, where they are not the robots' own ids.")
    site: SiteSettings = key(SiteSettings(), "A floor and a ceiling.")
    frame: FrameSettings = key(FrameSettings(), "For a site that nobody surveyed.")
    inputs: tuple[Input, ...] = key((), "Topics to read, live or from a bag.")
    sensors: Sensors = key(Sensors(), "Noise.")
    calibration: Calibration = key(Calibration(), "Offsets, scales and delays.")
    outputs: Outputs = key(Outputs(), "Topics and frames to publish.")
    filter: FilterSettings = key(FilterSettings(), "The filter.")
    timing: Timing = key(Timing(), "Time limits.")
    limits: Limits = key(Limits(), "Size limits.")
    checkpoint: CheckpointSettings | None = key(None, "By default nothing is saved.")
    log: Log = key(Log(), "For `lbekf replay`.")
    simulation: Entry | None = key(None, "Makes the file a scenario. Only the simulator reads it.")

    def __post_init__(self) -> None:
        roster = self.roster
        selected, total = [], 0
        for number, source in enumerate(self.inputs):
            with checking("inputs", number, "robots"):
                selected.append(roster.select(source.robots))
            with checking("inputs", number):
                if (total := total + len(selected[-1])) > MOST_ROBOT_INPUTS:
                    raise LbekfError(f"the robots have more than {MOST_ROBOT_INPUTS} inputs in all")
        for number, (source, slots) in enumerate(zip(self.inputs, selected)):
            with checking("inputs", number, "topic"):
                self._check_topic(source.topic, slots)
        for number, entry in enumerate(self.calibration.each):
            with checking("calibration", "each", number, "of"):
                roster.select_devices(entry.of)
        self._check_heights()
        for robots in ("tf_except", "on_board"):
            with checking("outputs", robots):
                roster.select(getattr(self.outputs, robots))
        for number, group in enumerate(self.robots):
            with checking("robots", number, "motion"):
                if group.motion == "inertial" and not MODELS[self.model].has_heading:
                    raise LbekfError("`motion: inertial` needs `model: pose3d`, or `pose2d`")
        self.own_sensors  # noqa: B018, since it checks them
        with checking("frame", "reference"):
            if (name := self.frame.reference) and roster.is_station[roster.slot(name)]:
                raise LbekfError(f"the frame's reference must be a robot, but {name} is an anchor")
        surveyed = roster.is_anchor.any() or np.isfinite(roster.start[:, 0]).any()
        if surveyed and self.datum is None and any(i.kind == "gps" for i in self.inputs):
            raise LbekfError("datum is needed to put GPS fixes on one map with anchors or starts")

    def _check_heights(self) -> None:
        given = {
            "site": self.site != SiteSettings(),
            **{f"a {s.kind} input": _needs_three_dimensions(s.kind) for s in self.inputs},
            "a robot's height_m": any(group.height_m is not None for group in self.robots),
        }
        for what, is_given in given.items():
            if is_given and MODELS[self.model].dimension == 2:
                raise LbekfError(f"{what} needs a 3-D model, such as `model: pose3d`")
        roster = self.roster
        floor, ceiling = self.site.heights
        for heights in (roster.height, roster.start[:, 2]):
            beyond = ((heights < floor) | (heights > ceiling)) & ~roster.is_station
            if beyond.any():
                name = roster.names[int(beyond.argmax())]
                raise LbekfError(f"{name} is declared to be beyond the site's floor or ceiling")

    def _check_topic(self, pattern: str, slots: Ints) -> None:
        """Refuse an input's topic if the name of one of its robots spoils it, or it is our own."""
        for slot in slots if "robot" in patterns.placeholders(pattern) else ():
            name = self.roster.names[slot]
            if not patterns.is_topic(topic := patterns.example(pattern, name)) or "/" in name:
                raise LbekfError(
                    f"the robot name {name!r} makes {topic!r}, which is no valid topic"
                )
        if pattern in (self.outputs.odometry, self.outputs.fix):
            raise LbekfError(f"{pattern} is both an input and the node's own output")

    @cached_property
    def measurements(self) -> dict[str, Sensor]:
        """Each kind of measurement, as this fleet has it."""
        sensors = self.sensors
        if not self.has_link_states:  # Residuals alone would not show that guess to be too wide.
            sensors = replace(sensors, range=replace(sensors.range, unknown_bias_sigma=0.0))
            sensors = replace(sensors, tdoa=replace(sensors.tdoa, unknown_bias_sigma=0.0))
        known = sensors, self.roster, MODELS[self.model], self.filter.learn
        return {name: kind(*known) for name, kind in MEASUREMENTS.items()}

    @cached_property
    def own_sensors(self) -> list[Sensors]:
        """The settings of each entry of `robots`, and then the anchors'. See `Roster.group`."""
        entries = [*(group.sensors for group in self.robots), None]
        return [self.sensors if own is None else self.sensors.overridden(own) for own in entries]

    def declared(self, setting: Callable[[Sensors], Any]) -> Floats:
        """By slot, a number or a row of numbers from each robot's own sensors."""
        return np.array([setting(own) for own in self.own_sensors], float)[self.roster.group]

    @cached_property
    def has_velocities(self) -> bool:
        """Whether robots without odometry have velocities in the filter, or are random walks."""
        count = np.count_nonzero(np.isin(self.roster.motion, ("free", "inertial")))
        return bool(count <= self.filter.max_velocities and self.filter.max_velocities)

    @cached_property
    def has_link_states(self) -> bool:
        """Whether each link's lasting error is a state of the filter.

        Those of an antenna array's links are too much alike to be taken for separate ones.
        """
        robots, most = np.count_nonzero(~self.roster.optional), self.filter.max_links
        is_small = max(robots * (robots - 1) / 2, 4 * self.roster.robot_count) <= most
        return bool(self.filter.learn and is_small and not self.roster.has_array.any())

    @cached_property
    def roster(self) -> Roster:
        """Every robot, anchor and radio, one by one."""
        return Roster(self.robots, self.anchors, self.radios, MODELS[self.model])


def _needs_three_dimensions(kind: str) -> bool:
    return kind in MEASUREMENTS and not MEASUREMENTS[kind].width(MODELS["pose2d"])


def load_fleet(path: str | Path) -> Fleet:
    """Read and check a fleet file. Any fault is an `LbekfError` with the line and the cause."""
    return parse(Fleet, parse_document(read_text(Path(path)), str(Path(path))))


def parse_fleet(text: str) -> Fleet:
    """As `load_fleet`, from the file's text."""
    return parse(Fleet, parse_document(text, "the fleet file"))
