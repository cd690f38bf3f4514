import numpy as np
import pytest

from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.batch import Anchors
from lbekf_ros.estimation.measurements import (
    Bearings,
    Headings,
    Positions,
    Ranges,
    RelativePositions,
    SignalStrengths,
)
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.estimation.placement import place

POSE = MODELS["pose2d"]
STATE = np.array([1.0, 2.0, 2.5])
SPREAD = np.array([[-6.0, -3.0, 0.3], [8.0, -2.0, 2.0], [2.0, 9.0, -1.0], [-7.0, 8.0, 0.0]])
LINE = np.array([[-6.0, -3.0, 0.0], [0.0, -3.0, 0.0], [3.0, -3.0, 0.0], [9.0, -3.0, 0.0]])


def track(length=0.0, curvature=1e-9, rows=20):
    """Where a robot was along an arc, relative to where it is now."""
    turn = curvature * np.linspace(-length, 0, rows)
    return np.column_stack([np.sin(turn) / curvature, (1 - np.cos(turn)) / curvature, turn])


def read(kind, peers, offsets, sigma, *, state=STATE, model=POSE, seen=False, **faults):
    """A noisy batch, with one row for each peer at each offset."""
    rng = np.random.default_rng(faults.get("seed", 0))
    offsets = np.repeat(offsets[:, : model.size], 1 if peers is None else len(peers), axis=0)
    rows, options = len(offsets), {"offset_j" if seen else "offset_i": offsets}
    ends = [np.zeros(rows, dtype=int)]
    if peers is not None:
        ends.insert(0 if seen else 1, Anchors(np.resize(peers[:, : model.size], offsets.shape)))
        options["weight"] = np.full(rows, faults.get("weight", 0.2))
    columns = model.dimension if kind in (Positions, RelativePositions) else 1
    blank = kind(*ends, np.zeros((rows, columns)), 1.0, **options)
    values = rng.normal(0, sigma, (rows, columns))
    values -= blank.residual(*blank.states(state[None], model), model)
    gross = rng.random((rows, 1)) < faults.get("outliers", 0.0)
    values += gross * sigma * rng.uniform(10, 50, values.shape) * rng.choice([-1, 1], values.shape)
    return kind(*ends, values, sigma**2, **options)


def misfit(placement, state=STATE, model=POSE):
    error = model.wrapped(placement.state - state)
    return error @ np.linalg.solve(placement.covariance, error)


CASES = {
    "three spread peers": ([read(Ranges, SPREAD[:3], track(), 0.1)], True, False),
    "a lever arm": ([read(Ranges, SPREAD[:3], track() + np.array([0.3, 0, 0]), 0.1)], True, False),
    "one peer": ([read(Ranges, SPREAD[:1], track(4, 0.5), 0.1)], False, False),
    "two peers": ([read(Ranges, SPREAD[:2], track(), 0.1)], False, False),
    "peers in a line": ([read(Ranges, LINE, track(), 0.1)], False, False),
    "two peers, going straight": ([read(Ranges, SPREAD[:2], track(3), 0.1)], False, False),
    "two peers, turning": ([read(Ranges, SPREAD[:2], track(4, 0.5), 0.1)], True, True),
    "ranged by peers": ([read(Ranges, SPREAD, track(2), 0.1, seen=True)], True, True),
    "outliers": ([read(Ranges, SPREAD, track(3, rows=60), 0.1, outliers=0.25)], True, True),
    "signal strength": ([read(SignalStrengths, SPREAD, track(), 2.0)], True, False),
    "one fix": ([read(Positions, None, track(rows=1), 1.5)], True, False),
    "one old fix": ([read(Positions, None, track(10)[:1], 1.5)], False, False),
    "a GPS track": ([read(Positions, None, track(10), 1.5)], True, True),
    "a compass": ([read(Headings, None, track(), 0.1)], False, True),
    "two landmarks": (
        [read(k, SPREAD[:2], track(rows=5), s) for k, s in ((Ranges, 0.4), (Bearings, 0.03))],
        True,
        True,
    ),
    "one landmark": (
        [read(k, SPREAD[:1], track(), s) for k, s in ((Ranges, 0.2), (Bearings, 0.03))],
        False,
        False,
    ),
    "seen by a peer": (
        [read(k, SPREAD[:1], track(), s, seen=True) for k, s in ((Ranges, 0.4), (Bearings, 0.03))],
        True,
        False,
    ),
    "bearings alone": ([read(Bearings, SPREAD, track(), 0.03)], True, True),
    "relative positions": ([read(RelativePositions, SPREAD[:2], track(), 0.2)], True, True),
}


