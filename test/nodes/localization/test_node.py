"""Starting, operating and stopping the node, over real DDS."""

import signal
import time

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from std_srvs.srv import Trigger
from support.toy_fleet import STARTS, Rig, ToyFleet, fleet_file


@pytest.mark.parametrize(
    ("entry", "parameters", "cause"),
    [
        ("type: absent_msgs/Range", {}, "cannot import absent_msgs/msg/Range"),
        ("type: sensor_msgs/Range, fields: {range: dis}", {}, "no dis in Range, which has header"),
        ("type: sensor_msgs/Range", {"method": "dens"}, "dense"),
    ],
)
def test_a_wrong_setup_gets_one_line(tmp_path, entry, parameters, cause):
    path = fleet_file(tmp_path, [f"{{kind: range, topic: '/n_{{from}}/n_{{to}}', {entry}}}"])
    with Rig(tmp_path) as rig:
        node = rig.start("localization", fleet=path, **parameters)
        assert node.wait(60) == 1
    (line,) = node.output.splitlines()
    assert line.startswith("error: ") and cause in line


@pytest.mark.parametrize("signals", [[signal.SIGTERM], [signal.SIGINT] * 2], ids=["term", "twice"])
def test_signals_end_it_quietly(tmp_path, signals):
    with ToyFleet(tmp_path) as rig:
        node = rig.start("localization", fleet=fleet_file(tmp_path))
        rig.next_estimates()
        before = node.output
        for number in signals:
            node.send_signal(number)
            time.sleep(0.03)
        assert node.wait(60) == 0
    assert node.output == before


def test_an_operator_places_resets_and_restarts(tmp_path):
    def choose(name):
        return rig.set_parameter("localization", "place_robot", name)

    def place(topic, x):
        publisher = rig.publisher(PoseWithCovarianceStamped, topic, 1)
        rig.wait(publisher.get_subscription_count, f"a reader of {topic}")
        rig.spin(0.2)
        message = PoseWithCovarianceStamped()
        message.pose.pose.position.x = x
        publisher.publish(message)

    def is_at(*xs):
        poses = rig.next_estimates().poses
        return len(poses) == 2 and np.allclose(poses[:, 0], xs, atol=0.01)

    with ToyFleet(tmp_path) as rig:
        node = rig.start("localization", fleet=fleet_file(tmp_path, inputs=[]))
        poses = rig.listen(Odometry, "/rover1/odometry/map")
        rig.wait(lambda: is_at(3, 7) and poses)

        refusal = choose("rover22")
        assert not refusal.successful and "rover2" in refusal.reason
        assert choose("rover2").successful
        place("/initialpose", 20.0)
        rig.wait(lambda: is_at(3, 20), "rover2 to be placed")
        place("/rover1/initialpose", -5.0)
        rig.wait(lambda: is_at(-5, 20), "rover1 to be placed")

        assert rig.call(Trigger, "/localization/reset").success
        rig.wait(lambda: rig.next_estimates().status.tolist() == [0, 0], "a cold fleet")
        rig.spin(0.2)
        poses.clear()
        rig.spin(0.4)
        assert not poses  # An unlocated robot publishes no pose.

        assert rig.call(Trigger, "/localization/restart").success
        rig.wait(lambda: is_at(STARTS[1][0], STARTS[2][0]), "the declared starts")
        rig.finish(node)
