"""Anchors that the robots find, and `lbekf calibrate` writing them out."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.generated_logs import write_csv
from support.localizer_rig import Rig

from benchmarks.unsurveyed import survey
from lbekf_ros import LbekfError, Status, load_fleet, parse_fleet
from lbekf_ros.fleet.config import Datum
from lbekf_ros.offline.calibrate.command import calibrate
from lbekf_ros.offline.calibrate.fleet_text import FleetText
from lbekf_ros.offline.calibrate.surveyed_file import Place, with_places

PLACES = {"a1": (7.0, 1.0), "a2": (-6.0, 8.0), "post": (1.0, -5.0)}
FLEET = """\
robots:
  - {name: rover, start: [0, 0, 0], start_sigma_m: 0.01, start_sigma_rad: 0.01}
  - name: post  # by the gate
    motion: static
anchors:
  - {name: "a{id}", ids: 1..3, position: unknown, height_m: 2}
rate_hz: 2
"""


def drive(seconds, every_s):
    """A figure of eight, with one range to each node `every_s`."""
    random = np.random.default_rng(0)
    for t in np.arange(0, seconds, 0.5).tolist():
        x, y = 4 * np.sin(t / 8), 2 * (1 - np.cos(t / 8)) * np.sin(t / 16) * 2
        yield {"t": t, "kind": "odometry", "agent": "rover", "x": x, "y": y, "yaw": 0.0}
        for k, (name, (east, north)) in enumerate(PLACES.items()):
            if (t + k) % every_s == 0:
                distance = np.linalg.norm([x - east, y - north, 2 * (name != "post")])
                distance += random.normal(0, 0.03)
                yield {"t": t, "kind": "range", "agent": "rover", "to": name, "range": distance}


def test_six_rough_anchors_are_surveyed_with_honest_ellipses():
    figures = survey(21)
    assert figures["tracking"] == 7 and figures["rmse_after_fit_m"] < 0.15
    assert figures["nees_per_dof"] < 3


@pytest.mark.parametrize("every_s", [1, 7])
def test_calibrate_writes_what_was_found_and_names_the_rest(tmp_path, monkeypatch, every_s):
    monkeypatch.chdir(tmp_path)
    Path("fleet.yaml").write_text(FLEET + "timing: {leave_after_s: 5}\n" * (every_s == 1))
    lines = calibrate(
        "fleet.yaml", write_csv(Path("log.csv"), list(drive(250, every_s))), "new.yaml"
    ).lines()
    assert "a3: not placed: it has not been heard" in lines
    roster = load_fleet("new.yaml").roster
    for name, place in PLACES.items():
        assert_allclose(roster.start[roster.slot(name), :2], place, atol=0.35)
        assert any(line.startswith(f"surveyed: {name} at [") for line in lines)
    assert roster.start[roster.slot("a1"), 2] == 2 and roster.is_anchor[roster.slot("a1")]
    assert roster.unsurveyed[roster.slot("a3")] and "by the gate" in Path("new.yaml").read_text()


@pytest.mark.parametrize(("speed", "words"), [(0, "one spot only"), (0.5, "along one line")])
def test_what_cannot_be_placed_is_named_with_the_reason(speed, words):
    rig = Rig({"post": "unknown"})
    for t in rig.steps(250):
        rig.odometry(speed * t)
        rig.send("range", peer="post", range=np.hypot(speed * t - 5, 4))
    assert (
        rig.status("post") == Status.AMBIGUOUS and words in rig.localizer.health().unplaced["post"]
    )
    assert sum("post: not placed yet" in text for text in rig.localizer.notices()) == 1


@pytest.mark.parametrize(
    "text",
    [
        "robots: {name: r}\nanchors: {name: a, position: unknown}\n",
        "{robots: {name: r}, anchors: [{name: a, position: [1, 1], position_sigma_m: 2}]}\n",
        "anchors:\n# ours\n- name: a\n  Position: unknown # new\n"
        "- {name: b, position: [0, 0]}\nrobots:\n- name: r\n",
        "robots: {name: r}\nanchors:\n  - &x {name: a, position: unknown}\n  - {<<: *x, name: b}\n",
    ],
)
def test_positions_are_written_into_any_style_of_file(text):
    datum = Datum(latitude_deg=47.123456789, longitude_deg=8.0)
    fleet = parse_fleet(with_places(FleetText(text, "f"), {"a": Place((3, 4), 0.1)}, datum).text)
    assert fleet.anchors[0].position == (3, 4, 0) and fleet.anchors[0].is_surveyed
    assert fleet.anchors[1:] == parse_fleet(text).anchors[1:] and fleet.datum == datum


@pytest.mark.parametrize(
    ("anchor", "complaint"),
    [
        ("position_sigma_m: 2", "needs a position"),
        ("position: somewhere", "choose from unknown"),
        ("position: 6, 9", "expected a list in square brackets, got '6"),
        ("position: [0, 0], height_m: 2", "use \\[x, y, z\\]"),
    ],
)
def test_an_anchor_that_makes_no_sense_is_refused(anchor, complaint):
    with pytest.raises(LbekfError, match=complaint):
        parse_fleet(f"robots: {{name: r}}\nanchors: {{name: a, {anchor}}}")
