"""The shipped fleet files on the real recordings."""

import pytest
from support.generated_logs import CONFIG
from support.recordings import start_of_mrclam

from lbekf_ros.fleet.config import load_fleet
from lbekf_ros.offline.replay.command import replay


def test_mrclam_from_its_first_true_poses(datasets):
    summary = replay(load_fleet(CONFIG / "mrclam.yaml"), datasets / "mrclam/run6", None)
    assert summary["agents"] == 5 and summary["scored_poses"] > 35_000
    assert summary["rmse_m"] <= 0.18
    assert 0.7 <= summary["nees_per_dof"] <= 1.5


def test_mrclam_with_no_starting_poses(datasets, tmp_path):
    """Once the robots are found, the rest of the run is as in the test above."""
    fleet, log = load_fleet(CONFIG / "mrclam.yaml"), start_of_mrclam(datasets, tmp_path, 180)
    summary = replay(fleet, log, None, cold=True, score_after_s=60)
    assert summary["agents"] == 5 and summary["scored_poses"] > 40 * (180 - 60)
    assert summary["rmse_m"] <= 0.25
    assert all(robot["tracking_share"] >= 0.9 for robot in summary["per_agent"].values())


def test_tiers_tracks_the_distance_between_its_robots(datasets):
    pytest.importorskip("rosbags")
    bag = datasets / "tiers/rosbag2_2022_09_07-17_25_41"
    summary = replay(load_fleet(CONFIG / "tiers.yaml"), bag, None)
    assert list(summary["per_agent"]) == ["turtle01", "turtle03"]
    assert summary["scored_poses"] > 780
    assert summary["pair_distance_rms_m"] <= 0.07


def test_plant_is_surveyed_from_four_known_nodes(datasets):
    summary = replay(load_fleet(CONFIG / "plant.yaml"), datasets / "plant/rng.csv", None)
    assert summary["scored_poses"] == 24
    assert not any("left out" in caveat for caveat in summary["caveats"])
    assert summary["rmse_m"] <= 0.27
    assert summary["inside_95_share"] >= 0.85
