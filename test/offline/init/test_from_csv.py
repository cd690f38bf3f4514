"""First fleet files for CSV logs: with the places filled in, each must read its log rightly."""

import numpy as np
import pytest
from support.generated_logs import ANCHORS, EPOCH, column, csv_rows, read_log, write_csv

from lbekf_ros import cli
from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import load_fleet, parse_fleet
from lbekf_ros.offline.init.from_csv import draft_from_csv

TIMES = np.arange(12) / 10
RANGES = np.round(np.add.outer(0.3 * TIMES, [3.1, 4.2, 5.3]), 3)


def long(header, line):
    rows = [line(t, k, one) for t, ranges in zip(TIMES, RANGES) for k, one in enumerate(ranges, 1)]
    return "\n".join([header, *rows])


def wide(header, line):
    return "\n".join([header, *(line(t, *ranges) for t, ranges in zip(TIMES, RANGES))])


LOGS = {
    "plain": long("t,from,to,range", lambda t, k, r: f"{EPOCH + t},tag,a{k},{r}"),
    "own names": long(
        "millis;tagId;anchorId;dist_cm;rssi",
        lambda t, k, r: f"{52000 + 1000 * t:.0f};9;{k};{100 * r};-70",
    ),
    "uptime": long("t,to,range", lambda t, k, r: f"{52000 + 1000 * t:.0f},{k},{1000 * r:.0f}"),
    "no header": long("", lambda t, k, r: f"{t}\t{k}\t{r}"),
    "wide": wide("t,seq,d0,d1,d2,rssi0", lambda t, *r: "{},7,{},{},{},80".format(t, *r)),
    "wide numbers": wide("time,tag,1,2,3", lambda t, *r: "{},1,{},{},{}".format(t, *r)),
    "spaces in headings": wide(
        "Wall Time\tUp Time\tPosition X\tPosition Y\tDistance 1\tDistance 2\tDistance 3",
        lambda t, *r: "{}\t0\t1\t2\t{}\t{}\t{}".format(t, *r),
    ),
    "another word for time": long("Zeit,to,range", lambda t, k, r: f"{t},a{k},{r}"),
    "time of day": wide(
        "", lambda t, *r: "{:.0f} 0 {} {} {}".format(95959500 + 1000 * t + 4040000 * (t >= 0.5), *r)
    ),
    "newer plotjuggler": wide(
        "time," + ",".join(f"uwb/tag/a{k}/range" for k in range(3)),
        lambda t, *r: "{},{},{},{}".format(EPOCH + t, *r),
    ),
    "wide, no header": wide(
        "", lambda t, *r: " ".join(f"{1000 * one:.0f}" for one in (52 + t, *r))
    ),
    "rostopic": long(
        "%time,field.header.seq,field.id,field.range",
        lambda t, k, r: f"{round((EPOCH + t) * 1e3)}000000,0,a{k},{r}",
    ),
    "rostopic list": wide(
        "%time,field.id," + ",".join(f"field.nodes{k}.id,field.nodes{k}.dis" for k in range(3)),
        lambda t, *r: "{}000000,0,1,{},2,{},3,{}".format(round((EPOCH + t) * 1e3), *r),
    ),
    "plotjuggler": wide(
        "__time," + ",".join(f"/uwb/tag/a{k}/range" for k in range(3)),
        lambda t, *r: "{},{},{},{}".format(EPOCH + t, *r),
    ),
}


@pytest.mark.parametrize("name", LOGS)
def test_one_walk_saved_in_many_ways_is_read_alike(tmp_path, name):
    (log := tmp_path / "log.csv").write_text(LOGS[name])
    text = draft_from_csv(log).text()
    assert text.count("position: unknown") == 3, text
    roster = (fleet := parse_fleet(text)).roster
    entries, refused = read_log(fleet, log)
    stamps = column(entries, "range", "stamp")
    assert column(entries, "range", "range") == pytest.approx(RANGES.ravel()) and not refused
    assert stamps - stamps[0] == pytest.approx(np.repeat(TIMES, 3), abs=1e-5)
    for _, readings in entries:
        senders, peers = (roster.devices.find_all(ids) for ids in (readings.agent, readings.peer))
        assert (roster.owner[senders] == 0).all() and roster.owner[peers].tolist() == [1, 2, 3]


