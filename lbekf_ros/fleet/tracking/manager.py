"""The manage stage: the one place where robots change state, and enter or leave the filter."""

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.effects import Effect
from lbekf_ros.fleet.columns import joined
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.calibration_section import INDIVIDUAL
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.tracking import states
from lbekf_ros.fleet.tracking.calibration import (
    ANCHOR_ERRORS,
    AXIS_OFFSETS,
    OF_RANGES,
    RECEIVER_ERRORS,
    Calibration,
)
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.initialization.proposals import Entries, Merge, Proposals
from lbekf_ros.fleet.tracking.monitoring.fault_isolation import Diagnosis, Shifts
from lbekf_ros.fleet.tracking.monitoring.monitor import Monitor
from lbekf_ros.fleet.tracking.monitoring.reference_votes import VOTE_S, Vote, VoteOutcome
from lbekf_ros.fleet.tracking.prediction import Predictor
from lbekf_ros.fleet.tracking.states import MAP, RobotTable, State, Transition

_LOST_YAW_VARIANCE = 0.6**2  # past this an EKF's heading does more harm than good
_LOST_ARRAY_YAW_VARIANCE = 1.2**2  # with several antennas, which one iterated update can turn
_LONGEST_BLIND_M = 5.0  # a robot that may have moved further unseen is searched for anew
_GIVE_UP_AFTER_S = 5.0  # of being contradicted
_HEADLESS_DRIFT = 1e-3  # m², the most of a headless robot's growth that counts as odometry's
_ODD_SIGMAS = 4.0
_NAMED_AT_ONCE = 20


