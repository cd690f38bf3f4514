"""Who may be in the fleet: names, ids and radios, resolved to array indices."""

import re
from collections.abc import Sequence
from itertools import repeat
from typing import Any

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.motion import Model
from lbekf_ros.fleet.file import patterns
from lbekf_ros.fleet.file.agents_section import (
    MOST_AGENTS,
    Anchor,
    Radio,
    Robots,
    Undeclared,
    padded_xyz,
)
from lbekf_ros.fleet.file.schema import checking, unknown

_SHORTEST_BASELINE_M = 0.15
_INTEGER = re.compile(r"(\d{1,18})(?:\.0*)?|0x([0-9a-f]{1,15})", re.ASCII)


def id_number(text: str) -> int | None:
    """The number that an id stands for, if it is one: `7`, `7.0`, `07` and `0x7` are all 7."""
    if not (found := _INTEGER.fullmatch(text.strip().casefold())):
        return None
    decimal, hexadecimal = found.groups()
    return int(decimal) if decimal else int(hexadecimal, 16)


def _canonical(name: Any) -> int | str | None:
    """The form in which names are compared: a number, or text without its case."""
    if isinstance(name, str):
        return name.strip().casefold() if (number := id_number(name)) is None else number
    if isinstance(name, int | np.integer):
        return int(name)
    return int(name) if isinstance(name, float | np.floating) and float(name).is_integer() else None


class Directory:
    """Finds indices by name or id: -1 where there is none."""

    def __init__(self, entries: dict[Any, int]) -> None:
        self._entries = entries
        numbered = sorted((k, v) for k, v in entries.items() if isinstance(k, int))
        self._ids, self._indices = np.array(numbered, dtype=np.int64).T

    def find(self, name: Any) -> int:
        """One index."""
        return self._entries.get(_canonical(name), -1)

    def find_all(self, names: Any) -> Ints:
        """An index for each of an array of names."""
        if not (isinstance(names, np.ndarray) and names.dtype.kind in "iuf"):
            is_text = isinstance(names, np.ndarray) and names.dtype.kind == "U"
            names = names.tolist() if isinstance(names, np.ndarray) else names
            # Most names are written as they are compared.
            texts = names if is_text else [name if type(name) is str else "" for name in names]
            found = np.fromiter(map(self._entries.get, texts, repeat(-1)), np.intp, len(texts))
            for k in (found < 0).nonzero()[0].tolist():
                found[k] = self.find(names[k])
            return found
        consecutive = self._ids[-1] - self._ids[0] == len(self._ids) - 1
        if consecutive and names.dtype.kind != "f":  # No search is needed.
            nearest = np.clip(names.astype(np.int64) - self._ids[0], 0, len(self._ids) - 1)
        else:
            nearest = np.minimum(np.searchsorted(self._ids, names), len(self._ids) - 1)
        return np.where(self._ids[nearest] == names, self._indices[nearest], -1)


