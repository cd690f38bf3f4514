"""The benchmark of the scenario `mixed`."""

import numpy as np
import pytest

from benchmarks.mixed import KINDS, Run, all_tracking_after_s, attitudes, positions, run


def test_every_kind_of_robot_tracks_from_cold():
    one = run(0, duration_s=3)
    assert all_tracking_after_s(one) < 2
    assert set(KINDS) == {"rover", "visual", "inertial", "tag", "listener"}
    for kind in set(KINDS):
        figures = positions([one], kind, after_s=2)
        assert figures["tracking_share"] == 1 and 0 < figures["rmse_m"] < 0.5
    assert 0 < attitudes([one], after_s=2)["roll_rms_deg"] < 10


def test_robots_are_scored_only_late_and_while_they_track():
    errors, scores = np.ones((3, len(KINDS), 3)), np.full((3, len(KINDS)), 3.0)
    errors[0], scores[0] = 9, 99
    errors[:2, KINDS == "inertial"] = scores[:2, KINDS == "inertial"] = np.nan
    one = Run(np.array([10.0, 25.0, 40.0]), errors, scores, np.radians(errors * [1, 2, 3]), [])
    assert all_tracking_after_s(one) == 40
    assert list(positions([one], "inertial").values()) == pytest.approx([0.5, 3**0.5, 1, 1, 0])
    assert list(positions([one], "tag").values()) == pytest.approx([1, 3**0.5, 1, 1, 1])
    assert list(attitudes([one]).values()) == pytest.approx([1, 1, 2, 2, 3, 3])
    assert all_tracking_after_s(one._replace(scores=scores * np.nan)) == np.inf
