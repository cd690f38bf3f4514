import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.generated_logs import EPOCH, FLEET, HEADER, column, csv_rows, read_log, write_csv

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import parse_fleet
from lbekf_ros.fleet.kinds import id_columns
from lbekf_ros.fleet.readings import COLUMNS, KINDS
from lbekf_ros.offline.replay.command import replay


def read_text(folder, text, more=""):
    (folder / "log.csv").write_text(text)
    return read_log(parse_fleet(FLEET + more), folder / "log.csv")


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_is_read_with_its_variance(tmp_path, kind):
    values = {name: k + 0.5 for k, name in enumerate([*COLUMNS[kind], "variance"])}
    rows = [{"t": 5, "kind": kind.upper(), "from": "rover1", "to": "a6", "minus": "a7"} | values]
    rows += [{"t": 6, "kind": "heading", "from": "rover2", "yaw": 0}]
    path = write_csv(tmp_path / "log.csv", rows, list(rows[0] | rows[1]))
    entries, _ = read_log(parse_fleet(FLEET), path)
    readings = next(readings for _, readings in entries if readings.kind == kind)
    assert {name: value[0] for name, value in readings.values.items()} == values
    assert readings.peers == (["a6"], ["a7"])[: len(id_columns(kind)) - 1]


SAMPLE = [0.0, 4.903325, 9.80665, 0.0, np.pi / 2, np.pi]
IN_SI, IN_G = ",".join(map(str, SAMPLE)), "0,0.5,1,0,90,180"


def imu_rows(entries):
    return np.column_stack([column(entries, "imu", name) for name in COLUMNS["imu"]])


def headings(accelerations, rates):
    return ",".join(form.format(axis) for form in (accelerations, rates) for axis in "xyz")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        (headings("a{}", "w{}"), IN_SI),
        (headings("linear_acceleration.{}", "angular_velocity.{}"), IN_SI),
        (headings("a_RS_S_{} [m s^-2]", "w_RS_S_{} [rad s^-1]"), IN_SI),
        (headings("Accelerometer {} (g)", "Gyroscope {} (deg/s)"), IN_G),
        (headings("acc_{}_g", "g{}_dps") + ",mag_x,temperature", IN_G + ",3,20"),
    ],
)
def test_an_imu_is_known_by_its_headings(tmp_path, header, cells):
    entries, _ = read_text(tmp_path, f"t,agent,{header}\n1,rover1,{cells}\n")
    assert imu_rows(entries)[0] == pytest.approx(SAMPLE)


def test_an_imus_stated_units_are_not_converted_twice(tmp_path):
    fleet = """robots:
      - {name: a, motion: inertial}
      - {name: b, motion: inertial, sensors: {imu: {acceleration_unit: g, rate_unit: deg/s}}}"""
    path = tmp_path / "log.csv"
    path.write_text(f"t,agent,{headings('a{} [g]', 'w{} [deg/s]')}\n1,a,{IN_G}\n2,b,{IN_G}\n")
    rows = imu_rows(read_log(parse_fleet(fleet), path)[0])
    assert rows == pytest.approx(np.array([SAMPLE, [0, 0.5, 1, 0, 90, 180]]))


def test_an_imu_beside_ranges_leaves_them_the_files_kind(tmp_path):
    text = f"t,agent,to,range,difference,ax,ay,az,wx,wy,wz\n1,rover1,a6,2,0.1,{IN_SI}\n"
    assert [readings.kind for _, readings in read_text(tmp_path, text)[0]] == ["range"]


@pytest.mark.parametrize(
    ("text", "more"),
    [
        ("t,agent,to,minus,difference_mm\n1,rover1,a6,a7,-250\n", ""),
        ("t,agent,minus,d\n1,rover1,a7,-25\n", "log: {kind: tdoa, unit: cm, peers: {a6: d}}"),
    ],
)
def test_differences_are_read_without_a_kind_column(tmp_path, text, more):
    ((_, readings),), _ = read_text(tmp_path, text, more)
    assert (readings.kind, readings.peers) == ("tdoa", (["a6"], ["a7"]))
    assert readings.values["difference"] == pytest.approx([-0.25])


def test_a_foreign_file_is_described_by_the_fleet_file(tmp_path):
    log = "log: {kind: range, unit: mm, columns: {t: Secs, from: tag, to: anchor, range: d}}"
    entries, _ = read_text(tmp_path, "secs,tag,anchor,d,variance,error\n1,1,6,2500,100,?\n", log)
    assert column(entries, "range", "range") == pytest.approx([2.5])
    assert column(entries, "range", "variance") == pytest.approx([1e-4])


