"""Robots that are silent, and readings that have stopped or are all refused, with the remedies."""

from collections.abc import Collection, Iterator

import numpy as np
from scipy.spatial import cKDTree

from lbekf_ros.arrays import Floats, Mask
from lbekf_ros.fleet.agreement import DISCOVERY_S
from lbekf_ros.fleet.intake.inbox import MOTION_KINDS
from lbekf_ros.fleet.intake.traffic import Flow, Traffic
from lbekf_ros.fleet.kinds import LINK_KINDS, MEASUREMENTS
from lbekf_ros.fleet.reports import SILENCE, Alarm
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.reporting import pose_reports

_PLURALS = {"odometry": "odometry poses", "twist": "twists", "imu": "IMU samples", "pose": "poses"}
_REMEDIES = {
    "no fix": "if the receiver has one, its driver must set `status.status` to 0 or more: "
    "since Jazzy the default is -2, which `accept_unknown_status: true` on the input accepts",
    "no datum yet": "the fixes do not agree on one; give `datum` in the fleet file",
    "far from the datum": "check the receiver, and the datum's latitude and longitude",
    "unknown id": "add the ids that the log names to the fleet file's robots, anchors or radios",
    "to itself": "both ends are on one robot; check the input's `from` and `to`, and `radios`",
    "invalid value": "a value is missing, NaN or out of range; check the sensor and the input",
    "impossible range": "check the input's `unit`, and `sensors.range.max_m`",
    "impossible twist": "check their unit, and the speed limits in `sensors.odometry`",
    "clock": "synchronize the sender's clock, or set the input's `stamp: arrival`",
    "late": "find the delay, or raise `timing.window_s`",
    "not for this filter": "the fleet's `model` cannot use them; change it, or remove the input",
    "odometry not expected": "set `motion: odometry`, or narrow the input's `robots`",
    "imu not expected": "set `motion: inertial` and check `filter.max_velocities`, or narrow "
    "the input's `robots`",
    "pose in another frame": "publish a static transform from the map to that frame, or read them "
    "as `kind: odometry`",
    "odometry out of order": "their stamps do not advance; set the input's `stamp: arrival`",
    "imu out of order": "their stamps do not advance; check the driver",
}