def test_a_log_of_several_kinds_gives_robots_with_odometry_and_starts(tmp_path):
    fleet = parse_fleet(draft_from_csv(write_csv(tmp_path / "log.csv", csv_rows(1))).text())
    assert [(radio.id, radio.on) for radio in fleet.radios] == [("1", "rover1"), ("2", "rover2")]
    assert fleet.roster.names == ["rover1", "rover2", *(f"anchor{k}" for k in ANCHORS)]
    assert fleet.model == "pose2d" and fleet.roster.start_given[:2].all()
    assert fleet.roster.motion[:2].tolist() == ["odometry"] * 2


def test_a_folder_gets_keys_for_each_file(tmp_path):
    for robot in ("rover1", "rover2"):
        (tmp_path / f"{robot}_odom.csv").write_text(
            wide("t,x,y,theta", lambda t, *_: f"{t},{t},0,0")
        )
        (tmp_path / f"{robot}_uwb.csv").write_text(LOGS["wide"])
    (tmp_path / "notes.txt").write_text("Second try.")
    text = draft_from_csv(tmp_path).text()
    entries, refused = read_log(fleet := parse_fleet(text), tmp_path)
    assert fleet.roster.names == ["rover1", "rover2", "d0", "d1", "d2"] and not refused
    assert len(column(entries, "odometry", "yaw")) == 24 and "#   notes.txt" in text
    assert {agent for _, one in entries for agent in one.agent} == {"rover1", "rover2"}


IMU, SAMPLE = "acc_x,acc_y,acc_z,gyro_x,gyro_y,gyro_z", "0,0,1,0,0,0.1"
VECTORS = [f"{v}/{axis}" for v in ("linear_acceleration", "angular_velocity") for axis in "xyz"]
WITH_IMU = {
    "side by side": {
        "log.csv": wide(
            f"t,d0,d1,d2,{IMU},temp,pressure", lambda *r: "{},{},{},{},{},20,990".format(*r, SAMPLE)
        )
    },
    "a file of its own": {
        "uwb.csv": LOGS["wide"],
        "b.csv": wide(f"t,{IMU},pressure,humidity", lambda t, *_: f"{t},{SAMPLE},990,40"),
    },
    "rostopic": {
        "uwb.csv": LOGS["rostopic"],
        "b.csv": wide(
            ",".join(["%time", *(f"field.{name.replace('/', '.')}" for name in VECTORS)]),
            lambda t, *_: f"{round((EPOCH + t) * 1e3)}000000,{SAMPLE}",
        ),
    },
    "plotjuggler": {
        "log.csv": wide(
            LOGS["plotjuggler"].split()[0] + "".join(f",/tag/imu/{name}" for name in VECTORS),
            lambda t, *r: "{},{},{},{},{}".format(EPOCH + t, *r, SAMPLE),
        )
    },
}


@pytest.mark.parametrize("name", WITH_IMU)
def test_an_imu_saved_in_many_ways_makes_its_tag_inertial(tmp_path, name):
    for file, text in WITH_IMU[name].items():
        (tmp_path / file).write_text(text)
    log = tmp_path / "log.csv" if "log.csv" in WITH_IMU[name] else tmp_path
    fleet = parse_fleet(draft_from_csv(log).text())
    assert (fleet.model, fleet.robots[0].motion, len(fleet.roster)) == ("pose2d", "inertial", 4)
    assert fleet.own_sensors[0].imu.acceleration_unit == "g"
    entries, refused = read_log(fleet, log)
    assert column(entries, "imu", "az").tolist() == [1] * len(TIMES) and not refused
    assert column(entries, "range", "range") == pytest.approx(RANGES.ravel())


@pytest.mark.parametrize(
    "header",
    ["t,agent,to,minus,difference", "t,tag,idA,idB,tdoa_meas", "t,tag,anchor,ref,range_diff"],
)
def test_differences_name_the_anchors_at_both_ends(tmp_path, header):
    (log := tmp_path / "log.csv").write_text(
        long(header, lambda t, k, r: f"{t},kite,a{k},a0,{r - 4}")
    )
    fleet = parse_fleet(draft_from_csv(log).text())
    assert fleet.roster.names == ["kite", "a0", "a1", "a2", "a3"]
    entries, _ = read_log(fleet, log)
    assert column(entries, "tdoa", "difference") == pytest.approx(RANGES.ravel() - 4)
    assert [ends.tolist() for ends in entries[0][1].peers] == [["a1", "a2", "a3"], ["a0"] * 3]


