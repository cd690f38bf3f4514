"""Inertial drones through ROS, on loopback: does the node keep its rate, and at what cost?

python -m benchmarks.inertial_ros [--drones 10] [--imu-hz 200] [--seconds 20] [--at-imu-rate]
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Imu, PointCloud2

from benchmarks import flights
from lbekf_ros.messages.cdr import read_odometry
from lbekf_ros.messages.outgoing import table_message, time_message
from lbekf_ros.messages.tables import seconds
from lbekf_ros.nodes.common.loopback import isolated_environment
from lbekf_ros.nodes.common.tf import TFMessage
from lbekf_ros.nodes.demo.processes import NodeProcess, running
from lbekf_ros.nodes.launching.domains import demo_domain
from lbekf_ros.nodes.launching.node_specs import NodeSpec
from lbekf_ros.nodes.localization.polling import take

RATE_HZ, SETTLING_S = 10, 15


class Drones:
    """Sends each noisy sample at its time, and reads every output as the drones would."""

    def __init__(self, count: int, imu_hz: int, duration_s: int) -> None:
        node = self._node = rclpy.create_node("drones")
        self.ids, self._imu_hz = range(1, count + 1), imu_hz
        rng, times = np.random.default_rng(0), np.arange(imu_hz * duration_s) / imu_hz
        samples = np.stack([flights.samples(k, times) for k in self.ids], axis=1)
        self._samples = rng.normal(samples, np.repeat([0.2, 0.01], 3))
        self._ranges = rng.normal(np.hstack([flights.ranges(k, times) for k in self.ids]), 0.1)
        self._imus = [
            node.create_publisher(Imu, f"/drone{k}/imu", qos_profile_sensor_data) for k in self.ids
        ]
        self._radios = node.create_publisher(PointCloud2, "ranges", 20)
        self._poses = [self._listen(Odometry, f"/drone{k}/odometry/map") for k in self.ids]
        self._tf = [] if TFMessage is None else [self._listen(TFMessage, "/tf")]
        self._tables = self._listen(PointCloud2, "fleet/estimates")
        self._reports = self._listen(DiagnosticArray, "/diagnostics", raw=False)
        self._sent, self.began = 0, 0.0

    def _listen(self, message_type: type, topic: str, raw: bool = True) -> object:
        return self._node.create_subscription(message_type, topic, lambda _: None, 400, raw=raw)

    def connect(self, node: NodeProcess) -> None:
        while not all(p.get_subscription_count() for p in (*self._imus, self._radios)):
            if failure := node.failure():
                raise SystemExit(failure)
            time.sleep(0.1)
        self.began = time.time()

    def fly(self, duration_s: int) -> dict[object, list]:
        """What was heard meanwhile, by drone id and as `tf`, `tables` and `reports`."""
        readers = [*zip(self.ids, self._poses), *(("tf", reader) for reader in self._tf)]
        readers += [("tables", self._tables), ("reports", self._reports)]
        heard, message = {name: [] for name, _ in readers}, Imu()
        force, rates = message.linear_acceleration, message.angular_velocity
        for k in range(self._sent, self._sent + duration_s * self._imu_hz):
            stamp = self.began + k / self._imu_hz
            time.sleep(max(stamp - time.time(), 0.0))
            message.header.stamp = time_message(stamp)
            for publisher, sample in zip(self._imus, self._samples[k].tolist()):
                force.x, force.y, force.z, rates.x, rates.y, rates.z = sample
                publisher.publish(message)
            if k % (self._imu_hz // RATE_HZ) == 0:
                drones, anchors = np.meshgrid(self.ids, flights.ANCHOR_IDS, indexing="ij")
                table = {"from": drones.ravel(), "to": anchors.ravel(), "range": self._ranges[k]}
                self._radios.publish(table_message(table, stamp, ""))
                for name, reader in readers:
                    heard[name] += [taken[0] for taken in iter(lambda r=reader: take(r), None)]
        self._sent = k + 1
        return heard

    def errors(self, drone: int, messages: list[bytes]) -> np.ndarray:
        poses = [read_odometry(data) for data in messages]
        times = np.array([seconds(pose.header.stamp) for pose in poses]) - self.began
        found = [list(vars(pose.pose.pose.position).values()) for pose in poses]
        return np.linalg.norm(
            np.reshape(found, (-1, 3)) - flights.poses(drone, times)[:, :3], axis=1
        )


def measure(node: NodeProcess, count: int, imu_hz: int, duration_s: int) -> None:
    drones = Drones(count, imu_hz, SETTLING_S + duration_s)
    drones.connect(node)
    drones.fly(SETTLING_S)
    cpu_s, began = node.cpu_time(), time.monotonic()
    heard = drones.fly(duration_s)
    cpu_s, elapsed = node.cpu_time() - cpu_s, time.monotonic() - began
    reports = [{v.key: v.value for s in r.status for v in s.values} for r in heard["reports"]]
    errors = np.concatenate([drones.errors(k, heard[k]) for k in drones.ids])
    received = np.mean([float(report["rate_hz/imu"]) for report in reports])
    merged = int(reports[-1]["merged_steps"]) - int(reports[0]["merged_steps"])
    print(f"steps: {len(heard['tables']) / elapsed:.1f} Hz, {reports[-1]['step_time_ms']} ms each")
    print(f"merged steps: {merged}; localization node: {cpu_s / elapsed:.2f} of a core")
    print(f"samples received: {received:.0f} of {count * imu_hz} a second")
    print(f"poses: {len(errors) / count / elapsed:.1f} Hz, {np.sqrt(np.mean(errors**2)):.3f} m RMS")
    print(f"messages on /tf: {len(heard.get('tf', ())) / elapsed:.0f} a second")
    print({key: value for key, value in reports[-1].items() if key.startswith("refused/")})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drones", type=int, default=10)
    parser.add_argument("--imu-hz", type=int, default=200)
    parser.add_argument("--seconds", type=int, default=20)
    parser.add_argument("--at-imu-rate", action="store_true", help="a pose for every sample")
    parser.add_argument("--allow-network", action="store_true")
    arguments = parser.parse_args()
    outputs = {"at_odometry_rate": arguments.at_imu_rate}
    with tempfile.TemporaryDirectory() as folder, demo_domain() as domain:
        os.environ.update(isolated_environment(domain, arguments.allow_network, "--allow-network"))
        path = Path(folder) / "fleet.yaml"
        path.write_text(flights.fleet_text(arguments.drones, rate_hz=RATE_HZ, outputs=outputs))
        with running([NodeSpec("localization", "localization", {"fleet": str(path)})]) as (node,):
            rclpy.init(args=[])
            measure(node, arguments.drones, arguments.imu_hz, arguments.seconds)


if __name__ == "__main__":
    main()
