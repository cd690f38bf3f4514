"""The one place where changes are applied. It keeps the table, filter and records in step."""

from collections.abc import Iterable

import numpy as np

from lbekf_ros.arrays import Ints, Mask
from lbekf_ros.fleet.tracking import changes, states
from lbekf_ros.fleet.tracking.changes import Change, Fitted
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.prediction import free_survey, renew_first_estimates
from lbekf_ros.fleet.tracking.states import State, Transition
from lbekf_ros.fleet.tracking.ties import apply_ties, vague_variance
from lbekf_ros.fleet.tracking.update import update

_NAMED_AT_ONCE = 20


class Manager:
    """Decides nothing: the stages do that."""

    def __init__(self, state: FleetState) -> None:
        self._state = state

    def apply(self, wanted: Iterable[Change]) -> None:
        """Apply each change in turn."""
        state = self._state
        estimate, calibration = state.estimate, state.calibration
        for change in wanted:
            match change:
                case changes.Transit(transition, robots):
                    self._transit(transition, robots)
                case changes.Enter():
                    self._enter(change)
                case changes.Place(fits):
                    self._place(fits)
                case changes.Move(slots, moved, variances):
                    estimate.reset(slots, moved, variances)
                case changes.Guess(slots, guesses, covariances):
                    estimate.guess(slots, guesses, covariances)
                case changes.MoveFrame():
                    self._move_frame(change)
                case changes.ShowFrame(frame):
                    state.table.shown = frame
                    # With no reference, each region would have a shift and turn of its own.
                    estimate.filter.allow_regions(frame == states.MAP)
                case changes.Loosen(slots, covariances):
                    estimate.loosen(slots, covariances)
                    state.velocities.loosen(slots, covariances)
                    estimate.doubt_side(slots)
                case changes.LoosenTogether(slots, sigma):
                    estimate.loosen_together(slots, sigma)
                case changes.Reopen(quantities, owners, variance):
                    for quantity in quantities:
                        calibration.widen(quantity, owners, variance)
                case changes.Discount(quantities, factor):
                    calibration.discount(quantities, factor)
                case changes.Relearn(quantities, owners, sign):
                    calibration.restart(quantities, owners, sign)
                case changes.TrustOdometry(slots):
                    state.monitor.restore(slots, np.ones(2))
                case changes.TrustImu(slots):
                    state.velocities.imu_noise.restart(slots)
                case changes.RefuseRadios(shared):
                    state.shared_id = shared
                case changes.ExchangeRadios(pair):
                    self._exchange_radios(pair)
                case changes.FreeSurvey():
                    free_survey(state)
                case changes.AssumeNoise(white):
                    for kind, variance in white.items():
                        state.monitor.streams[kind].assume(variance)
                case changes.Explain(slots, slipped, kind):
                    state.monitor.explain(slots, slipped, kind)

    def _transit(self, transition: Transition, robots: Ints | Mask) -> None:
        state = self._state
        if not len(slots := state.table.apply(transition, robots, state.now)):
            return
        for slot in slots[: _NAMED_AT_ONCE * transition.logged]:
            state.counters.notice(f"{state.roster.names[slot]}: {transition.reason}")
        if transition.target is not None and transition.target < State.TRACKING:
            members = slots[state.estimate.index[slots] >= 0]
            state.estimate.evict(members)
            self._forget_residuals(members)
        if transition in (states.GIVEN_UP, states.HEADING_FOUND):
            state.monitor.restart_yaw_noise(slots)
        if transition is states.ODOMETRY_BACK:  # Its earlier readings lie nowhere on its track.
            state.window.restart(slots, np.nextafter(state.now, -np.inf))
        if transition is states.SIDE_LOST:  # The next review finds its plane.
            state.estimate.sides_changed = True
        if transition is states.MISNAMED:  # All that it was thought to show was another's.
            state.window.drop(slots)
            state.estimate.guess(slots, np.nan)
        if transition is states.LEFT:
            state.calibration.release(slots)
            state.tracks.forget(slots)
            state.presence.backdate(slots, -np.inf)
            state.estimate.guess(slots, np.nan)
            state.starts.expect_again(slots)

    def _exchange_radios(self, pair: Ints) -> None:
        true, owner = self._state.true_radio, self._state.roster.owner
        radios = np.array([np.flatnonzero(owner == slot)[-1] for slot in pair])
        first, second = (owner[true] == slot for slot in pair)
        true[first], true[second] = radios[::-1]

    def _forget_residuals(self, slots: Ints) -> None:
        """What was recorded of these robots was against an estimate that is gone."""
        if len(slots):
            self._state.monitor.forget(slots)
            for links in self._state.links.values():
                links.forget(slots)
            self._state.window.forget_places(slots)

    def _enter(self, change: changes.Enter) -> None:
        state, entries = self._state, change.entries
        if not len(slots := entries.slots):
            return
        known = state.estimate.add(
            slots, entries.states, entries.covariances, entries.heading_known
        )
        self._seat(change.transition, slots, known, change.frame)
        if change.map_height is not None:
            state.table.map_height[change.frame] = change.map_height
        if change.transition is states.STARTED:
            state.estimate.doubt_side(slots)
        elif change.transition is states.RESUMED:
            state.estimate.share_error(slots)
        if change.readings:
            state.counters.reclaim("not located yet", sum(map(len, change.readings.values())))
            update(state, change.readings, entering=True)

    def _seat(self, transition: Transition, slots: Ints, known: Mask, frame: Ints | int) -> None:
        table, now = self._state.table, self._state.now
        table.apply(transition, slots, now)
        table.frame[slots] = frame
        table.apply(states.HEADING_FOUND, slots[known], now)
        table.apply(states.HEADING_LOST, slots[~known], now)
        self._forget_residuals(slots)

    def _place(self, fits: list[Fitted]) -> None:
        if not fits:
            return
        state, model, estimate = self._state, self._state.model, self._state.estimate
        slots, frames = np.array([(fit.slot, fit.frame) for fit in fits]).T
        values, axes = np.array([fit.state for fit in fits]), np.array([fit.axes for fit in fits])
        renew_first_estimates(state)
        ties, new = [fit.tie for fit in fits], estimate.index[slots] < 0
        vague = np.array([vague_variance(state, tie) for tie in ties])[:, None] * axes
        if not new.all():
            estimate.reset(slots[~new], values[~new], vague[~new])
        if new.any():
            covariances = vague[new, :, None] * np.eye(model.size)
            known = np.asarray(axes[new][:, model.yaw].all(axis=1))
            estimate.add(slots[new], values[new], covariances, known, vague=True)
            self._seat(states.FOUND, slots[new], known, frames[new])
        self._forget_residuals(slots[~new & axes[:, 0]])
        apply_ties(state, ties, axes)

    def _move_frame(self, change: changes.MoveFrame) -> None:
        state, tie = self._state, change.tie
        members, sigma = state.table.members_of(change.body), np.sqrt(vague_variance(state, tie))
        renew_first_estimates(state)
        state.estimate.move_frame(members, change.centre, change.pose, sigma)
        state.table.frame[members] = change.target
        state.window.forget_places(members)
        apply_ties(state, [tie], np.ones((1, state.model.size), dtype=bool))
