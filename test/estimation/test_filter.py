"""What the caller sees, whichever the method: arguments, errors and edge cases."""

import copy
import tracemalloc

import numpy as np
import pytest

from benchmarks.moving_fleet import PAPER, UWB, MovingFleet, links, ranges, scatter
from lbekf_ros import (
    Anchors,
    Bearings,
    FleetFilter,
    Headings,
    LbekfError,
    Pairwise,
    Positions,
    Ranges,
    SignalStrengths,
)
from lbekf_ros.errors import MemoryLimitError, NumericalError
from lbekf_ros.estimation.filter import METHODS

every_method = pytest.mark.parametrize("method", METHODS)
TRIANGLE = [[0, 0], [4, 0], [0, 3]]


def assert_same_future(first, second, fleet):
    """Two filters are equal now, and after more steps, which bring out their correlations."""
    for _ in range(2):
        assert first.statistics == second.statistics
        np.testing.assert_allclose(first.mean, second.mean, rtol=0, atol=1e-12)
        np.testing.assert_allclose(first.marginals, second.marginals, rtol=0, atol=1e-12)
        fleet.run([first, second], 1)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("mean", mean) for mean in ([1, 2], [[1]], [[0, np.nan]], [["a", "b"]], None, [[1j, 0]])),
        *(("covariance", covariance) for covariance in (0, -1, np.inf, [1, 1], np.ones((3, 2, 2)))),
        ("covariance", [[[1, 0.5], [0, 1]]] * 3),
        ("method", "fast"),
        ("model", "pose6d"),
        ("iterations", 0),
        *(("bandwidth", bandwidth) for bandwidth in (-1, 2.5, True, "8")),
        ("ordering", None),
        ("modes", -1),
        *(("gate", gate) for gate in (0, 1, "high", [0.9, 0.99])),
        ("robust", True),
        ("linearization", "cubature"),
        ("memory_limit_mb", 0),
        ("threads", 0),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(LbekfError, match=f"^{name} "):
        FleetFilter(**{"mean": TRIANGLE, "covariance": 1.0, name: value})


BAD_CALLS = [
    ("displacement", lambda f: f.predict(np.zeros((2, 2)), 1.0)),
    ("displacement", lambda f: f.predict(f.mean * np.nan, 1.0)),
    ("variance", lambda f: f.predict(f.mean, -1.0)),
    ("batches", lambda f: f.update([Ranges([0], [1], [1.0], 1.0)])),
    ("i", lambda f: f.update(Positions([0], [[1, 1]], 1.0), Ranges([len(f)], [1], [1.0], 1.0))),
    ("i", lambda f: f.update(Ranges([0.5], [1], [1.0], 1.0))),
    ("i and j", lambda f: f.update(Ranges([1], [1], [1.0], 1.0))),
    ("i and j", lambda f: f.update(Ranges([0, 2], [1], [1.0], 1.0))),
    ("i or j", lambda f: f.update(Ranges(Anchors([0, 0]), Anchors([1, 1]), [1.0], 1.0))),
    ("j", lambda f: f.update(Ranges([0], [-1], [1.0], 1.0))),
    ("j", lambda f: f.update(Ranges([0], None, [1.0], 1.0))),
    ("j", lambda f: f.update(Ranges([0], Anchors([[1, 2, 3]]), [1.0], 1.0))),
    ("distance", lambda f: f.update(Ranges([0], [1], [np.inf], 1.0))),
    ("distance", lambda f: f.update(Ranges([0], [1], [1.0, 2.0], 1.0))),
    ("variance", lambda f: f.update(Ranges([0], [1], [1.0], 0.0))),
    ("height", lambda f: f.update(Ranges([0], [1], [1.0], 1.0, height=[1, 2]))),
    ("weight", lambda f: f.update(Ranges([0], [1], [1.0], 1.0, weight=[2.0]))),
    ("offset_j", lambda f: f.update(Ranges([0], [1], [1.0], 1.0, offset_j=[[1, 2, 3]]))),
    ("exponent", lambda f: f.update(SignalStrengths([0], [1], [-50], 1.0, exponent=0))),
    ("position", lambda f: f.update(Positions([0], [[1, 2, 3]], 1.0))),
    ("bearing", lambda f: f.update(Bearings([0], [1], [[1, 2]], 1.0))),
    ("Headings", lambda f: f.update(Headings([0], [1.0], 1.0))),
    ("function", lambda f: f.update(Pairwise(None, [0], [1], [1.0], 1.0))),
    ("function", lambda f: f.update(Pairwise(lambda a, b: 1.0, [0], [1], [1.0], 1.0))),
    ("mean", lambda f: f.add([1, 2], 1.0)),
    ("covariance", lambda f: f.add([[1, 2]], [1.0, 1.0, 1.0])),
    ("agents", lambda f: f.remove([len(f)])),
    ("agents", lambda f: f.reset([1, 1], [[0, 0], [1, 1]], 1.0)),
    ("mean", lambda f: f.reset([1], [[0, 0], [1, 1]], 1.0)),
    ("covariance", lambda f: f.reset([1], [[0, 0]], 0.0)),
    ("shared", lambda f: f.widen(f.mean)),
]