class Alarms:
    """Remembers which anchors have been missed, since a robot's leaving does not mend one."""

    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic
        self._missed_since = np.full(len(traffic.sent) - 1, np.inf)

    def current(self, state: FleetState, robots: Mask, explained: Collection[str]) -> list[Alarm]:
        """The alarms about these `robots`, and about the anchors that they should hear.

        Args:
            explained: causes of refusal that have a warning of their own now.
        """
        traffic, roster = self._traffic, state.roster
        unheard, mute = (mask[:-1] for mask in traffic.silent())
        heard, arrived = traffic.heard, traffic.now - (state.now - state.presence.awake)
        never = np.isinf(heard[:-1]) & (traffic.now > DISCOVERY_S)
        watched = robots & ~self.left(state)
        moving = watched & ~state.table.static
        if traffic.flows.keys() & {*MOTION_KINDS, "imu"}:  # Then peers alone cannot vouch for one.
            awake_s = state.now - state.presence.awake
            overdue = state.table.present & (awake_s > DISCOVERY_S) & (traffic.now > DISCOVERY_S)
            sender = np.isin(roster.motion, ("odometry", "inertial"))
            mute = mute | sender & overdue & ~never & np.isinf(traffic.sent[:-1])
        silent = moving & (unheard | mute)

        def silence(
            who: Mask, since: Floats, fault: str, remedy: str, over: str = "heard again"
        ) -> Alarm:
            return Alarm(
                SILENCE, _names(state, who), fault, remedy, over, self._ago(state, who, since)
            )

        found = [
            silence(silent & unheard, heard, "silent", "check the power and the network link"),
            silence(
                silent & ~unheard,
                np.where(np.isfinite(traffic.sent), traffic.sent, np.append(arrived, 0.0)),
                "silent, though its peers still measure it",
                "check the network link and the drivers",
            ),
            silence(
                robots & never & ~roster.optional & ~roster.is_station,
                heard,
                "not heard yet",
                "check the power, the network link, the topics and the ids",
                "heard now",
            ),
            silence(
                self._missed_anchors(state, robots, unheard | never),
                heard,
                "not heard by a robot that hears farther anchors",
                "check the power, the id and the position",
            ),
        ]
        refusals: list[Alarm] = []
        for kind, flow in traffic.flows.items():
            # Whatever stands still has links only while somebody passes.
            steady = (moving if kind in LINK_KINDS else watched) & ~silent
            # Poses in the map go on as fixes, and odometry whose yaw is stuck as twists.
            steady &= (kind != "pose") & ~(state.tracks.twists_first & (kind == "odometry"))
            found.append(self._stopped(state, kind, steady & flow.stopped(traffic.now)[:-1]))
            refusals += self._refused(state, kind, flow, watched & ~silent, explained)
        return [alarm for alarm in found if alarm.names] + refusals

    def left(self, state: FleetState) -> Mask:
        """The optional robots that have come and gone."""
        silence_s = self._traffic.now - self._traffic.heard[:-1]
        overdue = np.isfinite(silence_s) & (silence_s > self._traffic.patience_s)
        optional = state.roster.optional & ~state.roster.is_station
        return np.asarray(overdue & optional & ~state.table.present)

    def _refused(
        self, state: FleetState, kind: str, flow: Flow, watched: Mask, explained: Collection[str]
    ) -> Iterator[Alarm]:
        now, plural = self._traffic.now, _plural(kind)
        refused = flow.refused(now)
        who = refused[:-1] & watched
        for cause in sorted(set(flow.cause[:-1][who]) - set(explained)):
            some = who & (flow.cause[:-1] == cause)
            yield Alarm(
                kind,
                _names(state, some),
                f"all {plural} are refused ({cause})",
                _REMEDIES.get(cause, "check the sensor, and its input in the fleet file"),
                f"{plural} are usable again",
                self._ago(state, some, flow.refused_since, flow.refused_at),
                is_refusal=True,
            )
        # Strangers beside known senders are no fault of the input.
        if refused[-1] and not (now - flow.heard <= flow.patience_s)[:-1].any():
            fault = f"all {plural} are refused (unknown senders)"
            over = f"{plural} are no longer all from unknown ids"
            ago_s = {"": (float(now - flow.refused_since[-1]), float(now - flow.refused_at[-1]))}
            yield Alarm(kind, (), fault, _REMEDIES["unknown id"], over, ago_s, is_refusal=True)

    def _stopped(self, state: FleetState, kind: str, who: Mask) -> Alarm:
        plural = _plural(kind)
        other = "whether any peer is in reach" if kind in LINK_KINDS else "the network link"
        sky = ", its view of the sky" * (kind == "gps")
        remedy = f"check the sensor{sky}, its driver, and {other}"
        fault, over = f"{plural} have stopped", f"{plural} are back"
        ago_s = self._ago(state, who, self._traffic.flows[kind].heard)
        return Alarm(kind, _names(state, who), fault, remedy, over, ago_s)

    def _ago(
        self, state: FleetState, who: Mask, since: Floats, last: Floats | None = None
    ) -> dict[str, tuple[float, float]]:
        """`Alarm.ago_s`, from times by slot. By default the fault shows now."""
        now, slots = self._traffic.now, np.flatnonzero(who)
        began_s = now - np.maximum(since[slots], 0.0)
        shown_s = np.zeros(len(slots)) if last is None else now - last[slots]
        return dict(zip(_names(state, who), zip(began_s.tolist(), shown_s.tolist())))

    def _missed_anchors(self, state: FleetState, robots: Mask, unheard: Mask) -> Mask:
        """Nobody may be near an anchor. But one who hears any should hear the nearest.

        That is not so for a sensor that tells directions, which may only look ahead.
        """
        now, patience_s = self._traffic.now, self._traffic.patience_s
        places = state.estimate.states()[:, state.model.position]
        placed = state.estimate.located & ~state.table.apart & np.isfinite(places).all(axis=1)
        anchors, nearest = state.roster.is_station & placed, np.zeros(len(placed), dtype=bool)
        if (anchors & unheard).any():
            first, second, _ = pose_reports.links(state, state.now - patience_s)
            hearers = np.union1d(first[anchors[second]], second[anchors[first]])
            listens = robots & placed & ~state.roster.is_station
            for streams in (state.monitor.streams[kind] for kind in LINK_KINDS):
                listens[streams.record.slots[:, 0]] &= not streams.sensor.needs_heading
            hearers = hearers[listens[hearers]]
            if len(hearers):
                rows = cKDTree(places[anchors]).query(places[hearers])[1]
                nearest[np.flatnonzero(anchors)[rows]] = True
        missed = unheard & (now - self._missed_since >= patience_s)
        since = np.minimum(self._missed_since, now)
        self._missed_since = np.where(missed | (unheard & nearest), since, np.inf)
        return np.asarray(missed)


def _plural(kind: str) -> str:
    return _PLURALS.get(kind) or MEASUREMENTS[kind].plural


def _names(state: FleetState, who: Mask) -> tuple[str, ...]:
    return tuple(state.roster.names[slot] for slot in np.flatnonzero(who).tolist())
