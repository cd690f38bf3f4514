"""Simulated time over real DDS, and the schedule of steps."""

import time

import numpy as np
from rosgraph_msgs.msg import Clock
from support.toy_fleet import ToyFleet, fleet_file

from lbekf_ros.messages.outgoing import time_message
from lbekf_ros.nodes.localization.timing import Schedule


def steps(schedule, times):
    return [now for now in times if schedule.begin(now)]


def test_jittery_ticks_keep_the_rate():
    ticks = 5 + np.arange(500) * 0.02 + np.random.default_rng(0).uniform(0, 0.009, 500)
    assert len(steps(Schedule(10), ticks)) == 100


def test_missed_steps_do_not_pile_up_and_time_may_go_back():
    assert steps(Schedule(10), [5, 9, 9, 9.02, 9.1, 2, 2.02, 2.1]) == [5, 9, 9.1, 2, 2.1]


def test_waits_for_a_1_khz_clock_and_restarts_when_a_bag_loops(tmp_path):
    with ToyFleet(tmp_path) as rig:
        node = rig.start("localization", fleet=fleet_file(tmp_path), use_sim_time=True)
        rig.wait(lambda: rig.status("filter"), "diagnostics without a clock")
        assert rig.status("filter")["level"] == 2
        assert rig.status("filter")["message"].startswith("waiting for /clock")
        assert "waiting for /clock" in node.output and not rig.tables

        origin = time.monotonic() - 100
        rig.clock = lambda: time.monotonic() - origin
        clock = rig.publisher(Clock, "/clock")
        rig.node.create_timer(0.001, lambda: clock.publish(Clock(clock=time_message(rig.clock()))))
        rig.drive()
        rig.spin(1.5)
        assert rig.is_tracking() and rig.status("filter")["level"] < 2

        stale = rig.range_table()
        origin, rig.began = time.monotonic() - 50, np.inf
        rig.wait(lambda: rig.next_estimates().time < 99, "the restart")
        dropped = int(rig.status("inputs").get("refused/clock", 0))
        rig.ranges.publish(stale)
        rig.wait(lambda: int(rig.status("inputs").get("refused/clock", 0)) >= dropped + 6)
        rig.wait(rig.is_tracking, "tracking from the starts again")
        assert rig.next_estimates().time < 99
        rig.wait(lambda: "the clock jumped back" in node.output)
        rig.finish(node)
