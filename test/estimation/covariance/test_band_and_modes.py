"""The default method on fleets too large for one panel, against the dense EKF."""

import tracemalloc

import numpy as np
import pytest

from benchmarks.moving_fleet import PAPER, UWB, MovingFleet, links, ranges, scatter
from lbekf_ros import FleetFilter, Positions, Ranges
from lbekf_ros.estimation.covariance import modes


def against_dense(fleet, steps, share=1.0, **options):
    """The banded filter, and its squared error and reported variance over the dense one's."""
    banded = fleet.filter(**options)
    ours, dense = fleet.run([banded, fleet.filter("dense")], steps, share).T
    return banded, *(ours / dense)


def test_200_moving_agents_with_shuffled_labels():
    banded, error, variance = against_dense(MovingFleet(200, **PAPER), 100)
    assert error == pytest.approx(1, abs=0.02) and variance == pytest.approx(1, abs=0.02)
    assert banded.statistics.relabelings > 5
    assert banded.statistics.bandwidth < 150 and banded.statistics.modes == 0


@pytest.mark.parametrize(("heading", "long"), [(False, 0), (True, 0), (False, 5)])
def test_400_agents_with_precise_ranges_and_few_beacons(heading, long):
    fleet = MovingFleet(400, **UWB, heading=heading, long=long)
    banded, error, variance = against_dense(fleet, 30)
    assert error == pytest.approx(1, abs=0.03) and variance == pytest.approx(1, abs=0.1)
    assert banded.statistics.modes > 0 and banded.statistics.bandwidth < len(fleet.start.flat) / 4
    assert banded.statistics.out_of_band >= 30 * long and banded.statistics.dropped == 0


def test_modes_that_change_slowly_are_seldom_found_anew_and_stay_close_to_dense(monkeypatch):
    found, extract = [], modes.extract
    monkeypatch.setattr(modes, "extract", lambda *given: found.append(1) or extract(*given))
    fleet = MovingFleet(200, 0.1, 0.01, 0.01, heading=True)
    fleet.noise[:] = 1e-4
    banded, error, variance = against_dense(fleet, 30)
    assert banded.statistics.modes > 0 and len(found) < 15
    assert error == pytest.approx(1, abs=0.03) and variance == pytest.approx(1, abs=0.02)


def test_without_modes_such_a_fleet_would_be_overconfident():
    assert against_dense(MovingFleet(250, **UWB), 20, modes=0)[2] < 0.9


@pytest.mark.parametrize("share", [0.1, 0.3])
def test_updates_that_each_bring_only_some_of_the_links(share):
    _, error, variance = against_dense(MovingFleet(250, **UWB), 60, share)
    assert error == pytest.approx(1, abs=0.03) and variance == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("bandwidth", [0, 1, 20])
def test_a_band_fixed_too_narrow_still_works_and_does_not_keep_relabeling(bandwidth):
    fleet = MovingFleet(120, **PAPER)
    banded = fleet.filter(bandwidth=bandwidth)
    error, _ = fleet.run([banded], 10)
    assert error < 5
    assert banded.statistics.out_of_band > 0 and banded.statistics.relabelings <= 3


@pytest.mark.parametrize("heading", [False, True])
def test_joining_leaving_resetting_and_widening_with_modes(heading):
    fleet = MovingFleet(200, **UWB, heading=heading)
    filters = fleet.filter(), fleet.filter("dense")

    def both(action, *arguments):
        for estimator in filters:
            getattr(estimator, action)(*arguments)

    def run():
        fleet.run(filters, 3)
        banded, dense = (estimator.marginals[:, [0, 1], [0, 1]].sum() for estimator in filters)
        assert banded == pytest.approx(dense, rel=0.05)
        assert np.square(filters[0].mean - filters[1].mean)[:, :2].sum() < 0.03 * dense

    def fresh(agents):
        states = np.column_stack([fleet.points, fleet.course])[agents, : 2 + heading]
        return states, fleet.start_variance[agents]

    run()
    for count in 3, 40, 90:
        leaving = fleet.rng.permutation(200)[:count]
        before = np.delete(filters[0].marginals, leaving, axis=0)
        both("remove", leaving)
        np.testing.assert_array_equal(filters[0].marginals, before)
        both("add", *fresh(leaving))
        order = np.append(np.delete(np.arange(200), leaving), leaving)
        fleet.points, fleet.course = fleet.points[order], fleet.course[order]
        run()
        both("reset", leaving, *fresh(leaving))
        run()
    for _ in range(40):
        both("widen", np.tile(0.02 * np.eye(2 + heading, 2), (200, 1, 1)))
    run()
    assert filters[0].statistics.modes > 0
    both("remove", np.arange(200))
    assert filters[0].statistics.modes == 0


def test_a_whole_fleet_is_replaced_between_two_updates():
    fleet = MovingFleet(150, **UWB)
    banded = fleet.filter(modes=16)
    fleet.run([banded], 3)
    fleet.start = fleet.points
    banded.add(fleet.start, fleet.start_variance)
    banded.remove(np.arange(150))
    np.testing.assert_allclose(*fleet.run([banded, fleet.filter("dense")], 3).T, rtol=0.05)


