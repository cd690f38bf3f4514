import dataclasses
import os

import numpy as np
import pytest
from sensor_msgs.msg import PointCloud2
from support.ros_rig import Rig
from support.scenes import estimates_at, scene_of
from visualization_msgs.msg import Marker, MarkerArray

from lbekf_ros.fleet.config import load_fleet, parse_fleet
from lbekf_ros.fleet.reports import Status
from lbekf_ros.messages.outgoing import estimates_table, table_message
from lbekf_ros.nodes.common.runtime import LATCHED_QOS, TABLE_QOS
from lbekf_ros.nodes.visualizer.node import MARKER_TYPES
from lbekf_ros.offline.drawing.fleet_scene import Backdrop
from lbekf_ros.offline.drawing.palette import AMBIGUOUS_COLOUR, STALE_COLOUR
from lbekf_ros.offline.drawing.rviz import markers as scene_markers
from lbekf_ros.offline.drawing.rviz.config import rviz_config
from lbekf_ros.offline.drawing.rviz.primitives import marker_array
from lbekf_ros.offline.drawing.rviz.viewport import Viewport
from lbekf_ros.resources import find_scenario

REAL_FLEET = """
robots: {name: "cart{id}", ids: 1..4}
anchors: [{name: mast, ids: 9, position: [5, 5]}, {name: pole, ids: 10}]
inputs: {kind: anchor, topic: fleet/anchors}
outputs: {map_frame: site}
"""


def markers(*arguments):
    return marker_array(MARKER_TYPES, "map", scene_markers.markers(*arguments)).markers


def points(marker):
    return np.array([(point.x, point.y, point.z) for point in marker.points])


def drawn(name, **columns):
    fleet = load_fleet(find_scenario(name))
    backdrop = Backdrop.of(fleet)
    positions = np.random.default_rng(0).random((fleet.roster.robot_count, 3)) * backdrop.size
    table = estimates_at(positions, **columns)
    return markers(fleet, backdrop, scene_of(table, dense=table), 1.0, Viewport.of(fleet, backdrop))


def test_markers_keep_rviz_rules_and_tell_trouble_apart():
    status = [Status.STALE, Status.AMBIGUOUS] + [Status.TRACKING] * 6
    found = drawn("tunnel", status=status, beacons=[True] * 8, suspects=np.arange(8) == 2)
    assert len({(marker.ns, marker.id) for marker in found}) == len(found)
    for marker in found:
        assert np.isfinite(points(marker)).all()
        assert len(marker.colors) in (0, len(marker.points))
        assert marker.type != Marker.LINE_LIST or len(marker.points) % 2 == 0
    by_name = {marker.ns: marker for marker in found}
    assert set(by_name) == {
        *("gps_denied", "walls", "links", "suspect_links", "agents", "headings", "truth"),
        *("beacons", "suspect_beacons", "ellipses", "dense_ellipses", "errors", "names"),
    }
    colours = [(colour.r, colour.g, colour.b) for colour in by_name["agents"].colors]
    assert np.allclose(colours[:2], [STALE_COLOUR, AMBIGUOUS_COLOUR]) and len(set(colours)) == 8
    assert [m.text for m in found if m.text][:2] == ["truck1(stale)", "truck2(ambiguous)"]


def test_drones_get_ellipsoids():
    outlines = points(next(m for m in drawn("drones") if m.ns == "ellipses")).reshape(20, -1, 3)
    assert np.ptp(outlines, axis=1) == pytest.approx(np.full((20, 3), 2 * 0.2 * 2.7955), rel=1e-3)


def test_tags_and_drones_show_their_velocities_and_tilts_and_each_leg_is_drawn_once():
    fleet = parse_fleet(
        "model: pose3d\n"
        "robots: [{name: cart}, {name: tag, motion: free}, {name: drone, motion: inertial}]"
    )
    poses = [(0, 0, 0, 0), (4, 0, 1, 0), (0, 3, 2, np.pi / 2)]
    tilts = [(0, 0), (0, 0), (0, 0.5)]
    table = estimates_at(np.zeros((3, 3)), poses=poses, twists=[(2, 0, 1, 0)] * 3, tilts=tilts)
    legs, backdrop = np.array([(1, 0), (1, 2), (1, 2), (1, 0)]), Backdrop.of(fleet)
    scene = dataclasses.replace(
        scene_of(table), links=legs, link_lines=table.poses[legs, :3], suspect_links=legs[:, 0] < 0
    )
    found = markers(fleet, backdrop, scene, 1.0, Viewport.of(fleet, backdrop))
    found = {marker.ns: points(marker) for marker in found}
    assert np.allclose(found["velocities"], [(4, 0, 1), (6, 0, 2), (0, 3, 2), (0, 5, 3)])
    nose = (found["attitudes"] - (0, 3, 2))[[1, 3]].sum(axis=0)
    assert nose / np.linalg.norm(nose) == pytest.approx([0, np.cos(0.5), -np.sin(0.5)])
    assert len(found["links"]) == 4


