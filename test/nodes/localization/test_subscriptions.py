"""What real networks and drivers do to the node's inputs, over real DDS."""

import math
import signal

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from sensor_msgs.msg import NavSatFix, PointCloud2, Range
from std_msgs.msg import Float64
from support.toy_fleet import RANGE_TABLE, ToyFleet, fleet_file

from lbekf_ros.messages.outgoing import table_message
from lbekf_ros.messages.tables import decode_table


def test_renamed_node_reads_best_effort_robots_and_names_silent_topics(tmp_path):
    inputs = [
        RANGE_TABLE,
        "{kind: gps, topic: '/{robot}/gps', robots: [rover1]}",
        "{kind: heading, topic: '/{robot}/imu', robots: [rover2]}",
        "{kind: truth, topic: fleet/truth}",
    ]
    with ToyFleet(tmp_path, "/site") as rig:
        rig.node.destroy_publisher(rig.ranges)
        rig.ranges = rig.publisher(PointCloud2, "/uwb")  # best-effort, though a table
        rig.publisher(Float64, "/rover2/imu")
        links = rig.listen(PointCloud2, "/site/fleet/links")
        fixes = rig.listen(NavSatFix, "/rover2/fix/map")
        remaps = "-r", "__ns:=/site", "-r", "__node:=finder", "-r", "ranges:=/uwb"
        node = rig.start("localization", *remaps, fleet=fleet_file(tmp_path, inputs))
        rig.drive()
        rig.wait(lambda: links and links[-1].width == 6 and fixes, "links and fixes")
        rig.wait(lambda: rig.status("inputs").get("silent_topics") == "/rover1/gps, /rover2/imu")

        status = rig.status("inputs")
        assert (status["name"], status["level"]) == ("site/finder: inputs", 1)
        assert "its type is std_msgs/msg/Float64, not sensor_msgs" in status["topic_problems"]
        assert float(status["rate_hz/odometry"]) > 0
        assert rig.is_tracking()
        ends = decode_table(links[-1], 10)
        assert {*ends["from"], *ends["to"]} == {1, 2, 11, 12, 13}
        north = rig.truth(2, rig.clock())[1]
        assert (fixes[-1].latitude - 47) * 111_171 == pytest.approx(north, abs=0.5)
        assert fixes[-1].status.status == 0 and fixes[-1].position_covariance[0] > 0
        assert rig.node.count_subscribers("/site/fleet/truth") == 0
        assert "reading range from /uwb" in node.output
        assert "publishing /site/fleet/estimates" in node.output
        rig.finish(node)


def test_no_message_ends_the_node_or_spoils_its_output(tmp_path):
    pairs = "{kind: range, topic: '/n_{from}/n_{to}', type: sensor_msgs/Range}"
    path = fleet_file(
        tmp_path, [RANGE_TABLE, pairs], "limits: {table_rows: 100, topic_rate_hz: 40}"
    )

    def spoil(robot, odometry):
        turn = len(rig.odometry[robot]) % 4
        if robot == 2:
            odometry.header.stamp.sec = odometry.header.stamp.nanosec = 0
        elif turn == 0:
            odometry.pose.pose.position.x = math.nan
        elif turn == 2:
            odometry.pose.pose.orientation.z = odometry.pose.pose.orientation.w = 0.0

    def refused(cause):
        return int(rig.status("inputs").get(f"refused/{cause}", 0))

    with ToyFleet(tmp_path) as rig:
        node = rig.start("localization", fleet=path)
        rig.drive()
        rig.edit = spoil
        raw, pair = rig.publisher(Odometry, "/spare100/odom"), rig.publisher(Range, "/n_1/n_77")
        rig.wait(lambda: raw.get_subscription_count() and pair.get_subscription_count())

        short = rig.range_table()
        short.data = short.data[:10]
        values = [math.nan, math.inf, -4500, 0, 1e300, 4294967295]
        absurd = table_message({"from": 1, "to": 11, "range": values}, rig.clock(), "")
        long = table_message({"from": 1, "to": 11, "range": np.ones(101)}, rig.clock(), "")
        for table in (short, absurd, long, b"\0\1\0\0" + b"\x7f" * 8):
            rig.ranges.publish(table)
        raw.publish(b"\0\1\0\0" + b"\xff" * 40)
        rig.wait(lambda: refused("unreadable message") == 4, "four unreadable messages")

        def flood():
            for _ in range(5):
                pair.publish(Range(range=1.0))
            return refused("over the rate limit") and refused("unknown id")

        rig.wait(flood, "the rate limit")
        rig.wait(rig.is_tracking, "tracking")
        assert refused("impossible range") >= 2 and refused("invalid value") >= 4
        for notice in ("rover1: odometry dropped: x", "rover1: odometry dropped: yaw"):
            assert node.output.count(notice) == 1
        assert node.output.count("odometry readings have no stamp") == 1
        rig.finish(node)


def test_a_node_that_falls_behind_counts_what_it_missed(tmp_path):
    with ToyFleet(tmp_path) as rig:
        node = rig.start("localization", fleet=fleet_file(tmp_path))
        rig.drive()
        rig.wait(lambda: int(rig.status("inputs").get("tables_received", 0)))
        if rig.status("inputs")["tables_lost"] == "unknown":
            pytest.skip("this rclpy gives no sequence numbers")
        assert rig.status("inputs")["tables_lost"] == "0"

        node.send_signal(signal.SIGSTOP)
        rig.playing = False
        for _ in range(70):  # Only the last twenty are kept for it.
            rig.ranges.publish(rig.range_table())
        rig.spin(0.6)
        node.send_signal(signal.SIGCONT)
        rig.spin(0.2)
        rig.playing = True
        rig.wait(lambda: rig.status("inputs")["tables_lost"] != "0", "the losses")
        assert int(rig.status("inputs")["tables_lost"]) <= 70
        rig.wait(lambda: int(rig.status("filter")["merged_steps"]) >= 4, "merged steps")
        rig.wait(rig.is_tracking, "all the motion")
        rig.finish(node)
