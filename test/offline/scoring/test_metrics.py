import numpy as np
import pytest
from support.generated_logs import FLEET

from lbekf_ros.fleet.config import parse_fleet
from lbekf_ros.fleet.readings import Readings
from lbekf_ros.offline.logs.truth import Truth
from lbekf_ros.offline.scoring.metrics import Score, rmse
from lbekf_ros.offline.scoring.replay_scorer import ReplayScorer
from lbekf_ros.offline.scoring.reported_poses import ReportedPoses
from lbekf_ros.offline.scoring.track_history import TrackHistory


def poses_at(time, places):
    count = len(places)
    times, poses = np.full(count, time), np.pad(np.array(places, float), ((0, 0), (0, 2)))
    covariances = np.tile(np.eye(4), (count, 1, 1))
    level, in_map = np.zeros((count, 2)), np.zeros(count, dtype=bool)
    status, still = np.full(count, 2), np.zeros((count, 4))
    return ReportedPoses(
        times, np.arange(count), times, status, poses, covariances, level, still, in_map
    )


def test_honest_covariances_score_one():
    covariance = np.array([[4.0, 1.5], [1.5, 1.0]])
    errors = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 20_000)
    score = Score(3, 2)
    score.add(np.arange(20_000) % 2, errors, np.tile(covariance, (20_000, 1, 1)))
    figures = score.figures()
    assert figures["rmse_m"] == pytest.approx(rmse(errors)) == pytest.approx(5**0.5, rel=0.02)
    assert figures["nees_per_dof"] == pytest.approx(1, abs=0.02)
    assert figures["inside_95_share"] == pytest.approx(0.95, abs=0.005)
    assert score.figures(2)["rmse_m"] is None


def test_truth_is_interpolated_but_not_past_its_ends_or_across_gaps():
    truth = Truth(parse_fleet(FLEET).roster)
    truth.add(Readings("truth", [10, 11, 20], "rover1", {"x": [0, 2, 9], "y": 0}))
    truth.add(Readings("truth", 21, "rover2", {"x": 5, "y": 0}))
    x = truth.at(np.zeros(7, int), np.array([9.9, 10, 10.25, 11, 15, 20, 20.5]))[:, 0]
    np.testing.assert_equal(x, [np.nan, 0, 0.5, 2, np.nan, 9, np.nan])


def test_a_shifted_fleet_has_an_error_but_its_distances_have_none():
    scorer = ReplayScorer(parse_fleet(FLEET), [])
    scorer.scored_from = 10
    for t in range(40):
        scorer.add(poses_at(t + 0.5, [(t + 0.5, 3), (t + 4.5, 3)]))
        scorer.truth.add(Readings("truth", t, [1, 2], {"x": [t, t + 4], "y": 0}))
        scorer.score_until(t + 0.5)
    scorer.score_until(np.inf)
    figures = scorer.metrics()
    assert (figures["rmse_m"], figures["scored_poses"]) == (pytest.approx(3), 2 * 29)
    assert figures["pair_distance_rms_m"] == pytest.approx(0)


def test_the_history_stays_bounded_and_spans_the_log():
    history, places = TrackHistory(), np.zeros((500, 2))
    for t in range(400):
        history.add(poses_at(t, places), places)
    times = np.unique(history.points().times)
    assert len(history.points()) <= 20_000
    assert times[0] == 0 and times[-1] > 380 and len(set(np.diff(times))) == 1
