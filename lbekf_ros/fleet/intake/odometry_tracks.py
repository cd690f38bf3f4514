"""Each robot's odometry as one smooth track, free of jumps, with a short memory."""

import math

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask, clipped, lengths, wrap
from lbekf_ros.estimation.motion import MODELS, turned
from lbekf_ros.estimation.states import YAW
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.intake.inbox import Rows
from lbekf_ros.fleet.intake.progress import Progress
from lbekf_ros.fleet.intake.twist_averages import TwistAverages

UNAIDED_TURN_RAD_S = 0.5  # how fast a robot is taken to turn while it has no odometry
_JUMP_VARIANCES = np.square([[0.3], [0.3], [0.1]])  # that a jump adds: level, in height and in yaw
_MOMENT_S = 0.02  # over so short a time, the newest twist is as good as the memory, and cheaper
_JITTER_S = 0.3  # by which a network may hold a message up
_RECENT_S = 0.1  # a reading this recent was taken at the newest velocity
_MOST_SAMPLES = 64
_LEAST_SLIP = 0.003**2  # m² and rad² a second, so that noise declared as zero can still be learned


class Tracks:
    """Integrates pose increments or twists, by slot.

    A track starts at zero with the first message, so the odom frame's own origin and rotation
    never matter. Its memory lets a reading from a moment ago be applied where the robot was then.
    """

    def __init__(self, fleet: Fleet, counters: Counters) -> None:
        self._fleet, self._counters = fleet, counters
        self._body_frame = YAW in MODELS[fleet.model]
        count, timing = len(fleet.roster), fleet.timing
        samples = min(math.ceil(timing.window_s * fleet.rate_hz) + 6, _MOST_SAMPLES)
        self._spacing = timing.window_s / (samples - 6)
        self.progress = Progress.zero(count)
        self.began = np.full(count, np.inf)  # stamp of the first message
        self.stamp = np.full(count, -np.inf)  # of the newest
        self.heard = np.full(count, -np.inf)  # its time of arrival
        self.raw = np.full((count, 4), np.nan)  # the newest pose in the odom frame, if any
        self.twist = np.zeros((count, 4))
        self.twist_variance = np.zeros((count, 2))  # of its speeds and of its turn rate
        self.tilt = np.zeros((count, 2))  # the newest roll and pitch
        # What distances and turns are multiplied by, and the bias that is taken off the turn rate.
        self.corrections = np.tile([1.0, 1.0, 0.0], (count, 1))
        self.twists_first = np.zeros(count, dtype=bool)
        self._reported = np.zeros((count, 4))  # the twist before them
        self._noise_factor = np.ones(count)  # on the variance of its speed, as learned
        self._interval = np.full(count, np.inf)  # between its last messages
        self._noise = fleet.declared(lambda own: own.odometry.variances)
        self.averages = TwistAverages(np.maximum(self._noise[:, ::2, 0], _LEAST_SLIP))
        self._times = np.zeros((count, samples))  # newest first
        self._poses = np.zeros((count, samples, 4))
        self._tilts = np.zeros((count, samples * (fleet.model == "pose3d"), 2))

    def drift(
        self, slots: Ints, seconds: Floats | float, metres: Floats, radians: Floats | float = 0.0
    ) -> Floats:
        """The variances, (3, M), that such steps add: along a level axis, in height and in yaw.

        Each is a random walk in the time t and in the distance or the turn d: σ_t² t + σ_d² d.
        """
        noise, ways = self._noise.take(slots, axis=0).T, np.empty((3, len(slots)))
        ways[:2], ways[2] = metres, radians
        return np.asarray(noise[0] * seconds + noise[1] * ways)

    def forget(self, slots: Ints) -> None:
        """Make the next message of these robots a first one."""
        self.began[slots], self.stamp[slots], self.heard[slots] = np.inf, -np.inf, -np.inf
        self.raw[slots] = np.nan
        self.twist[slots] = self._reported[slots] = self.tilt[slots] = 0.0
        self.averages.forget(slots)
        self.progress.totals[slots] = 0.0

    def begin(self, slots: Ints, stamps: Floats) -> None:
        """Start these tracks."""
        self.began[slots] = self.stamp[slots] = stamps
        self._times[slots], self._poses[slots] = stamps[:, None], 0.0

    def resume(self, slots: Ints, stamps: Floats, raw: Floats, heard: Floats) -> None:
        """Start these tracks from poses in their odom frames that were heard in an earlier run."""
        self.begin(slots, stamps)
        self.raw[slots], self.heard[slots] = raw, heard

    def prefer_twists(self, slot: int) -> None:
        """Let this robot's twists take over from its poses at once."""
        self.twists_first[slot] = True
        self._counters.notice(
            f"{self._fleet.roster.names[slot]}: the orientation in its odometry never changes, "
            "though its twist turns; the twist is used, and it gets no TF"
        )

    def live(self, now: float) -> Mask:
        """Which robots have had odometry lately."""
        return self.heard >= now - self._fleet.timing.stale_after_s

    def overdue(self, now: float) -> Mask:
        """Which robots have missed several of their messages. They may be `live` still."""
        return np.asarray(now - self.heard > np.maximum(3 * self._interval, _JITTER_S))

    def facing(self, slots: Ints) -> Floats:
        """Each robot's heading along the axes that its steps are in: zero, if those are its own."""
        return np.asarray(self.progress.pose[slots, 3] * (not self._body_frame))

    def calibrate(self, distance: Floats, turn: Floats, bias: Floats, noise: Floats) -> None:
        """Set the `corrections` for the odometry to come, and the factor on its speed's `noise`."""
        self._noise_factor = noise
        distance = np.copysign(np.maximum(np.abs(distance), 0.05), distance)
        self.corrections = np.array([distance, turn, bias]).T

    def ingest(self, kind: str, rows: Rows) -> None:
        """Extend the tracks by screened `odometry` or `twist` rows, in any order."""
        rows = self._in_order(kind, rows)
        if not len(rows):
            return
        # Each robot's rows are now a run, from its head to its tail.
        first = np.concatenate([[True], rows.agent[1:] != rows.agent[:-1]])
        heads = first.nonzero()[0]
        tails = np.concatenate([heads[1:], [len(first)]]) - 1
        slots = rows.agent[heads]
        if (new := np.isinf(self.began[slots])).any():
            self.begin(slots[new], rows.stamp[heads[new]])

        def previous(column: Floats, latest: Floats) -> Floats:
            result = np.empty_like(column)
            result[1:], result[heads] = column[:-1], latest[slots]
            return result

        dt = rows.stamp - previous(rows.stamp, self.stamp)
        span = np.maximum(np.add.reduceat(dt, heads), 1e-3)
        if kind == "twist":
            held, taking_over = previous(rows.value, self._reported), self.twists_first[slots]
            taking_over &= ~np.isnan(self.raw[slots, 0])
            held[heads[taking_over]] = rows.value[heads[taking_over]]  # not the poses' velocity
            steps, broken = self._twist_steps(held, dt)
            twist, self.raw[slots] = rows.value[tails], np.nan
        else:
            self.tilt[slots], rows = rows.value[tails, 4:], rows.but(value=rows.value[:, :4])
            self._tilts[slots[new]] = self.tilt[slots[new], None]
            steps, broken = self._pose_steps(previous(rows.value, self.raw), rows, dt)
            twist = np.add.reduceat(steps, heads) / span[:, None]
            self.raw[slots] = rows.value.take(tails, axis=0)
        self._take_twists(slots, twist, span)
        reported = steps[:, 3]
        steps = self._corrected(steps, rows.agent, dt * ~broken)
        steps = turned(steps, (steps[:, 3] - reported) / 2)  # along the corrected arc's chord

        turn = steps[:, 3]
        before = turn.cumsum() - turn
        yaw = self.progress.pose[rows.agent, 3] + before - before[heads][first.cumsum() - 1]
        if kind == "odometry" and not self._body_frame:
            yaw = rows.value[:, 3] - turn  # the odom frame is aligned with the map
        gains = self._gains(rows.agent, steps, yaw, reported, dt, broken)
        self.progress.totals[slots] += np.add.reduceat(gains.totals, heads)
        self.progress.pose[slots, 3] = (yaw + turn)[tails]
        self.stamp[slots], self.heard[slots] = rows.stamp[tails], rows.arrival[tails]
        self._remember(slots)

    def _gains(
        self,
        slots: Ints,
        steps: Floats,
        yaw: Floats,
        reported_turn: Floats,
        dt: Floats,
        broken: Mask,
    ) -> Progress:
        """What each of M body-frame steps, taken at these headings, adds to its track."""
        gains, covered, length = Progress.zero(len(slots)), dt * ~broken, _length(steps)
        drift = self.drift(slots, dt, length, np.abs(steps[:, 3]))
        gains.pose[:], gains.distance[:], gains.unseen[:] = turned(steps, yaw), length, dt - covered
        gains.drift.T[:] = drift + broken * _JUMP_VARIANCES
        gains.slip.T[:] = drift[::2] + _LEAST_SLIP * covered
        gains.raw[:, 0], gains.raw[:, 1] = reported_turn, covered
        return gains

    def _take_twists(self, slots: Ints, reported: Floats, span: Floats) -> None:
        """Keep the newest twists, each of a `span` of seconds, with their variances."""
        self.twist[slots] = twist = self._corrected(reported, slots, 1.0)
        self._reported[slots], self._interval[slots] = reported, span
        rates = self.drift(slots, 1.0, _length(twist), np.abs(twist[:, 3]))
        self.twist_variance[slots] = ((rates[::2] + _LEAST_SLIP) / clipped(span, 0.01, 1.0)).T
        self.averages.smooth(slots, reported, self.corrections[:, 0][slots], span)
        self.averages.hold(slots, twist, rates[0] * self._noise_factor[slots] / span, span)

    def velocity_at(self, slots: Ints, stamps: Floats, turns: Floats) -> Floats:
        """Rates of x, y, z and yaw in the robots' present frames, (M, 4), at these times.

        `turns` are their headings then, in those frames.
        """
        rates, recent = self.twist.take(slots, axis=0), stamps >= self.stamp[slots] - _RECENT_S
        if len(rows := np.flatnonzero(~recent)):
            some, then = slots[rows], stamps[rows]
            change = self.pose_at(some, then + _RECENT_S) - self.pose_at(some, then - _RECENT_S)
            rates[rows] = turned(change, -self.progress.pose[some, 3]) / (2 * _RECENT_S)
        return self.averages.steadied(slots, rates, turns, recent)

    def _corrected(self, steps: Floats, slots: Ints, seconds: Floats | float) -> Floats:
        corrections = self.corrections.take(slots, axis=0)
        result, turn = steps * corrections[:, :1], steps[:, 3]
        if self._body_frame:
            turn = corrections[:, 1] * (turn - corrections[:, 2] * seconds)
        result[:, 3] = turn
        return np.asarray(result)

    def _in_order(self, kind: str, rows: Rows) -> Rows:
        rows = rows.take(np.lexsort((rows.stamp, rows.agent)))
        keep = np.ones(len(rows), dtype=bool)
        repeated = rows.stamp <= self.stamp[rows.agent]
        repeated[:-1] |= (rows.agent[1:] == rows.agent[:-1]) & (rows.stamp[1:] == rows.stamp[:-1])
        with self._counters.checking(kind, rows.agent):
            if kind == "twist":
                noise, speeds = self._fleet.sensors.odometry, np.abs(rows.value)
                fast = speeds[:, :3].max(axis=1) > noise.max_speed_m_s
                fast |= speeds[:, 3] > noise.max_turn_rad_s
                self._counters.refuse_where("impossible twist", keep, fast)
                posed = ~np.isnan(self.raw[rows.agent, 0]) & ~self.twists_first[rows.agent]
                posed &= rows.arrival - self.heard[rows.agent] < self._fleet.timing.stale_after_s
                self._counters.refuse_where("twist beside odometry", keep, posed)
            self._counters.refuse_where("odometry out of order", keep, repeated)
        return rows.take(keep)

    def _twist_steps(self, twists: Floats, dt: Floats) -> tuple[Floats, Mask]:
        """Body-frame steps along arcs, each twist held until the next, unless that is too long."""
        broken = dt > self._fleet.timing.stale_after_s
        return arcs(twists, np.where(broken, 0.0, dt)), broken

    def _pose_steps(self, before: Floats, rows: Rows, dt: Floats) -> tuple[Floats, Mask]:
        """Body-frame steps between poses. A jump, or a restart at the origin, is no step."""
        noise = self._fleet.sensors.odometry
        lacking = np.isnan(before[:, 0])
        before = np.where(lacking[:, None], rows.value, before)
        steps = turned(rows.value - before, -before[:, 3])
        steps[:, 3] = wrap(steps[:, 3])
        length = _length(steps)
        jumped = ~noise.is_motion(length, dt, steps[:, 3] * self._body_frame)
        # After a silence almost any step is possible, but a long one to the origin is a reboot.
        speed = np.maximum(np.abs(self.twist[rows.agent, :3]).sum(axis=1), noise.blind_speed_m_s)
        usual, out = 1.5 * speed * dt + 1.0, _length(rows.value)
        jumped |= (length > usual) & (out < np.minimum(usual, length / 2))
        jumped |= (length > 1.0) & (out + np.abs(rows.value[:, 3]) < 0.02)
        self._counters.refuse("odometry jump", int(np.count_nonzero(jumped)))
        for slot in rows.agent[jumped][:20]:
            name = self._fleet.roster.names[slot]
            self._counters.notice(f"{name}: odometry jumped; its map pose stays, less certain")
        steps[jumped] = 0.0
        return steps, jumped | (lacking & (dt > 0))

    def _remember(self, slots: Ints) -> None:
        times = self._times[slots]
        spaced = times[:, 0] - times[:, 1] >= 0.5 * self._spacing
        older = slots[spaced | (times[:, 0] == times[:, -1])]
        self._times[older, 1:] = self._times[older, :-1]
        self._poses[older, 1:] = self._poses[older, :-1]
        self._times[slots, 0], self._poses[slots, 0] = self.stamp[slots], self.progress.pose[slots]
        if self._tilts.size:
            self._tilts[older, 1:] = self._tilts[older, :-1]
            self._tilts[slots, 0] = self.tilt[slots]

    def pose_at(self, slots: Ints, stamps: Floats) -> Floats:
        """Track poses, (M, 4): interpolated, or carried on from the newest by its twist."""
        poses, ahead = self.progress.take(slots).pose, stamps - self.stamp[slots]
        earlier = ahead <= -_MOMENT_S
        if np.count_nonzero(span := np.minimum(ahead, self._fleet.timing.stale_after_s) * ~earlier):
            poses += turned(arcs(self.twist.take(slots, axis=0), span), poses[:, 3])
        if len(rows := earlier.nonzero()[0]):
            poses[rows] = self._recalled(self._poses, slots[rows], stamps[rows])
        return poses

    def tilt_at(self, slots: Ints, stamps: Floats) -> Floats:
        """Roll and pitch, (M, 2), at these times."""
        tilts = self.tilt[slots]
        if self._tilts.size and len(rows := np.flatnonzero(stamps < self.stamp[slots])):
            tilts[rows] = self._recalled(self._tilts, slots[rows], stamps[rows])
        return tilts

    def _recalled(self, memory: Floats, slots: Ints, stamps: Floats) -> Floats:
        """Interpolated rows of a memory, whose last column is an angle."""
        times = self._times[slots]
        older = np.minimum((times > stamps[:, None]).sum(axis=1), times.shape[1] - 1)
        early, late = self._times[slots, older], self._times[slots, older - 1]
        share = clipped((stamps - early) / np.maximum(late - early, 1e-9), 0, 1)
        start = memory[slots, older]
        change = memory[slots, older - 1] - start
        change[:, -1] = wrap(change[:, -1])
        return np.asarray(start + share[:, None] * change)


def _length(poses: Floats) -> Floats:
    """Of the translation in steps, poses or twists, (M, 4)."""
    return lengths(poses[:, :3])


def arcs(twists: Floats, dt: Floats) -> Floats:
    """The body-frame steps, (M, 4), that these twists make in `dt` seconds each."""
    steps = twists * dt[:, None]
    half = steps[:, 3] / 2
    angle = np.abs(half) + 1e-20
    steps[:, :2] *= (np.sin(angle) / angle)[:, None]
    return turned(steps, half)
