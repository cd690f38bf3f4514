"""Silent robots, and readings that stop or are all refused: each told once, and its end too."""

import numpy as np
import pytest
from support.localizer_rig import CORNERS, DATUM, Rig

from lbekf_ros import Readings
from lbekf_ros.fleet.alarm_log import AlarmLog

A, B = {"name": "a", "start": [10, 10, 0]}, {"name": "b", "start": [20, 10, 0]}


class Watched(Rig):
    """A rig at 1 Hz whose alarms are logged, without their remedies."""

    def __init__(self, robot=None, **sections):
        super().__init__(rate_hz=1, filter={"learn": False}, **sections)
        self.robot, self.log, self.lines = robot, AlarmLog(), []

    def run(self, seconds, *senders, step_s=1):
        """Returns the new lines of the log."""
        count = len(self.lines)
        for _ in range(0, seconds, step_s):
            self.now += step_s
            for send in senders:
                send()
            self.localizer.advance(self.now)
            self.health = self.localizer.health(self.robot)
            begun, ended = self.log.update(self.health.alarms, self.health.left)
            self.lines += [text.split(";")[0] for text in begun + ended]
        return self.lines[count:]

    def own(self):
        self.odometry()
        self.ranges((10, 10))

    def peer(self):
        self.odometry(agent="b")
        self.ranges((20, 10), "b")
        self.send("range", "b", "a", range=10.0)

    def rows(self):
        self.overview = self.localizer.overview(self.health, self.robot)
        return dict(zip(self.overview.names, self.overview.states))


def test_a_robot_off_the_network_is_silent_though_a_peer_ranges_to_it():
    rig = Watched(robots=[A, B])
    assert rig.run(3, rig.own, rig.peer) == []
    assert rig.rows() == {"a": "tracking", "b": "tracking"} | dict.fromkeys(CORNERS, "in use")
    assert rig.overview.rates_hz["range"].tolist() == [5, 5, 2, 2, 2, 2]
    assert rig.overview.links.tolist() == [5, 5, 2, 2, 2, 2] and not rig.overview.advice
    assert rig.overview.sigma_m[0] == pytest.approx(rig.sigma())

    assert rig.run(6, rig.peer) == ["a: silent, though its peers still measure it"]
    assert rig.health.alarms[0].text in rig.health.warnings
    assert rig.rows()["a"] == "silent" and rig.overview.heard_s[0] == 6
    assert rig.overview.rates_hz["odometry"][:2].tolist() == [0, 1]
    assert rig.run(2, rig.own, rig.peer) == ["a: heard again"]


def test_a_robot_that_only_its_peer_has_ever_heard_is_silent_too():
    rig = Watched(robots=[A, B])
    assert rig.run(12, rig.peer) == ["a: silent, though its peers still measure it"]


def test_a_pose_in_another_frame_is_refused_until_it_is_in_the_map():
    rig = Watched()

    def pose(frame):
        values = {"x": 10.0, "y": 10.0, "yaw": 0.0}
        rig.localizer.add(Readings("pose", rig.now, "a", values, frame=frame), rig.now)

    assert rig.run(5, lambda: pose("slam")) == ["a: all poses are refused (pose in another frame)"]
    assert rig.run(6, lambda: pose("")) == ["a: poses are usable again"]


def test_a_silence_does_not_end_an_outage_of_ranges():
    rig = Watched()
    rig.run(3, rig.own)
    assert rig.run(5, rig.odometry) == ["a: ranges have stopped"]
    assert rig.run(5) == ["a: silent"]
    assert rig.run(1, rig.odometry) == ["a: heard again"]
    assert rig.run(1, rig.own) == ["a: ranges are back"]


def test_slow_readings_have_not_stopped_between_two_or_just_after_a_silence():
    rig = Watched()

    def fix():
        if rig.now % 5 == 0:
            rig.send("position", x=10.0, y=10.0)

    assert rig.run(12, rig.own, fix) == []
    assert rig.run(24) + rig.run(5, rig.own, fix) == ["a: silent", "a: heard again"]


def test_neither_a_stall_nor_a_reset_makes_anybody_silent():
    rig = Watched()
    rig.run(3, rig.own)
    rig.now += 20
    assert rig.run(1) == []
    rig.localizer.reset(keep_starts=True)
    rig.now -= 100
    assert rig.run(4, rig.own) == []


