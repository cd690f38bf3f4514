"""Fleets with no start, anchor or fix."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from support.localizer_rig import DATUM, Rig, scores
from support.measurement_kinds import covariances

from lbekf_ros import (
    FleetFilter,
    Localizer,
    Ranges,
    Readings,
    load_checkpoint,
    parse_fleet,
    save_checkpoint,
)
from lbekf_ros.fleet.tracking.gauge import fix_gauge, without_gauge
from lbekf_ros.offline.scoring.simulated_run import EPOCH, SimulatedRun
from lbekf_ros.simulation.scenario import scenario_of


def team(tamper=None, count=4, kinds=(), simulation=(), **sections):
    document = {
        "rate_hz": 5,
        "datum": DATUM,
        "robots": {"name": "r{id}", "ids": f"1..{count}"},
        "inputs": [{"kind": kind, "topic": kind} for kind in ("odometry", "range", *kinds)],
        "simulation": {
            "size_m": [20, 14],
            "motion": "waypoints",
            "sensing_radius_m": 30,
            **dict(simulation),
        },
    }
    return SimulatedRun(scenario_of(parse_fleet(yaml.safe_dump(document | sections))), 21, tamper)


def without(unwanted):
    """A `tamper` that drops the rows for which `unwanted(readings, time)` holds."""

    def tamper(readings, time):
        kept = []
        for some in readings:
            rows = ~np.broadcast_to(unwanted(some, time), some.agent.shape)
            values = {name: column[rows] for name, column in some.values.items()}
            peer = None if some.peer is None else some.peer[rows]
            kept.append(Readings(some.kind, some.stamp, some.agent[rows], values, peer))
        return kept

    return tamper


def assert_localized(steps, count, limit_m=0.15):
    error, nees = scores(steps)
    assert all(len(step.ids) == count for step in steps) and error < limit_m and nees < 2


def test_the_frame_is_the_references_odom_frame_and_outlasts_it():
    leaving = {"faults": {"silent": {"robots": "r2", "start_s": 30}}}
    run = team(simulation=leaving, frame={"reference": "r2"}, timing={"leave_after_s": 5})
    steps = list(run.run(50))
    first = next(step.estimates for step in steps if step.estimates.located.any())
    assert first.reference == "r2" and first.has_odom.tolist() == [False, True, False, False]
    assert_allclose(first.map_from_odom[1], 0, atol=1e-9)
    assert_localized(steps[110:145], 4)
    assert_localized(steps[180:], 3)
    assert steps[-1].covariances.max() < 0.4**2 and run.localizer.health().reference == "r2"
    assert run.localizer.notices() == ["no start, anchor or fix: poses are in the odom frame of r2"]


@pytest.mark.parametrize("model", ["pose3d", "position2d"])
def test_other_models_take_a_frame_too(model):
    site = {"size_m": [20, 14, 6][: 2 + ("3" in model)]}
    steps = list(team(model=model, simulation=site, kinds=["height"] * ("3" in model)).run(35))
    assert_localized(steps[-20:], 4, 0.3)


def test_readings_among_robots_do_not_move_the_scale_that_all_their_sensors_share():
    run = team(count=8, simulation={"faults": {"miscalibration": {"distance_scale": [0.9, 1.1]}}})
    assert len(list(run.run(15))[-1].ids) == 8
    scales = [c for c in run.localizer.calibration() if c.quantity[:-6] in ("range", "distance")]
    logarithms = np.log([scale.value for scale in scales])
    weights = [scale.declared_sigma**-2 for scale in scales]
    assert len(scales) == 9 and np.ptp(logarithms) > 0.05
    assert abs(np.average(logarithms, weights=weights)) < 1e-3


def test_groups_that_meet_merge():
    apart = without(lambda r, t: r.kind == "range" and t < 25 and (r.agent <= 3) != (r.peer <= 3))
    run = team(apart, count=5)
    steps = list(run.run(24))
    assert_localized(steps[-5:], 3, 0.3)
    assert list(run.localizer.health().ambiguous) == ["r4", "r5"]
    assert "not yet its place in the fleet's frame" in run.localizer.health().ambiguous["r4"]
    assert_localized(list(run.run(10))[-20:], 5)
    assert any(text.startswith("r4, r5: moved from the frame") for text in run.localizer.notices())


@pytest.mark.parametrize("by", ["anchors", "gps"])
def test_the_first_anchors_or_fixes_move_the_fleet_into_the_map(by):
    places = [[0, 0], [20, 0], [10, 14]] * (by == "anchors")
    late = without(lambda r, t: t < 30 and (r.kind == "gps" or (r.kind == "range" and r.peer > 4)))
    anchors = [{"name": f"a{k}", "position": at} for k, at in enumerate(places)]
    sensors = {"gps": {"sigma": 0.5, "bias_sigma": 0.3}}
    run = team(late, kinds=["gps"] * (by == "gps"), anchors=anchors, sensors=sensors)
    steps = list(run.run(45))
    assert steps[145].estimates.own_frame and not steps[170].estimates.own_frame
    assert_localized(steps[170:], 4, 0.5)
    assert any("into the map; their poses jump" in text for text in run.localizer.notices())


def test_placing_one_robot_brings_the_whole_fleet_along():
    run = team()
    *_, last = run.run(25)
    pose = dict(zip(("x", "y", "z", "yaw"), last.truth.poses[2]))
    run.localizer.add(Readings("place", EPOCH + 25, "r3", pose), EPOCH + 25)
    steps = list(run.run(2))
    assert not steps[0].estimates.own_frame
    assert_localized(steps, 4, 1.0)


def test_a_checkpoint_keeps_the_frame(tmp_path):
    run = team()
    *_, last = run.run(25)
    save_checkpoint(tmp_path / "state", run.localizer.snapshot())
    run.localizer = Localizer(run.localizer.fleet)
    run.localizer.resume(load_checkpoint(tmp_path / "state"))
    steps = list(run.run(3))
    assert steps[0].estimates.reference == last.estimates.reference
    assert_allclose(steps[0].estimates.poses[:, :2], last.estimates.poses[:, :2], atol=0.5)
    assert_localized(steps[5:], 4)


def test_a_parked_robot_that_started_a_frame_gives_way_to_one_that_drives():
    rig = Rig({}, robots=[{"name": "a"}, {"name": "b"}])
    for t in rig.steps(250):
        turn = max(t - 3, 0) / 2
        point = 2 * np.sin(turn), 2 - 2 * np.cos(turn)
        rig.odometry()
        rig.odometry(*point, turn, agent="b")
        rig.send("range", peer="b", range=np.hypot(point[0] - 5, point[1] - 1))
        if t == 2:
            assert rig.localizer.estimates().reference == "a"
    assert rig.localizer.estimates().reference == "b"
    assert_allclose(rig.pose()[:2], [5, 1], atol=0.2)


def test_a_fleet_may_decline_a_frame_of_its_own():
    *_, last = team(frame={"own": False}).run(5)
    assert not last.estimates.located.any()


def linked_filter():
    random = np.random.default_rng(0)
    mean = random.uniform(-3, 3, (6, 3)) * [5, 5, 1]
    fleet = FleetFilter(mean, covariances(6, 3, random), model="pose2d")
    i, j = np.triu_indices(6, 1)
    fleet.update(Ranges(i, j, np.linalg.norm((mean[i] - mean[j])[:, :2], axis=1), 0.01))
    return fleet, np.arange(6), np.ones(6, dtype=bool), np.ones(3, dtype=bool)


def test_the_gauge_is_left_out_as_the_dense_projection_does():
    fleet, rows, oriented, free = linked_filter()
    fleet.widen(30 * fleet.model.rigid_motions(fleet.mean, np.zeros(3)) * [1, 1, 0])
    whole = fleet.covariance_times(np.eye(18).reshape(6, 3, 18)).reshape(18, 18)
    motions = fleet.model.rigid_motions(fleet.mean, np.zeros(3)).reshape(18, 3)
    variance = fleet.marginals[:, [0, 1], [0, 1]].max(axis=1)
    weights = np.repeat(1 / np.maximum(variance, np.sort(variance)[4]), 3)[:, None]
    keep = np.eye(18) - motions @ np.linalg.solve(
        motions.T @ (weights * motions), (weights * motions).T
    )
    expected = np.einsum("asat->ast", (keep @ whole @ keep.T).reshape(6, 3, 6, 3))
    assert_allclose(
        without_gauge(fleet, rows, oriented, free), expected + 1e-4 * np.eye(3), atol=1e-7
    )


def test_fixing_the_gauge_teaches_nothing_of_the_shape():
    fleet, rows, oriented, free = linked_filter()
    fleet.widen(6 * fleet.model.rigid_motions(fleet.mean, np.zeros(3)) * [1, 1, 0])
    motions = fleet.model.rigid_motions(fleet.mean, np.zeros(3)).reshape(18, 3)
    shapes = np.linalg.svd(motions)[0][:, 3:]

    def spread():
        return shapes.T @ fleet.covariance_times(shapes.reshape(6, 3, 15)).reshape(18, 15)

    mean, before = fleet.mean, spread()
    assert fix_gauge(fleet, rows, oriented, free)[0] > 36 and fleet.marginals[:, 0, 0].min() < 0.011
    assert_allclose(spread(), before, atol=0.01)
    assert_allclose(fleet.mean, mean, atol=1e-9)


def test_one_ordinary_receiver_brings_the_fleet_into_the_map_as_it_drives():
    run = team(without(lambda r, t: r.kind == "gps" and (t < 25) | (r.agent > 1)), kinds=["gps"])
    steps = list(run.run(80))
    assert steps[130].estimates.own_frame and not steps[-25].estimates.own_frame
    assert_localized(steps[-25:], 4, 4.0)


def test_a_group_out_of_reach_does_not_keep_a_robot_from_its_fixes():
    def unheard(some, time):
        if some.kind == "gps":
            return (some.agent != 1) & ((some.agent != 4) | (time < 25))
        return some.kind == "range" and (some.agent <= 2) != (some.peer <= 2)

    steps = list(team(without(unheard), kinds=["gps"]).run(30))
    assert 4 not in steps[120].ids and 4 in steps[-1].ids and not steps[-1].estimates.own_frame