def twins(method):
    fleet = MovingFleet(30 if method == "paper" else 120, **UWB)
    filters = [fleet.filter(method, modes=8) for _ in range(2)]
    fleet.run(filters, 3)
    return fleet, *filters


@every_method
def test_a_bad_argument_is_named_and_changes_nothing(method):
    fleet, abused, spared = twins(method)
    for name, call in BAD_CALLS:
        with pytest.raises(LbekfError, match=f"^{name} [^\n]*$"):
            call(abused)
    assert_same_future(abused, spared, fleet)


@every_method
def test_a_step_without_a_finite_result_changes_nothing(method):
    fleet, abused, spared = twins(method)
    absurd = Pairwise(lambda a, b: 1e-10 * a[:, 0], [0], Anchors([0, 0]), [1e30], 1e-30)
    with pytest.raises(NumericalError):
        abused.update(*fleet.read(), absurd)
    assert_same_future(abused, spared, fleet)


@every_method
def test_nothing_is_shared_with_the_caller(method):
    def run(spoil):
        given = [np.array(TRIANGLE, dtype=float), np.tile(np.eye(2), (3, 1, 1))]
        estimator = FleetFilter(*given, method, gate=0.999)
        estimator.predict(*given)
        estimator.add(*given)
        given.append(np.ones((6, 2, 1)))
        estimator.widen(given[-1])
        given += [np.array([0, 1]), np.array([1, 2]), np.array([8.5, 9.5]), np.ones(2)]
        batch = Ranges(*given[-4:])
        for _ in range(2):
            for array in [*given, estimator.mean, estimator.marginals, estimator.labels] * spoil:
                array[:] = 0
            given.append(estimator.update(batch)[0].residual)
        return np.append(estimator.mean, estimator.marginals)

    np.testing.assert_allclose(run(spoil=True), run(spoil=False), atol=1e-12)


@every_method
def test_a_deep_copy_goes_its_own_way(method):
    fleet, original, twin = twins(method)
    duplicate = copy.deepcopy(original)
    original.predict(original.mean, 1.0)
    assert_same_future(duplicate, twin, fleet)


@every_method
def test_plain_numbers_lists_and_empty_lists(method):
    estimator = FleetFilter(TRIANGLE, 1, method, gate=np.array(0.99))
    estimator.predict([[1, 0]] * 3, 0)
    estimator.update()
    estimator.update(Ranges([], [], [], 1), Ranges([], Anchors([]), [], []), Positions([], [], 1))
    estimator.add([], 1)
    estimator.remove([])
    estimator.reset([], [], 1)
    estimator.update(Positions(0, [3, 0], 1), Ranges(1, Anchors([5, 2]), 1, 1))
    np.testing.assert_allclose(estimator.mean, [[2, 0], [5, 0.5], [1, 3]], atol=1e-12)


@every_method
@pytest.mark.parametrize("model", ["position3d", "pose2d"])
def test_a_fleet_of_none_and_of_one(method, model):
    estimator = FleetFilter(np.zeros((0, 3)), 1.0, method, model=model)
    for _ in range(2):
        estimator.predict([], 1.0)
        assert estimator.marginals.shape == (0, 3, 3)
        estimator.add([[0, 0, 0]], 1.0)
        estimator.update(Positions([0], [[2, 0, 0][: estimator.model.dimension]], 1.0))
        np.testing.assert_allclose(estimator.mean, [[1, 0, 0]], atol=1e-12)
        estimator.remove(0)