def test_a_host_that_steps_slowly_misses_nobody_and_gives_true_rates():
    rig = Watched()
    assert rig.run(60, rig.own, step_s=5) == []
    rig.rows()
    assert rig.overview.rates_hz["range"][0] == pytest.approx(4 / 5, rel=0.1)


@pytest.mark.parametrize(
    ("kind", "reading", "line"),
    [
        ("gps", {"latitude": 0.0, "longitude": 0.0}, "a: all GPS fixes are refused (no fix)"),
        ("heading", {"yaw": np.nan}, "a: all compass headings are refused (invalid value)"),
        ("position", {"agent": "x", "x": 1.0, "y": 1.0}, "all position fixes are refused (unknown"),
        ("imu", dict.fromkeys(("ax", "ay", "az", "wx", "wy", "wz"), 1.0), "a: all IMU samp"),
    ],
)
def test_an_input_that_is_wholly_refused_is_named_once(kind, reading, line):
    rig = Watched(datum=DATUM)
    (said,) = rig.run(6, rig.own, lambda: rig.send(kind, **reading))
    assert said.startswith(line)


def test_twists_are_no_fault_beside_poses_but_impossible_ones_are():
    rig = Watched()

    assert rig.run(5, rig.own, lambda: rig.send("twist", vx=0.0, yaw_rate=0.0)) == []
    said = rig.run(5, rig.own, lambda: rig.send("twist", vx=900.0, yaw_rate=0.0))
    assert said == ["a: all twists are refused (impossible twist)"]


def test_one_usable_reading_in_several_ends_a_refusal_and_strangers_begin_none():
    rig = Watched()

    def fixes(usable):
        rig.send("position", agent=["a", "a", "stranger"], x=[np.nan, usable, 1.0], y=10.0)

    assert len(rig.run(5, rig.own, lambda: fixes(np.nan))) == 1
    assert rig.run(5, rig.own, lambda: fixes(10.0)) == ["a: position fixes are usable again"]


def test_an_optional_robot_leaves_and_a_required_one_is_missed():
    robots = [A, B | {"optional": True}, {"name": "c"}, {"name": "d", "optional": True}]
    rig = Watched(robots=robots, timing={"leave_after_s": 6})
    rig.run(2, rig.own, rig.peer)
    assert rig.run(10, rig.own) == ["b: silent", "b: no longer in the fleet", "c: not heard yet"]
    assert list(rig.rows().items())[:3] == [("a", "tracking"), ("c", "unheard"), ("sw", "in use")]


def test_an_anchor_is_missed_only_by_a_robot_to_which_it_is_the_nearest():
    rig = Watched()
    rig.run(3, rig.own)
    rig.anchors = {name: CORNERS[name] for name in ("se", "nw")}
    (line,) = rig.run(9, rig.own)
    assert line.startswith("sw: not heard by a robot")
    assert (rig.rows()["sw"], rig.rows()["ne"]) == ("silent", "idle")
    rig.anchors = CORNERS
    assert rig.run(1, rig.own) == ["sw: heard again"]


def test_a_camera_need_not_see_the_nearest_landmark():
    rig = Watched()

    def look_east():
        rig.own()
        rig.send("bearing", "a", ["se", "ne"], azimuth=np.arctan2([-10, 20], 20))

    rig.anchors = {name: CORNERS[name] for name in ("se", "ne")}
    assert rig.run(30, look_east) == []


def test_a_robots_own_node_speaks_of_it_and_its_anchors_alone():
    rig = Watched("a", robots=[A, B, {"name": "c"}])
    rig.anchors = {name: CORNERS[name] for name in ("sw", "se", "nw")}
    assert rig.run(2, rig.own, rig.peer) + rig.run(10, rig.own) == []
    assert list(rig.rows()) == ["a", "sw", "se", "nw"] and not rig.health.warnings
    assert sum(rig.health.agents.values()) == 1 and len(rig.localizer.health().alarms) == 2


def test_a_robot_that_only_its_peers_hear_awaits_motion_though_it_sent_only_twists():
    rig = Rig(robots=[{"name": "a", "start": [10, 10, 0]}, {"name": "tag", "motion": "free"}])
    for t in rig.steps(30):
        rig.ranges((10, 10))
        if t < 0.5:
            rig.send("twist", vx=0.0, yaw_rate=0.0)
        elif t < 2:
            assert not rig.localizer.awaits_motion("a")
    assert rig.localizer.awaits_motion("a") and not rig.localizer.awaits_motion("tag")
