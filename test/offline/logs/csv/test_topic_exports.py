import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.exported_logs import (
    NAMES,
    TICKS,
    expected_ranges,
    long_table,
    nanoseconds,
    pose,
    quaternion,
    ranges,
    read,
    rows_of,
    seconds,
    table,
)
from support.generated_logs import EPOCH, FLEET
from tqdm import tqdm

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import parse_fleet
from lbekf_ros.offline.logs.reading_streams import Observer
from lbekf_ros.offline.logs.recording import Recording


def echoed(fields, rows, clock_ns=0):
    """As `rostopic echo -p` saves (tick, cells...), each 3 ms after its stamp."""
    header = ["%time", *(f"field.{name}" for name in ["header.seq", "header.stamp", *fields])]
    cells = [[nanoseconds(k) + 3 * 10**6, k, nanoseconds(k) + clock_ns, *rest] for k, *rest in rows]
    return table(",".join(header), cells)


def juggled(messages, time="__time"):
    """As PlotJuggler saves (tick, topic, fields): sorted columns, and a row for each message."""
    rows = []
    for k, topic, fields in messages:
        stamp = {"header/stamp/sec": int(EPOCH) + k // 10, "header/stamp/nanosec": k % 10 * 10**8}
        rows.append({f"{topic}/{name}": f"{v:.9f}" for name, v in (stamp | fields).items()})
    names = sorted(set().union(*rows))
    times = [f"{EPOCH + k / 10 + 0.003:.3f}" for k, *_ in messages]
    return table(
        ",".join([time, *names]), [[t, *(r.get(n, "") for n in names)] for t, r in zip(times, rows)]
    )


def nodes(tick, robot=1):
    return [cell for pair in zip(range(6, 10), ranges(tick, robot)) for cell in pair]


def named(rows):
    return [(t, agent, f"a{float(peer):.0f}", *rest) for t, agent, peer, *rest in rows]


SINGLE = [[k, *one] for k in TICKS for one in zip(NAMES, ranges(k))]
VENDOR = """inputs: [{kind: range, topic: '/{robot}/uwb', type: a/B,
  fields: {to: 'nodes[].id', range: 'nodes[].dis'}}]
"""
NODES = [f"nodes{k}.{name}" for k in range(4) for name in ("id", "dis")]
POSE = [*(f"position.{a}" for a in "xyz"), *(f"orientation.{a}" for a in "xyzw")]
ECHOES = {
    "a range each": (echoed(["id", "range"], SINGLE), "log: {columns: {to: field.id}}"),
    "by frame": (
        echoed(
            ["header.frame_id", "range", "min_range", "max_range"], [[*r, 0.1, 50] for r in SINGLE]
        ),
        "log: {columns: {to: header.frame_id}}",
    ),
    "a list": (
        echoed([f"ranges{k}" for k in range(4)], [[k, *ranges(k)] for k in TICKS]),
        "log: {peers: {a6: ranges0, a7: ranges1, a8: ranges2, a9: ranges3}}",
    ),
    "no header stamp": (
        long_table("%time,field.to,field.range", lambda k, a, d: [nanoseconds(k), a, d]),
        "",
    ),
}
INPUTS = VENDOR.replace("[{kind", "[{kind: odometry, topic: '/{robot}/odom'}, {kind")


def fleet_export(time="__time", index="[{}]"):
    messages = []
    for k in TICKS:
        for robot in (1, 2):
            values = [*pose(k, robot)[:2], 0, *quaternion(k, robot)]
            fields = {f"pose/pose/{n.replace('.', '/')}": v for n, v in zip(POSE, values)}
            names = [f"nodes{index.format(n)}/{name}" for n in range(4) for name in ("id", "dis")]
            messages += [
                (k, f"/rover{robot}/odom", fields | {"pose/covariance[0,1]": 0}),
                (k, f"/rover{robot}/odom/filtered", {"pose/pose/position/x": 99}),
                (k, f"/rover{robot}/uwb", dict(zip(names, nodes(k, robot)))),
            ]
    return juggled(messages, time)


@pytest.mark.parametrize("echo", ECHOES)
def test_rostopic_ranges_count_from_their_stamps(tmp_path, echo):
    entries = read(tmp_path, *ECHOES[echo])
    assert rows_of(entries, "range", "range") == expected_ranges()
    assert all(arrival == readings.stamp[0] for arrival, readings in entries)


@pytest.mark.parametrize(("frame", "up"), [("imu_link", 1), ("imu_ned", -1)])
def test_an_imus_export_gives_an_inertial_robot_its_samples(tmp_path, frame, up):
    vectors = [f"{v}.{axis}" for v in ("angular_velocity", "linear_acceleration") for axis in "xyz"]
    text = echoed(["header.frame_id", *vectors], [[k, frame, 0, 0, 0.5, 0, 0, 9.8] for k in TICKS])
    entries = read(tmp_path, text, fleet="robots: {name: kite, motion: inertial}")
    expected = [(float(seconds(k)), "kite", 9.8 * up, 0.5 * up) for k in TICKS]
    assert rows_of(entries, "imu", "az", "wz") == expected


def test_an_export_of_differences_names_both_peers(tmp_path):
    text = echoed(["a", "b", "d"], [[k, "a6", "a7", -0.5] for k in TICKS])
    more = "log: {kind: tdoa, columns: {to: a, minus: b, difference: d}}"
    _, readings = read(tmp_path, text, more)[0]
    assert (readings.peers, readings.values) == ((["a6"], ["a7"]), {"difference": [-0.5]})
    with pytest.raises(LbekfError, match="no field is known as `minus`"):
        read(tmp_path, text, more.replace("minus: b, ", ""))


def test_the_delay_is_replayed_if_asked_for(tmp_path):
    more = "log: {columns: {to: id, arrival: '%time'}}"
    arrival, readings = read(tmp_path, ECHOES["a range each"][0], more)[0]
    assert arrival - readings.stamp[0] == pytest.approx(0.003, abs=1e-6)


def test_stamps_on_another_clock_give_way_to_the_time_of_receipt(tmp_path, caplog):
    entries = read(tmp_path, echoed(["to", "range"], SINGLE, -(10**15)))
    assert (
        entries[0][0] == pytest.approx(EPOCH + 0.003, abs=1e-6) and "another clock" in caplog.text
    )


@pytest.mark.parametrize("more", ["", "log: {topic: /rover1/uwb}"])
def test_a_list_may_grow_and_shrink_after_the_first_message(tmp_path, more):
    counts = [2, 4, 0, 1]
    text = echoed(NODES[:4], [[k, *nodes(k)[: 2 * count]] for k, count in enumerate(counts)])
    expected = [row for k, count in enumerate(counts) for row in expected_ranges()[4 * k :][:count]]
    assert named(rows_of(read(tmp_path, text, VENDOR + more), "range", "range")) == expected


def test_standard_messages_are_read_as_the_node_reads_them(tmp_path):
    fields = ["child_frame_id", *(f"pose.pose.{name}" for name in POSE)]
    text = echoed(fields, [[k, "base", *pose(k)[:2], 0, *quaternion(k)] for k in TICKS])
    found = rows_of(read(tmp_path, text), "odometry", "x", "y", "yaw")
    assert np.allclose([row[2:] for row in found], [pose(k) for k in TICKS])

    fields = [
        "status.status",
        "latitude",
        "longitude",
        *(f"position_covariance{k}" for k in range(9)),
    ]
    text = echoed(fields, [[k, -k, 48, 11, *np.diag([4, 9, 1]).flat] for k in (0, 1)])
    fix, no_fix = (readings.values for _, readings in read(tmp_path, text))
    assert (fix["latitude"], fix["variance_latitude"], no_fix["latitude"]) == (48, 9, 0)


@pytest.mark.parametrize(("time", "index"), [("__time", "[{}]"), ("time", ".{}")])
def test_plotjuggler_topics_go_to_the_inputs_that_name_them(tmp_path, time, index):
    entries = read(tmp_path, fleet_export(time, index), INPUTS, FLEET)
    assert named(rows_of(entries, "range", "range")) == sorted(
        expected_ranges(1) + expected_ranges(2)
    )
    found = rows_of(entries, "odometry", "x", "y", "yaw")
    assert [row[:2] for row in found] == [
        (float(seconds(k)), f"rover{r}") for k in TICKS for r in (1, 2)
    ]
    assert np.allclose([row[2:] for row in found], [pose(k, r) for k in TICKS for r in (1, 2)])


def test_plotjuggler_may_export_only_what_was_plotted(tmp_path):
    fields = {"position/x": 1, "position/y": 2, "orientation/yaw_deg": 90}
    fields = {f"pose/pose/{name}": value for name, value in fields.items()}
    entries = read(tmp_path, juggled([(0, "/rover1/odom", fields)]), INPUTS)
    assert rows_of(entries, "odometry", "x", "y", "yaw")[0][2:] == pytest.approx((1, 2, np.pi / 2))


@pytest.mark.parametrize(
    ("text", "more", "message"),
    [
        (
            ECHOES["a range each"][0],
            "",
            "field.id, field.range; write `log: {columns: {to: field.id}}`",
        ),
        (echoed([f"pose.{name}" for name in POSE], []), "", "kind: KIND"),
        (
            echoed(["to", "list0", "range"], [[0, 6, 1, 5], [1, 6, 5]]),
            "",
            "line 3: 5 cells under 6",
        ),
        (echoed(["range"], []), "log: {topic: /uwb}", "no input on the topic /uwb"),
        (echoed(["to", "range"], []), "log: {units: {range: mm}}", "from log.unit"),
        (fleet_export(), "", "no column is of a topic among the fleet file's inputs"),
        (
            juggled([(0, "/rover1/odom", {"pose/pose/position/x": 1})]),
            INPUTS,
            "no field holds y, yaw",
        ),
    ],
    ids=range(7),
)
def test_an_export_that_cannot_be_placed_says_what_it_lacks(tmp_path, text, more, message):
    with pytest.raises(LbekfError) as refusal:
        read(tmp_path, text, more)
    assert message in str(refusal.value)


EXPORTS = [*ECHOES.values(), (echoed(NODES, [[0, *nodes(0)]]), VENDOR), (fleet_export(), INPUTS)]
PIECES = st.sampled_from([*',"\n./[]0', "", "nan", "inf", "1e308", "[9]", "pose", "x"])


@settings(max_examples=80)
@given(
    st.sampled_from(range(len(EXPORTS))),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), PIECES), max_size=4),
)
def test_any_damage_gives_readings_in_order_or_one_line(tmp_path_factory, export, damage):
    text = "\n".join(EXPORTS[export][0].splitlines()[:5])
    for share, length, piece in damage:
        place = int(share * len(text))
        text = text[:place] + piece + text[place + length :]
    try:
        entries = read(tmp_path_factory.getbasetemp(), text, EXPORTS[export][1])
    except LbekfError as error:
        assert "\n" not in str(error)
    else:
        assert (np.diff([arrival for arrival, _ in entries]) >= 0).all()


def test_exported_poses_keep_their_yaw_and_those_in_another_frame_are_refused(tmp_path):
    fields = [f"pose.{name}" for name in ("position.x", "position.y", "orientation.z")]
    rows = [(k, "slam" if k else "map", 1, 2, 1, 0) for k in range(3)]
    path, refused = tmp_path / "poses.csv", []
    path.write_text(echoed(["header.frame_id", *fields, "pose.orientation.w"], rows))
    fleet = parse_fleet(FLEET + "log: {kind: pose, agent: rover1}")
    observer = Observer(tqdm(disable=True), lambda *report: refused.append(report))
    ((_, readings),) = Recording(fleet, path, observer)
    assert [abs(readings.values[name][0]) for name in ("x", "y", "yaw")] == [1, 2, np.pi]
    assert len(refused) == 2 and "'slam', and are dropped" in refused[0][2]