def test_rows_in_any_order_come_out_in_time(tmp_path):
    rows = list(csv_rows(20))
    random.Random(0).shuffle(rows)
    entries, _ = read_log(parse_fleet(FLEET), write_csv(tmp_path / "log.csv", rows))
    assert (np.diff([arrival for arrival, _ in entries]) >= 0).all()
    expected = [row["range"] for row in rows if "range" in row]
    assert sorted(column(entries, "range", "range")) == sorted(expected)


def test_the_truth_gives_one_start_and_only_where_asked(tmp_path):
    path = write_csv(tmp_path / "log.csv", csv_rows(2))
    entries, _ = read_log(parse_fleet(FLEET), path)
    assert column(entries, "start", "x").tolist() == column(entries, "truth", "x")[:2].tolist()
    entries, _ = read_log(parse_fleet(FLEET.replace("start: given,", "")), path)
    assert "start" not in {readings.kind for _, readings in entries}


@pytest.mark.parametrize("wild", [0, EPOCH - 100, EPOCH + 3600, 1e300, "nan"])
def test_one_wild_timestamp_is_dropped_and_counted(tmp_path, wild):
    rows = list(csv_rows(3))
    rows[50]["t"] = wild
    entries, refused = read_log(parse_fleet(FLEET), write_csv(tmp_path / "log.csv", rows))
    assert refused["wild timestamp"][0] == 1
    assert all(EPOCH <= arrival < EPOCH + 3 for arrival, _ in entries)


@pytest.mark.parametrize("count", [1, 3, 30])
def test_a_sparse_log_is_not_taken_for_wild(tmp_path, count):
    rows = "".join(f"{600 * k},heading,rover1,0\n" for k in range(count))
    entries, refused = read_text(tmp_path, "t,kind,agent,yaw\n" + rows)
    assert len(entries) == count and not refused


@pytest.mark.parametrize(
    ("text", "more", "message"),
    [
        ("t,kind,agent\n1,rnage,a\n", "", "line 2: unknown kind 'rnage'; did you mean 'range'"),
        ("t,kind,agent,x\n1,position,a,1\n", "", "line 2: a position reading needs the column 'y'"),
        ("t,kind,agent,to,difference\n1,tdoa,a,b,1\n", "", "needs the column 'minus'"),
        ("t,agent,ax,ay,az,wx,wy\n1,a,0,0,9,0,0\n", "", "the header has no column wz"),
        ("t,agent,vx,wz\n1,a,0,0\n", "", "columns: {yaw_rate: wz}"),
        ("t,kind,agent,range\n1,range,a,1\n", "", "line 2: to is missing"),
        ("t,kind,agent,yaw\n12:30,heading,a,1\n", "", "line 2: t '12:30' is not a plain number"),
        ("t,kind,agent,yaw\n170000000000000,heading,a,1\n", "", "set log.time_unit"),
        ("when,kind,agent,yaw\n1,heading,a,1\n", "", "has no column t"),
        ("t,kind,agent\n", "log: {columns: {rnge: d}}", "did you mean 'range'"),
        ("#ROSBAG V2.0\n", "", "a ROS 1 bag"),
    ],
)
def test_a_wrong_log_is_refused_with_its_cause(tmp_path, text, more, message):
    with pytest.raises(LbekfError, match=message):
        read_text(tmp_path, text, more)


CELLS = st.sampled_from(["", "0", "1", "2", "6", "-1", "0.5", "nan", "inf", "1e10", "1e308", "x"])


@settings(max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 55), st.sampled_from(HEADER), CELLS), max_size=8))
def test_a_damaged_log_gives_a_result_or_one_line(tmp_path_factory, damage):
    rows = list(csv_rows(0.8, epoch=1))
    for row, name, cell in damage:
        rows[row][name] = cell
    path = write_csv(tmp_path_factory.getbasetemp() / "damaged.csv", rows)
    try:
        summary = replay(parse_fleet(FLEET), path, None)
    except LbekfError as error:
        assert "damaged.csv, line " in str(error)
    else:
        assert summary["steps"] < 300
        assert summary["rmse_m"] is None or np.isfinite(summary["rmse_m"])
