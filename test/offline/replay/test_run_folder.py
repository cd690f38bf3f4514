"""A new run replaces the old one, and costs the user no file."""

import json

import pytest

from lbekf_ros.offline.replay.run_folder import sizes, staged_run

SUMMARY = {"per_agent": {"r1": {}}, "received": {}, "refused": {}}


def run(out, *names, inputs=()):
    with staged_run(out, inputs) as folder:
        for name in names:
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text("result")
        (folder / "summary.json").write_text(json.dumps(SUMMARY | {"files": sizes(folder)}))


def names(out):
    return {path.relative_to(out).as_posix() for path in out.rglob("*")} - {"summary.json"}


def test_only_the_old_runs_unchanged_files_go(tmp_path):
    (tmp_path / "truth.tum").write_text("mine")
    run(tmp_path, "r1.tum", "r2.tum", "r3.tum", "bag/metadata.yaml")
    (tmp_path / "r2.tum").write_text("edited since")
    run(tmp_path, "r3.tum")
    assert names(tmp_path) == {"truth.tum", "r2.tum", "r3.tum"}


def test_an_old_result_that_is_the_new_log_stays(tmp_path):
    run(tmp_path, "bag/metadata.yaml", "smoothed.csv")
    run(tmp_path, inputs=[tmp_path / "bag", tmp_path / "smoothed.csv"])
    assert names(tmp_path) == {"bag", "bag/metadata.yaml", "smoothed.csv"}


@pytest.mark.parametrize("summary", ["[1]", "{", '{"files": {"map.png": 4}}'])
def test_other_files_with_the_names_of_results_are_kept(tmp_path, caplog, summary):
    (tmp_path / "map.png").write_text("mine")
    (tmp_path / "summary.json").write_text(summary)
    run(tmp_path, "map.png")
    assert (tmp_path / "map.png.~1~").read_text() == "mine" and "map.png.~1~" in caplog.text
    assert (tmp_path / "summary.json.~1~").read_text() == summary


def test_a_summary_reaches_no_file_outside_its_folder(tmp_path):
    (out := tmp_path / "out").mkdir()
    (log := tmp_path / "log.csv").write_text("mine")
    (out / "link").symlink_to(tmp_path)
    files = dict.fromkeys(["../log.csv", str(log), "link/log.csv"], 4)
    (out / "summary.json").write_text(json.dumps(SUMMARY | {"files": files}))
    run(out)
    assert log.exists()


def test_an_earlier_releases_run_goes_too(tmp_path):
    for name in ("r1.tum", "truth.tum", "errors.png"):
        (tmp_path / name).write_text("old")
    (tmp_path / "summary.json").write_text(json.dumps(SUMMARY))
    run(tmp_path)
    assert names(tmp_path) == {"truth.tum"}
