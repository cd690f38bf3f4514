import json
import subprocess
import sys

import pytest

from lbekf_ros.cli import main
from lbekf_ros.resources import find_scenario, scenario_names

FLEET = """
model: position2d
robots: {name: tag, motion: static, start: [3.2, 4.1]}
anchors:
  - {name: a, position: [0, 0]}
  - {name: b, position: [6, 0]}
  - {name: c, position: [0, 8]}
log: {kind: range}
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fleet.yaml").write_text(FLEET)
    (tmp_path / "bad.yaml").write_text(FLEET + "rate_hzz: 3\n")
    rows = [f"{t / 10},tag,{anchor},5" for t in range(1, 20) for anchor in "abc"]
    (tmp_path / "log.csv").write_text("\n".join(["t,from,to,range", *rows]))

    def run(command):
        try:
            status = main(command.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("", "required"),
        ("localize", "invalid choice"),
        ("demo rover", "no scenario 'rover'"),
        ("demo fleet.yaml", "no simulation section"),
        ("demo --duration nan", "--duration"),
        ("demo --duration 0", "--duration"),
        ("demo --seed -1", "--seed"),
        ("demo --domain 300", "--domain"),
        ("demo --out log.csv", "it is a file"),
        ("demo city --overlay-dense", "dense overlay"),
        ("demo --fast", "--fast"),
        ("check", "FLEET.yaml"),
        ("check none.yaml", "none.yaml"),
        ("check bad.yaml", "line 9"),
        ("check fleet.yaml --radius far", "'far'"),
        ("replay fleet.yaml none.csv", "none.csv"),
        ("replay fleet.yaml log.csv --speed 2", "needs --publish"),
        ("replay fleet.yaml log.csv --publish --out here", "does not go with --publish"),
        ("replay fleet.yaml log.csv --publish --speed 2", "--clock"),
        ("init", "either a log or --live"),
        ("init log.csv --duration 3", "needs --live"),
        ("init none.bag --out new.yaml", "cannot read none.bag"),
        ("init log.csv --out log.csv/new.yaml", "cannot write"),
        ("calibrate fleet.yaml log.csv", "--out"),
        ("calibrate bad.yaml log.csv --out new.yaml", "bad.yaml, line 9"),
        ("calibrate fleet.yaml none.csv --out new.yaml", "none.csv"),
        ("calibrate fleet.yaml log.csv --out .", "must name a file"),
        ("calibrate fleet.yaml log.csv --out log.csv/new.yaml", "it is a file"),
        ("reproduce --trials 1.5", "whole number"),
        ("reproduce --layout none.csv", "none.csv"),
    ],
)
def test_a_fault_is_one_line_that_names_the_cause(run, command, cause):
    status, _, errors = run(command)
    (line,) = errors.splitlines()
    assert status != 0 and line.startswith("error: ") and cause in line


def test_help_names_every_scenario(run):
    status, text, _ = run("demo --help")
    assert status == 0 and all(name in text for name in scenario_names())


def test_replay_writes_and_prints_its_summary(run, tmp_path):
    status, text, _ = run("replay fleet.yaml log.csv --out results")
    steps = json.loads((tmp_path / "results/summary.json").read_text())["steps"]
    assert status == 0 and f"steps: {steps}\n" in text


def test_check_uses_a_scenarios_layout_and_the_given_radius(run, tmp_path):
    (tmp_path / "paper.yaml").write_text(find_scenario("paper").read_text())
    assert "all 30" in run("check paper.yaml")[1]
    assert "22 of 30" in run("check paper.yaml --radius 0.5")[1]


def test_without_ros_only_the_demo_is_refused(run):
    program = """if True:
        import sys
        sys.modules["rclpy"] = None  # Importing it now fails, as where it is not installed.
        from lbekf_ros.cli import main
        print([main(words.split()) for words in ("check fleet.yaml", "demo")])
    """
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.stdout.endswith("[0, 1]\n")
    (line,) = result.stderr.splitlines()
    assert "needs ROS 2" in line


def test_replay_and_calibrate_take_several_files(run, tmp_path):
    lines = (tmp_path / "log.csv").read_text().splitlines()
    for k in (1, 2):
        (tmp_path / f"{k}.csv").write_text("\n".join([lines[0], *lines[k::2]]))
    whole, parts = (run(f"replay fleet.yaml {logs}")[1] for logs in ("log.csv", "1.csv 2.csv"))
    assert whole.split("cpu_time_s")[0] == parts.split("cpu_time_s")[0] != ""
    assert run("calibrate fleet.yaml 1.csv 2.csv --out new.yaml")[0] == 0
    assert "learned from 1.csv, 2.csv" in (tmp_path / "new.yaml").read_text()
    assert "overwrite the log" in run("calibrate fleet.yaml 1.csv 2.csv --out 2.csv")[2]
