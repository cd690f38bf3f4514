"""The checks that every reading passes before it can touch the filter.

In a joint filter one robot's bad value reaches every robot, so nothing unchecked gets in.
"""

from collections import deque
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from lbekf_ros.arrays import Floats, Mask, clipped
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.estimation.states import UNKNOWN_VARIANCE
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.agents_section import FARTHEST_M
from lbekf_ros.fleet.geodesy import TangentPlane, consistent_datum
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.intake.floods import without_floods
from lbekf_ros.fleet.intake.inbox import MOTION_KINDS, POSE_KINDS, Rows
from lbekf_ros.fleet.intake.sender_clocks import SenderClocks
from lbekf_ros.fleet.intake.traffic import Traffic
from lbekf_ros.fleet.kinds import LINK_KINDS, MEASUREMENTS
from lbekf_ros.fleet.readings import COLUMNS

_LEAST_VARIANCE = 1e-10
_FARTHEST_FIX_M = 200e3  # from the datum; a tangent plane is of no use so far out
_ERROR_CODES = (65535.0, 65.535, 4294967295.0, 4294967.295)  # all ones, in metres or millimetres
_MOST = 0.6  # the share of readings from which a fault is the input's, and not a few outliers'
_MILLIMETRES = (
    "most ranges are far too long and look like millimetres: set the input's `unit: mm`, or the "
    "`log` section's for a CSV file"
)
_NAMED_AT_ONCE = 20


