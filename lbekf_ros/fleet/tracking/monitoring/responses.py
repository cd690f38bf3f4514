"""What follows from lasting disagreements: between a robot and its readings, or its references."""

import numpy as np

from lbekf_ros.arrays import Ints, Mask, lengths
from lbekf_ros.fleet.file.calibration_section import INDIVIDUAL
from lbekf_ros.fleet.kinds import AXIS_KINDS
from lbekf_ros.fleet.sensors.geometry import (
    ANCHOR_ERRORS,
    ANCHOR_HEIGHT,
    COMMON_HEIGHT,
    SURVEY_FRAME,
)
from lbekf_ros.fleet.sensors.own_pose import OffsetAxis
from lbekf_ros.fleet.tracking import states
from lbekf_ros.fleet.tracking.changes import (
    Changes,
    Discount,
    Explain,
    Loosen,
    LoosenTogether,
    Relearn,
    Reopen,
    Transit,
)
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.learning.declared import OF_RANGES, RECEIVER_ERRORS
from lbekf_ros.fleet.tracking.monitoring.far_field import led_afar
from lbekf_ros.fleet.tracking.monitoring.fault_isolation import Shifts, diagnose
from lbekf_ros.fleet.tracking.monitoring.local_variance import local_variance
from lbekf_ros.fleet.tracking.monitoring.monitor import Outcome
from lbekf_ros.fleet.tracking.monitoring.reference_votes import VOTE_S, References, Vote
from lbekf_ros.fleet.tracking.states import State, Transition

_GIVE_UP_AFTER_S = 5.0  # of being contradicted
_HEADLESS_DRIFT = 1e-3  # m², the most of its growth that counts as odometry's without a heading