class Roster:
    """Every robot, then every anchor, has a *slot*: its index in these arrays.

    An anchor that is not surveyed is estimated, so it counts as a static robot here, after the
    real ones. Only `unsurveyed` tells it apart.

    Every radio has a *device* index. The first devices are the slots' own radios, so a slot is
    also a device. Poses are (x, y, z, yaw), with NaN for what is not known.

    Attributes:
        slots, devices: find a slot or a device by name or id.
        is_anchor: by slot, the anchors whose position is exact.
        is_station: everything listed under `anchors`, surveyed or not.
        is_rough: the unsurveyed anchors that have a rough position.
        lacks_height: the surveyed anchors whose position the fleet file gives without a z.
        has_array: whose antennas stand far enough apart for ranges to bear on its heading.
        group: its entry in the fleet file's `robots`; one past the last for an anchor.
        owner: by device, its slot.
        arm: by device, its antenna's lever arm in the body frame, (D, 3).
        is_declared: by the key of a mount, such as `antenna_m`, and by device, whether the fleet
            file gives it.
    """

    def __init__(
        self,
        robots: Sequence[Robots],
        anchors: Sequence[Anchor],
        radios: Sequence[Radio],
        model: Model,
    ) -> None:
        named = _names_and_ids([*robots, *anchors])  # ids are given out in the file's order
        real = len(robots)
        unsurveyed_first = sorted(range(len(anchors)), key=lambda k: anchors[k].is_surveyed)
        named[real:] = [named[real + k] for k in unsurveyed_first]
        self.names = [name for group in named for name, _ in group]
        self.ids: Ints = np.array([number for group in named for _, number in group], np.intp)
        stand_ins = [one.as_static_robot(model.dimension) for one in anchors if not one.is_surveyed]
        robots, anchors = [*robots, *stand_ins], [one for one in anchors if one.is_surveyed]
        groups: list[Robots | Anchor] = [*robots, *anchors]
        sizes = [len(group) for group in named]
        self.robot_count = sum(sizes[: len(robots)])

        def column(values: Sequence[Any], for_anchors: Any) -> Any:
            """An array by slot, from a value for each group of robots and one for all anchors."""
            return np.repeat([*values, *[for_anchors] * len(anchors)], sizes, axis=0)

        self.is_anchor = np.arange(len(self.names)) >= self.robot_count
        self.unsurveyed = column([k >= real for k in range(len(robots))], False)
        self.is_station = self.is_anchor | self.unsurveyed
        heights = [np.nan if group.height_m is None else group.height_m for group in robots]
        self.height: Floats = column(heights, np.nan)
        self.motion = column([group.motion for group in robots], "static")
        self.optional = column([group.optional for group in robots], True)
        self.uses_anchors = column([group.uses_anchors for group in robots], False)
        self.start_given = column([group.start == "given" for group in robots], False)
        self.gps_arm: Floats = column([group.gps_antenna_m for group in robots], (0.0,) * 3)
        self.imu_arm: Floats = column([group.imu_m for group in robots], (0.0,) * 3)
        self.imu_mount: Floats = column([group.imu_mount_rad for group in robots], (0.0,) * 3)
        self.group: Ints = column([min(k, real) for k in range(len(robots))], real)
        sigmas = [(group.start_sigma_m,) * 3 + (group.start_sigma_rad,) for group in robots]
        self.start_variance: Floats = column(sigmas, (0.0,) * 4) ** 2
        self.start: Floats = np.repeat(
            [_start_pose(group, model) for group in groups], sizes, axis=0
        )
        self.lacks_height: Mask = np.repeat([_lacks_height(group) for group in groups], sizes)
        self.is_rough = self.unsurveyed & np.isfinite(self.start[:, 0])

        slots = _slots_by_name_and_id(self.names, self.ids)
        self.slots = Directory(slots)

        owners = []
        for number, radio in enumerate(radios):
            with checking("radios", number, "on"):
                owners.append(self.slot(radio.on))
        self.owner: Ints = np.array([*range(len(self.names)), *owners], dtype=np.intp)
        self.arm: Floats = column([group.antenna_m for group in robots], (0.0,) * 3)[self.owner]
        self.range_offset: Floats = np.repeat([g.range_offset_m for g in groups], sizes)[self.owner]
        self.is_declared: dict[str, Mask] = {
            key: column([type(getattr(g, key)) is not Undeclared for g in robots], True)[self.owner]
            for key in ("antenna_m", "gps_antenna_m", "imu_m", "imu_mount_rad")
        }
        devices: dict[Any, int] = {}
        for device, radio in enumerate(radios, len(self.names)):
            with checking("radios", device - len(self.names), "id"):
                if devices.setdefault(_canonical(radio.id), device) != device:
                    raise LbekfError(f"the radio id {radio.id!r} is used twice")
            if radio.antenna_m is not None:
                self.arm[device], self.is_declared["antenna_m"][device] = radio.antenna_m, True
            if radio.range_offset_m is not None:
                self.range_offset[device] = radio.range_offset_m
        self.devices = Directory(slots | devices)
        self.device_names = [*self.names, *(radio.id for radio in radios)]
        declared = slice(len(self), None)  # the devices of the `radios` section
        self.antenna_covariance = _antenna_covariances(
            self.arm[declared], self.owner[declared], len(self)
        )
        horizontal_variance = self.antenna_covariance[:, 0, 0] + self.antenna_covariance[:, 1, 1]
        self.has_array: Mask = horizontal_variance >= (_SHORTEST_BASELINE_M / 2) ** 2

    def __len__(self) -> int:
        return len(self.names)

    def slot(self, name: str) -> int:
        """The slot of a robot or anchor that must exist."""
        if (slot := self.slots.find(name)) < 0:
            raise LbekfError(unknown("robot or anchor", name, self.names))
        return slot

    def shared_with(self, other: "Roster") -> tuple[Ints, Ints]:
        """The slots here and there of the robots and anchors that both have, by name."""
        theirs = {name: slot for slot, name in enumerate(other.names)}
        pairs = [(slot, theirs[name]) for slot, name in enumerate(self.names) if name in theirs]
        here, there = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
        return here, there

    def select(self, names: Sequence[str]) -> Ints:
        """The slots of these names and id ranges, such as `1..8`. Without any, of all robots."""
        if not names:
            return np.flatnonzero(~self.is_station)
        chosen = np.zeros(len(self), dtype=bool)
        for name in names:
            if span := re.fullmatch(r"(\d{1,10})\s*\.\.\s*(\d{1,10})", name, re.ASCII):
                chosen |= (self.ids >= int(span[1])) & (self.ids <= int(span[2]))
            else:
                chosen[self.slot(name)] = True
        return np.flatnonzero(chosen)

    def select_devices(self, names: Sequence[str]) -> Ints:
        """As `select`, but a radio's id stands for that radio."""
        found = self.devices.find_all(names)
        others = [name for name, device in zip(names, found) if device < 0]
        return np.union1d(found[found >= 0], self.select(others) if others else found[:0])