class Screen:
    """Drops and counts what cannot be true, and puts the rest in the map's terms."""

    def __init__(
        self, fleet: Fleet, clocks: SenderClocks, counters: Counters, traffic: Traffic
    ) -> None:
        self._traffic = traffic
        self._fleet, self._roster, self._counters = fleet, fleet.roster, counters
        self._model, self._clocks = MODELS[fleet.model], clocks
        self.plane = None if fleet.datum is None else TangentPlane(fleet.datum)
        self._early_fixes: deque[Floats] = deque(maxlen=15)
        self.has_fixes = False  # whether any has ever passed
        self._far_share = self._far_km = 0.0  # of fixes far from the datum: running share, distance
        self._own_sigmas = dict(_own_sigmas(fleet))
        self._millimetres = 0.0  # running share of the ranges that would make sense as such

    @property
    def fixes_are_far(self) -> bool:
        """Whether the datum is nowhere near the GPS fixes."""
        return self._far_share >= _MOST

    def passed(self, kind: str, rows: Rows) -> Rows:
        """The rows that can be used, on the fleet's time. Measurements get their variances."""
        if kind in (*POSE_KINDS, "truth"):  # These have no pace.
            return self._checked(kind, rows)
        rows = without_floods(kind, rows, self._fleet, self._counters)  # Small tables add up.
        with self._counters.checking(kind, rows.agent):
            usable = self._checked(kind, rows)
        self._traffic.receive(kind, rows.agent, usable.peers)
        return usable

    def _checked(self, kind: str, rows: Rows) -> Rows:
        rows = rows.but(arrival=rows.arrival - self._clocks.host_offset)
        keep = np.ones(len(rows), dtype=bool)
        refuse_where, owner = self._counters.refuse_where, self._roster.owner
        if kind == "truth" or (kind in MEASUREMENTS and not MEASUREMENTS[kind].width(self._model)):
            refuse_where("not for this filter", keep, keep)
        if kind == "pose":  # One in the map has become a position and a yaw.
            refuse_where("pose in another frame", keep, keep)
            return rows.take(keep)
        if kind in LINK_KINDS:
            anchors, allowed = self._roster.is_station, self._roster.uses_anchors
            for peer in rows.peers.T:
                refuse_where("unknown id", keep, (rows.agent < 0) | (peer < 0))
                a, b = owner[rows.agent], owner[peer]
                refuse_where("to itself", keep, a == b)
                unused = (anchors[a] & ~allowed[b]) | (anchors[b] & ~allowed[a])
                refuse_where("anchor not used", keep, unused)
            for first, second in combinations(rows.peers.T, 2):
                refuse_where("to itself", keep, first == second)
        else:
            wrong = self._roster.is_anchor[rows.agent] != (kind == "anchor")
            refuse_where("unknown id", keep, (rows.agent < 0) | wrong)
        with np.errstate(all="ignore"):
            rows = self._with_finite_values(kind, rows, keep)
            if kind in POSE_KINDS:
                rows = rows.but(stamp=rows.stamp - self._clocks.host_offset)
            else:
                rows = self._clocks.on_time(kind, rows, keep)
            if kind == "gps":
                rows = self._on_the_map(rows, keep)
            if kind not in (*POSE_KINDS, *MOTION_KINDS, "imu", "truth"):
                rows = self._with_variances(kind, rows)
            if kind == "range":
                self._check_ranges(rows, keep)
        return rows.take(keep)

    def _name(self, device: int) -> str:
        return self._roster.names[int(self._roster.owner[device])]

    def _with_finite_values(self, kind: str, rows: Rows, keep: Mask) -> Rows:
        bad = ~(np.abs(rows.value) <= FARTHEST_M)
        if not bad.any():
            return rows
        value = np.where(bad, np.nan, rows.value)
        if kind in ("gps", *POSE_KINDS):
            bad[:, -1] &= kind == "anchor"  # an altitude or a starting yaw may be unknown
        elif kind in MOTION_KINDS:  # so may a tilt, and the yaw of a model that has none
            spare = slice(max(*self._model.axes, 2) + 1, None)
            value[:, spare], bad[:, spare] = np.nan_to_num(value[:, spare]), False
        struck = self._counters.refuse_where("invalid value", keep, np.asarray(bad.any(axis=1)))
        for row in np.flatnonzero(struck)[:_NAMED_AT_ONCE]:
            name, column = self._name(rows.agent[row]), COLUMNS[kind][bad[row].argmax()]
            hint = " (is the quaternion all zeros?)" * (column == "yaw")
            self._counters.notice(
                f"{name}: {kind} dropped: {column} is missing, NaN or absurd{hint}"
            )
        return rows.but(value=value)

    def _on_the_map(self, rows: Rows, keep: Mask) -> Rows:
        fixes = rows.value.copy()
        latitude, longitude = np.abs(fixes[:, 0]), np.abs(fixes[:, 1])
        nowhere = (latitude > 90) | (longitude > 360) | (np.maximum(latitude, longitude) < 1e-3)
        self._counters.refuse_where("no fix", keep, nowhere)
        no_altitude = ~(np.abs(fixes[:, 2]) < 1e5)
        fixes[no_altitude, 2] = np.nan
        if self.plane is None:
            self._early_fixes.extend(fixes[keep])
            if datum := consistent_datum(np.array(self._early_fixes)):
                self.plane = TangentPlane(datum)
                self._counters.notice(
                    f"the datum is taken from GPS: latitude {datum.latitude_deg:.8f}, "
                    f"longitude {datum.longitude_deg:.8f}, altitude {datum.altitude_m:.2f} m"
                )
        if self.plane is None:
            self._counters.refuse_where("no datum yet", keep, keep)
        elif keep.any():
            if self._model.dimension == 2:
                fixes[:, 2] = np.nan
            fixes[keep] = self.plane.to_map(fixes[keep])
            distances = np.linalg.norm(fixes, axis=1)
            far = self._counters.refuse_where(
                "far from the datum", keep, ~(distances < _FARTHEST_FIX_M)
            )
            self.has_fixes |= bool(keep.any())
            self._far_share += (1 - 0.7 ** len(far)) * ((not keep.any()) - self._far_share)
            self._far_km = float(np.median(distances[far])) / 1e3 if far.any() else self._far_km
            if self.fixes_are_far:
                self._counters.notice(self.warnings()[-1], "far fixes")
        variance = rows.variance[:, [1, 0, 2]]  # latitude's is north, longitude's east
        variance[no_altitude, 2] = UNKNOWN_VARIANCE
        return rows.but(value=fixes, variance=variance)

    def _with_variances(self, kind: str, rows: Rows) -> Rows:
        given = clipped(rows.variance, _LEAST_VARIANCE, UNKNOWN_VARIANCE)
        sigma: Floats | float = self._fleet.sensors.of(kind).sigma
        if (own := self._own_sigmas.get(kind)) is not None:
            largest = own[self._roster.owner[rows.ends]].max(axis=1, keepdims=True)
            sigma = np.where(largest > 0, largest, sigma)
        return rows.but(variance=np.where(rows.variance > 0, given, sigma**2))

    def _check_ranges(self, rows: Rows, keep: Mask) -> None:
        distance, longest = rows.value[:, 0], self._fleet.sensors.range.max_m
        # Noise can make a short range negative; dropping those would bias the rest upwards.
        least = -3 * np.minimum(np.sqrt(rows.variance[:, 0]), self._fleet.sensors.range.sigma)
        coded = (
            np.isclose(distance[:, None], _ERROR_CODES, 0, 1e-5).any(1)
            if (distance > 65).any()
            else False
        )
        self._counters.refuse_where(
            "impossible range", keep, (distance == 0) | (distance < least) | coded
        )
        if count := np.count_nonzero(keep):
            long = self._counters.refuse_where("impossible range", keep, distance > longest)
            share = np.count_nonzero(long & (distance < 1000 * longest)) / count
            self._millimetres += (1 - 0.9**count) * (share - self._millimetres)
            if self._millimetres >= _MOST:
                self._counters.notice(_MILLIMETRES)

    @property
    def explained(self) -> list[str]:
        """The causes of refusal that `warnings` speaks of."""
        shares = {"impossible range": self._millimetres, "far from the datum": self._far_share}
        return [cause for cause, share in shares.items() if share >= _MOST]

    def warnings(self) -> list[str]:
        """What is wrong with the inputs now."""
        found = [_MILLIMETRES] if self._millimetres >= _MOST else []
        if self.fixes_are_far:
            found.append(
                f"the GPS fixes lie {self._far_km:,.0f} km from the datum, and are dropped: "
                "check the datum's latitude and longitude, and their signs"
            )
        return found


def _own_sigmas(fleet: Fleet) -> Iterator[tuple[str, Floats]]:
    """The kinds for which some robots declare a `sigma`, with that by slot; zero for the rest."""
    for kind in MEASUREMENTS:
        sigmas = np.array([own.of(kind).sigma for own in fleet.own_sensors])
        if (differs := sigmas != fleet.sensors.of(kind).sigma).any():
            yield kind, (sigmas * differs)[fleet.roster.group]
