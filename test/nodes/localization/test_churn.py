"""Other nodes come and go, with any quality of service, as fast as they can."""

import os
import random
import time

import pytest
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import PointCloud2
from support.toy_fleet import ToyFleet, fleet_file
from visualization_msgs.msg import MarkerArray

ROBOTS, PERIOD_S, LIVING = 30, 0.004, 300
SEEDS = range(int(os.getenv("LBEKF_CHURN_RUNS", "1")))


def any_qos(choose):
    reliable = choose([ReliabilityPolicy.BEST_EFFORT] * 3 + [ReliabilityPolicy.RELIABLE])
    durable = choose([DurabilityPolicy.VOLATILE, DurabilityPolicy.TRANSIENT_LOCAL])
    return QoSProfile(depth=choose([1, 50]), reliability=reliable, durability=durable)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_nodes_outlive_publishers_that_come_and_go(tmp_path, seed):
    chance = random.Random(seed)
    path = fleet_file(tmp_path, ["{kind: range, topic: ranges}", "{kind: start, topic: starts}"])
    text = path.read_text().replace('/odom"}', '/odom", reliable: true}')
    path.write_text(text.replace("100..1099", f"100..{97 + ROBOTS}"))
    topics = [(Odometry, f"/spare{100 + k}/odom") for k in range(ROBOTS - 2)]
    tables = [
        (PointCloud2, name) for name in ("/ranges", "/starts", "/fleet/truth", "/fleet/links")
    ]

    with ToyFleet(tmp_path) as rig:
        nodes = [rig.start(name, fleet=path) for name in ("localization", "visualizer")]
        rig.drive()
        living, listener, began = [], None, time.monotonic()
        for count in range(750):
            kind, topic = chance.choice(tables if count % 3 == 0 else topics)
            living.append(rig.publisher(kind, topic, any_qos(chance.choice)))
            if len(living) > LIVING or chance.random() < 0.4:
                leaving = living.pop(chance.randrange(len(living)))
                leaving.publish(b"\0\1\0\0" + chance.randbytes(chance.randrange(4, 60)))
                rig.node.destroy_publisher(leaving)
            if (
                count % 50 == 0
            ):  # The visualizer subscribes and unsubscribes as RViz comes and goes.
                if listener is None:
                    listener = rig.node.create_subscription(
                        MarkerArray, "/fleet/markers", id, 1, raw=True
                    )
                else:
                    listener = rig.node.destroy_subscription(listener) and None
            if count % 10 == 0:
                rig.spin(max(began + PERIOD_S * count - time.monotonic(), 1e-3))
        for publisher in living:
            rig.node.destroy_publisher(publisher)
        assert [node.poll() for node in nodes] == [None, None]
        rig.next_estimates()
        rig.wait(rig.is_tracking, "tracking after the churn")
        for node in nodes:
            rig.finish(node)
