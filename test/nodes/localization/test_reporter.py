"""What a running node says in its log, in its diagnostics and to `lbekf status`."""

import json
import signal
import sys

from sensor_msgs.msg import Imu, NavSatFix
from support.toy_fleet import ToyFleet

FLEET = """
rate_hz: 2
robots: [{name: rover1}, {name: rover2}]
inputs:
  - {kind: gps, topic: "/{robot}/gps", robots: [rover1]}
  - {kind: heading, topic: "/{robot}/imu", robots: [rover2]}
"""


def test_refused_inputs_and_a_stall_reach_the_log_the_diagnostics_and_the_status(tmp_path):
    (fleet := tmp_path / "fleet.yaml").write_text(FLEET)
    fix, imu = NavSatFix(latitude=47.0, longitude=8.0), Imu()
    fix.status.status, imu.orientation_covariance[0] = -2, -1.0
    no_fix = "all GPS fixes are refused (no fix)"
    no_yaw = "all heading messages on /{robot}/imu are refused"
    with ToyFleet(tmp_path) as rig:
        rig.playing = False
        gps, compass = rig.publisher(NavSatFix, "/rover1/gps"), rig.publisher(Imu, "/rover2/imu")
        rig.node.create_timer(0.5, lambda: (gps.publish(fix), compass.publish(imu)))
        node = rig.start("localization", fleet=fleet)
        rig.wait(lambda: no_fix in rig.status("inputs").get("message", ""), "the refused fixes")
        rig.wait(lambda: no_yaw in rig.status("inputs")["message"], "the refused topic")

        status = rig.run([sys.executable, "-m", "lbekf_ros", "status", "--json", "--wait", "30"])
        rig.wait(lambda: status.poll() is not None, "the status")
        report = json.loads(status.output.splitlines()[-1])
        advice = {row["name"]: " ".join(row["advice"]) for row in report["robots"]}
        assert status.returncode == 3 and report["nodes"][0]["node"] == "/localization"
        assert no_fix in advice["rover1"] and no_yaw in advice["rover2"]

        imu.orientation_covariance[0] = 10.0
        node.send_signal(signal.SIGSTOP)
        rig.spin(1.3)
        node.send_signal(signal.SIGCONT)
        rig.wait(lambda: "the node stalled for" in rig.status("filter")["message"], "the stall")
        rig.wait(lambda: "/imu are usable again" in node.output, "the end of the refusal")
        assert node.output.count(no_yaw) == 1 and "the node stalled for" in node.output
        rig.finish(node)
