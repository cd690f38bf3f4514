"""First fleet files from the topics that real drivers publish."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support import generated_bags as bags
from support import recorder_files as files
from support.bagged_messages import define, message
from support.generated_logs import ANCHORS

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import parse_fleet
from lbekf_ros.messages.adapters import Adapters
from lbekf_ros.offline.init.from_bag import draft_from_bag
from lbekf_ros.offline.init.from_topics import draft_from_topics
from lbekf_ros.offline.init.inventory import Topic
from lbekf_ros.offline.replay.command import replay

for _name, _text in {
    "Node": "uint8 role\nuint8 id\nfloat32 dis\nfloat32 rx_rssi",
    "NodeFrame": "uint8 id\nuint32 local_time\nNode[] nodes",
    "Ranging": "int16 anchorId\nint16 tagId\nint32 range\nfloat32 errorEstimation",
    "SensorUwb": "uint16 sessionid\nuint16 mac\nuint16 mac_dest\nfloat32 distance",
    "Identified": "uint64 id\nsensor_msgs/Range range",
    "RangeArray": "Identified[] ranges",
    "Odd": "uint8 wer\nfloat32 weite",
    "Lists": "string[] anchor_ids\nfloat64[] distances",
    "TagFrame": "uint8 id\nfloat32[4] dis_arr",
    "Placed": "uint16 id\ngeometry_msgs/Point pos\nfloat32 range",
    "Flare": "uint16 id\ngeometry_msgs/Point pos\nPlaced[] ranges",
}.items():
    define(f"uwb_msgs/msg/{_name}", _text)

ODOMETRY, POSE = message("nav_msgs/msg/Odometry"), message("geometry_msgs/msg/PoseStamped")
RANGE = message("sensor_msgs/msg/Range", range=4.25)
ROVERS = [("/rover1/odom", ODOMETRY), ("/rover2/odom", ODOMETRY)]


def uwb(name, **values):
    return message(f"uwb_msgs/msg/{name}", **values)


def first_file(entries, live=False):
    topics = {}
    for name, one in entries:
        if (topic := topics.setdefault(name, Topic(name, one.__msgtype__))).is_open:
            topic.add(one)
    text = draft_from_topics(topics.values(), "a test", live).text()
    return parse_fleet(text), text


def ranges(fleet, entries):
    """(from, to, metres) as the Localizer would resolve them, with None for an unknown radio."""
    roster, found = fleet.roster, []
    for topic, one in entries:
        for readings in (r for a in Adapters(fleet).for_topic(topic) for r in a.read(one, 1.0)):
            if readings.kind == "range":
                ends = (readings.agent, readings.peer, readings.values["range"])
                for *radios, distance in zip(
                    *map(list, np.broadcast_arrays(*map(np.atleast_1d, ends)))
                ):
                    devices = [roster.devices.find(radio) for radio in radios]
                    names = [roster.names[roster.owner[d]] if d >= 0 else None for d in devices]
                    found.append((*names, pytest.approx(distance)))
    return found


DRIVERS = {
    "a list of nodes, empty at first": (
        [
            *ROVERS,
            ("/rover1/nlink_nodeframe2", uwb("NodeFrame", id=2)),
            ("/rover1/nlink_nodeframe2", uwb("NodeFrame", id=2, nodes=[{"id": 0, "dis": 4.25}])),
            ("/rover2/nlink_nodeframe2", uwb("NodeFrame", id=0, nodes=[{"id": 9, "dis": 2.5}])),
        ],
        [("rover1", "rover2", 4.25), ("rover2", "anchor9", 2.5)],
    ),
    "whole millimetres on one topic": (
        [("/gtec/toa/ranging", uwb("Ranging", tagId=5, anchorId=0, range=4250))],
        [("tag5", "anchor0", 4.25)],
    ),
    "a tag with an anchor's number": (
        [("/toa", uwb("Ranging", tagId=0, anchorId=k, range=4250)) for k in (0, 1)],
        [("tag", "anchor0", 4.25), ("tag", "anchor1", 4.25)],
    ),
    "addresses": (
        [
            ("/odom", ODOMETRY),
            ("/fmu/out/sensor_uwb", uwb("SensorUwb", mac=1, mac_dest=2, distance=3)),
        ],
        [("robot", "anchor2", 3)],
    ),
    "no id of its own": (
        ROVERS
        + [
            (
                f"/rover{k}/uwb",
                uwb("RangeArray", ranges=[{"id": i, "range": {"range": 2.5}} for i in (3 - k, 31)]),
            )
            for k in (1, 2)
        ],
        [
            ("rover1", "rover2", 2.5),
            ("rover1", "anchor31", 2.5),
            ("rover2", "rover1", 2.5),
            ("rover2", "anchor31", 2.5),
        ],
    ),
    "lists side by side": (
        [("/ID_5722/distances", uwb("Lists", anchor_ids=["0C3A", "1151"], distances=[1.5, 2.5]))],
        [("ID_5722", "0C3A", 1.5), ("ID_5722", "anchor1151", 2.5)],
    ),
    "a list without ids": (
        [("/nlink_tagframe0", uwb("TagFrame", id=0, dis_arr=[1.5, 0, 2.5, 0]))],
        [("tag0", "anchor1000", 1.5), ("tag0", "anchor1002", 2.5)],
    ),
    "a topic for each peer": (
        [
            *ROVERS,
            ("/rover1/uwb/door", RANGE),
            ("/rover2/uwb/door", RANGE),
            ("/rover1/uwb/rover2", RANGE),
        ],
        [("rover1", "door", 4.25), ("rover2", "door", 4.25), ("rover1", "rover2", 4.25)],
    ),
    "bare numbers": (
        [("/dwm1001/tag/dronie/to/anchor/AN0/distance", message("std_msgs/msg/Float64", data=2.5))],
        [("dronie", "AN0", 2.5)],
    ),
    "both ids in one word": ([("/uwb/range_7_12", RANGE)], [("tag7", "anchor12", 4.25)]),
    "the peer as the frame": (
        [("/uwb", message("sensor_msgs/msg/Range", header={"frame_id": a}, range=3)) for a in "AB"],
        [("tag", "A", 3), ("tag", "B", 3)],
    ),
    "anchors that measure": (
        [(f"/uwb/a{k}/t1", RANGE) for k in (1, 2, 3)],
        [(f"a{k}", "t1", 4.25) for k in (1, 2, 3)],
    ),
    "tables": (
        [
            ("/fleet/odometry", bags.table(1, {"agent": [1, 2], "x": [0, 0], "y": [0, 0]})),
            ("/fleet/ranges", bags.table(1, {"from": [1, 2], "to": [2, 7], "range": [3, 4.5]})),
            ("/lidar", bags.table(1, {"x": [0], "y": [0], "range": [3]})),
        ],
        [("robot1", "robot2", 3), ("robot2", "anchor7", 4.5)],
    ),
}


@pytest.mark.parametrize("driver", DRIVERS)
def test_the_file_reads_the_drivers_ranges(driver):
    entries, expected = DRIVERS[driver]
    fleet, text = first_file(entries)
    assert ranges(fleet, entries) == expected, text
    assert not fleet.roster.is_anchor.any()  # None has been given a place.


@pytest.mark.parametrize("ids", [("n_2", "n_3"), ("n2", "n1", "n7")])
def test_a_radio_of_unknown_carrier_is_nobodys(ids):
    entries = ROVERS + [(f"/uwb/tof/{a}/{b}/distance", RANGE) for a in ids for b in ids if a != b]
    fleet, text = first_file(entries)
    assert {link[:2] for link in ranges(fleet, entries)} == {(None, None)}
    assert all(f"# - {{id: {radio}, on: WHO}}" in text for radio in ids)


def test_a_radios_number_is_not_taken_for_a_robots():
    links = [("/uwb", uwb("Ranging", tagId=tag, anchorId=9, range=4000)) for tag in (2, 3)]
    fleet, _ = first_file(ROVERS + links)
    assert ranges(fleet, links) == [(None, "anchor9", 4)] * 2


def test_tags_that_share_ids_with_anchors_are_pointed_out():
    links = [uwb("Ranging", tagId=tag, anchorId=1, range=4000) for tag in (1, 2)]
    assert "share an id (1)" in first_file([("/uwb", link) for link in links])[1]


@pytest.mark.parametrize("stated", [True, False])
def test_places_are_taken_from_the_log_only_if_they_differ(stated):
    items = [{"id": k, "range": 2.5, "pos": {"x": k * stated, "z": k * stated}} for k in range(4)]
    fleet, text = first_file([("/rtls", uwb("Flare", id=77, ranges=items))])
    assert fleet.anchors[3].position == ((3, 0, 3) if stated else "unknown")
    assert fleet.model == ("position3d" if stated else "position2d")
    assert ("# FILL IN" in text) != stated


def test_each_robot_gets_its_own_sensors_and_nothing_else():
    fix = message("sensor_msgs/msg/NavSatFix")
    twist = message("geometry_msgs/msg/TwistStamped")
    others = ["/alice/odometry/filtered", "/alice/odometry/map"]
    entries = [(topic, ODOMETRY) for topic in ("/alice/wheel/odom", "/bob/ground_truth", *others)]
    entries += [("/alice/cmd_vel", twist), ("/bob/velocity", twist), ("/bob/gps/fix", fix)]
    entries += [("/alice/sonar/range1", RANGE), ("/vicon/chair/pose", POSE), ("/goal", POSE)]
    fleet, text = first_file(entries)
    assert [(one.kind, one.topic, one.robots) for one in fleet.inputs] == [
        ("odometry", "/{robot}/wheel/odom", ("alice",)),
        ("twist", "/{robot}/velocity", ("bob",)),
        ("gps", "/{robot}/gps/fix", ("bob",)),
        ("truth", "/{robot}/ground_truth", ("bob",)),
    ]
    assert all(f"#   {topic} (" in text for topic in (*others, "/alice/cmd_vel", "/goal"))


@pytest.mark.parametrize("live", [False, True])
def test_motion_capture_is_matched_by_name_and_starts_only_a_replay(live):
    bodies = [(f"/vrpn/{body}/pose", POSE) for body in ("roverbot01_cap", "chair2")]
    fleet, _ = first_file(ROVERS + bodies, live)
    assert [one.agent for topic, _ in bodies for one in Adapters(fleet).for_topic(topic)] == [
        "rover1"
    ]
    assert fleet.roster.start_given.tolist() == [not live, False]


def imu(force=(0, 0, 9.8), rate=0.01, **more):
    vectors = {"linear_acceleration": dict(zip("xyz", force)), "angular_velocity": {"z": rate}}
    return message("sensor_msgs/msg/Imu", **vectors, **more)


def motions(fleet):
    return {fleet.roster.names[s]: fleet.roster.motion[s] for s in fleet.roster.select(())}


@pytest.mark.parametrize("stated", [True, False])
def test_an_imu_makes_a_tag_inertial(stated):
    items = [{"id": k, "range": 2.5, "pos": {"x": k * stated, "z": k * stated}} for k in range(4)]
    fleet, text = first_file([("/rtls", uwb("Flare", id=77, ranges=items)), ("/hat", imu())])
    assert (motions(fleet), fleet.model) == ({"tag77": "inertial"}, f"pose{2 + stated}d")
    (adapter,) = Adapters(fleet).for_topic("/hat")
    assert (adapter.source.kind, adapter.agent) == ("imu", "tag77")
    assert "imu_mount_rad" not in text and "sensors" not in text and "# - {kind: heading" in text


def test_each_imu_goes_to_its_own_robot_and_odometry_stays():
    entries = [("/rover1/odom", ODOMETRY), ("/rover1/imu", imu()), ("/spare/imu", imu())]
    entries += [("/kite/imu/data", imu((0, 0, 0))), ("/kite/imu/data_raw", imu((0, 0, 1.02), 90))]
    entries += [("/kite/uwb", uwb("NodeFrame", id=5, nodes=[{"id": 9, "dis": 2.5}]))]
    fleet, text = first_file(entries)
    assert motions(fleet) == {"kite": "inertial", "rover1": "odometry"}
    assert [one.topic for one in fleet.inputs if one.kind == "imu"] == ["/{robot}/imu/data_raw"]
    units = [(own.imu.acceleration_unit, own.imu.rate_unit) for own in fleet.own_sensors[:2]]
    assert units == [("g", "deg/s"), ("m/s2", "rad/s")]
    assert "rover1 has odometry" in text and "an IMU, but nothing says whose" in text


@pytest.mark.parametrize("force", [*np.eye(3)[:2] * 9.8, *np.eye(3) * -9.8])
def test_the_mount_turns_gravity_upwards(force):
    fleet, text = first_file([("/uwb/range_7_12", RANGE), ("/imu", imu(force))])
    upright = Rotation.from_euler("xyz", fleet.robots[0].imu_mount_rad).apply(force)
    assert upright == pytest.approx([0, 0, 9.8], abs=1e-3) and "reads gravity along" in text


def test_an_imu_in_a_ned_frame_needs_no_mount():
    down = imu((0, 0, -9.8), header={"frame_id": "imu_ned"})
    (robot,) = first_file([("/uwb/range_7_12", RANGE), ("/imu", down)])[0].robots
    assert robot.motion == "inertial" and not any(robot.imu_mount_rad)


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        ([imu((0, 0, 0))], "no accelerations"),
        ([imu((0, 0, 9.8), 0), imu((0, 0, 9.7), 0)], "no rates"),
        ([imu((0, 0, 1.1)), imu((0, 0, -0.9))], "is 0.1,"),
    ],
)
def test_half_an_imu_is_only_offered(samples, cause):
    fleet, text = first_file([("/uwb/range_7_12", RANGE), *(("/imu", one) for one in samples)])
    assert motions(fleet) == {"tag7": "free"} and cause in text
    assert [one.kind for one in fleet.inputs] == ["range"]


def test_tables_of_samples_and_of_differences_are_known_by_their_columns():
    samples = {name: [0.1, 0.1] for name in ("ax", "ay", "wx", "wy", "wz")} | {"az": [9.8, 1]}
    differences = {"from": [1, 2], "to": [7, 7], "minus": [8, 9], "difference": [-1.5, 2]}
    entries = [
        ("/a", bags.table(1, {"agent": [1, 2]} | samples)),
        ("/b", bags.table(1, differences)),
    ]
    fleet, _ = first_file(entries)
    assert [one.kind for one in fleet.inputs] == ["imu", "tdoa"]
    assert motions(fleet) == {"robot1": "inertial", "robot2": "inertial"}
    assert [own.imu.acceleration_unit for own in fleet.own_sensors[:2]] == ["m/s2", "g"]
    assert [anchor.name for anchor in fleet.anchors] == ["anchor7", "anchor8", "anchor9"]


def test_climbing_odometry_makes_a_3d_fleet():
    high = message("nav_msgs/msg/Odometry", pose={"pose": {"position": {"z": 3.0}}})
    assert first_file([("/odom_2", ODOMETRY), ("/odom_2", high)])[0].model == "pose3d"


@pytest.mark.parametrize("status", [0, -1, -2])
def test_fixes_without_a_status_are_accepted(status):
    fix = message("sensor_msgs/msg/NavSatFix", status={"status": status})
    fleet, _ = first_file([("/rover1/fix", fix)])
    assert fleet.inputs[0].accept_unknown_status == (status == -2)


def test_with_nothing_recognized_the_draft_lists_the_topics_and_their_fields():
    fleet, text = first_file([("/goal", POSE), ("/radio", uwb("Odd", wer=3, weite=2.5))])
    assert not fleet.inputs and "FILL IN: each robot" in text
    assert "/goal (geometry_msgs" in text and "its fields are wer, weite" in text
    with pytest.raises(LbekfError, match="no topics"):
        first_file([])


@settings(max_examples=40)
@given(st.lists(st.text("aA1#:{}'\"\n é-", max_size=4), min_size=1, max_size=3))
def test_any_ids_give_a_valid_file_or_one_line(ids):
    try:
        fleet, _ = first_file([("/uwb", uwb("Lists", anchor_ids=ids, distances=[2.5] * len(ids)))])
    except LbekfError as error:
        assert "\n" not in str(error)
    else:
        assert all(fleet.roster.devices.find(radio) > 0 for radio in ids if radio.strip())


def test_a_bags_file_replays_once_the_places_are_filled_in(tmp_path):
    bag = files.write_ros1(tmp_path / "x.bag", files.serialized(bags.messages(1)))
    text = draft_from_bag(bag).text()
    for place in ANCHORS.values():
        text = text.replace("position: unknown", f"position: {list(place)}", 1)
    summary = replay(parse_fleet(text), bag, None)
    assert summary["rmse_m"] < 0.01 and summary["received"]["range"] == 80
    assert not summary["refused"]
