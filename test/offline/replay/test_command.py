import csv
import gc
import itertools
import json
import logging
import sys

import numpy as np
import pytest
from support.generated_logs import (
    CONFIG,
    EPOCH,
    FLEET,
    SPEED,
    csv_rows,
    true_pose,
    write_csv,
    write_mrclam,
)
from tqdm import tqdm

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import load_fleet, parse_fleet
from lbekf_ros.fleet.localizer import Localizer
from lbekf_ros.offline.logs import reading_streams
from lbekf_ros.offline.replay import playback, results
from lbekf_ros.offline.replay.command import replay


def estimates(out):
    with (out / "estimates.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def run(folder, rows, fleet=FLEET, out=None, **options):
    return replay(parse_fleet(fleet), write_csv(folder / "log.csv", rows), out, **options)


@pytest.fixture
def no_plots(monkeypatch):
    """Skips the plots, which take longer than a short replay, where only the tables matter."""
    monkeypatch.setattr(results.ReplayResults, "_save_plots", lambda *_: None)


@pytest.mark.parametrize("epoch", [0.0, EPOCH])
def test_the_files_agree_with_the_summary_and_the_truth(tmp_path, epoch, caplog):
    out = tmp_path / "out"
    summary = run(tmp_path, csv_rows(8, epoch), out=out)
    names = "calibration.png errors.png estimates.csv links.png map.png rover1.tum rover2.tum"
    names += " summary.json timeline.png"
    assert sorted(path.name for path in out.iterdir()) == names.split()
    assert json.loads((out / "summary.json").read_text()) == summary
    assert (summary["steps"], summary["agents"], summary["tracking_share"]) == (79, 2, 1)
    assert not caplog.messages

    rows = estimates(out)
    assert list(rows[0])[:4] == ["t", "agent", "x", "y"]
    table = np.array([[float(r[n]) for n in ("t", "x", "y", "yaw")] for r in rows])
    true = [true_pose(int(r["agent"][-1]), float(r["t"]) - epoch)[:2] for r in rows]
    error = np.sqrt(np.mean(np.sum((table[:, 1:3] - true) ** 2, axis=1)))
    assert error < 0.05 and summary["rmse_m"] == pytest.approx(error, abs=1e-3)

    velocities = np.array([float(r["vx"]) + 1j * float(r["vy"]) for r in rows])
    assert velocities[2:] == pytest.approx(SPEED * np.exp(1j * table[2:, 3]), abs=0.03)

    own, tum = table[[r["agent"] == "rover1" for r in rows]], np.loadtxt(out / "rover1.tum")
    assert (np.diff(tum[:, 0]) > 0).all() and (tum[:, :3] == own[:, :3]).all()
    assert np.exp(2j * np.arctan2(tum[:, 6], tum[:, 7])) == pytest.approx(
        np.exp(1j * own[:, 3]), abs=1e-5
    )


def test_no_truth_but_the_first_reaches_the_estimator(tmp_path, no_plots):
    rows = list(csv_rows(4))
    run(tmp_path, rows, out=tmp_path / "a")
    moved = [row | {"x": 50} if "x" in row and row["t"] > EPOCH else row for row in rows]
    assert run(tmp_path, moved, out=tmp_path / "b")["rmse_m"] > 40
    assert estimates(tmp_path / "a") == estimates(tmp_path / "b")


def test_batches_give_what_single_rows_give(tmp_path, monkeypatch):
    together = run(tmp_path, csv_rows(3))
    monkeypatch.setattr(reading_streams, "_BATCH", 1)
    assert run(tmp_path, csv_rows(3))["rmse_m"] == pytest.approx(together["rmse_m"], rel=1e-6)


def test_a_cold_replay_ignores_the_starts(tmp_path):
    wrong = FLEET.replace("start: given", "start: [500, 500, 0]")
    summary = run(tmp_path, csv_rows(15), wrong, cold=True, score_after_s=10)
    assert summary["rmse_m"] < 0.06 and summary["tracking_share"] == 1
    assert summary["scored_poses"] <= 2 * 50
    assert run(tmp_path, csv_rows(15), cold=True, score_after_s=10)["rmse_m"] == summary["rmse_m"]


def test_a_log_that_locates_nobody_says_why(tmp_path, caplog):
    rows = [row | {"agent": "stranger"} for row in csv_rows(1)]
    summary = run(tmp_path, rows, out=tmp_path / "out")
    assert summary["rmse_m"] is None and estimates(tmp_path / "out") == []
    assert "no robot was tracked; readings refused: unknown id" in caplog.text


def test_a_year_of_silence_takes_few_steps(tmp_path):
    summary = run(tmp_path, [*csv_rows(2), *csv_rows(2, EPOCH + 3e7)])
    assert summary["steps"] < 150 and summary["duration_s"] > 3e7
    (gap,) = (one for one in summary["events"] if one["text"] == "the log has no readings")
    assert (gap["start_s"], gap["end_s"]) == (1.8, 3e7)


def test_the_manuals_example_is_read(tmp_path):
    manual = (CONFIG.parent / "docs/logs.md").read_text(encoding="utf-8")
    (tmp_path / "log.csv").write_text(manual.split("```csv")[1].split("```")[0])
    summary = replay(parse_fleet(FLEET), tmp_path / "log.csv", None)
    assert summary["received"] == {"start": 1, "twist": 2, "range": 1}
    assert summary["rmse_m"] < 0.001


def test_names_stay_text(tmp_path):
    name = r'=$\bad{id}$/../"a",b'
    fleet = FLEET.replace('"rover{id}"', f"'{name}'")
    rows = [row | {"agent": row["agent"][-1]} for row in csv_rows(1)]
    run(tmp_path, rows, fleet, tmp_path / "out")
    assert estimates(tmp_path / "out")[0]["agent"] == "'" + name.replace("{id}", "1")
    assert len(list((tmp_path / "out").glob("*.tum"))) == 2


def test_a_failed_replay_leaves_the_older_results(tmp_path):
    (out := tmp_path / "out").mkdir()
    (out / "estimates.csv").write_text("old")
    with pytest.raises(LbekfError, match="holds no readings"):
        run(tmp_path, [], out=out)
    assert [path.read_text() for path in out.iterdir()] == ["old"]


def test_memory_does_not_grow_with_the_log(tmp_path, monkeypatch):
    blocks, advance = [], Localizer.advance

    def watched(localizer, now):
        advance(localizer, now)
        if now % 20 == 0:
            gc.collect()
            sys._clear_type_cache()  # It keeps up to 4,096 attribute names that NumPy looked up.
            blocks.append(sys.getallocatedblocks())

    monkeypatch.setattr(Localizer, "advance", watched)
    fleet = FLEET + "rate_hz: 1\ntiming: {window_s: 4}"
    run(tmp_path, csv_rows(1), fleet)
    run(tmp_path, csv_rows(141), fleet)
    # Holding the log's 9,870 rows would take several blocks for each.
    assert len(blocks) == 9 and max(blocks) - blocks[0] < 5000
    assert blocks[-1] - blocks[2] < 1000


def test_an_untimed_list_gives_a_row_for_each_agent(tmp_path, caplog):
    random = np.random.default_rng(3)
    fleet = load_fleet(CONFIG / "plant.yaml")
    places = {int(anchor.name): anchor.position for anchor in fleet.anchors}
    places |= {node: random.uniform((100, 105), (125, 168)) for node in range(1, 9)}
    lines = ["node\tanchor\tdist\terror"]
    for (a, p), (b, q) in itertools.combinations(places.items(), 2):
        distance = np.hypot(*np.subtract(p, q)) + random.normal(0, 0.1)
        lines += [f"{a}\t{b}\t{d:.3f}\tunread" for d in random.normal(distance, 0.05, 5)]
    (tmp_path / "rng.csv").write_text("\n".join(lines))

    assert replay(fleet, tmp_path / "rng.csv", None)["rmse_m"] is None
    assert "nothing is scored" in caplog.text
    truth = [{"node": node, "x": x, "y": y} for node, (x, y) in places.items()]
    write_csv(tmp_path / "plant.csv", truth, ["node", "x", "y"])
    summary = replay(fleet, tmp_path / "rng.csv", tmp_path / "out")
    assert summary["rmse_m"] < 0.2 and summary["scored_poses"] == 8
    assert [int(row["agent"]) for row in estimates(tmp_path / "out")] == sorted(places)


def test_a_generated_mrclam_run_is_tracked(tmp_path, no_plots):
    summary = replay(
        load_fleet(CONFIG / "mrclam.yaml"), write_mrclam(tmp_path / "run", 10), tmp_path
    )
    assert list(summary["per_agent"]) == [f"robot{k}" for k in range(1, 6)]
    assert summary["rmse_m"] < 0.06 and summary["refused"]["unknown barcode"] == 5


def test_warnings_are_written_above_the_progress_bar(capsys, monkeypatch):
    handler = logging.StreamHandler(sys.stderr)
    monkeypatch.setattr(logging.getLogger(), "handlers", [handler])
    with tqdm(desc="replay", file=sys.stderr) as bar, playback._logging_above(bar):
        logging.getLogger("lbekf_ros").warning("a radio misreads")
    assert "\ra radio misreads\n\rreplay" in capsys.readouterr().err
    assert handler.stream is sys.stderr
