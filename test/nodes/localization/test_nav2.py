"""What Nav2 needs of the node, on the real `/tf`."""

import re
import time

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import NavSatFix
from support.ros_rig import ROOT, start_peer, transforms_heard
from support.toy_fleet import STARTS, ToyFleet, fleet_file

from lbekf_ros import Status
from lbekf_ros.messages.outgoing import table_message, time_message
from lbekf_ros.messages.tables import decode_estimates, decode_table, seconds

CONTROLLER_HZ, LOOKUP_WAIT_S = 20, 0.1  # as in Nav2's own parameter file


def without_starts(folder, more=""):
    path = fleet_file(folder, more=more)
    path.write_text(re.sub(r", start: \[.*?\]", "", path.read_text()))
    return path


def stamps_of(messages):
    return np.array([seconds(message.header.stamp) for message in messages])


def test_a_parked_robot_gets_a_transform_and_keeps_it_while_ambiguous(tmp_path, compiled):
    (settings,) = re.findall("```yaml\n(.*?)```", (ROOT / "docs/nav2.md").read_text(), re.DOTALL)
    settings += "  tf_tolerance_s: 1.0"  # as that page has it for a central node on a busy host
    with ToyFleet(tmp_path) as rig:
        poses, peer = rig.listen(Odometry, "/rover1/odometry/map"), start_peer(rig, compiled)
        rig.wait(lambda: rig.node.count_subscribers("/tf"), "the listener")
        node = rig.start(
            "localization", fleet=without_starts(tmp_path, settings), environment=compiled
        )
        first = rig.wait(lambda: transforms_heard(peer, "rover1/odom"), "a transform")[0]
        assert first["heard"] - seconds(rig.tables[0].header.stamp) < 5
        assert first["pose"] == pytest.approx([*STARTS[1][:2], 0], abs=0.3)
        rig.wait(lambda: poses, "a pose")
        assert poses[-1].pose.covariance[35] > 3  # The pose does not claim that heading.

        def ambiguous():
            tables = map(decode_estimates, rig.tables)
            return [t.time for t in tables if t.status[:1].tolist() == [Status.AMBIGUOUS]]

        def garbled(sound=rig.range_table):
            table = decode_table(sound(), 100)
            table["range"][:3] = 30, 1, 15  # which no place of rover1 fits
            return table_message(table, rig.clock(), "")

        began, rig.range_table = time.time(), garbled
        rig.wait(lambda: len(spell := ambiguous()) and spell[-1] > max(spell[0], began) + 5.5)
        spell = [stamp for stamp in ambiguous() if stamp > began]
        del rig.range_table
        rig.spin(0.3)
        rig.finish(node)

    heard, stamps = np.array(
        [(t["heard"], t["stamp"]) for t in transforms_heard(peer, "rover1/odom")]
    ).T
    lookups = np.arange(heard[0], spell[-1], 1 / CONTROLLER_HZ)
    assert (stamps[np.searchsorted(heard, lookups + LOOKUP_WAIT_S) - 1] >= lookups).all()
    assert (np.diff(stamps) > 0).all()
    assert not ((stamps_of(poses) > spell[0]) & (stamps_of(poses) < spell[-1] - 0.5)).any()


def test_a_robot_without_a_transform_is_named_and_the_datum_can_be_set(tmp_path, compiled):
    def set_datum(*numbers):
        return rig.set_parameter("localization", "datum", list(numbers))

    with ToyFleet(tmp_path) as rig:
        fixes = rig.listen(NavSatFix, "/rover1/fix/map")
        path = without_starts(tmp_path, "rate_hz: 50")
        node = rig.start("localization", fleet=path, environment=compiled)
        rig.wait(lambda: "rover1, rover2: heading not known" in rig.status("tf").get("message", ""))
        assert rig.status("tf")["level"] == 1 and "tf_before_heading" in rig.status("tf")["message"]
        rig.wait(lambda: "no TF for rover1, rover2: heading not known" in node.output)

        assert "between -90 and 90" in set_datum(95.0, 8.0).reason
        assert not set_datum(1.0).successful and set_datum(-33.0, 151.0).successful
        rig.wait(lambda: fixes and abs(fixes[-1].latitude + 33) < 1e-4, "fixes about the new datum")
        rig.finish(node)
    # The filter steps faster than the odometry comes, and still no stamp is repeated.
    for messages in (fixes, rig.tables, rig.reports):
        assert (np.diff(stamps_of(messages)) > 0).all()
    assert min(fixes[-1].position_covariance[::4]) > 0


def test_transforms_outlast_steps_of_the_clock(tmp_path, compiled):
    with ToyFleet(tmp_path) as rig:
        offset_s = 0.0
        rig.clock = lambda: time.time() + offset_s
        clock = rig.publisher(Clock, "/clock")
        rig.node.create_timer(0.005, lambda: clock.publish(Clock(clock=time_message(rig.clock()))))
        peer, path = start_peer(rig, compiled), fleet_file(tmp_path)
        node = rig.start("localization", fleet=path, use_sim_time=True, environment=compiled)
        rig.drive()
        rig.spin(1.5)
        rig.ended = rig.clock()
        rig.wait(lambda: transforms_heard(peer), "transforms")
        rig.spin(0.3)
        for by_s in (-1, 30, 3600):
            offset_s, stepped = offset_s + by_s, time.time()
            rig.began, rig.ended = rig.began + by_s, rig.ended + by_s

            due = rig.clock() + 0.6  # no transform from before a step ahead is dated so late

            def back(stepped=stepped, due=due):
                heard = transforms_heard(peer, "rover1/odom")
                return [t for t in heard if t["heard"] > stepped + 0.2 and t["stamp"] > due]

            assert rig.wait(back, "transforms on the new clock")[0]["heard"] < stepped + 2
            rig.wait(lambda: rig.is_tracking(within_m=0.2), "the same poses")
        assert "afresh" not in node.output
        rig.finish(node)
    heard = transforms_heard(peer, "rover1/odom")
    assert (np.diff([each["stamp"] for each in heard]) > 0).all()
    # tf2 has forgotten the old clock's transforms, so the first on the new one is not dated ahead.
    assert next(t["stamp"] - t["heard"] for t in heard if t["stamp"] > t["heard"] + 3000) < offset_s
    assert np.abs(np.array([each["pose"] for each in heard]) - STARTS[1]).max() < 0.2


def test_the_services_of_robot_localization(tmp_path):
    types = pytest.importorskip("robot_localization.srv")
    with ToyFleet(tmp_path) as rig:
        path = fleet_file(tmp_path)
        path.write_text(re.sub("datum: .*", "", path.read_text()))
        node = rig.start("localization", fleet=path)
        there, back, datum = types.FromLL.Request(), types.ToLL.Request(), types.SetDatum.Request()
        there.ll_point.latitude, there.ll_point.longitude = 47.001, 8.0
        assert np.isnan(rig.call(types.FromLL, "/fromLL", there).map_point.x)

        datum.geo_pose.position.latitude, datum.geo_pose.position.longitude = 47.0, 8.0
        rig.call(types.SetDatum, "/datum", datum)
        point = back.map_point = rig.call(types.FromLL, "/fromLL", there).map_point
        assert (point.x, point.y, point.z) == pytest.approx((0, 111.171, 0), abs=0.01)
        fix = rig.call(types.ToLL, "/toLL", back).ll_point
        assert (fix.latitude, fix.longitude) == pytest.approx((47.001, 8.0), abs=1e-8)
        rig.finish(node)