@pytest.mark.parametrize(("batches", "located", "oriented"), CASES.values(), ids=CASES)
def test_the_verdict_matches_the_geometry(batches, located, oriented):
    placement = place(batches, POSE)
    assert (placement.located, placement.oriented) == (located, oriented)
    assert misfit(placement) < 14
    assert placement.covariance[2, 2] <= np.pi**2 / 3
    np.linalg.cholesky(placement.covariance)
    np.testing.assert_array_equal(place(batches, POSE).state, placement.state)


@pytest.mark.parametrize("side", [1, -1])
def test_the_covariance_spans_the_mirror_and_a_guess_only_picks_a_side(side):
    images = {1: STATE, -1: np.array([1.0, -8.0, 0.0])}
    placement = place([read(Ranges, LINE, track(), 0.1)], POSE, guess=images[side])
    assert not placement.located
    np.testing.assert_allclose(placement.state[:2], images[side][:2], atol=0.2)
    assert misfit(placement, images[-side]) < 9


@pytest.mark.parametrize(("peers", "located"), [(3, False), (4, True)])
def test_three_dimensions_need_four_peers(peers, located):
    model = MODELS["position3d"]
    points = np.column_stack([SPREAD[:, :2], [0.0, -1.0, -2.0, 9.0]])[:peers]
    placement = place([read(Ranges, points, track(), 0.1, model=model)], model)
    assert (placement.located, placement.oriented) == (located, False)
    assert misfit(placement, model=model) < 14


def test_a_fix_without_altitude_does_not_locate():
    fix = Positions([0], [[1.0, 2.0, 0.0]], np.diag([2.0, 2.0, 1e8])[None])
    assert not place([fix], MODELS["position3d"]).located


def test_weights_discount_information_but_not_the_judging_of_outliers():
    full, slight = (
        place([read(Ranges, SPREAD, track(), 0.1, outliers=0.2, weight=weight)], POSE)
        for weight in (1.0, 0.1)
    )
    assert slight.covariance[0, 0] == pytest.approx(10 * full.covariance[0, 0], rel=0.05)
    assert slight.inliers == full.inliers == pytest.approx(0.8, abs=0.1)


def test_readings_that_agree_on_nothing_place_nothing():
    placement = place([read(Ranges, SPREAD, track(2), 0.1, outliers=1.0)], POSE)
    assert not placement.located
    assert not placement.oriented
    assert placement.inliers < 0.5


def test_readings_of_no_weight_place_nothing():
    placement = place([read(Ranges, SPREAD, track(2), 0.1, weight=0.0)], POSE)
    assert not placement.located
    np.linalg.cholesky(placement.covariance)


def test_a_wrong_answer_is_not_called_located_or_oriented():
    located = 0
    for seed in range(200):
        rng = np.random.default_rng(seed)
        peers = rng.uniform(-10, 10, (rng.integers(1, 6), 3))
        state = rng.uniform(-3, 3, 3)
        path = track(rng.choice([0, 1, 4]), rng.choice([1e-9, 0.5]))
        batch = read(Ranges, peers, path, 0.1, state=state, outliers=0.25 * (seed % 2), seed=seed)
        placement = place([batch], POSE)
        error = POSE.wrapped(placement.state - state)
        assert not placement.located or np.hypot(*error[:2]) < 1
        assert not placement.oriented or abs(error[2]) < 0.8
        located += placement.located
    assert located > 100


def test_no_rows_give_no_placement():
    assert place([], POSE) is None
    assert place([Headings([], [], 1.0)], POSE) is None


@pytest.mark.parametrize("batch", [Ranges([0], [1], [3.0], 0.01), Headings([1], [0.0], 0.01)])
def test_other_agents_are_refused(batch):
    with pytest.raises(LbekfError, match="agent 0"):
        place([batch], POSE)


def test_a_solution_does_not_become_the_only_one_by_leaving_readings_out():
    """The mirror image refuses a third peer, whose many readings fit the truth only loosely."""
    peers = np.vstack([LINE[:, :2], np.tile([2.0, 9.0], (30, 1))])
    distances = np.linalg.norm(peers - STATE[:2], axis=1) + np.r_[[0.0] * 4, [0.2, -0.2] * 15]
    weight = np.r_[[1.0] * 4, [1 / 30] * 30]
    ranges = Ranges(np.zeros(34, int), Anchors(peers), distances, 0.01, weight=weight)
    found = place([ranges], MODELS["position2d"], covariance=lambda _: 0.01 * np.eye(34))
    assert not found.located or np.allclose(found.state, STATE[:2], atol=0.3)
    gap = found.state - STATE[:2]
    assert gap @ np.linalg.solve(found.covariance, gap) < 6
