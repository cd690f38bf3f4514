import numpy as np
import pytest
from support.exported_logs import (
    ONE,
    TICKS,
    date,
    expected_ranges,
    nanoseconds,
    pose,
    quaternion,
    ranges,
    read,
    rows_of,
    seconds,
    table,
)
from support.generated_logs import FLEET, read_log

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import parse_fleet


@pytest.fixture
def folder(tmp_path):
    for robot in (1, 2):
        text = table("t,a6,a7,a8,a9", [[date(k), *ranges(k, robot)] for k in TICKS])
        (tmp_path / f"rover{robot}_uwb.csv").write_text(text)
        text = table("t,vx,yaw_rate", [[nanoseconds(k), robot, 0] for k in TICKS])
        (tmp_path / f"rover{robot}_wheels.csv").write_text(text)
    return tmp_path


def assert_merged(entries):
    assert (np.diff([arrival for arrival, _ in entries]) >= 0).all()
    assert rows_of(entries, "range", "range") == sorted(expected_ranges(1) + expected_ranges(2))
    twists = [(float(seconds(k)), f"rover{robot}", robot) for k in TICKS for robot in (1, 2)]
    assert rows_of(entries, "twist", "vx") == twists


@pytest.mark.parametrize("more", ["", "log: {kind: range}"])
def test_files_tell_their_kind_and_their_robot(folder, more):
    paths = sorted(folder.iterdir())
    assert_merged(read_log(parse_fleet(FLEET + more), [*paths, paths[0]])[0])


def test_the_fleet_file_may_list_them(folder):
    for robot in (1, 2):
        text = table("", [[seconds(k), 100 * robot, 0] for k in TICKS], " ")
        (folder / f"w0{robot}.txt").write_text(text)
    fleet = parse_fleet(
        FLEET
        + """log:
      kind: range
      unit: m
      files:
        - {path: "{robot}_u*.csv"}
        - {path: "w{id:02d}.txt", kind: twist, header: [t, vx, yaw_rate], units: {vx: cm/s}}
    """
    )
    assert_merged(read_log(fleet, folder)[0])
    assert_merged(read_log(fleet, [*folder.glob("*uwb.csv"), *folder.glob("*.txt")])[0])
    with pytest.raises(LbekfError, match=r"names gps\.csv, but .* has no such file"):
        read_log(parse_fleet(FLEET + "log: {files: {path: gps.csv}}"), folder)


def test_a_file_of_two_sensors_is_listed_twice(tmp_path):
    more = "log: {files: [{path: log.csv, kind: twist}, {path: log.csv, kind: range}]}"
    entries = read(tmp_path, "t,vx,yaw_rate,a6\n1,2,0,4\n", more)
    assert rows_of(entries, "twist", "vx") == [(1, "rover1", 2)]
    assert rows_of(entries, "range", "range") == [(1, "rover1", "a6", 4)]


def test_a_file_on_another_clock_is_named(folder, caplog):
    (folder / "rover1_wheels.csv").write_text("t,vx,yaw_rate\n1,0,0\n")
    read_log(parse_fleet(FLEET), sorted(folder.iterdir()))
    assert "are all on one clock" in caplog.text


def test_the_truth_has_its_own_times_and_quaternions(folder):
    rows = [[nanoseconds(k) // 1000, *pose(k)[:2], 0, *quaternion(k)] for k in TICKS]
    (folder / "truth.tum").write_text(table("# timestamp tx ty tz qx qy qz qw", rows, " "))
    fleet = parse_fleet(ONE + "log: {truth: truth.tum}")
    entries, _ = read_log(fleet, [folder / "rover1_uwb.csv", folder / "truth.tum"])
    found = rows_of(entries, "truth", "x", "y", "yaw")
    assert [row[0] for row in found] == [float(seconds(k)) for k in TICKS]
    assert np.allclose([row[2:] for row in found], [pose(k) for k in TICKS])


@pytest.mark.parametrize("per_tick", [100, 0.1])
def test_the_truth_takes_the_logs_time_unit_only_if_it_needs_one(tmp_path, per_tick):
    (tmp_path / "truth.csv").write_text(table("t,x,y", [[k * per_tick, 0, 0] for k in TICKS]))
    entries = read(tmp_path, "t,a6\n0,1\n", "log: {truth: truth.csv, time_unit: ms}")
    assert rows_of(entries, "truth")[-1][0] == pytest.approx(1.1)


def test_a_true_path_without_times_is_no_survey(tmp_path):
    (tmp_path / "truth.csv").write_text("clock,x,y\n1,0,0\n2,1,0\n")
    with pytest.raises(LbekfError, match=r"truth_columns: \{t: clock\}"):
        read(tmp_path, "t,a6\n1,1\n", "log: {truth: truth.csv}")
