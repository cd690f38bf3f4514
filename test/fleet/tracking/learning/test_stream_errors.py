"""The lasting errors of links and receivers, as states."""

import numpy as np
import pytest
from support.localizer_rig import Rig
from support.site_run import SiteRun, inputs, robots

from lbekf_ros import parse_fleet
from lbekf_ros.fleet.check.description import learning

MULTIPATH = {"multipath": {"sigma_m": 0.2, "length_m": 3}}


def test_multipath_is_inside_the_ellipse_and_is_no_calibration_fault():
    run = SiteRun(MULTIPATH)
    run.assert_honest(0.3)
    assert "read" not in run.said and run.localizer.health().noise["range"]["bias_sigma"] > 0.15


def test_a_clean_hall_narrows_the_errors_it_started_with():
    run = SiteRun()
    run.assert_honest(0.09)
    assert run.nees.mean() / 2 > 0.2 and run.localizer.health().noise == {}


def test_radios_that_warm_up_are_followed():
    SiteRun({"warm_up": {"sigma_m": 0.15, "time_s": 20}}, seconds=40).assert_honest(0.15)


def test_standing_tags_stay_where_they_are_and_do_not_average_their_errors_away():
    places = {"a": [2, 5], "b": [7, 8], "c": [9, 3], "d": [5, 2]}
    tags = [{"name": name, "motion": "free", "start": at} for name, at in places.items()]
    rig = Rig({"west": [0, 0], "east": [6, -1]}, model="position2d", robots=tags)
    random, points = np.random.default_rng(0), places | rig.anchors
    links = [(a, b, random.normal(0, 0.15)) for a in places for b in points if a < b]
    for _ in rig.steps(400):
        for a, b, bias in links:
            distance = np.linalg.norm(np.subtract(points[a], points[b]))
            rig.send("range", a, b, range=random.normal(distance + bias, 0.02))
    for name, at in places.items():
        error = np.linalg.norm(rig.pose(name)[:2] - at)
        assert rig.sigma(name) > 0.08 and error < min(3 * rig.sigma(name), 0.6)


def test_links_beyond_the_limit_are_weighed_down_and_the_log_says_so():
    run = SiteRun(filter={"max_links": 12}, seconds=16)
    run.assert_honest(0.15)
    assert "more links than `filter.max_links`" in run.said


@pytest.mark.parametrize(("count", "has_states"), [(20, True), (21, False)])
def test_a_fleet_says_whether_its_links_have_states(count, has_states):
    fleet = parse_fleet(f"robots: {{name: 'r{{id}}', ids: 1..{count}}}")
    kept, _, dropped = learning(fleet).partition(";")
    assert ("each link's lasting error" in kept) == has_states != ("each link's" in dropped)


def test_an_error_that_receivers_share_does_not_average_out_over_the_fleet():
    field = {"robots": robots(6), "anchors": [], "inputs": inputs("range", "gps"), "seconds": 12}
    shared = {"shared_gps_error": {"sigma_m": 2.0, "time_s": 100}}
    ours = SiteRun(shared, **field)
    apart = SiteRun(shared, declared={"sensors": {"gps": {"shared_ratio": 0}}}, **field)
    ours.assert_honest(5.0)
    sigmas = [np.sqrt(run.steps[-1].covariances[:, 0, 0]).min() for run in (ours, apart)]
    assert sigmas[0] > 2 > sigmas[1]


@pytest.mark.parametrize("receivers", ["1", "1..2"])
def test_one_or_two_receivers_do_not_keep_a_fleet_from_being_found(receivers):
    some = [*inputs("range"), {"kind": "gps", "topic": "gps", "robots": receivers}]
    SiteRun(robots=robots(4), anchors=[], inputs=some, seconds=40).assert_honest(5.0, tracking=0.9)
