"""The method `regions` against one band."""

import numpy as np
import pytest

from benchmarks.moving_fleet import PAPER, UWB, MovingFleet, links, ranges, scatter
from lbekf_ros import Effect, FleetFilter, LbekfError, Positions, Ranges
from lbekf_ros.estimation.regions.strips import Strips


def test_a_small_fleet_is_exactly_one_band():
    fleet = MovingFleet(300, **UWB, heading=True)
    band, regions = filters = fleet.filter(), fleet.filter("regions")
    fleet.run(filters, 12)
    assert regions.statistics == band.statistics
    assert np.array_equal(regions.mean, band.mean)
    assert np.array_equal(regions.marginals, band.marginals)


def test_strips_agree_with_one_band_as_agents_cross_between_them():
    fleet = MovingFleet(1600, **PAPER)
    band, regions = filters = fleet.filter(), fleet.filter("regions")
    error, variance = fleet.run(filters, 33)  # past the first review of the strips
    assert regions.statistics.regions > 1
    assert regions.statistics.dropped == 0
    assert error[1] / error[0] == pytest.approx(1, abs=0.01)
    assert 1 <= variance[1] / variance[0] < 1.03
    sigmas = np.sqrt(band.marginals.diagonal(axis1=1, axis2=2))
    assert (np.abs(regions.mean - band.mean) < sigmas).all()
    assert sorted(regions.labels) == list(range(1600))


def sigmas_apart(band, regions):
    """The root mean square difference of the means, in the band's sigmas."""
    gaps = band.model.wrapped(regions.mean - band.mean)
    return np.sqrt((gaps**2 / band.marginals.diagonal(axis1=1, axis2=2)).mean())


def test_strips_agree_with_one_band_on_headings():
    fleet = MovingFleet(1600, **PAPER, heading=True)
    band, regions = filters = fleet.filter(), fleet.filter("regions")
    error, variance = fleet.run(filters, 5)
    assert regions.statistics.regions > 1 and sigmas_apart(band, regions) < 0.15
    assert error[1] / error[0] == pytest.approx(1, abs=0.02)
    assert variance[1] / variance[0] == pytest.approx(1, abs=0.03)


def test_strips_agree_with_one_band_in_three_dimensions_and_on_a_shared_parameter():
    rng, points, true_offset = np.random.default_rng(0), scatter(1600, dimension=3), 0.4
    start, (i, j), beacons = rng.normal(points, 0.3), links(points), np.arange(0, 1600, 5)
    band, regions = filters = [FleetFilter(start, 0.09, m) for m in ("banded", "regions")]
    for estimator in filters:
        offset = Effect(estimator.add_parameters(0.0, 1.0)[0], np.ones(len(i)))
    for _ in range(3):
        distances = ranges(points, i, j, 0.25, rng).value + true_offset
        fixes = Positions(beacons, rng.normal(points[beacons], 0.5), 0.25)
        for estimator in filters:
            estimator.predict(0 * points, 1e-3)
            estimator.update(Ranges(i, j, distances, 0.25, effects=[offset]), fixes)
    assert regions.statistics.regions > 1 and sigmas_apart(band, regions) < 0.15
    assert regions.parameters == pytest.approx([true_offset], abs=0.02)
    assert 1 <= regions.parameter_covariance / band.parameter_covariance < 4


def test_strips_with_no_beacon_claim_no_more_than_one_band():
    fleet = MovingFleet(1600, **PAPER)
    fleet.beacons = np.flatnonzero(fleet.points.max(axis=1) < 30)
    band, regions = filters = fleet.filter(), fleet.filter("regions")
    error, variance = fleet.run(filters, 10)
    assert regions.statistics.regions > 1
    assert error[1] / variance[1] < 1.05 * error[0] / variance[0]
    assert (regions.marginals[:, 0, 0] > 0.9 * band.marginals[:, 0, 0]).all()


def test_agents_leave_and_join_strips_and_the_rest_stay_as_they_were():
    fleet = MovingFleet(1600, **PAPER)
    regions = fleet.filter("regions")
    fleet.run([regions], 3)
    before = regions.mean
    regions.remove(np.arange(1590, 1600))
    regions.add(fleet.points[1590:], 5.0)
    assert np.array_equal(regions.mean[:1590], before[:1590])
    assert regions.marginals[1590:] == pytest.approx(np.tile(5 * np.eye(2), (10, 1, 1)))
    error, variance = fleet.run([regions], 3)
    assert error / variance < 1.3


def test_a_link_that_no_strip_holds_is_counted():
    fleet = MovingFleet(1600, **PAPER, long=3)
    regions = fleet.filter("regions")
    fleet.run([regions], 2)
    assert regions.statistics.dropped == 6


def test_a_refused_update_changes_no_strip():
    fleet = MovingFleet(1600, **PAPER)
    tried, spared = filters = fleet.filter("regions"), fleet.filter("regions")
    fleet.run(filters, 2)
    with pytest.raises(LbekfError):
        tried.update(Positions([0], [[1e308, 0]], 1e-9), Ranges([0], [1], [1e308], 1e-9))
    fleet.run(filters, 1)
    assert np.array_equal(tried.mean, spared.mean)


@pytest.mark.parametrize("option", [{"workers": 2}, {"scheduler": "tcp://127.0.0.1:1"}])
def test_workers_need_regions(option):
    with pytest.raises(LbekfError, match="regions"):
        FleetFilter([[0, 0]], 1.0, **option)


def test_a_strip_that_does_not_know_a_heading_has_no_say_in_it():
    points = scatter(1600)
    strips = Strips.whole(1600).reviewed(points, 15.0, np.ones(1600, dtype=bool), False)
    variances = [np.full((len(members), 3), 1e-3) for members in strips.members]
    shared = np.isin(strips.members[0], strips.members[1])
    variances[0][shared, 2] = 100.0
    weights = strips.weights(points, [v[:, :, None] * np.eye(3) for v in variances])
    assert shared.any() and np.quantile(100.0 * weights[0][shared], 0.9) < 0.6**2


def test_a_fleet_that_grows_is_cut_only_once_that_is_allowed():
    points = scatter(1500)
    filter_, distances = (
        FleetFilter(points[:9], 1.0, "regions"),
        ranges(points, *links(points), 1.0, np.random.default_rng(0)),
    )
    filter_.allow_regions(False)
    filter_.add(points[9:], 1.0)
    for allowed in (False, True):
        filter_.allow_regions(allowed)
        filter_.update(distances)
        assert (filter_.statistics.regions > 1) == allowed
