import json

import numpy as np
import pytest
from PIL import Image

from lbekf_ros import LbekfError
from lbekf_ros.offline.paper import reproduce

FIGURES = {
    *("cycle_and_grid", "banded_inverse", "network", "ellipses"),
    *("agent_mse", "total_mse", "scan_statistic", "sensors"),
}


def test_one_call_writes_every_figure_and_the_summary(tmp_path):
    layout, out = tmp_path / "layout.csv", tmp_path / "new" / "out"
    layout.write_text("agent,x,y,beacon\n$\\oops$,0,0,1\nb,9,1,1\nc,4,8,0\n_d,10,9,1\n")
    summary = reproduce(out, trials=2, layout=layout, ranges_per_pair=2, seed=3, workers=1)

    assert {path.stem for path in out.iterdir()} == FIGURES | {"summary"}
    for name in FIGURES:
        with Image.open(out / f"{name}.png") as picture:
            assert np.asarray(picture.convert("L")).std() > 10
    assert json.loads((out / "summary.json").read_text()) == summary
    assert list(summary["total_mse"]) == ["ekf", "paper_vr", "paper_unsorted", "banded"]
    ekf = summary["total_mse"]["ekf"]
    assert len(ekf) == 101
    assert ekf[0] > ekf[1] > ekf[100]
    for errors in summary["total_mse"].values():  # L = 20 covers four agents
        np.testing.assert_allclose(errors, ekf, rtol=1e-8)
    assert summary["network"]["beacons"] == ["$\\oops$", "b", "_d"]
    assert [summary["graph_bandwidth"][name]["sort"] for name in ("cycle", "grid")] == [2, 4]
    assert all(case["unscented"]["nees_per_dof"] > 0 for case in summary["sensors"])


@pytest.mark.parametrize(
    ("name", "value"),
    [("trials", 0), ("trials", 2.5), ("ranges_per_pair", -1), ("seed", -1), ("workers", 0)],
)
def test_a_bad_argument_is_named_and_nothing_is_written(tmp_path, name, value):
    with pytest.raises(LbekfError, match=f"^{name} must be"):
        reproduce(tmp_path / "out", **{name: value})
    assert not (tmp_path / "out").exists()


def test_bad_paths_are_refused_before_the_first_trial(tmp_path):
    with pytest.raises(LbekfError, match=r"cannot read .*absent\.csv"):
        reproduce(tmp_path / "out", trials=10**6, layout=tmp_path / "absent.csv")
    (tmp_path / "file").touch()
    with pytest.raises(LbekfError, match="it is a file"):
        reproduce(tmp_path / "file", trials=10**6)