class Manager:
    """Acts on what the other stages report, and keeps the table and the filter in step."""

    def __init__(
        self,
        fleet: Fleet,
        table: RobotTable,
        estimate: Estimate,
        calibration: Calibration,
        predictor: Predictor,
        monitor: Monitor,
        counters: Counters,
    ) -> None:
        self._fleet, self._table, self._estimate, self._counters = fleet, table, estimate, counters
        self._calibration, self._predictor, self._monitor = calibration, predictor, monitor
        self._widened = np.zeros(len(fleet.roster), dtype=bool)  # by slot: outvoted once already
        self._range_noise = monitor.streams["range"].typical_variance  # the most so far
        self._pinned = fleet.roster.is_anchor.copy()  # taken to stand where they are declared
        self._slipped_at, self._unmirrored = np.full(len(fleet.roster), -np.inf), False
        self._relearned_at = self._freed_at = -np.inf

    def review_presence(self, returned: Mask, silent: Mask, gone: Mask, now: float) -> Ints:
        """Follow who is heard. Returns the robots that leave."""
        table = self._table
        table.apply(states.HEARD, returned, now)
        table.apply(states.FELL_SILENT, silent & table.among(State.TRACKING), now)
        table.apply(states.HEARD_AGAIN, ~silent & table.among(State.SILENT), now)
        if len(left := self._remove(states.LEFT, gone & table.present, now)):
            self._calibration.release(left)
        return left

    def review_motion(self, blinded: Mask, live: Mask, strayed_m: Floats, now: float) -> None:
        """Follow whose odometry is `live`, and drop what the prediction has left too vague."""
        table, estimate = self._table, self._estimate
        self._remove(states.STRAYED, strayed_m > _LONGEST_BLIND_M, now)
        table.apply(states.ODOMETRY_BACK, table.odometry_lost & live, now)
        missing = blinded | (table.guided & ~table.in_filter)
        table.apply(states.ODOMETRY_LOST, missing & ~live, now)
        if estimate.model.has_heading:
            covariances = estimate.filter.marginals
            arrays = self._fleet.roster.has_array[estimate.slots]
            limit = np.where(arrays, _LOST_ARRAY_YAW_VARIANCE, _LOST_YAW_VARIANCE)
            lost = table.oriented[estimate.slots] & (covariances[:, -1, -1] > limit)
            if len(slots := table.apply(states.HEADING_LOST, estimate.slots[lost], now)):
                estimate.admit(slots, estimate.filter.mean[lost], covariances[lost], ~lost[lost])
                estimate.share_error(slots)

    def admit(
        self,
        transition: Transition,
        entries: Entries,
        now: float,
        frame: int = MAP,
        surveyor: int | None = None,
        as_one_body: bool = True,
    ) -> None:
        """Put robots in the filter: `STARTED`, `FOUND`, `FOUNDED` or `RESUMED`.

        Robots that were found in separate fits do not enter `as_one_body`.
        """
        if not len(slots := entries.slots):
            return
        table, estimate, oriented = self._table, self._estimate, entries.oriented
        if estimate.model.has_heading:
            oriented = oriented & (entries.covariances[:, -1, -1] < _LOST_YAW_VARIANCE)
        if surveyor is None:
            estimate.admit(slots, entries.states, entries.covariances, oriented)
        else:
            estimate.admit_beside(
                slots, entries.states, entries.covariances, surveyor, self._by_ranges
            )
            self._calibration.refresh()
            oriented = np.zeros_like(oriented)
        table.apply(transition, slots, now)
        table.enter(frame, slots)
        if estimate.model.has_heading:
            table.apply(states.HEADING_FOUND, slots[oriented], now)
            table.apply(states.HEADING_LOST, slots[~oriented], now)
        if transition in (states.FOUND, states.RESUMED) and surveyor is None:
            (estimate.share_error if as_one_body else estimate.share_errors_singly)(slots)
        if transition is states.RESUMED:
            table.apply(states.ODOMETRY_BACK, slots, now)
        self._predictor.catch_up(slots)
        self._monitor.forget(slots)

    def _by_ranges(self, seen: Floats) -> list[Effect]:
        """How relative positions that were fitted to ranges depend on those ranges' calibration."""
        calibration = self._calibration
        outward = seen / (np.linalg.norm(seen, axis=1, keepdims=True) + 1e-9)
        by_scale = calibration.effects("range_scale", 0, seen / calibration.range_scale)
        return by_scale + calibration.effects("range_offset_m", 0, outward)

    def adopt(self, found: Proposals, now: float) -> None:
        """Act on a search."""
        table, estimate, point = self._table, self._estimate, slice(self._estimate.model.dimension)
        table.apply(states.SEVERAL_PLACES, found.undecided, now)
        singles: dict[int, list[Entries]] = {}  # by frame. Each admission copies a band.
        for one in found.located:
            if len(one.entries) == 1 and one.surveyor is None:
                singles.setdefault(one.frame, []).append(one.entries)
            else:
                self.admit(states.FOUND, one.entries, now, one.frame, one.surveyor)
        for frame, entries in singles.items():
            self.admit(states.FOUND, joined(entries), now, frame, as_one_body=False)
        for moved in found.relocated:
            # Only its position was disputed, so its heading stays.
            spread = moved.covariances[:, point, point]
            estimate.loosen(moved.slots, spread, moved.states[:, point])
            estimate.share_error(moved.slots)
            self._announce(states.RELOCATED, table.apply(states.RELOCATED, moved.slots, now))
            self._predictor.catch_up(moved.slots)
            self._monitor.forget(moved.slots)
        if len(slots := np.array(found.mirrored, dtype=np.intp)):
            rows = self._calibration.rows["turn_scale"][slots]
            sign = -np.sign(self._calibration.value[rows] * self._calibration.declared[rows])
            self._calibration.restart(("turn_scale",), slots, sign)
            self._calibration.restart(("gyro_bias_rad_s",), slots)
        for turned in found.oriented:
            estimate.orient(turned.slots, turned.states[:, -1], turned.covariances[:, -1, -1])
            table.apply(states.HEADING_FOUND, turned.slots, now)
            self._monitor.reoriented(turned.slots)

    def aim(self, aimed: Entries) -> None:
        """Give members the states that their antennas' pattern asks for."""
        estimate, point = self._estimate, slice(self._estimate.model.dimension)
        estimate.loosen(aimed.slots, aimed.covariances[:, point, point], aimed.states[:, point])
        estimate.orient(aimed.slots, aimed.states[:, -1], aimed.covariances[:, -1, -1])
        self._predictor.catch_up(aimed.slots)

    def move(self, members: Ints, merge: Merge) -> None:
        """Move a frame's members into another frame."""
        self._estimate.move_frame(members, merge.centre, merge.pose, merge.covariance)
        self._table.enter(merge.target, members)
        self._predictor.catch_up(members)

    def dismiss(self, slots: Ints, now: float) -> None:
        """Search anew for members whose frame is given up."""
        self._remove(states.STRAYED, slots, now)

    def review_faults(self, diagnosis: Diagnosis, now: float) -> None:
        """Widen what a diagnosis puts in doubt, and stop vouching for what it cannot explain."""
        table = self._table
        if diagnosis.displaced:
            self._widen(diagnosis.displaced, now)
        if offset := diagnosis.offset:
            owner = self._fleet.roster.owner
            radios = np.flatnonzero(np.isin(owner, offset.slots))
            size = offset.shift[np.searchsorted(offset.slots, owner[radios]), 0]
            self._calibration.widen("radio_offset_m", radios, size**2)
            self._monitor.clear_misses(offset.slots)
        lost = table.among(State.CONTRADICTED)
        table.apply(states.CONTRADICTED, diagnosis.contradicted, now)
        table.apply(states.RECONCILED, lost & ~diagnosis.disputed, now)
        self._give_up(table.among(State.CONTRADICTED) & (now - table.since > _GIVE_UP_AFTER_S), now)

    def review_calibration(self, diagnosis: Diagnosis, now: float) -> None:
        """Widen learned values again where the assumptions behind them have proved wrong."""
        calibration, roster = self._calibration, self._fleet.roster
        # An anchor whose radio seems far off may stand elsewhere instead. The worst is freed first.
        surprise = np.abs(calibration.surprise("radio_offset_m")[: len(roster)]) * self._pinned
        if surprise.max() > _ODD_SIGMAS and now - self._freed_at > VOTE_S:
            anchor, self._freed_at = np.array([surprise.argmax()]), now
            size = float(np.abs(calibration.values("radio_offset_m", anchor))[0])
            calibration.discount(OF_RANGES, np.inf)
            calibration.widen("radio_offset_m", anchor, size**2)
            self._free(anchor, size)
        # A compass or altimeter that has long disagreed with the other readings has changed.
        for kind, name in AXIS_OFFSETS.items():
            streams = self._monitor.streams[kind]
            if len(rows := np.flatnonzero(streams.record.biased_for > VOTE_S)):
                rows = rows[diagnosis.sources[streams.ends(rows)[0]] > 0]
                calibration.widen(name, streams.ends(rows)[0], streams.record.mean[rows, 0] ** 2)
                streams.clear_misses(streams.ends(rows)[0])
        # Where ranges turn out noisier than they were taken for, they taught less.
        if (noise := self._monitor.streams["range"].typical_variance) > 1.5 * self._range_noise:
            self._calibration.discount(OF_RANGES, noise / self._range_noise)
            self._range_noise = noise

    def review_slipping(self, now: float) -> None:
        """Search anew for a fleet, found from fixes alone, most of whose odometry seems wrong.

        It may be its own mirror image, and that one fault explains more than so many do.
        """
        members = self._table.guided & self._table.in_filter
        self._slipped_at[self._monitor.slipping] = now
        slipped = np.count_nonzero(members & (now - self._slipped_at < 2 * VOTE_S))
        if not self._unmirrored and slipped >= max(members.sum() / 2, 2):
            self._unmirrored = True  # Only once: if it recurs, the odometry is at fault.
            self._give_up(self._table.in_filter, now)

    def doubt_side(self, slots: Ints, now: float) -> None:
        """Search anew for members that may as well be at their mirror image."""
        if len(self._remove(states.MIRRORED, slots, now)) and not len(self._estimate.slots):
            self._relearn_ranges()  # It was learned on what may be a mirror image.

    def _widen(self, displaced: Shifts, now: float) -> None:
        """Open members' ellipses by the shift that their readings ask for.

        Where one fix against the odometry is all that asks for it, the receiver's slow error takes
        its share, by how far each of the two could have moved since they last agreed.
        """
        estimate, monitor, slots = self._estimate, self._monitor, displaced.slots
        share, square = np.ones(len(slots)), np.square(displaced.shift).sum(axis=1)
        if displaced.fix.any():
            receiver = 2 * self._calibration.receiver_drift(slots) * displaced.fix
            headless = self._table.guided[slots] & ~self._table.oriented[slots]
            most = np.where(headless, _HEADLESS_DRIFT, np.inf)
            share = monitor.odometry_share(slots, estimate.variances()[slots], receiver, most)
            for name in RECEIVER_ERRORS:
                self._calibration.widen(name, slots, (1 - share) * square)
        spread = displaced.shift[:, :, None] * displaced.shift[:, None]
        spread += np.multiply.outer(square / 4, np.eye(estimate.model.dimension))
        estimate.loosen(slots, share[:, None, None] * spread)
        monitor.slipped(slots[displaced.clear | (displaced.fix & (share > 0.5))])
        monitor.clear_misses(slots)

    def review_references(self, voting: VoteOutcome, now: float) -> None:
        """Act on the votes of anchors and beacons."""
        table, calibration = self._table, self._calibration
        table.apply(states.CONTESTED, voting.contested, now)
        table.apply(states.SETTLED, ~voting.contested & table.among(State.CONTESTED), now)
        sound = voting.unanimous & table.among(State.TRACKING)
        table.apply(states.CORROBORATED, sound & ~table.corroborated, now)
        self._widened &= ~sound
        baseless = voting.tied & table.in_filter & ~table.corroborated
        if baseless.any() and now - self._relearned_at > VOTE_S / 2:
            # Left to learn on, offsets and scale would bend until the contradiction is hidden.
            self._relearn_ranges()
            self._relearned_at = now
        for anchor, miss_m in voting.astray:  # it may move to where the fleet finds it
            calibration.restart(("radio_offset_m",), np.array([anchor]))
            self._free(np.array([anchor]), miss_m)
        for vote in voting.overruled:
            self._follow(vote, now)

    def _free(self, anchor: Ints, miss_m: float) -> None:
        self._pinned[anchor] = False
        for name in ANCHOR_ERRORS:
            self._calibration.widen(name, anchor, (2 * miss_m) ** 2)

    def _follow(self, vote: Vote, now: float) -> None:
        """Widen an outvoted group, so that its references move it. The second time, search anew."""
        self._counters.notice(
            "most anchors and beacons disagree with the estimate; it follows them"
        )
        members, again = vote.members, bool(self._widened[vote.members].any())
        self._calibration.restart(RECEIVER_ERRORS, members)
        self._widened[members] = not again
        if again:
            self._give_up(members, now)
        else:
            self._estimate.widen_rigidly(members, 3 * vote.miss_m)
            self._monitor.clear_misses(np.concatenate([members, vote.against]))

    def _give_up(self, robots: Ints | Mask, now: float) -> None:
        """Search anew for these robots, and reset what was learned from their wrong estimates."""
        if not len(slots := self._remove(states.GIVEN_UP, robots, now)):
            return
        self._announce(states.GIVEN_UP, slots)
        self._monitor.reoriented(slots)
        owner = self._fleet.roster.owner
        self._calibration.restart(INDIVIDUAL, np.flatnonzero(np.isin(owner, slots)))
        if len(slots) >= len(self._estimate.slots):
            self._relearn_ranges()

    def _relearn_ranges(self) -> None:
        radios = np.arange(len(self._fleet.roster.owner))
        self._calibration.restart(("radio_offset_m", *ANCHOR_ERRORS), radios)
        self._calibration.restart(("range_scale", "range_offset_m"), np.zeros(1, np.intp))

    def _remove(self, transition: Transition, robots: Ints | Mask, now: float) -> Ints:
        if len(slots := self._table.apply(transition, robots, now)):
            self._estimate.evict(slots)
            self._monitor.forget(slots)
        return slots

    def _announce(self, transition: Transition, slots: Ints) -> None:
        for slot in slots[:_NAMED_AT_ONCE]:
            self._counters.notice(f"{self._fleet.roster.names[slot]}: {transition.reason}")
