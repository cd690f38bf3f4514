"""How much of the fleet a localizer on one robot takes in."""

from dataclasses import replace
from typing import Any

import numpy as np

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.agents_section import Ids
from lbekf_ros.fleet.file.schema import unknown
from lbekf_ros.fleet.intake.inbox import MOTION_KINDS
from lbekf_ros.fleet.kinds import FIX_INPUTS, LINK_KINDS
from lbekf_ros.fleet.readings import Readings, as_peer

SCOPES = ("auto", "fleet", "robot")
MOST_PEERS = 20  # robots that every one of them can afford to hear and to estimate
_DRIVEN = ("odometry", "inertial")
_CUT_OFF_S = 1.0  # without a peer's odometry
LONGEST_CUT_S = 3600.0  # through which a silent robot's pose is kept, for its odometry to carry on


class Scope:
    """The whole fleet, or one robot alone among the surveyed anchors.

    Attributes:
        robot: its name, as the fleet file spells it.
        is_whole: whether the other robots are estimated too.
        fleet: what the robot's localizer is given.
    """

    def __init__(self, fleet: Fleet, robot: str, scope: str = "auto") -> None:
        roster = self._whole = fleet.roster
        if scope not in SCOPES:
            raise LbekfError(unknown("scope", scope, SCOPES))
        if (slot := roster.slots.find(robot)) < 0 or roster.is_station[slot]:
            raise LbekfError(unknown("robot", robot, (roster.names[k] for k in roster.select(()))))
        if fleet.datum is None and any(source.kind == "gps" for source in fleet.inputs):
            raise LbekfError(
                "a node on a robot needs `datum` in the fleet file: "
                "each would take another from its own fixes"
            )
        self.robot = roster.names[slot]
        self.is_whole = _needs_no_central(fleet) if scope == "auto" else scope == "fleet"
        timing = replace(fleet.timing, leave_after_s=max(fleet.timing.leave_after_s, LONGEST_CUT_S))
        self.fleet = replace(fleet, timing=timing) if self.is_whole else _alone(fleet, slot)
        # By slot, until when its readings are of use. The last entry is for unknown ids.
        others = np.isin(roster.motion, _DRIVEN) if self.is_whole else ~roster.is_anchor
        self._until = np.where(np.append(others, False), -np.inf, np.inf)
        self._until[slot], self._owner = np.inf, np.append(roster.owner, -1)
        self._patience_s = max(_CUT_OFF_S, 3 / fleet.rate_hz)

    def own(self, readings: Readings, arrival: float) -> Readings | None:
        """The readings that lie within the scope. Strangers' stay, to be counted and named.

        A peer whose odometry does not arrive is out of it. One range could not follow that peer,
        and would only mislead this robot.
        """
        roster, is_link = self._whole, readings.kind in LINK_KINDS
        directory = roster.devices if is_link else roster.slots
        ends, theirs = (readings.agent, *readings.peers), np.zeros(1, dtype=bool)
        slots = [self._owner[directory.find_all(end if np.ndim(end) else [end])] for end in ends]
        if self.is_whole and not is_link:
            if readings.kind in (*MOTION_KINDS, "imu"):
                peers = slots[0][self._until[slots[0]] < np.inf]
                self._until[peers] = arrival + self._patience_s
            return readings
        for some in slots:
            theirs = theirs | (self._until[some] < arrival)
        if theirs.all() or not theirs.any():
            return None if theirs.any() else readings

        def kept(column: Any) -> Any:
            return np.asarray(column)[~theirs] if np.size(column) > 1 else column

        agent, *peers = map(kept, ends)
        values = {name: kept(column) for name, column in readings.values.items()}
        stamp = kept(readings.stamp)
        return replace(readings, stamp=stamp, agent=agent, values=values, peer=as_peer(peers))


def _needs_no_central(fleet: Fleet) -> bool:
    """Whether the fleet is small, and has a map that nodes on its robots would all share."""
    roster = fleet.roster
    has_map = roster.is_anchor.any() or roster.start_given.any() or np.isfinite(roster.start).any()
    has_map |= any(source.kind in FIX_INPUTS for source in fleet.inputs)
    return bool(has_map and np.count_nonzero(~roster.optional & ~roster.is_station) <= MOST_PEERS)


def _alone(fleet: Fleet, slot: int) -> Fleet:
    """The fleet file with one robot and the surveyed anchors, under the ids that they had."""
    roster, name = fleet.roster, fleet.roster.names[slot]
    kept = roster.is_anchor | (np.arange(len(roster)) == slot)
    robot = replace(fleet.robots[roster.group[slot]], ids=Ids([int(roster.ids[slot])]))
    surveyed = [one for one in fleet.anchors if one.is_surveyed]
    sizes = [1 if one.ids is None else len(one.ids) for one in surveyed]
    ids = np.split(roster.ids[roster.is_anchor], np.cumsum(sizes))
    inputs = []
    for source in fleet.inputs:
        slots = roster.select(source.robots)
        if not source.robots:
            inputs.append(source)
        elif len(slots := slots[kept[slots]]):
            # As a range of ids, one robot does not make a fleet's table its own topic.
            spans = tuple(f"{number}..{number}" for number in roster.ids[slots])
            inputs.append(replace(source, robots=(name,) if source.per_robot else spans))
    each = []
    for entry in fleet.calibration.each:
        devices = roster.select_devices(entry.of)
        if of := tuple(roster.device_names[d] for d in devices[kept[roster.owner[devices]]]):
            each.append(replace(entry, of=of))
    has_no_tf = fleet.outputs.tf_except and slot in roster.select(fleet.outputs.tf_except)
    return replace(
        fleet,
        robots=(replace(robot, optional=False),),
        anchors=tuple(replace(one, ids=Ids(some.tolist())) for one, some in zip(surveyed, ids)),
        radios=tuple(radio for radio in fleet.radios if kept[roster.slot(radio.on)]),
        inputs=tuple(inputs),
        calibration=replace(fleet.calibration, each=tuple(each)),
        frame=replace(fleet.frame, own=False, reference=None),
        outputs=replace(fleet.outputs, tf_except=(name,) if has_no_tf else (), on_board=()),
        filter=replace(fleet.filter, method="banded", workers=1, scheduler=None),
        simulation=None,
    )
