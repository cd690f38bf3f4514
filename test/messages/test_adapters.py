import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.bagged_messages import define, message

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import parse_fleet
from lbekf_ros.messages.adapters import Adapters

HEADER = {"stamp": {"sec": 5, "nanosec": 250_000_000}, "frame_id": "rover2/odom"}
POSE = {
    "position": {"x": 1.0, "y": 2.0, "z": 3.0},
    "orientation": {"z": math.sin(0.25), "w": math.cos(0.25)},
}
TWIST = {"linear": {"x": 1.0, "y": 0.5}, "angular": {"z": -0.25}}
IMU = {
    "linear_acceleration": {"x": 1.0, "y": 2.0, "z": 9.0},
    "angular_velocity": {"x": 0.1, "y": 0.2, "z": 0.3},
}


def adapters(entry, model="pose2d", ids="1..3"):
    return Adapters(
        parse_fleet(
            f"model: {model}\nrobots: [{{name: 'rover{{id}}', ids: {ids}}}]\n"
            f"radios: [{{id: A7, on: rover2}}]\ninputs: [{{{entry}}}]"
        )
    )


def read(kind, name, options="", model="pose2d", **values):
    name = name.replace("/", "/msg/")
    entry = f"kind: {kind}, topic: '/{{robot}}/in', type: {name}, {options}"
    (adapter,) = adapters(entry, model).for_topic("/rover1/in")
    (readings,) = adapter.read(message(name, **values), arrival=99.0)
    return readings


def table(**columns):
    rows = np.column_stack(list(columns.values())).astype("<f8")
    fields = [{"name": n, "offset": 8 * k, "datatype": 8} for k, n in enumerate(columns)]
    shape = {"height": 1, "width": len(rows), "point_step": 8 * len(columns)}
    data = list(rows.tobytes())
    return message("sensor_msgs/msg/PointCloud2", header=HEADER, fields=fields, data=data, **shape)


def test_odometry_is_a_pose_of_the_robot_that_owns_the_topic():
    pose = {"pose": POSE, "covariance": [1e9] * 36}
    readings = read("odometry", "nav_msgs/Odometry", header=HEADER, pose=pose)
    assert (readings.kind, readings.agent, readings.stamp) == ("odometry", "rover1", 5.25)
    assert readings.values == pytest.approx({"x": 1, "y": 2, "z": 3, "yaw": 0.5})


def test_a_zero_quaternion_is_no_yaw():
    assert math.isnan(read("odometry", "nav_msgs/Odometry").values["yaw"])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("geometry_msgs/Twist", TWIST),
        ("geometry_msgs/TwistStamped", {"twist": TWIST}),
        ("nav_msgs/Odometry", {"twist": {"twist": TWIST}}),
    ],
)
def test_twists(name, values):
    found = read("twist", name, **values).values
    assert [found[column] for column in ("vx", "vy", "yaw_rate")] == [1, 0.5, -0.25]


@pytest.mark.parametrize("kind", ["position", "start", "place", "truth"])
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("geometry_msgs/Pose", POSE),
        ("geometry_msgs/PoseStamped", {"pose": POSE}),
        ("geometry_msgs/PoseWithCovarianceStamped", {"pose": {"pose": POSE}}),
        ("nav_msgs/Odometry", {"pose": {"pose": POSE}}),
    ],
)
def test_poses(kind, name, values):
    found = read(kind, name, **values).values
    assert (found["x"], found["y"], found["z"]) == (1, 2, 3)
    assert found.get("yaw") == (None if kind == "position" else pytest.approx(0.5))


def test_a_robot_is_placed_only_in_the_map_frame():
    name = "geometry_msgs/PoseStamped"
    assert read("place", name, header={"frame_id": "map"}, pose=POSE).values["x"] == 1
    with pytest.raises(LbekfError, match="not in the frame map"):
        read("place", name, header=HEADER, pose=POSE)


