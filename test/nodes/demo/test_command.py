import json
import os
import signal
import socket
import sys
from pathlib import Path

import pytest
from PIL import Image
from support.ros_rig import Rig

from lbekf_ros.nodes.launching.domains import demo_domain


def start_demo(rig, *arguments):
    options = ["--out", "out", "--domain", str(rig.domain)]
    return rig.run([sys.executable, "-m", "lbekf_ros", "demo", *options, *arguments])


def nodes_of(rig, process, count=4):
    """The demo's children by node name, once each has reached DDS."""
    rig.wait(lambda: len(rig.node.get_node_names()) >= count + 2, "the nodes")
    pids = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    commands = {int(pid): Path(f"/proc/{pid}/cmdline").read_text() for pid in pids}
    return {text.split("__node:=")[1].split("\0")[0]: pid for pid, text in commands.items()}


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def test_the_demo_localizes_over_dds_and_writes_its_results(tmp_path):
    with Rig(tmp_path) as rig:
        process = start_demo(rig, "--duration", "3", "--seed", "4", "--overlay-dense")
        nodes = nodes_of(rig, process, count=5)
        rig.wait(lambda: rig.node.count_publishers("/dense/estimates") == 1, "the dense filter")
        assert rig.node.count_publishers("/fleet/estimates") <= 1
        assert process.wait(120) == 0, process.output
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["agents"], summary["seed"], summary["lost_tables"] or 0) == (30, 4, 0)
    assert summary["steps"] >= 10 and summary["marker_arrays"] >= 1
    assert summary["rmse_m"] < 1 and 0 < summary["nees_per_dof"] < 5
    assert isinstance(summary["findings"], list)
    assert summary["step_time_ms"] > 0 and summary["bandwidth"] > 0
    assert set(summary["cpu_share"]) == set(nodes) and len(nodes) == 5
    assert Image.open(tmp_path / "out/fleet.png").size == (1920, 1080)
    assert not any(map(alive, nodes.values()))


@pytest.mark.parametrize(
    "signals", [("SIGINT", "SIGINT"), ("SIGTERM",), ("SIGKILL",)], ids="+".join
)
def test_a_signal_is_quiet_and_leaves_no_process(signals, tmp_path):
    with Rig(tmp_path) as rig:
        process = start_demo(rig, "tunnel")
        nodes = nodes_of(rig, process)
        for name in signals:
            process.send_signal(getattr(signal, name))
            rig.spin(0.03)
        assert process.wait(40) != 0
        rig.wait(lambda: not any(map(alive, nodes.values())), "the nodes to end")
    assert len(process.output.splitlines()) == 1 and len(nodes) == 4
    assert not (tmp_path / "out/summary.json").exists()


def test_a_node_that_fails_ends_the_demo_with_the_cause(tmp_path):
    scenario = tmp_path / "too: big #1.yaml"
    scenario.write_text(
        """
        robots: {name: "r{id}", ids: 1..20, start: given}
        inputs:
          - {kind: start, topic: fleet/starts}
          - {kind: odometry, topic: fleet/odometry}
          - {kind: range, topic: fleet/ranges}
        limits: {memory_mb: 0.001}
        simulation: {size_m: [10, 10]}
        """
    )
    with Rig(tmp_path) as rig:
        process = start_demo(rig, str(scenario))
        assert process.wait(60) == 1
    _, error = process.output.splitlines()
    assert error.startswith("error: the localization node ended:") and "MB" in error
    assert "--- localization" in (tmp_path / "out/failure.log").read_text()


def test_a_domain_in_use_is_passed_over(monkeypatch):
    with demo_domain() as first, demo_domain() as second:
        assert first != second
    monkeypatch.setitem(os.environ, "ROS_DOMAIN_ID", str(first))
    with socket.socket(type=socket.SOCK_DGRAM) as participant:
        participant.bind(("127.0.0.1", 7410 + 250 * second))
        with demo_domain() as third:
            assert third not in (first, second)
