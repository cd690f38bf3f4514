import json
import subprocess
import sys

import numpy as np
import pytest

from lbekf_ros.errors import LbekfError
from lbekf_ros.offline.result_files import cell_text, staged, write_summary

WRITER = """
import os, pathlib, resource, signal, sys
from lbekf_ros.offline.result_files import staged
with staged(pathlib.Path(sys.argv[1])) as folder:
    (folder / "summary.json").write_text("new")
    {}
"""


@pytest.fixture
def out(tmp_path):
    (tmp_path / "summary.json").write_text("old")
    return tmp_path


def run_writer(out, last_line):
    command = [sys.executable, "-c", WRITER.format(last_line), str(out)]
    return subprocess.run(command, capture_output=True, text=True)


def contents(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


def test_an_interrupted_run_leaves_the_older_files(out):
    with pytest.raises(KeyboardInterrupt), staged(out) as folder:
        (folder / "summary.json").write_text("new")
        raise KeyboardInterrupt
    assert contents(out) == {"summary.json": "old"}


def test_a_killed_run_leaves_the_older_files_and_the_next_clears_up(out):
    assert run_writer(out, "os.kill(os.getpid(), signal.SIGKILL)").returncode == -9
    assert (out / "summary.json").read_text() == "old"
    write_summary(out / "summary.json", {})
    assert contents(out) == {"summary.json": "{}\n"}


def test_a_disk_without_room_is_named_and_costs_nothing(out):
    limit = "resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99))"
    result = run_writer(out, limit + "; (folder / 'big').write_text('x' * 1000)")
    assert "LbekfError: cannot write to the folder" in result.stderr
    assert contents(out) == {"summary.json": "old"}


def test_two_runs_may_share_a_folder(out):
    with staged(out) as folder:
        (folder / "a").write_text("a")
        write_summary(out / "b", {})
    assert set(contents(out)) == {"a", "b", "summary.json"}


def test_a_file_in_place_of_the_folder_is_named(out):
    with pytest.raises(LbekfError, match="it is a file"):
        write_summary(out / "summary.json" / "summary.json", {})


def test_summaries_are_strict_json(out):
    write_summary(out / "summary.json", {"a": np.array([1.0, np.nan]), "b": np.int64(2)})
    assert json.loads((out / "summary.json").read_text()) == {"a": [1.0, None], "b": 2}


def test_only_formulas_are_guarded():
    assert [cell_text(name) for name in ("=1+1", "@a", "-2+3")] == ["'=1+1", "'@a", "'-2+3"]
    assert all(cell_text(name) == name for name in ("rover-1", "007", "a=b", "röver"))
