"""What a replay says of the learned values: its summary and its plot."""

import json
from dataclasses import replace

import numpy as np
from support.generated_logs import FLEET, csv_rows, write_csv
from support.learned_values import GYRO, OFFSET, TURN, fake_health

from lbekf_ros.cli import main
from lbekf_ros.offline.drawing.calibration_history import CalibrationHistory
from lbekf_ros.offline.drawing.calibration_plot import calibration_figure
from lbekf_ros.offline.story.finding_log import FindingLog


def test_the_summary_holds_what_was_found_at_any_time(tmp_path, monkeypatch, capsys):
    def fields(steps):
        passing = ["rover2: odometry stands still"] * (10 < steps < 25)
        return {
            "findings": [f"all ranges read {steps / 100:.2f} m long", *passing],
            "calibration": [OFFSET, GYRO][: 2 if steps < 25 else 1],
            "noise": {"range": {"sigma": 0.3}},
            "ambiguous": {"rover2": "mirrored"},
            "uncertain": ["rover1"],
        }

    fake_health(monkeypatch, fields)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fleet.yaml").write_text(FLEET)
    rows = list(csv_rows(4))
    write_csv(tmp_path / "log.csv", [*rows, rows[-1] | {"agent": "stranger"}])
    assert main(["replay", "fleet.yaml", "log.csv", "--out", "out"]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["findings"] == ["all ranges read 0.39 m long", "rover2: odometry stands still"]
    assert "finding: rover2: odometry stands still\n" in capsys.readouterr().out
    assert any("stranger" in notice for notice in summary["notices"])
    expected = [vars(OFFSET) | {"determined": True}, vars(GYRO) | {"determined": False}]
    assert summary["calibration"] == expected
    assert all(summary[name] == fields(0)[name] for name in ("noise", "ambiguous", "uncertain"))


def test_findings_differ_by_their_names_and_not_their_figures():
    findings = FindingLog()
    for size in (30, 31):
        findings.add(f"{name}: turns {size}% too far" for name in ("r1", "r2", "7", "8"))
    assert findings.texts == [f"{name}: turns 31% too far" for name in ("r1", "r2", "7", "8")]


def test_a_long_history_is_thinned_evenly():
    history = CalibrationHistory()
    for time in range(20_000):
        if history.is_due(time):
            history.add(time, [replace(TURN, value=time), OFFSET][:: 1 if time < 9000 else 2])
    times, values, _ = history.arrays()
    assert 200 <= len(times) <= 400 and np.diff(times).max() <= 64 and times[0] == 0
    assert (values[:, 0] == times).all() and (np.isnan(values[:, 1]) == (times >= 9000)).all()


def test_the_plot_has_a_panel_a_quantity_and_names_the_worst_of_a_crowd(tmp_path):
    history = CalibrationHistory()
    crowd = [replace(TURN, of=f"_$\\r{k}$", value=1 + k / 500) for k in range(100)]
    for time in range(3):
        history.add(time, [*crowd, OFFSET])
    figure = calibration_figure(history)
    figure.savefig(tmp_path / "plot.png")
    offset, turns = ([text.get_text() for text in a.get_legend().texts] for a in figure.axes)
    assert offset == ["fleet: 0.51"] and len(turns) == 5 and "r99" in turns[0]
    assert len(figure.axes[1].lines) == 100
