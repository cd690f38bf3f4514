"""Each robot's state, and the named transitions that change it.

Whenever a robot is `ambiguous`, its last transition is one of the five here that lead to an
ambiguous state, or it is `apart`: tracked in another frame than the fleet's. `RobotTable.reason`
says which. The manager decides when each transition fires.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.motion import Model
from lbekf_ros.fleet.reports import Status
from lbekf_ros.fleet.roster import Roster

MAP = -1  # the frame of anchors, fixes and starts; any other goes by its founder's slot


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


@dataclass(frozen=True)
class Transition:
    """From any of `sources` to `target`, if it has one. It may also set the table's flags."""

    reason: str
    sources: tuple[State, ...]
    target: State | None = None
    oriented: bool | None = None
    odometry_lost: bool | None = None
    corroborated: bool | None = None


HEARD = Transition("it has been heard", (State.ABSENT,), State.UNLOCATED)
LEFT = Transition("it has been silent for too long", (*_SOUGHT, *_IN_FILTER), State.ABSENT)
RESUMED = Transition("a checkpoint holds its pose", (State.ABSENT,), State.SILENT)
STARTED = Transition(
    "its pose was declared",
    (*_SOUGHT, *_IN_FILTER),
    State.TRACKING,
    odometry_lost=False,
    corroborated=True,
)
FOUND = Transition("its readings fit one place", _SOUGHT, State.TRACKING, corroborated=False)
FOUNDED = Transition("it founds a frame", _SOUGHT, State.TRACKING, corroborated=True)
FELL_SILENT = Transition("it has fallen silent", (State.TRACKING,), State.SILENT)
HEARD_AGAIN = Transition("it is heard again", (State.SILENT,), State.TRACKING)
STRAYED = Transition("it may have gone anywhere unseen", _IN_FILTER, State.UNLOCATED)
RECONCILED = Transition("its readings agree again", (State.CONTRADICTED,), State.TRACKING)
RELOCATED = Transition(
    "its readings agree on another place; it moves there",
    (State.TRACKING, State.CONTRADICTED),
    State.TRACKING,
)
SETTLED = Transition("most anchors and beacons agree again", (State.CONTESTED,), State.TRACKING)

# The five ways to become `ambiguous`.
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
    "its readings contradict its estimate; searching anew", _IN_FILTER, State.UNDECIDED
)
CONTESTED = Transition(
    "as many anchors and beacons speak against its place as for it",
    (State.TRACKING,),
    State.CONTESTED,
)
_APART = "its group knows its own shape, but not yet its place in the fleet's frame"

# These change a flag, and leave the state as it is.
HEADING_FOUND = Transition("its heading is known", _IN_FILTER, oriented=True)
HEADING_LOST = Transition("its heading is not known", _IN_FILTER, oriented=False)
ODOMETRY_LOST = Transition("its odometry is missing", tuple(State), odometry_lost=True)
ODOMETRY_BACK = Transition("its odometry is back", tuple(State), odometry_lost=False)
CORROBORATED = Transition("all its references have long agreed", _IN_FILTER, corroborated=True)


class RobotTable:
    """One row for each slot. Only `apply`, `enter` and `show` write to it."""

    def __init__(self, roster: Roster, model: Model) -> None:
        count = len(roster)
        self.static: Mask = roster.motion == "static"
        self.driven: Mask = roster.motion == "odometry"
        self.state: Ints = np.full(count, State.ABSENT, dtype=np.intp)
        self.since: Floats = np.full(count, -np.inf)  # when it entered that state
        self.oriented: Mask = np.full(count, not model.has_heading)
        self.odometry_lost: Mask = self.driven.copy()
        # Whether its place rests on more than its present readings: a start, or a long agreement.
        self.corroborated: Mask = np.zeros(count, dtype=bool)
        self._reason = np.full(count, "", dtype=object)
        self.frame: Ints = np.full(count, MAP)  # that its state is in
        self.shown = MAP  # the fleet's frame, in which poses are reported

    def apply(self, transition: Transition, robots: Ints | Mask, now: float) -> Ints:
        """Take those `robots` through `transition` whose state allows it, and return them."""
        slots = np.flatnonzero(robots) if robots.dtype == bool else robots.astype(np.intp)
        if not len(slots):
            return slots
        allowed = np.zeros(len(State), dtype=bool)
        allowed[list(transition.sources)] = True
        slots = slots[allowed[self.state[slots]]]
        if transition.target is not None:
            self.state[slots], self.since[slots] = transition.target, now
            self._reason[slots] = transition.reason
        for flag in ("oriented", "odometry_lost", "corroborated"):
            if (value := getattr(transition, flag)) is not None:
                getattr(self, flag)[slots] = value
        return slots

    def enter(self, frame: int, slots: Ints) -> None:
        """Note that these robots' states are now in `frame`."""
        self.frame[slots] = frame

    def show(self, frame: int) -> None:
        """Make `frame` the fleet's."""
        self.shown = frame

    def reason(self, slot: int) -> str:
        """Why a robot is in its present state."""
        apart = self.state[slot] >= State.TRACKING and self.frame[slot] != self.shown
        return _APART if apart else str(self._reason[slot])

    def status(self, slots: Ints) -> Ints:
        """The `Status` that users see."""
        return np.where(self.apart[slots], Status.AMBIGUOUS, _STATUS[self.state[slots]])

    def among(self, state: State) -> Mask:
        """Who is in this state."""
        return np.asarray(self.state == int(state))

    @property
    def present(self) -> Mask:
        """Who has been heard, and has not left."""
        return np.asarray(self.state > int(State.ABSENT))

    @property
    def in_filter(self) -> Mask:
        """Who has a state in the filter."""
        return np.asarray(self.state >= int(State.TRACKING))

    @property
    def apart(self) -> Mask:
        """Who is in the filter, but not in the fleet's frame."""
        return np.asarray(self.in_filter & (self.frame != self.shown))

    @property
    def own_frames(self) -> list[int]:
        """The frames that have members, other than the map."""
        return list(np.unique(self.frame[self.in_filter & (self.frame != MAP)]).tolist())

    def members_of(self, frame: int) -> Ints:
        """The slots of those in the filter whose states are in `frame`."""
        return np.flatnonzero(self.in_filter & (self.frame == frame))

    @property
    def guided(self) -> Mask:
        """Who is moved by odometry."""
        return self.driven & ~self.odometry_lost

    @property
    def blind(self) -> Mask:
        """Who moves without odometry, and so by noise alone."""
        return ~self.static & ~self.guided
