"""The localization node under a flood of fleet tables, on loopback: its memory and its pauses.

python -m benchmarks.flood [--rows 20000] [--seconds 10] [none one all strangers odometry]

Ten rovers circle among four anchors. A second publisher on their topic adds a table at each step.
It has the ranges of `one` rover or of `all`, over and over; ranges between `strangers`; or one
rover's `odometry`.
"""

import argparse
import itertools
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from sensor_msgs.msg import PointCloud2

from lbekf_ros.messages.outgoing import table_message
from lbekf_ros.messages.tables import decode_estimates, seconds
from lbekf_ros.nodes.common.loopback import isolated_environment
from lbekf_ros.nodes.demo.processes import NodeProcess, running
from lbekf_ros.nodes.launching.domains import demo_domain
from lbekf_ros.nodes.launching.node_specs import NodeSpec
from lbekf_ros.nodes.localization.polling import take

RATE_HZ, SETTLING_S, TURN_RAD_S = 10, 4, 0.3
STARTS = np.array([[4.0 + 3 * (k % 5), 6.0 + 7 * (k // 5)] for k in range(10)])
ANCHORS = np.array([[0.0, 0.0], [20.0, 0.0], [20.0, 20.0], [0.0, 20.0]])
ROVERS = np.arange(len(STARTS))  # Ids are indices, the rovers' first.
LINKS = np.array([pair for pair in itertools.combinations(range(14), 2) if pair[0] in ROVERS]).T
FLOODS = "none", "one", "all", "strangers", "odometry"
FLEET = {
    "robots": [
        {"name": f"r{k}", "ids": k, "start": [*p, 0]} for k, p in enumerate(STARTS.tolist())
    ],
    "anchors": [
        {"name": f"a{k}", "ids": k, "position": p} for k, p in enumerate(ANCHORS.tolist(), 10)
    ],
    "inputs": [{"kind": kind, "topic": kind} for kind in ("odometry", "range")],
}


class Rovers:
    def __init__(self, node: rclpy.node.Node, flooder: rclpy.node.Node) -> None:
        self._rng, self._began = np.random.default_rng(0), time.time()
        self._own, self._flooding = (
            {kind: each.create_publisher(PointCloud2, kind, 20) for kind in ("odometry", "range")}
            for each in (node, flooder)
        )
        self._tables = node.create_subscription(PointCloud2, "fleet/estimates", print, 400)
        self._reports = node.create_subscription(DiagnosticArray, "/diagnostics", print, 100)

    def connect(self, process: NodeProcess) -> None:
        publishers = *self._own.values(), *self._flooding.values()
        while not all(publisher.get_subscription_count() for publisher in publishers):
            if failure := process.failure():
                raise SystemExit(failure)
            time.sleep(0.1)
        self._began = time.time()

    def _odometry(self, agents: np.ndarray, stamps: np.ndarray) -> dict:
        yaw = TURN_RAD_S * (stamps - self._began)
        return {"agent": agents, "x": np.sin(yaw), "y": 1 - np.cos(yaw), "yaw": yaw}

    def _places(self, stamp: float) -> np.ndarray:
        moved = self._odometry(ROVERS, stamp)
        return np.vstack([STARTS + np.array([moved["x"], moved["y"]]), ANCHORS])

    def _ranges(self, ends: np.ndarray, stamp: float) -> dict:
        first, second = self._places(stamp)[ends]
        distances = self._rng.normal(np.linalg.norm(first - second, axis=1), 0.1)
        return {"from": ends[0], "to": ends[1], "range": distances}

    def _flood(self, name: str, rows: int, stamp: float) -> tuple[str, dict]:
        if name == "odometry":
            stamps = stamp - np.arange(rows) / rows / RATE_HZ
            return name, self._odometry(np.zeros(rows, int), stamps) | {"stamp": stamps}
        links = LINKS[:, LINKS[0] == 0] if name == "one" else LINKS
        table = self._ranges(links[:, np.arange(rows) % links.shape[1]], stamp)
        if name == "strangers":
            table["from"], table["to"] = self._rng.integers(100, 10**6, (2, rows))
        return "range", table

    def drive(self, duration_s: int, flood: str = "none", rows: int = 0) -> tuple[list, list]:
        """The estimates and the diagnostics that came meanwhile."""
        tables, reports, began = [], [], time.time()
        for step in range(duration_s * RATE_HZ):
            time.sleep(max(began + step / RATE_HZ - time.time(), 0.0))
            stamp = time.time()
            own = {"odometry": self._odometry(ROVERS, stamp), "range": self._ranges(LINKS, stamp)}
            for kind, table in own.items():
                self._own[kind].publish(table_message(table, stamp, ""))
            if flood != "none":
                kind, table = self._flood(flood, rows, stamp)
                self._flooding[kind].publish(table_message(table, stamp, ""))
            for heard, reader in ((tables, self._tables), (reports, self._reports)):
                heard += [taken[0] for taken in iter(lambda r=reader: take(r), None)]
        return tables, reports

    def rmse_m(self, tables: list) -> float:
        """Of all but the first rover."""
        errors = [
            one.poses[1:10, :2] - self._places(one.time)[one.ids[1:10]]
            for one in map(decode_estimates, tables)
        ]
        return float(np.sqrt(np.square(errors).sum(axis=-1).mean()))


def peak_mb(process: NodeProcess) -> float:
    status = Path(f"/proc/{process.process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1000


def measure(process: NodeProcess, flood: str, rows: int, duration_s: int) -> None:
    context = rclpy.Context()  # The flood has buffers of its own, as another program's would.
    rclpy.init(args=[], context=context)
    node, flooder = rclpy.create_node("rovers"), rclpy.create_node("flooder", context=context)
    rovers = Rovers(node, flooder)
    rovers.connect(process)
    rovers.drive(SETTLING_S)
    before_mb, cpu_s, began = peak_mb(process), process.cpu_time(), time.time()
    tables, reports = rovers.drive(duration_s, flood, rows)
    cpu_s, ended = process.cpu_time() - cpu_s, time.time()
    gaps = np.diff([began, *(seconds(table.header.stamp) for table in tables), ended])
    print(
        f"{flood:10} {before_mb:9.0f} {peak_mb(process):8.0f} {gaps.max():14.2f} "
        f"{len(tables) / (ended - began):8.1f} {cpu_s / (ended - began):6.2f} "
        f"{rovers.rmse_m(tables):14.3f}"
    )
    told = {v.key: v.value for report in reports for s in report.status for v in s.values}
    print("  ", {k: v for k, v in told.items() if k.startswith(("refused/", "tables_lost"))})
    node.destroy_node()
    flooder.destroy_node()
    context.shutdown()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("floods", nargs="*", default=FLOODS)
    parser.add_argument("--rows", type=int, default=20_000)
    parser.add_argument("--seconds", type=int, default=10)
    parser.add_argument("--allow-network", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.floods) - set(FLOODS):
        parser.error(f"no flood is called {unknown.pop()}")
    with tempfile.TemporaryDirectory() as folder, demo_domain() as domain:
        os.environ.update(isolated_environment(domain, arguments.allow_network, "--allow-network"))
        (path := Path(folder) / "fleet.yaml").write_text(yaml.safe_dump(FLEET))
        rclpy.init(args=[])
        print("flood      before_mb  peak_mb  longest_gap_s  rate_hz  cores  others_rmse_m")
        for flood in arguments.floods:
            with running([NodeSpec("localization", "localization", {"fleet": str(path)})]) as nodes:
                measure(nodes[0], flood, arguments.rows, arguments.seconds)


if __name__ == "__main__":
    main()
