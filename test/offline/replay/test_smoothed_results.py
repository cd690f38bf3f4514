import csv

import numpy as np
import pytest
from support.generated_logs import EPOCH, FLEET, csv_rows, true_pose, write_csv

from lbekf_ros.cli import main
from lbekf_ros.fleet.config import parse_fleet
from lbekf_ros.offline.replay.command import replay

UNDRAWN = (
    *("calibration_plot.calibration_figure", "replay_plots.error_figure"),
    *("timeline_plot.timeline_figure", "links_plot.links_figure"),
)


def test_smoothing_adds_its_files_and_changes_none_of_the_filters(tmp_path, monkeypatch):
    for plot in UNDRAWN:
        monkeypatch.setattr(f"lbekf_ros.offline.drawing.{plot}", lambda *_: None)
    drawn = {}
    monkeypatch.setattr(
        "lbekf_ros.offline.replay.results.save_figure",
        lambda path, figure: drawn.update({path.name: figure}),
    )
    fleet, log = parse_fleet(FLEET), write_csv(tmp_path / "log.csv", csv_rows(3))
    plain = replay(fleet, log, tmp_path / "plain")
    summary = replay(fleet, log, out := tmp_path / "smooth", smooth=True)
    for name in plain["files"]:
        assert (tmp_path / "plain" / name).read_bytes() == (out / name).read_bytes()
    assert {key for key in summary if summary[key] != plain.get(key)} == {
        *("smoothed", "files", "cpu_time_s")
    }
    assert summary["files"].keys() - plain["files"].keys() == {
        *("smoothed.csv", "rover1.smoothed.tum", "rover2.smoothed.tum")
    }
    assert [axes.get_title() for axes in drawn["map.png"].axes] == ["filtered", "smoothed"]

    filtered, rows = (
        list(csv.DictReader((out / name).read_text().splitlines()))
        for name in ("estimates.csv", "smoothed.csv")
    )
    assert list(rows[0]) == list(filtered[0])
    assert [(r["t"], r["agent"]) for r in rows] == [(r["t"], r["agent"]) for r in filtered]
    true = [true_pose(int(r["agent"][-1]), float(r["t"]) - EPOCH)[:2] for r in rows]
    errors = np.array([(r["x"], r["y"]) for r in rows], dtype=float) - true
    scores = summary["smoothed"]
    assert scores["rmse_m"] == pytest.approx(np.sqrt(2 * np.mean(errors**2)), abs=1e-3)
    ratios = [float(a["cov_xx"]) / float(b["cov_xx"]) for a, b in zip(rows, filtered)]
    assert scores["true_marginals"] and min(ratios) < 0.9 and max(ratios) == pytest.approx(1)


def test_smoothing_does_not_go_with_publishing(capsys):
    assert main(["replay", "fleet.yaml", "log.csv", "--smooth", "--publish"]) == 1
    assert "--smooth does not go with --publish" in capsys.readouterr().err
