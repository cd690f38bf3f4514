"""One moment of the world, as the sensors need it: by slot, with the anchors in it."""

from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Mask
from lbekf_ros.errors import LbekfError
from lbekf_ros.simulation.scenario import Scenario
from lbekf_ros.simulation.world import Truth


@dataclass(frozen=True)
class WorldSnapshot:
    """Arrays over the roster's S slots."""

    time: float  # since the start
    stamp: float  # the same moment, on the clock that readings carry
    poses: Floats  # (S, 4); zero for robots that are away
    derivatives: Floats  # (S, 3, 4), as in `Truth`
    present: Mask
    heard: Mask  # present, and not silent
    sending: Mask  # heard, and not offline

    @classmethod
    def of(cls, scenario: Scenario, truth: Truth, stamp: float) -> "WorldSnapshot":
        """`truth` by slot, with the anchors added and silent robots marked."""
        roster = scenario.fleet.roster
        slots = roster.slots.find_all(truth.ids)
        if (slots < 0).any():
            raise LbekfError(
                f"the truth has the id {truth.ids[slots < 0][0]}, unknown to the fleet"
            )
        derivatives = np.zeros((len(roster), 3, 4))
        if truth.derivatives is not None:
            derivatives[slots] = truth.derivatives
        elif scenario.has_inertia.any():
            raise LbekfError("the truth lacks the derivatives that robots with inertia need")
        if not all(np.isfinite(part).all() for part in (truth.poses, truth.time, derivatives)):
            raise LbekfError("the truth has a value that is not finite")
        poses = np.where(roster.is_anchor[:, None], scenario.places, 0.0)
        present = roster.is_anchor.copy()
        poses[slots], present[slots] = truth.poses, True
        for moved in scenario.simulation.faults.moved_anchors:
            if moved.holds(truth.time):
                poses[roster.slot(moved.anchor), : len(moved.to_m)] = moved.to_m
        heard = present & ~scenario.affected_by(scenario.simulation.faults.silent, truth.time)
        sending = heard & ~scenario.affected_by(scenario.simulation.faults.offline, truth.time)
        return cls(truth.time, stamp, poses, derivatives, present, heard, sending)
