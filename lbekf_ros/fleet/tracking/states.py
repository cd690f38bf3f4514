"""Each robot's state, and the named transitions that change it.

Whenever a robot is `ambiguous`, its last transition is one of the seven here that lead to an
ambiguous state, or it is `apart`: tracked in another frame than the fleet's. `RobotTable.reason`
says which.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.motion import Model
from lbekf_ros.estimation.states import YAW
from lbekf_ros.fleet.reports import Status
from lbekf_ros.fleet.roster import Roster

MAP = -1  # the frame of anchors, fixes and starts; any other goes by its origin's slot
_SETTLING_S = 1.0  # for which a robot that has entered counts as new


class State(IntEnum):
    """Where a robot stands with the estimator. From `TRACKING` on, it is in the filter."""

    ABSENT = 0
    UNLOCATED = 1  # heard, with nothing yet that places it
    UNDECIDED = 2  # being searched for, with several candidate places
    TRACKING = 3
    SILENT = 4
    CONTRADICTED = 5  # most of its own readings disagree with its estimate
    CONTESTED = 6  # the anchors and beacons of its group disagree with each other


_STATUS = np.array(
    [Status.UNINITIALIZED] * 2
    + [Status.AMBIGUOUS, Status.TRACKING, Status.STALE, Status.AMBIGUOUS, Status.AMBIGUOUS]
)
_SOUGHT = (State.UNLOCATED, State.UNDECIDED)
_IN_FILTER = (State.TRACKING, State.SILENT, State.CONTRADICTED, State.CONTESTED)


@dataclass(frozen=True, eq=False)
class Transition:
    """From any of `sources` to `target`, if it has one. It may also set the table's flags."""

    reason: str
    sources: tuple[State, ...]
    target: State | None = None
    heading_known: bool | None = None
    odometry_lost: bool | None = None
    corroborated: bool | None = None
    two_sided: bool | None = None
    logged: bool = False

    @cached_property
    def allowed(self) -> Mask:
        """By state, whether it is among the `sources`."""
        return np.isin(np.arange(len(State)), self.sources)


HEARD = Transition("it has been heard", (State.ABSENT,), State.UNLOCATED)
LEFT = Transition("it has been silent for too long", (*_SOUGHT, *_IN_FILTER), State.ABSENT)
RESUMED = Transition(
    "a checkpoint holds its pose", (State.ABSENT,), State.SILENT, odometry_lost=False
)
STARTED = Transition(
    "its pose was declared",
    (*_SOUGHT, *_IN_FILTER),
    State.TRACKING,
    odometry_lost=False,
    corroborated=True,
    two_sided=False,
)
FOUND = Transition(
    "its readings fit one place", _SOUGHT, State.TRACKING, corroborated=False, two_sided=False
)
FRAME_STARTED = Transition("it starts a local frame", _SOUGHT, State.TRACKING, corroborated=True)
FELL_SILENT = Transition("it has fallen silent", (State.TRACKING,), State.SILENT)
HEARD_AGAIN = Transition("it is heard again", (State.SILENT,), State.TRACKING)
STRAYED = Transition("it may have gone anywhere unseen", _IN_FILTER, State.UNLOCATED)
RECONCILED = Transition("its readings agree again", (State.CONTRADICTED,), State.TRACKING)
RELOCATED = Transition(
    "its readings agree on another place; it moves there",
    (State.TRACKING, State.CONTRADICTED),
    State.TRACKING,
    logged=True,
)
SETTLED = Transition("most anchors and beacons agree again", (State.CONTESTED,), State.TRACKING)

# The seven ways to become `ambiguous`.
SEVERAL_PLACES = Transition("its readings fit several places", (State.UNLOCATED,), State.UNDECIDED)
MIRRORED = Transition(
    "its peers are in a line, and it may be on either side", _IN_FILTER, State.UNDECIDED
)
CONTRADICTED = Transition(
    "most of its readings contradict its estimate",
    (State.TRACKING, State.CONTESTED),
    State.CONTRADICTED,
)
GIVEN_UP = Transition(
    "its readings contradict its estimate; searching anew", _IN_FILTER, State.UNDECIDED, logged=True
)
LED_AFAR = Transition(
    "its range differences put it far outside their anchors, where they tell no distance",
    _IN_FILTER,
    State.UNDECIDED,
    logged=True,
)
MISNAMED = Transition("it had ranges with a wrong id", (*_SOUGHT, *_IN_FILTER), State.UNDECIDED)
CONTESTED = Transition(
    "as many anchors and beacons speak against its place as for it",
    (State.TRACKING,),
    State.CONTESTED,
)
_APART = "its group knows its own shape, but not yet its place in the fleet's frame"

# These change a flag, and leave the state as it is.
HEADING_FOUND = Transition("its heading is known", _IN_FILTER, heading_known=True)
HEADING_LOST = Transition("its heading is not known", _IN_FILTER, heading_known=False)
ODOMETRY_LOST = Transition("its odometry is missing", tuple(State), odometry_lost=True)
ODOMETRY_BACK = Transition("its odometry is back", tuple(State), odometry_lost=False)
SIDE_LOST = Transition(
    "its peers lie in one level plane, and it may be above or below them; a floor or a ceiling "
    "under `site`, or a height, would tell",
    _IN_FILTER,
    two_sided=True,
    logged=True,
)
SIDE_FOUND = Transition("it is on one side of its peers", _IN_FILTER, two_sided=False)
CORROBORATED = Transition("all its references have long agreed", _IN_FILTER, corroborated=True)