def test_a_city_is_thinned_but_keeps_its_suspects():
    found = drawn("city", suspects=np.arange(10_000) == 4321)
    by_name = {m.ns: m for m in found}
    assert sum(len(marker.points) for marker in by_name.values()) < 30_000
    assert len(by_name["agents"].points) == 10_000
    assert {"suspect_links", "suspect_beacons"} <= set(by_name)
    assert [m.text for m in found if m.text] == ["agent4322"]


def test_rviz_is_fitted_to_the_fleet(tmp_path):
    manager = rviz_config(load_fleet(find_scenario("city")))["Visualization Manager"]
    assert manager["Views"]["Current"]["Focal Point"] == {"X": 365, "Y": 365, "Z": 0}
    assert manager["Views"]["Current"]["Distance"] > 730
    assert manager["Displays"][1]["Topic"]["Value"] == "fleet/markers"
    (tmp_path / "fleet.yaml").write_text(REAL_FLEET)
    manager = rviz_config(load_fleet(tmp_path / "fleet.yaml"))["Visualization Manager"]
    assert manager["Global Options"]["Fixed Frame"] == "site"


def test_a_real_fleet_is_drawn_only_while_someone_listens(tmp_path):
    (tmp_path / "fleet.yaml").write_text(REAL_FLEET)
    table = estimates_at([(0, 0, 0), (4, 0, 0), (0, 3, 0), (np.nan, 0, 0)])
    with Rig(tmp_path) as rig:
        process = rig.start("visualizer", fleet=tmp_path / "fleet.yaml", ellipse_scale=10)
        estimates, links, truth = (
            rig.node.create_publisher(PointCloud2, f"fleet/{name}", TABLE_QOS)
            for name in ("estimates", "links", "truth")
        )
        anchors = rig.node.create_publisher(PointCloud2, "fleet/anchors", LATCHED_QOS)
        anchors.publish(table_message({"agent": 10, "x": 7.0, "y": 8.0, "z": 0.0}, 1.0, "site"))
        rig.wait(lambda: rig.node.count_publishers("/fleet/markers"), "the visualizer")
        rig.spin(0.3)
        assert not estimates.get_subscription_count()
        assert os.getpriority(os.PRIO_PROCESS, process.pid) > os.nice(0)

        received = []
        listener = rig.node.create_subscription(MarkerArray, "fleet/markers", received.append, 10)
        readers = (estimates, links, truth, anchors)
        rig.wait(lambda: all(p.get_subscription_count() for p in readers), "its subscriptions")

        def show(table, condition):
            def shown():
                estimates.publish(estimates_table(table, "site"))
                rig.spin(0.1)
                found = {m.ns: m for m in received[-1].markers} if received else {}
                return found if condition(found) else None

            return rig.wait(shown, "markers")

        estimates.publish(table_message({"nonsense": [1.0]}, 1.0, "site"))
        rig.wait(lambda: "cannot draw" in process.output, "a warning")
        links.publish(table_message({"from": [1, 2, 1], "to": [2, 4, 77], "suspect": 1}, 1.0, ""))
        for stamp, x in ((99.9, 1.0), (100.3, 5.0)):
            truth.publish(table_message({"agent": 1, "x": x, "y": 0.0, "z": 0.0}, stamp, "site"))
        found = show(table, lambda found: {"truth", "suspect_links"} <= set(found))
        assert len(found["agents"].points) == 3
        assert {marker.header.frame_id for marker in found.values()} == {"site"}
        assert points(found["suspect_links"]).tolist() == [[0, 0, 0], [4, 0, 0]]
        assert points(found["truth"]).mean(axis=0) == pytest.approx([2, 0, 0])
        assert points(found["anchors"]).tolist() == [[5, 5, 0], [7, 8, 0]]
        assert points(found["ellipses"])[:, 0].min() == pytest.approx(-10 * 0.2 * 2.4477, rel=1e-3)

        for value, accepted in ((0, False), ("big", False), (2.5, True), ("auto", True)):
            assert rig.set_parameter("visualizer", "ellipse_scale", value).successful == accepted

        rig.wait(lambda: received[-1].markers[0].text == "FROZEN", "the notice of silence")
        unfound = dataclasses.replace(table, status=np.zeros(4, int))
        estimates.publish(estimates_table(unfound, "site"))
        rig.wait(lambda: any(m.action == Marker.DELETE for m in received[-1].markers), "deletion")
        assert {m.ns for m in received[-1].markers if m.action == Marker.ADD} == {
            "anchors",
            "anchor_names",
            "legend",
        }

        rig.node.destroy_subscription(listener)
        rig.wait(lambda: not estimates.get_subscription_count(), "it to unsubscribe")
        assert process.stop() == 0
