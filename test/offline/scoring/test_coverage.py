import json

import pytest
from support.generated_logs import EPOCH, FLEET, HEADER, csv_rows, write_csv

from lbekf_ros.cli import main
from lbekf_ros.fleet.config import parse_fleet
from lbekf_ros.offline.replay import replay, results
from lbekf_ros.offline.scoring.coverage import left_out

INERTIAL = FLEET.replace("start: given,", "start: given, motion: inertial,")
OTHER_AXES = "ax", "ay", "wx", "wy", "wz"


@pytest.fixture
def run(tmp_path, capsys):
    def run(rows, fleet=FLEET, *options):
        (tmp_path / "fleet.yaml").write_text(fleet)
        log = write_csv(tmp_path / "log.csv", rows)
        status = main(["replay", str(tmp_path / "fleet.yaml"), str(log), *options])
        text, errors = capsys.readouterr()
        return status, text.splitlines(), errors

    return run


def score_of(lines):
    return next(line for line in lines if line.startswith("rmse_m: "))


def test_a_whole_fleet_has_no_caveat(run):
    status, lines, _ = run(csv_rows(1))
    assert (status, lines[0]) == (0, "robots: 2 in the fleet, 2 heard, 2 located, 2 scored")
    assert lines[1].startswith("steps") and float(score_of(lines).split(":")[1]) < 0.1


@pytest.mark.parametrize(
    ("keep", "caveat"),
    [
        (lambda row: row["agent"] == "rover1" and row.get("to") != 2, "never heard: rover2"),
        (lambda row: (row["agent"], row["kind"]) != ("rover2", "truth"), "never located: rover2"),
        (lambda row: row["kind"] != "truth" or row["t"] == EPOCH, "the truth scores only"),
    ],
)
def test_scores_of_a_part_say_so(run, keep, caveat):
    rows = [r for r in csv_rows(1) if r["agent"] == "rover1" or r["kind"] != "range"]
    status, lines, _ = run(filter(keep, rows))
    assert status == 0 and lines[1].startswith("caveat: ") and caveat in lines[1]
    assert "of 2 robots; see the caveats" in score_of(lines)


def test_one_robot_of_four_with_the_rest_dropped_is_a_failure(run):
    strangers = [row | {"agent": f"other{k}"} for row in csv_rows(1) for k in range(2)]
    rows = [row for row in csv_rows(1) if row["agent"] == "rover1" and row.get("to") != 2]
    status, lines, errors = run(rows + strangers, FLEET.replace("1..2", "1..4"))
    assert (status, lines[0]) == (1, "robots: 4 in the fleet, 1 heard, 1 located, 1 scored")
    assert "left out: unknown id" in lines[2] and "from 1 of 4 robots" in score_of(lines)
    assert "error: the replay failed: only 1 of 4 robots" in errors


def test_a_replay_that_locates_nobody_fails_but_writes_its_outputs(run, tmp_path, monkeypatch):
    monkeypatch.setattr(results, "save_figure", lambda path, _: path.touch())  # for speed
    rows = [row for row in csv_rows(1) if row["kind"] == "twist"]
    status, _, errors = run(rows, FLEET, "--out", str(tmp_path / "out"))
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["robots"] == {"fleet": 2, "heard": 2, "located": 0, "scored": 0}
    assert status == 1 and summary["failure"] in errors and "have no start" in errors
    assert (tmp_path / "out/estimates.csv").exists()


def test_dense_odometry_does_not_hide_the_loss_of_every_range():
    received = {"odometry": 1000, "range": 100}
    assert "unknown id (100)" in left_out(received, {"unknown id": 100}, 0)
    assert left_out(received, {"gate": 9, "anchor not used": 80, "odometry jump": 60}, 0) is None


def test_dense_samples_neither_hide_lost_ranges_nor_count_as_such():
    received = {"imu": 1000, "range": 100}
    assert "unknown id (100)" in left_out(received, {"unknown id": 100}, 0)
    assert left_out(received, {"imu saturated": 90, "imu gap": 500}, 0) is None
    assert left_out(received, {"imu not expected": 1000}, 0) is None


@pytest.mark.parametrize(
    ("fleet", "az", "caveat"),
    [
        (INERTIAL, 1.0, "IMU samples were left out: imu in g"),
        (INERTIAL, None, "no IMU samples of the inertial robots"),
        (INERTIAL + "filter: {max_velocities: 1}", 9.8, "no IMU was used"),
        (INERTIAL, 9.8, None),
        (FLEET, 1.0, None),
    ],
)
def test_an_imu_that_was_of_no_use_is_a_caveat(tmp_path, fleet, az, caveat):
    still = {"kind": "imu", "agent": "rover1", "az": az} | dict.fromkeys(OTHER_AXES, 0)
    samples = [still | {"t": EPOCH + k / 100} for k in range(40 if az else 0)]
    log = write_csv(tmp_path / "log.csv", [*csv_rows(1), *samples], [*HEADER, "az", *OTHER_AXES])
    caveats = replay(parse_fleet(fleet), log, None)["caveats"]
    assert [caveat in text for text in caveats] == ([True] if caveat else [])


def test_one_mistyped_radio_is_a_caveat(run):
    rows = [row | {"to": "typo"} if row.get("to") == 2 else row for row in csv_rows(1)]
    status, lines, _ = run(rows)
    assert status == 0 and "name an id that is not in the fleet file" in lines[1]


def test_odometry_in_another_unit_is_a_caveat(run):
    rows = [
        {"t": EPOCH + k / 10, "kind": "odometry", "agent": "rover1", "x": 50 * k, "y": 0, "yaw": 0}
        for k in range(20)
    ]
    _, lines, _ = run([*csv_rows(2), *rows])
    assert any("too fast to be true" in line and "metres and radians" in line for line in lines)
