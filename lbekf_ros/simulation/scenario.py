"""A scenario: a fleet file with a `simulation` section, checked against each other."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.motion import MODELS, Model
from lbekf_ros.estimation.states import YAW
from lbekf_ros.fleet.config import Fleet, load_fleet
from lbekf_ros.fleet.file.agents_section import padded_xyz
from lbekf_ros.fleet.file.schema import parse
from lbekf_ros.simulation.faults import PER_IMU, PER_ROBOT, RobotFault
from lbekf_ros.simulation.settings import Simulation
from lbekf_ros.simulation.site import Site

# Each stream has its own generator, so that adding a fault changes no other random number. A
# stream's index is part of its seed: add new ones at the end.
_STREAMS = (
    "layout",
    "motion",
    "churn",
    "blocked",
    "delivery",
    "odometry",
    "start",
    "range",
    "bearing",
    "signal",
    "relative",
    "position",
    "gps",
    "heading",
    "miscalibration",
    "degraded",
    "height",
    "sway",
    "lasting",
    "shared",
    "imu",
    "tdoa",
    "blocked_legs",
)


@dataclass(frozen=True)
class Scenario:
    """A fleet, and the world to simulate it in."""

    fleet: Fleet
    simulation: Simulation

    def __post_init__(self) -> None:
        roster, settings = self.fleet.roster, self.simulation
        if len(settings.size_m) != self.model.dimension:
            raise LbekfError(f"size_m needs {self.model.dimension} values for {self.fleet.model}")
        if self.carriers("gps").any() and self.fleet.datum is None:
            raise LbekfError("GPS can only be simulated with a datum")
        if self.carriers("heading").any() and YAW not in self.model:
            raise LbekfError("headings can only be simulated for the models pose2d and pose3d")
        if settings.sway is not None and not (self.model.dimension == 3 and YAW in self.model):
            raise LbekfError("sway can only be simulated for the model pose3d")
        if (roster.devices.find_all(roster.ids) != np.arange(len(roster))).any():
            raise LbekfError("links are simulated by robot id, so no radio may take such an id")
        for slot in roster.select(()):
            place = self.places[slot, : self.model.dimension]
            if np.isfinite(place).all():
                self._check_place(roster.names[slot], place.tolist())
        for goal in settings.route_m:
            self._check_place("a goal of route_m", goal)
        if others := settings.inertia.robots:
            self._check_robots(others, roster.motion != "static", "motion to smooth")
        self._check_faults()
        self._check_sensor_faults()

    @property
    def model(self) -> Model:
        """The fleet's motion model."""
        return MODELS[self.fleet.model]

    @cached_property
    def site(self) -> Site:
        """The site's bounds, walls and zones."""
        return Site(self.simulation)

    @cached_property
    def places(self) -> Floats:
        """Each slot's first pose, (S, 4), with NaN for what is left to chance."""
        roster = self.fleet.roster
        places = roster.start.copy()
        for name, place in self.simulation.layout.items():
            slot = roster.slot(name)
            if np.isfinite(places[slot, 0]) and not roster.unsurveyed[slot]:
                raise LbekfError(f"layout places {name!r}, which has a place already")
            if not roster.is_station[slot]:
                self._check_place(name, place)
            places[slot, :3] = padded_xyz(place)
        unplaced = roster.is_station & np.isnan(places[:, 0])
        places[unplaced, :3] = self.site.spread(int(unplaced.sum()))
        places[roster.is_station, 3] = 0.0
        places[:, 2] = np.where(np.isnan(roster.height), places[:, 2], roster.height)
        return places

    @cached_property
    def flies(self) -> Mask:
        """Which slots are free to change their height, (S,)."""
        return np.asarray(np.isnan(self.fleet.roster.height) & (self.model.dimension == 3))

    @cached_property
    def has_inertia(self) -> Mask:
        """Which slots move smoothly, (S,)."""
        chosen: Mask = self.fleet.roster.motion == "inertial"
        if others := self.simulation.inertia.robots:
            chosen[self.fleet.roster.select(others)] = True
        return chosen

    @cached_property
    def has_imu(self) -> Mask:
        """Which slots are inertial and have that input, (S,)."""
        return np.asarray(self.carriers("imu") & (self.fleet.roster.motion == "inertial"))

    def carriers(self, kind: str) -> Mask:
        """Which slots have an input of this kind, (S,)."""
        chosen = np.zeros(len(self.fleet.roster), dtype=bool)
        for source in self.fleet.inputs:
            if source.kind == kind:
                chosen[self.fleet.roster.select(source.robots)] = True
        return chosen

    def carriers_by_kind(self, kinds: Iterable[str]) -> dict[str, Mask]:
        """`carriers` for each of these kinds that some robot has."""
        masks = {kind: self.carriers(kind) for kind in kinds}
        return {kind: mask for kind, mask in masks.items() if mask.any()}

    def affected_by(self, faults: Iterable[RobotFault], time: float) -> Mask:
        """Which slots have one of these faults at `time`, (S,)."""
        chosen = np.zeros(len(self.fleet.roster), dtype=bool)
        for fault in faults:
            if fault.holds(time):
                chosen[self.fleet.roster.select(fault.robots)] = True
        return chosen

    def noise_factors(self, kind: str, time: float, *ends: Ints) -> Floats:
        """The factors, (M, 1), that `faults.noisy` puts on the sigmas of M readings.

        `ends` are the readings' slots: one array for a sensor on a robot, and two for links.
        """
        factors = np.ones((len(ends[0]), 1))
        for noisy in self.simulation.faults.noisy:
            if noisy.kind == kind and noisy.holds(time):
                chosen = np.isin(ends, self.fleet.roster.select(noisy.robots))
                factors[chosen.any(axis=0)] *= noisy.factor
        return factors

    def states(self, poses: Floats) -> Floats:
        """The model's states, (N, size), of poses, (N, 4)."""
        return poses[:, self.model.axes]

    def random(self, stream: str, seed: int | None) -> np.random.Generator:
        """One stream of random numbers. Without a seed, the scenario's own is used."""
        if seed is not None and seed < 0:
            raise LbekfError(f"seed must not be negative, got {seed}")
        seed = self.simulation.seed if seed is None else seed
        return np.random.default_rng([seed, _STREAMS.index(stream)])

    def _check_place(self, what: str, place: Sequence[float]) -> None:
        size = self.simulation.size_m
        if len(place) != len(size):
            raise LbekfError(f"{what} needs {len(size)} coordinates, got {len(place)}")
        if not all(0 <= value <= limit for value, limit in zip(place, size)):
            raise LbekfError(f"{what} is at {list(place)}, outside the site of size {list(size)}")

    def _check_faults(self) -> None:
        roster, faults = self.fleet.roster, self.simulation.faults
        for link in faults.biased_links:
            if len({roster.slot(name) for name in link.between}) < 2:
                raise LbekfError("a biased link needs two different ends")
        beacons = self.carriers("gps") | self.carriers("position")
        for spoofed in faults.spoofed:
            if not beacons[roster.slot(spoofed.robot)]:
                raise LbekfError(f"{spoofed.robot} has no gps or position input to spoof")
        for carried in faults.carried:
            if roster.is_anchor[roster.slot(carried.robot)]:
                raise LbekfError(f"{carried.robot} is an anchor, and cannot be carried")
            self._check_place(f"the carried {carried.robot}", carried.to_m)
        for moved in faults.moved_anchors:
            if not roster.is_anchor[roster.slot(moved.anchor)]:
                raise LbekfError(f"{moved.anchor} is a robot, not an anchor with a known position")
        for misnamed in faults.misnamed_radios:
            if len({roster.slot(misnamed.robot), roster.slot(misnamed.called)}) < 2:
                raise LbekfError(f"{misnamed.robot} cannot be misnamed as itself")
        for fault in (*faults.silent, *faults.offline, faults.churn):
            if fault is not None:
                self._select_nonempty(fault.robots)

    def _check_sensor_faults(self) -> None:
        faults, robots = self.simulation.faults, ~self.fleet.roster.is_anchor
        for wheels in (*faults.slipping, *faults.frozen_odometry):
            self._check_robots(wheels.robots, robots, "odometry")
        for jump in faults.odometry_jumps:
            self._check_robots(jump.robots, self.carriers("odometry"), "odometry input")
            if len(jump.by_m) > self.model.dimension:
                raise LbekfError(f"by_m takes at most {self.model.dimension} values")
        beacons = self.carriers("gps") | self.carriers("position")
        for receivers in (*faults.frozen_fixes, *faults.degraded_fixes):
            self._check_robots(receivers.robots, beacons, "gps or position input")
        for imus in (*faults.saturated_imus, *faults.frozen_imus, *faults.imu_gaps):
            self._check_robots(imus.robots, self.has_imu, "imu input with `motion: inertial`")
        for noisy in faults.noisy:
            self._select_nonempty(noisy.robots)
        for entry in faults.miscalibration:
            self._select_nonempty(entry.robots)
            for name in (*PER_ROBOT, *PER_IMU):
                if name != "radio_offset_m" and getattr(entry, name):
                    self._check_robots(entry.robots, robots, name)

    def _check_robots(self, names: Sequence[str], having: Mask, what: str) -> None:
        slots = self._select_nonempty(names)
        lacking = slots[~having[slots]]
        if len(lacking):
            raise LbekfError(f"{self.fleet.roster.names[lacking[0]]} has no {what}")

    def _select_nonempty(self, names: Sequence[str]) -> Ints:
        slots = self.fleet.roster.select(names)
        if not len(slots):
            raise LbekfError(f"no robot has an id in {', '.join(names)}")
        return slots


def scenario_of(fleet: Fleet) -> Scenario:
    """The scenario that a fleet file's `simulation` section describes."""
    if fleet.simulation is None:
        raise LbekfError("the fleet file has no simulation section, so it is no scenario")
    simulation = parse(Simulation, fleet.simulation)
    try:
        return Scenario(fleet, simulation)
    except LbekfError as error:
        fleet.simulation.refuse(str(error))


def load_scenario(path: str | Path) -> Scenario:
    """Read and check a scenario. Any fault is an `LbekfError` with the line and the cause."""
    fleet = load_fleet(path)
    if fleet.simulation is None:
        raise LbekfError(f"{path} has no simulation section, so it is no scenario")
    return scenario_of(fleet)
