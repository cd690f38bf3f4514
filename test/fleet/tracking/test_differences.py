"""Kind `tdoa`, and anchors that lie in one level plane."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.flight import HALL
from support.localizer_rig import AS_DECLARED, Rig

from lbekf_ros import Status

TAG = {"name": "a", "motion": "free"}
CEILING = {name: [*at[:2], 4] for name, at in HALL.items()}


def differences(rig, point, errors=0.0, minus="a0"):
    """Against one reference. `errors` are on each anchor's leg."""
    names = list(rig.anchors)
    legs = np.linalg.norm(np.array(list(rig.anchors.values())) - point, axis=1) + errors
    to = [k for k, name in enumerate(names) if name != minus]
    value = legs[to] - legs[names.index(minus)]
    rig.send("tdoa", peer=([names[k] for k in to], minus), difference=value)


def off(rig, point):
    """In metres, and in sigmas."""
    found = rig.localizer.estimates()
    error = found.poses[0, :3] - point
    return np.linalg.norm(error), np.sqrt(
        error @ np.linalg.solve(found.covariances[0, :3, :3], error)
    )


def test_differences_of_one_moment_are_as_correlated_as_their_legs_make_them():
    point, errors = np.array([4.0, 3.0, 1.0]), np.array([0.1, -0.05, 0.02, 0.08, -0.1, 0.0])
    robot = {"name": "a", "motion": "static", "start": point.tolist(), "start_sigma_m": 0.15}
    settings = {"filter": AS_DECLARED | {"iterations": 1}, "sensors": {"tdoa": {"bias_sigma": 0}}}
    rig = Rig(HALL, model="position3d", robots=[robot], **settings)
    for _ in rig.steps(1):
        differences(rig, point, errors)
    ways = point - np.array(list(HALL.values()))
    legs = np.column_stack([-np.ones(5), np.eye(5)])
    slopes = legs @ (ways / np.linalg.norm(ways, axis=1, keepdims=True))
    noise = 0.15**2 * (0.9 * legs @ legs.T / 2 + 0.1 * np.eye(5))
    covariance = np.linalg.inv(np.eye(3) / 0.15**2 + slopes.T @ np.linalg.solve(noise, slopes))
    filter_ = rig.localizer._state.estimate.filter
    assert_allclose(filter_.marginals[0], covariance, atol=1e-8)
    moved = covariance @ slopes.T @ np.linalg.solve(noise, legs @ errors)
    assert_allclose(filter_.mean[0], point + moved, atol=1e-8)
    assert not len(filter_.parameters)


@pytest.mark.parametrize("links", [200, 0])
def test_a_tag_starts_cold_outvotes_a_blocked_anchor_and_is_found_where_it_is_carried(links):
    rig = Rig(HALL, model="position3d", robots=[TAG], filter={"max_links": links})
    random = np.random.default_rng(0)
    for t in rig.steps(120):
        point = np.array([3 + t / 2, 4, 1.5])
        differences(rig, point, random.normal(0, 0.05, 6) + (t > 4) * np.eye(6)[4] * 2)
        if t > 1:
            assert rig.status() == Status.TRACKING and off(rig, point)[0] < 0.6
    assert ("a", "a4") in rig.localizer.health().suspect_links
    for _ in rig.steps(30):
        differences(rig, [2, 8, 1], random.normal(0, 0.05, 6))
    assert rig.status() == Status.TRACKING and off(rig, [2, 8, 1])[0] < 0.4


def test_a_difference_longer_than_its_baseline_is_counted_and_named():
    rig = Rig(HALL, model="position3d", robots=[TAG])
    for _ in rig.steps(10):
        differences(rig, [4, 4, 1])
        rig.send("tdoa", peer=("a4", "a0"), stamp=rig.now - 0.01, difference=9.0)
        rig.send("tdoa", peer=("a4", "a4"), difference=0.0)
    assert rig.refused["impossible tdoa"] == rig.refused["to itself"] == 10
    assert "a4, a0 is longer than their distance" in " ".join(rig.localizer.notices())
    assert off(rig, [4, 4, 1])[0] < 0.01


def test_a_tag_far_outside_its_anchors_is_not_vouched_for():
    rig = Rig(HALL, model="position3d", robots=[TAG])
    for t in rig.steps(80):
        differences(rig, [6 + 3 * t, 5, 1])
    assert rig.status() == Status.AMBIGUOUS


@pytest.mark.parametrize("kind", ["range", "tdoa"])
@pytest.mark.parametrize("height", [1.0, 7.0])
def test_a_level_plane_of_anchors_costs_the_height_and_not_the_pose(kind, height):
    rig, random = Rig(CEILING, model="position3d", robots=[TAG]), np.random.default_rng(0)
    for t in rig.steps(40):
        point = np.array([3 + t / 2, 4, height])
        noisy = point + random.normal(0, 0.03, 3)
        rig.ranges(noisy) if kind == "range" else differences(rig, noisy)
    found = rig.localizer.estimates()
    assert rig.status() == Status.TRACKING and rig.sigma() < 0.3
    assert_allclose(found.poses[0, :3], [*point[:2], 1.0], atol=0.5)  # the more usual side
    assert max(off(rig, [*point[:2], z])[1] for z in (1.0, 7.0)) ** 2 < 7.8
    assert "above or below" in " ".join(rig.localizer.notices())


def test_a_ceiling_gives_the_height_back():
    rig = Rig(CEILING, model="position3d", robots=[TAG], site={"ceiling_m": 4.2})
    for _ in rig.steps(20):
        rig.ranges([3, 4, 1])
    assert off(rig, [3, 4, 1])[0] < 0.05 and off(rig, [3, 4, 7])[1] > 3
    assert not rig.localizer.notices()