def _names_and_ids(groups: Sequence[Robots | Anchor]) -> list[list[tuple[str, int]]]:
    """Each group's names and ids."""
    sizes = [1 if group.ids is None else len(group.ids) for group in groups]
    robots = sum(size for size, group in zip(sizes, groups) if isinstance(group, Robots))
    if not robots or sum(sizes) > MOST_AGENTS:
        raise LbekfError(f"a fleet needs a robot, and at most {MOST_AGENTS} robots and anchors")
    taken: set[int] = set()
    for number in (number for group in groups for number in group.ids or ()):
        if number in taken:
            raise LbekfError(f"the id {number} is used twice")
        taken.add(number)
    free = (number for number in range(1, 3 * MOST_AGENTS) if number not in taken)
    numbers = [[next(free)] if group.ids is None else group.ids for group in groups]
    return [
        [(patterns.fill(group.name, {"id": number}), number) for number in some]
        for group, some in zip(groups, numbers)
    ]


def _slots_by_name_and_id(names: Sequence[str], ids: Ints) -> dict[Any, int]:
    """A name that reads as a number takes precedence over that id."""
    by_name = {_canonical(name): slot for slot, name in enumerate(names)}
    for slot, name in enumerate(names):
        if by_name[_canonical(name)] != slot:
            raise LbekfError(f"the name {name!r} is used twice")
    return {int(number): slot for slot, number in enumerate(ids)} | by_name


def _antenna_covariances(arms: Floats, owners: Ints, count: int) -> Floats:
    """By slot, the covariance E[a aᵀ] - E[a] E[a]ᵀ of its antennas' lever arms a: (S, 3, 3)."""
    # The outer products of (a, 1) sum up a aᵀ, a and the count at once.
    padded = np.column_stack([arms, np.ones(len(arms))])
    sums = np.zeros((count, 4, 4))
    np.add.at(sums, owners, padded[:, :, None] * padded[:, None])
    means = sums / np.maximum(sums[:, 3:, 3:], 1)
    return np.asarray(means[:, :3, :3] - means[:, :3, 3:] * means[:, 3:, :3])


def _lacks_height(group: Robots | Anchor) -> bool:
    return isinstance(group, Anchor) and len(group.position or ()) == 2


def _start_pose(group: Robots | Anchor, model: Model) -> list[float]:
    given = group.position if isinstance(group, Anchor) else group.start
    if not isinstance(given, tuple):
        return [np.nan] * 4
    if len(given) < model.dimension:
        raise LbekfError(f"{group.name} needs x, y and z in a 3-D fleet")
    if isinstance(group, Anchor):
        return [*padded_xyz(given), np.nan]
    if len(given) > max(model.size, 3):
        raise LbekfError(f"the start of {group.name} has 4 values, which needs `model: pose3d`")
    yaw = given[model.dimension] if len(given) > model.dimension else np.nan
    if abs(yaw) > 7:
        raise LbekfError(f"{group.name} starts with a yaw of {yaw:g}; give it in radians")
    return [*padded_xyz(given[: model.dimension]), yaw]