def test_covariance_becomes_a_safe_diagonal_of_the_axes_in_use():
    covariance = np.full((6, 6), np.nan)
    covariance[:2, :2] = [[4.0, -1.5], [-1.5, 1.0]]
    pose = {"pose": POSE, "covariance": covariance.ravel()}
    found = read("position", "geometry_msgs/PoseWithCovarianceStamped", pose=pose).values
    assert found == {"x": 1, "y": 2, "z": 3, "variance_x": 5.5, "variance_y": 2.5}
    assert np.linalg.eigvalsh(np.diag([5.5, 2.5]) - covariance[:2, :2]).min() > -1e-12


def test_fix_status_and_covariance_type():
    fix = {"latitude": 47.0, "longitude": 8.0, "position_covariance": [1, 0, 0, 0, 4, 0, 0, 0, 9]}
    known = read(
        "gps", "sensor_msgs/NavSatFix", "", "position3d", position_covariance_type=2, **fix
    )
    axes = ("longitude", "latitude", "altitude")
    assert [known.values[f"variance_{axis}"] for axis in axes] == [1, 4, 9]
    unknown = read("gps", "sensor_msgs/NavSatFix", **fix)
    assert unknown.values == {"latitude": 47, "longitude": 8, "altitude": 0}
    for status in (-1, -2):
        lost = read("gps", "sensor_msgs/NavSatFix", status={"status": status}, **fix)
        assert lost.values["latitude"] == lost.values["longitude"] == 0
        key = "accept_unknown_status: true"
        taken = read("gps", "sensor_msgs/NavSatFix", key, status={"status": status}, **fix)
        assert taken.values["latitude"] == (47 if status == -2 else 0)


def test_imu_heading():
    imu = {"orientation": POSE["orientation"], "orientation_covariance": [1e6] * 8 + [0.01]}
    found = read("heading", "sensor_msgs/Imu", **imu).values
    assert found == pytest.approx({"yaw": 0.5, "variance_yaw": 0.01})
    with pytest.raises(LbekfError, match="no orientation"):
        read("heading", "sensor_msgs/Imu", orientation_covariance=[-1] + [0] * 8)


def test_an_imu_gives_its_force_and_rates_and_needs_no_orientation():
    readings = read("imu", "sensor_msgs/Imu", orientation_covariance=[-1] + [0] * 8, **IMU)
    assert readings.values == {"ax": 1, "ay": 2, "az": 9, "wx": 0.1, "wy": 0.2, "wz": 0.3}


@pytest.mark.parametrize("part", IMU)
def test_an_imu_that_lacks_a_sensor_says_which(part):
    with pytest.raises(LbekfError, match=f"has no {part}"):
        read("imu", "sensor_msgs/Imu", **IMU, **{f"{part}_covariance": [-1] + [0] * 8})


@pytest.mark.parametrize("unit", ["g", "deg", "deg/s"])
def test_an_imus_units_are_declared_elsewhere(unit):
    with pytest.raises(LbekfError, match=r"sensors\.imu\.acceleration_unit.*rate_unit"):
        adapters(f"kind: imu, topic: '/{{robot}}/imu', unit: {unit}")


def test_a_ned_frame_reads_as_its_usual_twin():
    body = Rotation.from_euler("xyz", [0.3, -0.2, -2.5])
    world, flip = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]]), Rotation([1, 0, 0, 0])
    ned = {part: dict(zip("xyz", flip.apply(list(v.values())))) for part, v in IMU.items()}
    ned["orientation"] = dict(zip("xyzw", (world * body * flip).as_quat()))
    ned["header"] = {"frame_id": "rover1/imu_link_ned"}
    usual = read("imu", "sensor_msgs/Imu", **IMU).values
    assert read("imu", "sensor_msgs/Imu", **ned).values == pytest.approx(usual)
    assert read("heading", "sensor_msgs/Imu", **ned).values["yaw"] == pytest.approx(-2.5)


