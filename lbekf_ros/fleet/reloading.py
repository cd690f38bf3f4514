"""What a running localizer keeps when its fleet file changes."""

from dataclasses import replace
from functools import cache

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.fleet.checkpoint import Snapshot
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.calibration_section import DEFAULTS
from lbekf_ros.fleet.phrases import listed
from lbekf_ros.fleet.reports import Estimates
from lbekf_ros.fleet.roster import Roster
from lbekf_ros.fleet.tracking.learning.declared import declared_priors


def still_true(saved: Snapshot, estimates: Estimates, old: Fleet, new: Fleet) -> Snapshot:
    """The snapshot without the robots that are gone or in doubt, and what was declared anew.

    A value that was learned about a radio or an anchor is an error of what the file said of it.
    """
    located = set(np.compress(estimates.located, estimates.names).tolist())
    found = new.roster.slots.find_all(saved.names)
    is_located = np.array([name in located for name in saved.names], dtype=bool)
    rows = np.flatnonzero((found >= 0) & ~new.roster.is_anchor[found] & is_located)
    before, after = _declared_devices(old.roster), _declared_devices(new.roster)
    priors = cache(lambda name: (declared_priors(old, name), declared_priors(new, name)))

    def holds(name: str, owner: str) -> bool:
        if name not in DEFAULTS:
            return old.sensors == new.sensors
        if owner and owner not in after:
            return False
        (a, was), (b, now) = (before[owner], after[owner]) if owner else [(0, np.zeros(0))] * 2
        first, second = priors(name)
        return np.array_equal([*first[a], *was], [*second[b], *now], equal_nan=True)

    kept = np.array([holds(*key) for key in saved.learned_keys.tolist()], dtype=bool)
    by_robot = ("poses", "covariances", "oriented", "odometry", "stamps")
    return replace(
        saved,
        names=[saved.names[row] for row in rows],
        **{name: getattr(saved, name)[rows] for name in by_robot},
        learned_keys=saved.learned_keys[kept],
        learned=saved.learned[kept],
    )


def _declared_devices(roster: Roster) -> dict[str, tuple[int, Floats]]:
    """By name, each device's index, and the numbers that the file gives for it and its owner."""
    place = np.where(roster.is_anchor[:, None], roster.start, 0.0)
    of_owner = np.column_stack([place, roster.gps_arm, roster.imu_arm, roster.imu_mount])
    numbers = np.column_stack([roster.arm, roster.range_offset, of_owner[roster.owner]])
    return dict(zip(roster.device_names, enumerate(numbers)))


def changes(old: Fleet, new: Fleet) -> str:
    """What has come and gone, in words."""
    parts = []
    before, after = (
        dict.fromkeys([*fleet.roster.device_names, *(source.topic for source in fleet.inputs)])
        for fleet in (old, new)
    )
    for verb, these, others in (("added", after, before), ("removed", before, after)):
        if names := [name for name in these if name not in others]:
            parts.append(f"{verb} {listed(names)}")
    ours, theirs = new.roster.shared_with(old.roster)
    if len(moved := ours[new.roster.ids[ours] != old.roster.ids[theirs]]):
        names = [new.roster.names[slot] for slot in moved]
        parts.append(f"the ids of {listed(names)} have changed; if readings use those, give `ids`")
    return "; ".join(parts) or ("nothing has changed" if old == new else "settings have changed")