def test_links_that_all_change_at_once_lose_no_reading():
    rng, points = np.random.default_rng(0), scatter(200)
    filters = [FleetFilter(points, 1.0, method) for method in ("banded", "dense")]
    for moved in points, rng.permutation(points):
        batch = ranges(moved, *links(moved), 10.0, rng)
        for estimator in filters:
            estimator.predict(moved - points, 0.1)
            estimator.update(batch)
    gap = np.square(filters[0].mean - filters[1].mean).sum()
    assert gap < 0.01 * filters[1].marginals[:, [0, 1], [0, 1]].sum()
    assert filters[0].statistics.bandwidth < 150 and filters[0].statistics.out_of_band == 0


def site(name, rng):
    along, across = rng.uniform(0, 1, 600), rng.uniform(0, 20, 600)
    if name == "corridor":
        return np.column_stack([across, 1000 * along])
    if name == "L":
        arm = np.column_stack([across, 500 * along])
        return np.vstack([arm[::2], arm[1::2, ::-1]])
    if name == "ring":
        angle = 2 * np.pi * along
        return (150 + across[:, None]) * np.column_stack([np.cos(angle), np.sin(angle)])
    return rng.uniform(0, 30, (600, 2)) + 200 * rng.integers(0, 4, (600, 2))


@pytest.mark.parametrize("name", ["corridor", "L", "ring", "groups"])
def test_awkward_sites_get_a_narrow_band_and_keep_it(name):
    rng = np.random.default_rng(0)
    points = site(name, rng)
    estimator = FleetFilter(points, 1.0)
    for _ in range(12):
        step = rng.normal(0, 0.5, points.shape)
        points = points + step
        estimator.predict(step, 0.02)
        fixes = Positions(np.arange(150), rng.normal(points[:150]), 1.0)
        estimator.update(ranges(points, *links(points), 10.0, rng), fixes)
        assert estimator.statistics.bandwidth < 140


@pytest.mark.parametrize("regime", [PAPER, UWB], ids=["paper", "uwb"])
def test_no_array_is_as_large_as_the_matrix(regime):
    fleet = MovingFleet(2500, **regime)
    tracemalloc.start()
    try:
        banded = fleet.filter(gate=0.999)
        fleet.run([banded], 4)
        banded.reset([0], fleet.points[:1], 1.0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert banded.statistics.relabelings > 1
    assert peak < 8 * 5000**2 / 2


def test_a_band_without_its_rim_stays_close_to_dense(monkeypatch):
    monkeypatch.setattr("lbekf_ros.banded.completion._LEAN_ABOVE", 64)  # as in a large fleet
    fleet = MovingFleet(600, **PAPER)
    lean, whole = fleet.filter(), fleet.filter(modes=0)
    errors, variances = fleet.run([lean, whole, fleet.filter("dense")], 20)
    assert variances[0] < variances[1] and not lean.statistics.modes
    assert errors[0] < 1.02 * errors[2] and variances[0] > 0.98 * variances[2]


def test_room_that_was_made_for_an_update_which_never_came_is_not_read_when_agents_join():
    """So it goes for a region that has some of a reading's links, but not all of its ends."""
    count = 400
    points = np.column_stack([np.arange(count), np.arange(count) % 2]).astype(float)
    fleet, chain = FleetFilter(points, 1.0, ordering="sort"), np.arange(count - 1)
    for _ in range(2):
        fleet.update(Ranges(chain, chain + 1, np.full(count - 1, 2**0.5), 0.01))
    plain = fleet._covariance
    stretched = plain.prepared(points, np.array([100]), np.array([180]))
    source, fresh = np.append(np.arange(count), -1), np.eye(2)[None]
    both = [one.reindexed(source, fresh, points[source]) for one in (plain, stretched)]
    assert np.array_equal(*(one.cross(chain[:-80], chain[80:]) for one in both))


@pytest.mark.parametrize("spread", [True, False], ids=["all along it", "at one place"])
def test_newcomers_to_a_long_fleet_join_their_neighbours_unless_they_crowd_one_panel(spread):
    """A strip of a very large fleet takes hundreds at each cut, and a new order would be slow."""
    points = np.column_stack([np.arange(3000), np.arange(3000) % 2]).astype(float)
    fleet, chain = FleetFilter(points, 1.0), np.arange(2999)
    fleet.update(Ranges(chain, chain + 1, np.full(2999, 2**0.5), 0.01))
    neighbours, before = np.arange(0, 3000, 10) * spread, fleet.marginals.copy()
    fleet.add(points[neighbours] + 0.1, 1.0)
    labels = fleet._covariance.labels
    np.testing.assert_array_equal(fleet.marginals[:3000], before)
    expected = labels[neighbours] + 1 if spread else np.arange(3000, 3300)
    np.testing.assert_array_equal(labels[3000:], expected)