def test_an_imu_comes_in_tables_and_in_a_vendors_message():
    columns = dict(zip(("ax", "ay", "az", "wx", "wy", "wz"), np.arange(12.0).reshape(6, 2)))
    (adapter,) = adapters("kind: imu, topic: imus").for_topic("/imus")
    (readings,) = adapter.read(table(agent=[1, 2], **columns))
    np.testing.assert_equal(readings.values, columns)
    define("board_msgs/msg/Sample", "float32[6] raw")
    paths = ", ".join(f"{name}: 'raw[{k}]'" for k, name in enumerate(columns))
    readings = read("imu", "board_msgs/Sample", f"fields: {{{paths}}}", raw=range(6))
    assert readings.values == dict(zip(columns, range(6)))


def test_differences_of_ranges_have_three_ends():
    (adapter,) = adapters("kind: tdoa, topic: tdoa, unit: cm").for_topic("/tdoa")
    columns = {"from": [1, 1], "to": [2, 3], "difference": [150, -50]}
    (readings,) = adapter.read(table(**columns, minus=[3, 2]))
    np.testing.assert_equal(readings.peers, ([2, 3], [3, 2]))
    assert readings.values["difference"].tolist() == [1.5, -0.5]
    with pytest.raises(LbekfError, match="the id 'minus'"):
        adapter.read(table(**columns))


def test_differences_of_ranges_from_a_vendors_message():
    define("board_msgs/msg/Differences", "uint8 master\nuint8[] anchors\nfloat32[] metres")
    name, paths = "board_msgs/Differences", "to: 'anchors[]', difference: 'metres[]'"
    values = {"master": 7, "anchors": [2, 3], "metres": [0.5, -1]}
    for minus in ("master", "7"):
        readings = read("tdoa", name, f"fields: {{{paths}, minus: {minus}}}", **values)
        assert (readings.agent, readings.peers) == ("rover1", ([2, 3], [7, 7]))
        assert readings.values["difference"].tolist() == [0.5, -1]
    with pytest.raises(LbekfError, match="`minus` in `fields`"):
        read("tdoa", name, f"fields: {{{paths}}}", **values)


def test_the_twist_in_a_tilted_odometry_is_levelled():
    angles, rates, dt = np.array([0.3, -0.35, 2.0]), np.array([0.4, -0.6, 0.7]), 1e-6
    body, later = (Rotation.from_euler("xyz", angles + t * rates) for t in (0, dt))
    linear = Rotation.from_euler("xy", angles[:2]).inv().apply([5, 1, 0])
    angular = (body.inv() * later).as_rotvec() / dt
    twist = {"twist": {"linear": dict(zip("xyz", linear)), "angular": dict(zip("xyz", angular))}}

    def found(quaternion):
        pose = {"pose": {"orientation": dict(zip("xyzw", quaternion))}}
        readings = read("twist", "nav_msgs/Odometry", model="pose3d", pose=pose, twist=twist)
        return list(readings.values.values())[:4]

    assert found(body.as_quat()) == pytest.approx([5, 1, 0, 0.7], abs=1e-5)
    for unset in (0.0, math.nan):
        assert found([unset] * 4) == [*linear, angular[2]]


def test_a_bare_number_in_degrees_has_no_stamp():
    readings = read("heading", "std_msgs/Float64", "unit: deg", data=90.0)
    assert readings.values == pytest.approx({"yaw": math.pi / 2})
    assert math.isnan(readings.stamp)


def test_units_scale_variances_and_arrival_replaces_the_stamp():
    options = "unit: cm, stamp: arrival, fields: {to: header.frame_id}"
    readings = read("range", "sensor_msgs/Range", options, header=HEADER, range=250, variance=25)
    assert readings.values == pytest.approx({"range": 2.5, "variance": 0.0025})
    assert (readings.stamp, readings.peer) == (99.0, "rover2/odom")


def test_a_range_beyond_its_own_limits_is_no_range():
    readings = read("range", "sensor_msgs/Range", "fields: {to: 2}", range=31, max_range=30)
    assert math.isnan(readings.values["range"])


