"""A value is named alone only if no other explains the readings as well."""

import re

from support.site_run import RTK, SiteRun, inputs, robots


def test_a_delay_and_a_lever_arm_that_look_alike_are_named_together():
    late = {"miscalibration": {"robots": "r1", "odometry_delay_s": 0.3}}
    world = {"size_m": [20, 14], "speed_m_s": 0.7}
    run = SiteRun(late, world=world, seconds=40, seed=11)
    assert re.search(
        r"either r1: odometry is stamped .* late; or r1: its radio's antenna", run.said
    )


def test_with_the_antenna_fixed_the_delay_is_named_alone():
    late = {"miscalibration": {"robots": "r1", "odometry_delay_s": 0.3}}
    run = SiteRun(late, calibration={"antenna_forward_m": {"sigma": 0}}, seconds=40)
    assert "r1: odometry is stamped" in run.said and "either" not in run.said


def test_a_parked_robot_blames_nothing_that_it_cannot_tell_apart():
    long = {"miscalibration": {"robots": "r1", "radio_offset_m": 0.5}}
    run = SiteRun(long, robots=robots(1), world={"speed_m_s": 0}, seconds=12)
    assert "its radio reads" not in run.said and "stands" not in run.said


def test_odometry_that_is_noisier_than_declared_is_not_taken_for_a_delay_of_precise_fixes():
    true = {"sensors": RTK | {"odometry": {"sigma_m_per_root_m": 0.045}}}
    sections = {"rate_hz": 10, "anchors": [], "inputs": inputs("gps"), "robots": robots(6)}
    run = SiteRun(true=true, seconds=12, world={"motion": "random_walk"}, **sections)
    delay = run.value("gps_delay_s")
    assert abs(delay.value) < 2.5 * delay.sigma and "stamped" not in run.said