class RobotTable:
    """One row for each slot. Only the manager writes to it."""

    # These follow from the states and flags.
    present: Mask  # who has been heard, and has not left
    in_filter: Mask  # who has a state in the filter
    has_odometry: Mask  # whose odometry is there
    follows_odometry: Mask  # the members that the filter moves by that, which takes a heading
    no_odometry: Mask  # who moves without odometry, and so by noise alone

    def __init__(self, roster: Roster, model: Model) -> None:
        count = len(roster)
        self.static: Mask = roster.motion == "static"
        self.expects_odometry: Mask = roster.motion == "odometry"
        self.state: Ints = np.full(count, State.ABSENT, dtype=np.intp)
        self.since: Floats = np.full(count, -np.inf)  # when it entered that state
        self.entered_at: Floats = self.since.copy()  # when it was last put in the filter
        self.heading_since: Floats = self.since.copy()  # when it last got or lost a heading
        self._has_yaw = YAW in model
        self.heading_known: Mask = roster.is_anchor | (not self._has_yaw)
        self.odometry_lost: Mask = self.expects_odometry.copy()
        # Whether its place rests on more than its present readings: a start, or a long agreement.
        self.corroborated: Mask = np.zeros(count, dtype=bool)
        # Whether its image in a level plane of peers fits as well. It is tracked all the same.
        self.two_sided: Mask = np.zeros(count, dtype=bool)
        self._reason = np.full(count, "", dtype=object)
        self.frame: Ints = np.full(count, MAP)  # that its state is in
        self.shown = MAP  # the fleet's frame, in which poses are reported
        self.map_height: Mask = np.zeros(count, dtype=bool)  # by frame: whether its z is the map's
        self._derive()

    def _derive(self) -> None:
        masks = np.empty((5, len(self.state)), dtype=bool)
        masks[0], masks[1] = self.state > State.ABSENT, self.state >= State.TRACKING
        masks[2] = self.expects_odometry & ~self.odometry_lost
        masks[3], masks[4] = masks[1] & masks[2] & self.heading_known, ~self.static & ~masks[2]
        masks.flags.writeable = False
        self.present, self.in_filter = masks[:2]
        self.has_odometry, self.follows_odometry, self.no_odometry = masks[2:]

    def eligible(self, transition: Transition, robots: Ints | Mask) -> Ints:
        """Those `robots` whose state allows a transition."""
        slots = robots.nonzero()[0] if robots.dtype == bool else robots.astype(np.intp)
        return slots[transition.allowed[self.state[slots]]] if len(slots) else slots

    def apply(self, transition: Transition, robots: Ints | Mask, now: float) -> Ints:
        """Take the eligible `robots` through `transition`, and return them."""
        if not len(slots := self.eligible(transition, robots)):
            return slots
        if transition.target is not None:
            self.state[slots], self.since[slots] = transition.target, now
            self._reason[slots] = transition.reason
        if transition in (FOUND, STARTED, RELOCATED):
            self.entered_at[slots] = now
        if transition.heading_known is not None:
            self.heading_since[slots] = now
        for flag in ("heading_known", "odometry_lost", "corroborated", "two_sided"):
            if (value := getattr(transition, flag)) is not None:
                getattr(self, flag)[slots] = value
        self.heading_known |= not self._has_yaw
        self._derive()
        return slots

    def is_new(self, now: float) -> Mask:
        """Who entered the filter a moment ago."""
        return np.asarray(self.entered_at > now - _SETTLING_S)

    def is_in_frame(self, kind: str, frame: Ints | int) -> Mask:
        """Whether readings of a robot's own pose, which are in the map, hold in these frames."""
        return np.asarray((frame == MAP) | self.map_height[frame] & (kind == "height"))

    def within_frame(self, kind: str, slots: Ints) -> Mask:
        """Which readings between these slots, (M, E), lie within one frame."""
        frames = self.frame[slots]
        if slots.shape[1] == 1:
            return self.is_in_frame(kind, frames[:, 0])
        return np.asarray((frames == frames[:, :1]).all(axis=1))

    def reason(self, slot: int) -> str:
        """Why a robot is in its present state."""
        apart = self.state[slot] >= State.TRACKING and self.frame[slot] != self.shown
        return _APART if apart else str(self._reason[slot])

    def status(self, slots: Ints) -> Ints:
        """The `Status` that users see."""
        return np.where(self.apart[slots], int(Status.AMBIGUOUS), _STATUS[self.state[slots]])

    def among(self, state: State) -> Mask:
        """Who is in this state."""
        return np.asarray(self.state == int(state))

    @property
    def apart(self) -> Mask:
        """Who is in the filter, but not in the fleet's frame."""
        return np.asarray(self.in_filter & (self.frame != self.shown))

    @property
    def in_own_frame(self) -> Mask:
        """Who is in the filter, but not in the map."""
        return np.asarray(self.in_filter & (self.frame != MAP))

    @property
    def own_frames(self) -> list[int]:
        """The frames that have members, other than the map."""
        frames = self.frame[self.in_own_frame]
        return list(np.unique(frames).tolist()) if len(frames) else []

    def members_of(self, frame: int) -> Ints:
        """The slots of those in the filter whose states are in `frame`."""
        return np.flatnonzero(self.in_filter & (self.frame == frame))