def test_wrong_type_lists_the_fields():
    with pytest.raises(LbekfError, match=r"odometry reading in Imu, which has header, orientation"):
        read("odometry", "sensor_msgs/Imu")
    with pytest.raises(LbekfError, match="finds text"):
        read("heading", "sensor_msgs/Imu", "fields: {yaw: header.frame_id}")


def test_tables():
    entry = "kind: range, topic: fleet/ranges, unit: mm, fields: {range: Dist}"
    (adapter,) = adapters(entry).for_topic("/fleet/ranges")
    columns = {"from": [1, 2], "to": [2, 3], "dist": [1500, 2500], "rssi": [0, 0]}
    (readings,) = adapter.read(table(**columns))
    assert (readings.agent.tolist(), readings.peer.tolist()) == ([1, 2], [2, 3])
    assert {k: v.tolist() for k, v in readings.values.items()} == {"range": [1.5, 2.5]}
    assert readings.stamp == 5.25
    assert adapter.read(table(**columns, stamp=[3, 4]))[0].stamp.tolist() == [3, 4]
    assert adapter.read(table(x=[])) == []
    with pytest.raises(LbekfError, match="no column 'dist', only 'x'"):
        adapter.read(table(x=[1]))
    with pytest.raises(LbekfError, match="the id 'from'"):
        adapter.read(table(to=[1], dist=[1]))


def test_a_table_on_a_robots_topic_needs_no_from():
    (adapter,) = adapters("kind: range, topic: '/{robot}/ranges'").for_topic("/rover3/ranges")
    assert adapter.read(table(to=[1], range=[2]))[0].agent == "rover3"


@pytest.mark.parametrize(
    ("entry", "topic", "owners"),
    [
        ("topic: '/{robot}/r'", "/rover100000/r", ["rover100000"]),
        ("topic: '/{robot}/r'", "/Rover1/r", []),
        ("topic: '/{robot}/r'", "/stranger/r", []),
        ("topic: '/{robot}/r', robots: [2..3]", "/rover1/r", []),
        ("topic: '/bot{id:02d}/r'", "/bot07/r", ["rover7"]),
        ("topic: /r, robots: [rover5]", "/r", ["rover5"]),
        ("topic: '/n_{from}/r', robots: [rover2]", "/n_A7/r", ["A7"]),
        ("topic: '/n_{from}/r', robots: [rover1]", "/n_A7/r", []),
    ],
)
def test_whose_topic(entry, topic, owners):
    ids = "1..100000" if "100000" in topic else "1..9"
    found = adapters(f"kind: range, {entry}", ids=ids).for_topic(topic)
    assert [adapter.agent for adapter in found] == owners


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("topic: /r", "`from` in `fields`"),
        ("topic: '/{robot}/r'", "`to` in `fields`"),
        ("topic: '/{robot}/r', fields: {to: 'a b'}", "range input on .*not a field path"),
    ],
)
def test_an_input_that_cannot_work_is_refused_at_once(entry, cause):
    with pytest.raises(LbekfError, match=cause):
        adapters(f"kind: range, type: std_msgs/Float64, {entry}")


def test_a_drones_odometry_brings_its_tilt():
    turn = dict(zip("xyzw", Rotation.from_euler("xyz", [0.3, -0.2, 2.0]).as_quat()))
    pose = {"pose": POSE | {"orientation": turn}}
    values = read("odometry", "nav_msgs/Odometry", model="pose3d", pose=pose).values
    assert [values[name] for name in ("roll", "pitch", "yaw")] == pytest.approx([0.3, -0.2, 2])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("sensor_msgs/Range", {"range": 3.0}),
        ("std_msgs/Float64", {"data": 3.0}),
        ("geometry_msgs/PoseStamped", {"pose": POSE}),
        ("sensor_msgs/FluidPressure", {"fluid_pressure": 101_325 - 3 * 1.225 * 9.80665}),
    ],
)
def test_a_height_comes_from_a_rangefinder_a_pose_or_a_barometer(name, values):
    assert read("height", name, model="pose3d", **values).values["height"] == pytest.approx(
        3, abs=0.01
    )
