"""Robots and the localizer on two hosts: network namespaces, joined by a lossy cable."""

import json
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from support.network_namespaces import can_make_namespaces, connect, inside, namespaces, shell
from support.ros_rig import ROOT, Rig, node_command

SCENARIO = """
robots: [{name: "rover{id}", ids: 1..8, start: given}]
anchors:
  - {name: a, position: [0, 0]}
  - {name: b, position: [20, 0]}
  - {name: c, position: [20, 20]}
  - {name: d, position: [0, 20]}
inputs:
  - {kind: start, topic: fleet/starts}
  - {kind: odometry, topic: "/{robot}/odom"}
  - {kind: range, topic: "/{robot}/ranges"}
sensors: {range: {sigma: 0.1, bias_sigma: 0}}
simulation: {seed: 1, size_m: [20, 20], motion: waypoints, speed_m_s: 1, sensing_radius_m: 30}
"""
# Shared memory knows no network namespaces, and would bypass the cable.
UDP_ONLY = """<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors><transport_descriptor>
    <transport_id>udp</transport_id><type>UDPv4</type>
  </transport_descriptor></transport_descriptors>
  <participant profile_name="udp" is_default_profile="true"><rtps>
    <userTransports><transport_id>udp</transport_id></userTransports>
    <useBuiltinTransports>false</useBuiltinTransports>
  </rtps></participant>
</profiles>"""


def drop(hosts, percent):
    """Drop this share of the packets that arrive by the cable, at both ends."""
    rule = f'iifname "cable" numgen random mod 100 <= {percent - 1} drop;'
    chain = f"chain input {{ type filter hook input priority 0; {rule} }}"
    for host in hosts:
        shell(f"ip netns exec {host} nft -f -", f"flush ruleset\ntable inet lossy {{ {chain}; }}\n")


@pytest.fixture
def hosts():
    """Two namespaces that reach each other and nothing else."""
    if not (can_make_namespaces() and shutil.which("nft")):
        pytest.skip("needs root, ip and nft")
    with namespaces(2) as names:
        connect(names)
        try:
            drop(names, 1)
        except subprocess.CalledProcessError as error:
            pytest.skip(f"cannot drop packets: {error.stderr.strip()}")
        for name in names:
            shell(f"ip netns exec {name} nft flush ruleset")
            shell(f"ip -n {name} route add 224.0.0.0/4 dev cable")
        yield names


def recorded(process):
    return [json.loads(line) for line in process.output.split("\n")[:-1] if line.startswith("{")]


def rmse(estimates, truth, first, last):
    """Over the estimates made in this span of time, all of which must be of tracked robots."""
    chosen = [table for table in estimates if first <= table["time"] <= last]
    assert chosen and all(table["status"] == [2] * 8 for table in chosen)
    stamps = np.array([table["stamp"] for table in chosen])
    assert stamps.min() > first - 1
    times, squares = [table["time"] for table in truth], 0.0
    for axis in "xy":
        paths = np.array([table[axis] for table in truth]).T
        true = [np.interp(when, times, path) for when, path in zip(stamps.T, paths)]
        squares += np.square(np.array([table[axis] for table in chosen]).T - true).mean()
    return float(np.sqrt(squares))


def test_the_error_recovers_within_five_seconds_of_a_partition(tmp_path, hosts):
    fleet, profile = tmp_path / "fleet.yaml", tmp_path / "udp.xml"
    fleet.write_text(SCENARIO)
    profile.write_text(UDP_ONLY)
    environment = {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",  # which is the cable
        "ROS_LOCALHOST_ONLY": "",
        "FASTRTPS_DEFAULT_PROFILES_FILE": str(profile),
    }
    record = [sys.executable, str(ROOT / "test" / "support" / "table_recorder.py")]
    with Rig(tmp_path) as rig:

        def on(host, command):
            return rig.run([*inside(hosts[host]), *command], environment)

        node = on(0, node_command("localization", fleet=fleet))
        estimates, truth = on(0, [*record, "fleet/estimates"]), on(1, [*record, "fleet/truth"])
        for name in ("simulator", "sensors"):
            on(1, node_command(name, fleet=fleet))
        rig.wait(
            lambda: recorded(truth) and any(t["status"] == [2] * 8 for t in recorded(estimates))
        )

        drop(hosts, 20)
        time.sleep(5)
        drop(hosts, 100)
        cut = time.time()
        time.sleep(10)
        drop(hosts, 20)
        healed = time.time()
        time.sleep(5.2)
        assert node.stop() == 0

    estimates, truth = recorded(estimates), recorded(truth)
    assert [table for table in estimates if table["time"] < healed - 0.5][-1]["status"] == [3] * 8
    before, after = (
        rmse(estimates, truth, cut - 4, cut),
        rmse(estimates, truth, healed + 3, healed + 5),
    )
    print(f"RMSE {before:.3f} m before the partition, {after:.3f} m from 3 to 5 s after it")
    assert before < 0.15 and after <= 1.5 * before