@every_method
def test_a_fleet_that_starts_on_one_spot(method):
    rng, points = np.random.default_rng(0), scatter(100)
    estimator = FleetFilter(np.zeros((100, 2)), 1e4, method)
    for _ in range(4):
        fixes = Positions(np.arange(100), rng.normal(points), 1.0)
        estimator.predict(0 * points, 0.1)
        estimator.update(ranges(points, *links(points), 10.0, rng), fixes)
    assert np.square(estimator.mean - points).mean() < 0.4


@pytest.mark.parametrize("ordering", ["auto", "sort", "projection", "rcm", "none"])
@pytest.mark.parametrize("method", ["banded", "paper"])
def test_every_ordering_follows_dense_after_a_first_update_of_fixes_alone(method, ordering):
    fleet = MovingFleet(100 if method == "banded" else 40, **PAPER)
    filters = fleet.filter(method, ordering=ordering), fleet.filter("dense")
    fixes = fleet.read()[1]
    for estimator in filters:
        estimator.update(fixes)
    ours, dense = fleet.run(filters, 8).T
    np.testing.assert_allclose(ours, dense, rtol=0.01 if method == "banded" else 0.15)
    assert (filters[0].labels == np.arange(len(filters[0]))).all() == (ordering == "none")


@pytest.mark.parametrize("method", ["banded", "paper"])
@pytest.mark.parametrize("bandwidth", [0, 1, 3])
def test_readings_outside_a_fixed_band_are_counted(method, bandwidth):
    points = np.column_stack([np.arange(140.0), np.zeros(140)])
    estimator = FleetFilter(points, 1.0, method, bandwidth=bandwidth, ordering="none")
    near = np.arange(70)
    estimator.update(Ranges(near, near + 70, np.full(70, 71.0), 1.0), Positions([0], [[0, 0]], 1))
    assert estimator.statistics.out_of_band == 70
    applied = (estimator.marginals[70:, 0, 0] < 1).sum()
    assert estimator.statistics.dropped == 70 - applied == (6 if method == "banded" else 0)


@every_method
def test_a_band_wider_than_any_fleet(method):
    estimator = FleetFilter(TRIANGLE, 1.0, method, bandwidth=10**30)
    estimator.update(Ranges([0], [1], [7.0], 1.0))
    np.testing.assert_allclose(estimator.mean[:2, 0], [-1, 5])


def refusal_and_peak(call):
    tracemalloc.start()
    try:
        with pytest.raises(MemoryLimitError, match=r"agents .* need \d+ MB") as refusal:
            call()
        return str(refusal.value), tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@every_method
def test_a_band_that_cannot_fit_is_refused_before_it_is_allocated(method):
    points = scatter(20_000)
    message, peak_mb = refusal_and_peak(lambda: FleetFilter(points, 1.0, method, bandwidth=20_000))
    assert message.startswith("20000 agents") and "memory_limit_mb is 4096" in message
    assert peak_mb < 10


def test_links_or_newcomers_that_need_too_much_memory_are_refused():
    points = scatter(3000)
    batch = ranges(points, *links(points), 1.0, np.random.default_rng(0))
    estimator = FleetFilter(points, 1.0, ordering="none", memory_limit_mb=100)
    assert refusal_and_peak(lambda: estimator.update(batch))[1] < 10
    assert refusal_and_peak(lambda: estimator.add(scatter(100_000), 1.0))[1] < 40
    np.testing.assert_array_equal(estimator.mean, points)


def test_an_update_uses_one_blas_thread_however_many_the_process_has():
    pools = pytest.importorskip("threadpoolctl")
    threads = []

    def spy(a, b):
        threads.extend(
            pool["num_threads"] for pool in pools.threadpool_info() if pool["user_api"] == "blas"
        )
        return b[:, 0] - a[:, 0]

    with pools.threadpool_limits(4):
        FleetFilter([[0, 0], [1, 0]], 1.0).update(Pairwise(spy, [0], [1], [1.0], 1.0))
    assert set(threads) == {1}
