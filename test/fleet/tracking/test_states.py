import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.localizer_rig import AS_DECLARED, Rig, scores, simulated_run

from lbekf_ros import Status, parse_fleet
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.tracking import states


def test_a_silent_robot_goes_stale_then_leaves_and_can_come_back():
    silence = {"silent": [{"robots": ["r9"], "start_s": 2, "end_s": 9}]}
    steps = list(simulated_run(silence, timing={"leave_after_s": 5}).run(16))
    stale, staler = (steps[k].estimates for k in (45, 65))
    assert stale.status[8] == staler.status[8] == Status.STALE
    assert 1 < stale.covariances[8, 0, 0] < staler.covariances[8, 0, 0]
    assert "r9" not in steps[80].estimates.names and len(steps[80].ids) == 11
    assert len(steps[-1].ids) == 12 and scores(steps[-5:])[0] < 0.25


def test_joiners_do_not_make_the_fleet_surer_of_where_it_is():
    robots = [
        {"name": "r{id}", "ids": "1..12", "start": "given"},
        {"name": "r{id}", "ids": "13..24", "optional": True},
    ]
    inputs = [{"kind": kind, "topic": kind} for kind in ("start", "odometry", "range")]
    churn = {"churn": {"every_s": 1, "count": 2, "end_s": 4.5}}
    steps = list(simulated_run(churn, robots=robots, inputs=inputs).run(8))
    before, after = (np.trace(steps[k].covariances, axis1=1, axis2=2).min() for k in (8, -1))
    assert len(steps[-1].ids) == 12 and after > 0.7 * before


def test_a_start_that_comes_late_is_carried_along_the_odometry_since():
    rig = Rig({}, robots=[{"name": "a", "start": "given"}])
    for t in rig.steps(10):
        rig.odometry(t)
        if t == 0.8:
            rig.send("start", stamp=rig.now - 0.3, x=5, y=5, yaw=np.pi / 2)
    assert_allclose(rig.pose(), [5, 5.4, np.pi / 2], atol=1e-9)


def test_a_reset_starts_cold_unless_told_to_keep_the_starts():
    rig = Rig()
    rig.stand(3)
    for keep, status in ((False, Status.UNINITIALIZED), (True, Status.TRACKING)):
        rig.localizer.reset(keep_starts=keep)
        assert rig.localizer.estimates().names == []
        for _ in rig.steps(1):
            rig.odometry()
        assert rig.status() == status


def test_an_anchor_is_used_once_a_reading_has_placed_it():
    rig = Rig({"late": None}, filter=AS_DECLARED)
    for t in rig.steps(20):
        rig.odometry()
        rig.send("range", peer="late", range=10.4)
        if t == 0.5:
            rig.send("anchor", "late", x=0, y=10)
    assert rig.refused == {"not located yet": 5}
    assert_allclose(rig.pose()[:2], [10.4, 10], atol=0.03)


@pytest.mark.parametrize("sets_off", [0.0, 1.5, 3.4])
def test_a_robot_may_leave_its_start_before_its_odometry_is_heard(sets_off):
    robot = {"name": "a", "start": "given", "start_sigma_m": 0.05, "start_sigma_rad": 0.05}
    noise = {"range": {"sigma": 0.04, "bias_sigma": 0.04}}
    rig = Rig({"peer": [3, 0]}, robots=[robot], sensors=noise)
    rig.send("start", x=0, y=0, yaw=0)
    for t in rig.steps(150):
        yaw = 0.4 * max(t - sets_off, 0)
        point = np.sin(yaw), 1 - np.cos(yaw)
        rig.ranges(point)
        if t >= 3.5:
            rig.odometry(*point, yaw)
    assert_allclose(rig.pose()[:2], point, atol=0.15)


TRANSITIONS = {k: v for k, v in vars(states).items() if isinstance(v, states.Transition)}


def test_a_transition_takes_only_the_robots_whose_state_allows_it():
    table = states.RobotTable(
        parse_fleet("robots: {name: 'r{id}', ids: 1..3}").roster, MODELS["pose2d"]
    )
    everyone = np.arange(3)
    table.apply(states.HEARD, everyone[:2], 1.0)
    table.apply(states.FOUND, everyone[:1], 2.0)
    assert table.apply(states.CONTRADICTED, everyone, 3.0).tolist() == [0]
    assert table.status(everyone[:2]).tolist() == [Status.AMBIGUOUS, Status.UNINITIALIZED]
    assert table.reason(0) == states.CONTRADICTED.reason and table.since.tolist()[:2] == [3, 1]


def test_the_architecture_page_has_every_state_and_transition():
    page = (Path(__file__).parents[3] / "docs" / "architecture.md").read_text("utf-8")
    assert {*TRANSITIONS, *states.State.__members__} <= set(re.findall(r"[A-Z_]{4,}", page))


def test_a_robot_whose_ellipse_has_grown_past_the_set_size_is_named():
    rig = Rig(filter={"warn_sigma_m": 2})
    rig.stand(10)
    assert rig.localizer.health().uncertain == []
    list(rig.steps(40))
    health = rig.localizer.health()
    assert health.uncertain == ["a"]
    assert "a: position uncertain by more than 2 m" in health.warnings
