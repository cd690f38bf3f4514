"""The frames that members are in: when one is founded, merged into another, and the fleet's."""

import numpy as np

from lbekf_ros.arrays import Floats, Mask
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.phrases import listed
from lbekf_ros.fleet.tracking import states
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.gauge import fix_gauge, free_axes
from lbekf_ros.fleet.tracking.initialization.founding import Founding
from lbekf_ros.fleet.tracking.initialization.merging import Merging
from lbekf_ros.fleet.tracking.initialization.proposals import Entries, Merge
from lbekf_ros.fleet.tracking.initialization.search import Search
from lbekf_ros.fleet.tracking.manager import Manager
from lbekf_ros.fleet.tracking.observations import Observations
from lbekf_ros.fleet.tracking.states import MAP, RobotTable


class Frames:
    """Acts on what `Founding` and `Merging` propose. Robots' states change by the manager."""

    def __init__(
        self,
        fleet: Fleet,
        table: RobotTable,
        estimate: Estimate,
        founding: Founding,
        merging: Merging,
        search: Search,
        manager: Manager,
        counters: Counters,
    ) -> None:
        self._fleet, self._table, self._estimate, self._counters = fleet, table, estimate, counters
        self._founding, self._merging = founding, merging
        self._search, self._manager = search, manager
        self.unheld_turn = 0.0  # see `review_gauges`

    def relate(
        self,
        observations: dict[str, Observations],
        missing: Mask,
        awake_s: Floats,
        map_heard: bool,
        now: float,
    ) -> dict[str, Observations]:
        """Found and merge frames. Returns the observations that lie within one."""
        self._founding.listen(observations, missing, now)
        if found := self._founding.founders(missing, awake_s, now):
            founders, replaced = found
            self._manager.dismiss(replaced, now)
            for row, slot in enumerate(founders.slots.tolist()):
                self._manager.admit(states.FOUNDED, founders.take(np.array([row])), now, slot)
            for frame in (*founders.slots, *replaced):
                self._forget(frame)
        if merge := self._merging.propose(now):
            self._merge(merge)
        for frame in self._merging.stalled(now):
            self._manager.dismiss(self._table.members_of(frame), now)
            self._forget(frame)
        self.choose(self._fleet.frame.own and not map_heard)
        return self._merging.divert(observations, self._founding.levelled, now)

    def carry(self, declared: Entries) -> None:
        """A member whose pose is declared brings its whole frame into the map."""
        table, slots = self._table, declared.slots
        for row in np.flatnonzero(declared.oriented & (table.in_filter & table.oriented)[slots]):
            if (frame := int(table.frame[slots[row]])) != MAP:
                own = self._estimate.states()[slots[row]]
                self._merge(Merge(frame, MAP, own, declared.states[row], declared.covariances[row]))

    def _merge(self, merge: Merge) -> None:
        names, members = self._fleet.roster.names, self._table.members_of(merge.body)
        self._manager.move(members, merge)
        self._forget(merge.body)
        where = "the map" if merge.target == MAP else f"the frame of {names[merge.target]}"
        text = f"moved from the frame of {names[merge.body]} into {where}"
        jump = "; their poses jump" * (merge.body == self._table.shown)
        self._counters.notice(f"{listed(names[slot] for slot in members)}: {text}{jump}")

    def _forget(self, frame: int) -> None:
        self._merging.forget(frame)
        self._search.leave_frame(frame)

    def choose(self, may_show_own: bool) -> None:
        """The fleet's frame is the map once that has a member. Until then it stays if it can."""
        table, frames = self._table, self._table.own_frames
        if not frames or len(table.members_of(MAP)) or not (may_show_own or table.shown in frames):
            table.show(MAP)
        elif table.shown not in frames:
            table.show(max(frames, key=lambda frame: len(table.members_of(frame))))
            name = self._fleet.roster.names[table.shown]
            text = f"no start, anchor or fix: poses are in the odom frame of {name}"
            wanted = self._fleet.frame.reference
            if wanted and self._fleet.roster.slot(wanted) != table.shown:
                text += f", since {wanted} was not heard with odometry and ranges"
            self._counters.notice(text)

    def review_gauges(self, held: bool) -> None:
        """After an update, keep in bounds the variance of what no reading can tell.

        That is each own frame's gauge. It is also the turn of a map group without odometry, while
        no reference has it `held`, which would soon cost every member its heading. That variance
        waits in `unheld_turn` until a reference is heard again.
        """
        table, estimate, model = self._table, self._estimate, self._estimate.model
        for frame in table.own_frames:
            free = free_axes(model, self._founding.levelled[frame])
            members = table.members_of(frame)
            fix_gauge(estimate.filter, estimate.index[members], table.oriented[members], free)
        members = table.members_of(MAP)
        turning = members[table.oriented[members] & model.has_heading]
        if not held and len(turning) > 1 and table.blind[turning].all():
            turn = np.arange(model.size) == model.dimension
            self.unheld_turn += fix_gauge(
                estimate.filter, estimate.index[members], table.oriented[members], turn
            )[-1]
        elif self.unheld_turn:
            estimate.orient(turning, estimate.states()[turning, -1], np.array(self.unheld_turn))
            self.unheld_turn = 0.0