def test_a_list_without_times_is_a_fixed_network(tmp_path):
    (log := tmp_path / "links.tsv").write_text("node\tanchor\tdist\n1\t2\t4.5\n2\t3\t3.5\n")
    fleet = parse_fleet(draft_from_csv(log).text())
    assert fleet.roster.motion.tolist() == ["static"] * 3 and len(read_log(fleet, log)[0]) == 1


def test_a_file_without_a_table_is_refused(tmp_path):
    (log := tmp_path / "log.csv").write_text("")
    for path in (log, tmp_path):
        with pytest.raises(LbekfError, match="no table"):
            draft_from_csv(path)


def test_anchors_at_two_heights_make_the_fleet_3d(tmp_path):
    anchors = [f"0,anchor,a{k},,{k},{k * k},{k % 2 * 2.5}," for k in range(4)]
    ranges = [f"{t},range,kite,a{k},,,,4.5" for t in TIMES for k in range(4)]
    (log := tmp_path / "log.csv").write_text(
        "\n".join(["t,kind,agent,to,x,y,z,range", *anchors, *ranges])
    )
    assert parse_fleet(draft_from_csv(log).text()).model == "position3d"


def test_the_command_says_what_is_left_and_never_overwrites(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text(LOGS["plain"])
    assert cli.main(["init", "log.csv"]) == 0
    written, said = (tmp_path / "fleet.yaml").read_text(), capsys.readouterr().out
    line = int(said.split("to fill in: line ")[1].split()[0])
    assert "FILL IN" in written.splitlines()[line - 1]
    assert load_fleet("fleet.yaml").roster.names == ["tag", "a1", "a2", "a3"]
    for out in ("fleet.yaml", "log.csv"):
        assert cli.main(["init", "log.csv", "--out", out]) == 1
        assert "exists, and is left as it is" in capsys.readouterr().err
    assert (tmp_path / "fleet.yaml").read_text() == written


@pytest.mark.parametrize(
    ("name", "header", "kind"),
    [
        ("odom.csv", "t,v,omega", "twist"),
        ("base.csv", "t,speed,omega [deg/s]", "twist"),
        ("wheels.csv", "t,vx,wz", "twist"),
        ("encoders.csv", "t,left,right", None),
        ("log.csv", "t,roll_rate [deg/s],current", None),
    ],
)
def test_a_robots_own_motion_is_not_taken_for_anchors(tmp_path, name, header, kind):
    (tmp_path / "uwb.csv").write_text(LOGS["plain"])
    rows = (f"{EPOCH + t},{0.5 + t},{0.1 + t}" for t in TIMES)
    (tmp_path / name).write_text("\n".join([header, *rows]))
    fleet = parse_fleet(draft_from_csv(tmp_path).text())
    assert [anchor.name for anchor in fleet.anchors] == ["a1", "a2", "a3"]
    assert {file.path: file.kind for file in fleet.log.files}.get(name) == kind


def test_files_of_other_types_are_named_as_left_out(tmp_path):
    for name in ("uwb.csv", "odom.log", ".hidden"):
        (tmp_path / name).write_text(LOGS["plain"])
    left_out = draft_from_csv(tmp_path).text().partition("# Left out:")[2]
    assert "odom.log: only .csv" in left_out and "hidden" not in left_out


def test_ids_that_were_saved_as_floats_give_plain_names(tmp_path):
    rows = (f"{EPOCH + t},1.0,{peer}.0,{peer + 0.5}" for t in TIMES for peer in (7, 8, 9))
    (tmp_path / "uwb.csv").write_text("\n".join(["t,from,to,range", *rows]))
    roster = parse_fleet(draft_from_csv(tmp_path / "uwb.csv").text()).roster
    assert roster.names == ["tag1", "anchor7", "anchor8", "anchor9"]
    assert roster.devices.find_all(["1.0", "9.0"]).tolist() == [0, 3]
