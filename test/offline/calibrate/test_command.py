import os
from dataclasses import replace
from pathlib import Path

import pytest
from support.generated_logs import CONFIG, EPOCH, FLEET, csv_rows, write_csv, write_mrclam
from support.learned_values import GYRO, OFFSET, TURN, fake_health

from lbekf_ros.cli import main
from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import load_fleet
from lbekf_ros.fleet.localizer import Localizer
from lbekf_ros.offline.calibrate.command import calibrate


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("fleet.yaml").write_text(FLEET)
    write_csv(Path("log.csv"), csv_rows(2))


@pytest.mark.parametrize(("encoding", "ending"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_the_command_writes_and_reports_what_was_learned(monkeypatch, capsys, encoding, ending):
    stuck = replace(TURN, quantity="distance_scale", value=0.01)
    fields = {
        "calibration": [OFFSET, TURN, GYRO, stuck],
        "noise": {"range": {"sigma": 0.3}},
        "findings": ["all ranges read 0.51 m long"],
    }
    fake_health(monkeypatch, lambda _: fields)
    Path("fleet.yaml").write_bytes(FLEET.replace("\n", ending).encode(encoding))
    assert main(["calibrate", "fleet.yaml", "log.csv", "--out", "new/fleet.yaml"]) == 0
    assert capsys.readouterr().out.splitlines()[:-1] == [
        "determined: 2 of 3 values",
        "finding: all ranges read 0.51 m long",
        "noise: sensors.range.sigma is now 0.3",
        "undetermined: gyro_bias_rad_s of rover1",
        "nothing was learned of rover2",
        "left out, since no fleet file may hold it: distance_scale of rover1, 0.01",
    ]
    (path,) = Path("new").iterdir()
    assert path.read_text().startswith(FLEET.replace("{sigma: 0.05", "{sigma: 0.3"))
    assert "# calibrate: nothing was learned of rover2\n" in path.read_text()
    assert load_fleet(path).calibration.each[0].turn_scale == (1.3, 0.004)


def test_it_learns_whatever_the_file_says_and_sees_no_truth_but_the_start(monkeypatch):
    seen, add = [], Localizer.add

    def watched(localizer, readings, arrival):
        seen.append((localizer.fleet.filter.learn, readings.kind))
        add(localizer, readings, arrival)

    monkeypatch.setattr(Localizer, "add", watched)
    Path("fleet.yaml").write_text(FLEET + "filter: {learn: false}")
    calibrate("fleet.yaml", "log.csv", "a.yaml")
    assert set(seen) == {(True, "start"), (True, "twist"), (True, "range")}
    assert not load_fleet("a.yaml").filter.learn
    moved = [row | {"x": 50} if "x" in row and row["t"] > EPOCH else row for row in csv_rows(2)]
    calibrate("fleet.yaml", write_csv(Path("log.csv"), moved), "b.yaml")
    assert Path("a.yaml").read_text() == Path("b.yaml").read_text()


@pytest.mark.parametrize("name", ["fleet.yaml", "log.csv", "truth.csv"])
@pytest.mark.parametrize("way", ["itself", "detour", "symlink", "hard link"])
def test_it_never_overwrites_an_input(name, way):
    Path("fleet.yaml").write_text(FLEET + "log: {truth: truth.csv}")
    Path("truth.csv").write_text("agent,x,y\n")
    before, out = Path(name).read_bytes(), {"itself": name, "detour": f"none/../{name}"}.get(way)
    if out is None:
        (os.symlink if way == "symlink" else os.link)(name, out := "link")
    with pytest.raises(LbekfError, match="would overwrite"):
        calibrate("fleet.yaml", "log.csv", out)
    assert Path(name).read_bytes() == before


def test_a_logs_folder_may_take_the_file_but_keeps_its_own():
    run = write_mrclam(Path("run"), 1)
    for _ in range(2):
        calibrate(CONFIG / "mrclam.yaml", run, run / "new.yaml")
    with pytest.raises(LbekfError, match="would overwrite the log"):
        calibrate(CONFIG / "mrclam.yaml", run, run / "Barcodes.dat")


def test_a_log_that_locates_nobody_leaves_the_older_file():
    write_csv(Path("log.csv"), [row | {"agent": "stranger"} for row in csv_rows(1)])
    Path("new.yaml").write_text("old")
    with pytest.raises(LbekfError, match="no robot was tracked; readings refused: unknown id"):
        calibrate("fleet.yaml", "log.csv", "new.yaml")
    assert Path("new.yaml").read_text() == "old" and len(list(Path().iterdir())) == 3
