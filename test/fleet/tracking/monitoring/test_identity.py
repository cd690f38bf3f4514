"""Radios with the wrong id."""

import pytest
from support.localizer_rig import Rig
from support.site_run import RTK, SiteRun, anchors, inputs, robots

from lbekf_ros import Status

TWICE = [{"robot": "r2", "called": "r1"}]
SWAPPED = [*TWICE, {"robot": "r1", "called": "r2"}]
FIELD = {
    "robots": robots(4),
    "anchors": [],
    "inputs": [*inputs("range"), {"kind": "gps", "topic": "gps", "robots": "2..4"}],
}


def test_an_id_that_two_radios_have_is_named_and_not_tracked():
    run = SiteRun({"misnamed_radios": TWICE}, seconds=20)
    run.assert_honest(0.15, tracking=0.3)
    last = run.steps[-1].estimates
    assert dict(zip(last.names, last.status))["r1"] == Status.AMBIGUOUS
    assert "r1: two radios have its id" in run.said and "slipping" not in run.said
    assert run.localizer.health().refused["id used twice"] > 100


def test_a_robot_whose_id_is_used_twice_is_still_tracked_by_its_fixes():
    gps = {"inputs": inputs("range", "gps"), "true": {"sensors": RTK}}
    SiteRun({"misnamed_radios": TWICE}, seconds=12, **gps).assert_honest(0.4)


@pytest.mark.parametrize(
    "sections",
    [
        {"seconds": 40},
        {"seconds": 10, "robots": robots(start="given"), "inputs": inputs("range", "start")},
        {"seconds": 12, "inputs": inputs("range", "gps"), "true": {"sensors": RTK}},
        {"seconds": 16, "true": {"sensors": RTK}, **FIELD},
    ],
    ids=["by their paths", "by their starts", "by their fixes", "by the fixes of one"],
)
def test_robots_with_each_others_ids_are_named_and_put_right(sections):
    run = SiteRun({"misnamed_radios": SWAPPED}, **sections)
    run.assert_honest(0.3)
    assert "r1 and r2 have each other's radio ids" in run.localizer.health().findings[0]


@pytest.mark.parametrize(
    "faults",
    [
        {"blocked": {"share": 0.3}},
        {"noisy": {"kind": "range", "factor": 8}},
        {"slipping": {"robots": "1..2", "start_s": 8, "end_s": 12}},
        {"slipping": {"robots": 1, "start_s": 8}, "frozen_odometry": {"robots": 2, "start_s": 20}},
    ],
    ids=["blocked", "noisy", "both slip", "one slips and one is carried"],
)
def test_other_faults_are_not_taken_for_a_wrong_id(faults):
    run = SiteRun(faults, seconds=26)
    assert "two radios" not in run.said and "each other's" not in run.said


def test_a_robot_that_appears_at_anothers_last_fix_has_its_own_id():
    rig = Rig(robots=[{"name": "a", "start": [10, 10, 0]}, {"name": "b"}])
    for t in rig.steps(140):
        rig.odometry(driven := min(2 * t, 14))
        rig.ranges([10 + driven, 10])
        if t == 0:
            rig.send("position", x=10.0, y=10.0)
        if t > 9:
            rig.odometry(agent="b")
            rig.ranges([10, 10], agent="b")
    assert not any("each other's" in text for text in rig.localizer.notices())
    assert rig.pose("b")[:2] == pytest.approx([10, 10], abs=0.3)


def test_estimates_that_settle_from_rough_starts_are_not_taken_for_exchanged_paths():
    run = SiteRun(
        robots=robots(8, start="given"),
        anchors=anchors([[0, 0], [20, 0], [20, 20], [0, 20]]),
        inputs=inputs("range", "start"),
        sensors={"range": {"sigma": 0.1, "bias_sigma": 0}},
        world={"size_m": [20, 20]},
        rate_hz=10,
        seconds=6,
        seed=9,
    )
    assert "each other's" not in run.said
    run.assert_honest(0.3)
