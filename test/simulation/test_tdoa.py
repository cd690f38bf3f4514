"""Simulated differences of ranges."""

import numpy as np
import pytest
from support.scenarios import EXACT, pairs, run, scenario_with

PLACES = np.array([[0, 0, 2], [40, 0, 3], [40, 40, 1], [0, 40, 5]])
ANCHORS = [
    {"name": f"a{k}", "ids": 1001 + k, "position": at} for k, at in enumerate(PLACES.tolist())
]
EXACT_LEGS = {"sigma": 1e-5, "bias_sigma": 0}


def tags(count, noise=EXACT_LEGS, kinds=("tdoa",), sections=None, **settings):
    return scenario_with(
        kinds,
        count,
        {"sensing_radius_m": 99, **settings},
        anchors=ANCHORS,
        sensors=EXACT | {"tdoa": noise},
        **(sections or {}),
    )


def errors(truth, readings):
    """Of each tag's three differences, (N, 3)."""
    tdoa = readings["tdoa"]
    plus, minus = (
        np.linalg.norm(truth.poses[tdoa.agent - 1, :3] - PLACES[end - 1001], axis=1)
        for end in tdoa.peers
    )
    return (tdoa.values["difference"] - (plus - minus)).reshape(-1, 3)


@pytest.mark.parametrize(
    ("scheme", "minus", "correlations"),
    [("reference", [1, 1, 1], [0.5, 0.5, 0.5]), ("successive", [1, 2, 3], [-0.5, 0, -0.5])],
)
def test_differences_that_share_an_anchor_are_correlated(scheme, minus, correlations):
    [(truth, readings)] = run(tags(1, tdoa_pairs=scheme), 1)
    assert (np.array(readings["tdoa"].peers) - 1000).tolist() == [[2, 3, 4], minus]
    assert errors(truth, readings) == pytest.approx(0, abs=1e-4)
    for noise in ({"sigma": 0.2, "bias_sigma": 0}, {"sigma": 1e-5, "bias_sigma": 0.2}):
        first, second = (errors(*step) for step in run(tags(800, noise, tdoa_pairs=scheme), 2))
        assert first.std() == pytest.approx(0.2, rel=0.06)
        assert np.corrcoef(first.T)[np.triu_indices(3, 1)] == pytest.approx(correlations, abs=0.1)
        lasting = np.corrcoef(first.ravel(), second.ravel())[0, 1]
        assert lasting == pytest.approx(0.95 if noise["bias_sigma"] else 0, abs=0.07)


def test_a_faulty_leg_spoils_both_its_differences():
    faults = {"biased_links": {"between": ["r1", "a1"], "bias_m": 2}}
    [step] = run(tags(2, tdoa_pairs="successive", faults=faults), 1)
    assert errors(*step) == pytest.approx(np.array([[2, -2, 0], [0, 0, 0]]), abs=1e-4)
    [step] = run(tags(500, faults={"blocked": {"share": 0.1, "excess_m": [3, 3]}}), 1)
    found = errors(*step)
    assert (found > 2).mean() == pytest.approx(0.09, abs=0.03)
    assert (found < -2).all(axis=1).mean() == pytest.approx(0.1 * 0.9**3, abs=0.03)


def test_differences_may_be_stamped_late_and_delivered_late():
    late = run(tags(2, faults={"miscalibration": {"tdoa_delay_s": 0.2}}), 4)
    queued = run(tags(2, faults={"delivery": {"backlog_s": 0.15}}), 4)
    for steps in (late, queued):
        assert errors(steps[1][0], steps[3][1]) == pytest.approx(0, abs=1e-4)


def test_a_tag_with_differences_alone_answers_no_ranging():
    inputs = [
        {"kind": "range", "topic": "ranges", "robots": [1, 3]},
        {"kind": "tdoa", "topic": "tdoa", "robots": [2, 3]},
    ]
    [(_, readings)] = run(tags(4, sections={"inputs": inputs}), 1)
    assert {pair for pair in pairs(readings["range"]) if pair[1] < 5} == {(1, 3), (1, 4), (3, 4)}
    assert set(readings["tdoa"].agent) == {2, 3}
