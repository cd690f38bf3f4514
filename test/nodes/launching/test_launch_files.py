"""The launch files under the real `ros2 launch`, which needs a built and sourced workspace."""

import shutil
from importlib.util import find_spec

import pytest
from sensor_msgs.msg import PointCloud2
from support.ros_rig import ROOT, Rig
from visualization_msgs.msg import MarkerArray

from lbekf_ros.resources import find_scenario

# Not imported: after that, no new logger of this process would pass its records on to pytest.
if not find_spec("launch_ros"):
    pytest.skip("launch_ros comes only with a ROS 2 installation", allow_module_level=True)


@pytest.fixture
def launch(tmp_path):
    from ament_index_python import has_resource

    if not (shutil.which("ros2") and has_resource("packages", "lbekf_ros")):
        pytest.skip("build the package with colcon, and source its workspace")
    with Rig(tmp_path) as rig:

        def start(name, *arguments):
            path = ROOT / "launch" / f"{name}.launch.py"
            # Told that it has no terminal, launch passes our SIGINT on to its nodes.
            return rig, rig.run(["ros2", "launch", "--noninteractive", str(path), *arguments])

        start.domain = rig.domain
        yield start


def test_the_demo_draws_both_filters(launch):
    rig, process = launch(
        "demo", "scenario:=paper", "overlay_dense:=true", f"domain:={launch.domain}"
    )
    received = rig.listen(MarkerArray, "/fleet/markers")
    wanted = {"ellipses", "dense_ellipses", "links", "truth", "beacons"}
    rig.wait(lambda: received and wanted <= {m.ns for m in received[-1].markers}, "the markers")
    assert process.stop() == 0
    assert f"export ROS_DOMAIN_ID={launch.domain}" in process.output
    assert "Traceback" not in process.output and "[ERROR]" not in process.output


def test_localization_runs_in_a_namespace(launch):
    rig, process = launch("localization", f"fleet:={find_scenario('rovers')}", "namespace:=yard")
    received = rig.listen(PointCloud2, "/yard/fleet/estimates")
    rig.wait(lambda: received and rig.node.count_publishers("/yard/fleet/markers"), "the nodes")
    assert process.stop() == 0


def test_a_standby_with_no_primary_takes_over(launch):
    rig, process = launch("localization", f"fleet:={find_scenario('rovers')}", "standby:=true")
    received = rig.listen(PointCloud2, "/fleet/estimates")
    rig.wait(lambda: received and "taking over" in process.output, "the takeover")
    assert process.stop() == 0


def test_a_robot_gets_one_node_of_its_own_with_tf_where_it_is_asked_for(launch):
    arguments = f"fleet:={find_scenario('rovers')}", "robot:=rover2", "tf_topic:=/own_tf"
    rig, process = launch("localization", *arguments)
    received = rig.listen(PointCloud2, "/localization_rover2/estimates")
    rig.wait(lambda: received and rig.node.count_publishers("/own_tf"), "the node")
    assert not any(map(rig.node.count_publishers, ("/tf", "/fleet/estimates", "/fleet/markers")))
    assert process.stop() == 0


@pytest.mark.parametrize(
    ("name", "argument", "cause"),
    [
        ("demo", "scenario:=rover", "no scenario 'rover'"),
        ("demo", "ellipse_scale:=0", "ellipse_scale must be"),
        ("localization", "fleet:=no.yaml", "no.yaml"),
    ],
)
def test_a_wrong_argument_is_one_line(launch, name, argument, cause):
    _, process = launch(name, argument)
    assert process.wait(60) != 0
    (error,) = (line for line in process.output.splitlines() if not line.startswith("[INFO]"))
    assert cause in error
