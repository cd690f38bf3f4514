"""Antennas and anchors that are not where the fleet file says."""

import re

import numpy as np
import pytest
from support.localizer_rig import DATUM
from support.site_run import CORNERS, RTK, SiteRun, anchors, inputs, robots

from lbekf_ros import Localizer, parse_fleet
from lbekf_ros.estimation.motion import turned
from lbekf_ros.fleet.tracking.learning.declared import declared_priors

HALL = np.array([[*corner, 2.5] for corner in CORNERS])
YARD = {
    "inputs": inputs("range", "gps"),
    "true": {"sensors": RTK},
    "robots": robots(4),
    "world": {"size_m": [32, 12], "sensing_radius_m": 25},
}


def test_a_radio_off_centre_is_found_and_not_taken_for_a_delay():
    run = SiteRun(true={"robots": robots(antenna_m=[0.3, -0.1, 0])}, seconds=40)
    run.assert_honest(0.1)
    run.assert_learned("antenna_forward_m", "r1", 0.3, 0.05)
    assert re.search(r"antenna is 0\.[23]\d m further forward", run.said)
    assert not re.search("stamped|reads?|odometry", run.said)


def test_a_gps_antenna_off_centre_is_found_and_kept_in_a_checkpoint():
    true = {"robots": robots(1, gps_antenna_m=[-0.5, 0, 0]), "sensors": RTK}
    run = SiteRun(true=true, robots=robots(1), anchors=[], inputs=inputs("gps"), seconds=40)
    run.assert_honest(0.1)
    run.assert_learned("gps_antenna_forward_m", "r1", -0.5, 0.05)
    assert "further back than gps_antenna_m" in run.said and "stamped" not in run.said
    resumed = Localizer(run.fleet)
    resumed.resume(run.localizer.snapshot())
    (kept,) = (one for one in resumed.calibration() if one.quantity == "gps_antenna_forward_m")
    assert kept.value == pytest.approx(run.value("gps_antenna_forward_m", "r1").value)


def test_anchors_without_heights_get_them():
    run = SiteRun(
        true={"anchors": anchors(np.add(HALL, [0, 0, 1]))}, declared={"anchors": anchors(CORNERS)}
    )
    run.assert_honest(0.12)
    assert re.search(r"the anchors hang about 3\.\d m", run.said) and "read" not in run.said


def test_anchors_that_are_level_with_the_robots_are_left_there():
    run = SiteRun(anchors=anchors(CORNERS))
    run.assert_honest(0.1)
    assert run.said == "" and abs(run.value("common_height_squared_m2").value) < 1


def test_a_rough_survey_is_inside_the_ellipse_and_blames_no_radio():
    rough = np.random.default_rng(0).normal(HALL, 0.15)
    run = SiteRun(declared={"anchors": anchors(rough)})
    run.assert_honest(0.2)
    assert "read" not in run.said


def test_a_slope_is_not_taken_for_a_radios_offset():
    run = SiteRun({"slope": [0.08, 0]}, seconds=40)
    run.assert_honest(0.12)
    assert run.said == ""
    last = run.steps[-1].truth.poses[:, 0]
    heights = [run.value("ground_height_m", f"r{k + 1}").value for k in range(3)]
    assert np.dot(heights, last - 8) > 0


def test_a_survey_that_is_turned_against_rtk_is_turned_back():
    middle = HALL.mean(axis=0)
    run = SiteRun(declared={"anchors": anchors(middle + turned(HALL - middle, 0.06))}, **YARD)
    run.assert_honest(0.1)
    run.assert_learned("survey_turn_rad", "", -0.06, 0.01)
    assert re.search(r"must be turned 3\.\d° clockwise", run.said) and "disagree" not in run.said


def test_the_turn_of_a_survey_is_learned_while_its_shift_is_fixed():
    fixed = {"survey_east_m": {"sigma": 0}, "survey_north_m": {"sigma": 0}}
    run = SiteRun(calibration=fixed, seconds=8, **YARD | {"world": {}})
    run.assert_learned("survey_turn_rad", "", 0.0, 0.02)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({}, "and the datum"),
        (
            {"robots": robots(2, start="given"), "inputs": inputs("range", "gps", "start")},
            "r1, r2 agree",
        ),
    ],
    ids=["cold", "two receivers against four anchors and a start"],
)
def test_a_wrong_datum_leaves_the_fleet_ambiguous_and_is_named(sections, words):
    moved = DATUM | {"latitude_deg": DATUM["latitude_deg"] + 1e-4}  # by 11 m
    run = SiteRun(declared={"datum": moved}, seconds=20, **YARD | {"world": {}} | sections)
    assert run.tracking == 0 and words in run.said and "stands" not in run.said


def test_plain_gps_leaves_the_anchors_frame_alone():
    run = SiteRun(inputs=inputs("range", "gps"), seconds=10)
    assert not any(one.quantity.startswith("survey") for one in run.localizer.calibration())
    run.assert_honest(0.15)


@pytest.mark.parametrize(
    ("text", "sigma"),
    [
        ("robots: {name: a, antenna_m: [0, 0, 0.4]}", 0.2),
        ("robots: {name: a, antenna_m: [0.3, 0, 0.4]}", 0.03),
        ("robots: {name: a, motion: free}", 0.0),
        ("{robots: {name: a}, calibration: {antenna_forward_m: {sigma: 0}}}", 0.0),
        ("{robots: {name: a}, calibration: {each: {of: a, antenna_forward_m: {sigma: 1}}}}", 1.0),
    ],
)
def test_what_is_declared_has_a_narrow_prior_and_what_is_omitted_a_wide_one(text, sigma):
    assert declared_priors(parse_fleet(text), "antenna_forward_m")[0].tolist() == [0.0, sigma]


def test_declared_geometry_is_applied_with_learning_off():
    known = {"antenna_forward_m": {"value": 0.3}, "common_height_squared_m2": {"value": 6.25}}
    declared = {"anchors": anchors(CORNERS), "calibration": known, "filter": {"learn": False}}
    run = SiteRun(true={"robots": robots(antenna_m=[0.3, 0, 0])}, declared=declared, seconds=16)
    run.assert_honest(0.09)