class FaultResponses:
    """In each step, call `diagnose` and then `respond`. Arrays are by slot."""

    def __init__(self, state: FleetState) -> None:
        self._state, count = state, len(state.roster)
        self._references = References(state.fleet, state.table, state.monitor.streams)
        self._widened = np.zeros(count, dtype=bool)  # outvoted once already
        self._range_noise = state.monitor.streams["range"].typical_variance  # the most so far
        self._slipped_at, self._unmirrored = np.full(count, -np.inf), False
        self._relearned_at = -np.inf

    def diagnose(self, outcome: Outcome | None) -> None:
        """Learn from an update's residuals, and find the fewest faults that explain them."""
        state, table, streams = self._state, self._state.table, self._state.monitor.streams
        if outcome is not None:
            drift = state.receivers.drift(np.arange(len(state.roster)))
            drift *= state.diagnosis.sources <= 1
            # Residuals reshape the sensors' model only if the estimate is sound. Antennas of one
            # robot check each other.
            checked = (table.corroborated | state.roster.has_array) & table.in_filter
            sound = state.voting.contest is None and bool(checked.any())
            # Odometry that has fallen silent is not to blame for the way since.
            driven = table.follows_odometry & ~state.tracks.overdue(state.now)
            state.monitor.record(outcome, driven, drift, sound, state.now)
        state.diagnosis = diagnose(state.fleet, table, streams, state.now)
        settled = table.in_filter & table.heading_known & ~table.no_odometry & state.trusted
        if (settled | ~table.present).all() and not state.window.rows:
            state.local_variance[:] = np.inf  # Only robots in doubt need it.
        else:
            points = state.estimate.states()[:, state.model.position]
            state.local_variance = local_variance(points, streams["range"], state.fleet, state.now)
            overall = state.estimate.variances()
            among = state.receivers.without_shared(overall)
            state.local_variance = np.minimum(
                state.local_variance, np.where(among < overall, among, np.inf)
            )

    def respond(self) -> Changes:
        """Widen what is in doubt, and stop vouching for what no fault explains."""
        yield from self._to_faults()
        yield from give_up(self._state, led_afar(self._state), states.LED_AFAR)
        yield from self._to_votes()
        yield from self._to_calibration()
        yield from self._to_slipping()

    def contest_newcomers(self) -> Changes:
        """A robot that has just been placed by references which disagree is not vouched for."""
        yield Transit(states.CONTESTED, self._state.voting.contested)

    def _to_faults(self) -> Changes:
        state, table, diagnosis = self._state, self._state.table, self._state.diagnosis
        if diagnosis.displaced:
            yield from self._displace(diagnosis.displaced)
        if offset := diagnosis.offset:
            owner = state.roster.owner
            radios = np.flatnonzero(np.isin(owner, offset.slots))
            size = offset.shift[np.searchsorted(offset.slots, owner[radios]), 0]
            yield Reopen(("radio_offset_m",), radios, size**2)
            yield Explain(offset.slots)
        if (lost := table.among(State.CONTRADICTED)).any() or diagnosis.contradicted.any():
            yield Transit(states.CONTRADICTED, diagnosis.contradicted)
            yield Transit(states.RECONCILED, lost & ~diagnosis.disputed)
            overdue = state.now - table.since > _GIVE_UP_AFTER_S
            yield from give_up(self._state, table.among(State.CONTRADICTED) & overdue)

    def _displace(self, displaced: Shifts) -> Changes:
        """Open members' ellipses by the shift that their readings ask for.

        Where one fix against the odometry is all that asks for it, the receiver's slow error takes
        its share, by how far each of the two could have moved since they last agreed.
        """
        state, table, slots = self._state, self._state.table, displaced.slots
        share, square = np.ones(len(slots)), np.square(displaced.shift).sum(axis=1)
        if displaced.fix.any():
            receiver = 2 * state.receivers.drift(slots) * displaced.fix
            most = np.where(
                (table.has_odometry & ~table.heading_known)[slots], _HEADLESS_DRIFT, np.inf
            )
            share = state.monitor.odometry_share(
                slots, state.estimate.variances()[slots], receiver, most
            )
            yield Reopen(RECEIVER_ERRORS, slots, (1 - share) * square)
        spread = displaced.shift[:, :, None] * displaced.shift[:, None]
        spread += np.multiply.outer(square / 4, np.eye(state.model.dimension))
        yield Loosen(slots, share[:, None, None] * spread)
        slipped = (displaced.clear | displaced.fix & (share > 0.5)) & table.expects_odometry[slots]
        yield Explain(slots, slipped=slots[slipped])

    def _to_votes(self) -> Changes:
        state, table, calibration = self._state, self._state.table, self._state.calibration
        poor_fit = state.fits_nowhere | calibration.is_implausible()
        for vote in state.voting.votes:
            poor_fit[vote.members] |= state.monitor.unreliable[vote.members]
        moved_m = lengths(state.geometry.anchor_errors()[0])
        voting = self._references.review(
            state.diagnosis.at_fault, moved_m, poor_fit, state.estimate.states()[:, :2], state.now
        )
        state.voting = voting
        yield Transit(states.CONTESTED, voting.contested)
        yield Transit(states.SETTLED, ~voting.contested)
        sound = voting.unanimous & table.among(State.TRACKING)
        yield Transit(states.CORROBORATED, sound & ~table.corroborated)
        self._widened &= ~sound
        baseless = voting.tied & table.in_filter & ~table.corroborated
        if baseless.any() and state.now - self._relearned_at > VOTE_S / 2:
            # Left to learn on, offsets and scale would bend until the contradiction is hidden.
            yield from relearn_ranges(state)
            self._relearned_at = state.now
        for anchor, miss_m in voting.astray:
            yield Relearn(("radio_offset_m",), np.array([anchor]))
            yield Reopen(ANCHOR_ERRORS[:2], np.array([anchor]), (2 * miss_m) ** 2)
        for vote in voting.overruled:
            yield from self._follow(vote)

    def _follow(self, vote: Vote) -> Changes:
        """Widen an outvoted group, so that its references move it. The second time, search anew."""
        text = "most anchors and beacons disagree with the estimate; it follows them"
        self._state.counters.notice(text)
        members, again = vote.members, bool(self._widened[vote.members].any())
        self._widened[members] = not again
        yield Relearn(RECEIVER_ERRORS, members)
        if again:
            yield from give_up(self._state, members)
        else:
            yield LoosenTogether(members, 3 * vote.miss_m)
            yield Explain(np.concatenate([members, vote.against]))

    def _to_calibration(self) -> Changes:
        """Widen learned values again where the assumptions behind them have proved wrong."""
        state = self._state
        # A compass or altimeter that has long disagreed with the other readings has changed.
        for kind in AXIS_KINDS:
            record, sensor = state.monitor.streams[kind].record, state.sensors[kind]
            if not (len(record) and isinstance(sensor, OffsetAxis)):
                continue
            checked = state.diagnosis.sources[record.slots[:, 0]] > 0
            if (changed := (record.biased_for > VOTE_S) & checked).any():
                yield Reopen(
                    (sensor.offset,), record.slots[changed, 0], record.mean[changed, 0] ** 2
                )
                yield Explain(record.slots[changed, 0], kind=kind)
        # Where ranges turn out noisier than they were taken for, they taught less.
        if (noise := state.monitor.streams["range"].typical_variance) > 1.5 * self._range_noise:
            yield Discount(OF_RANGES, noise / self._range_noise)
            self._range_noise = noise

    def _to_slipping(self) -> Changes:
        """Search anew for a fleet, found from fixes alone, most of whose odometry seems wrong.

        It may be its own mirror image, and that one fault explains more than so many do. If it
        happens again, the odometry is at fault.
        """
        state, table = self._state, self._state.table
        by_fixes = np.isfinite(state.presence.last_fix) and len(
            state.monitor.streams["range"].record
        )
        if (
            self._unmirrored
            or not by_fixes
            or state.diagnosis.sources[state.roster.is_anchor].any()
        ):
            return
        members = table.has_odometry & table.in_filter
        self._slipped_at[state.monitor.slipping] = state.now
        slipped = np.count_nonzero(members & (state.now - self._slipped_at < 2 * VOTE_S))
        if slipped >= max(members.sum() / 2, 2):
            self._unmirrored = True
            yield from give_up(self._state, table.in_filter)


def give_up(
    state: FleetState, robots: Ints | Mask, transition: Transition = states.GIVEN_UP
) -> Changes:
    """Search anew for these robots, and reset what was learned from their wrong estimates."""
    if len(slots := state.table.eligible(transition, robots)):
        yield Transit(transition, slots)
        yield Relearn(INDIVIDUAL, np.flatnonzero(np.isin(state.roster.owner, slots)))
        if len(slots) >= len(state.estimate.slots):
            yield from relearn_ranges(state)


def relearn_ranges(state: FleetState) -> Changes:
    """Start all that was learned of the ranges afresh."""
    yield Relearn(
        ("radio_offset_m", ANCHOR_HEIGHT, *ANCHOR_ERRORS), np.arange(len(state.roster.owner))
    )
    yield Relearn(
        ("range_scale", "range_offset_m", COMMON_HEIGHT, *SURVEY_FRAME), np.zeros(1, np.intp)
    )
