from dataclasses import replace

import numpy as np
import pytest
from support.localizer_rig import Rig
from support.site_run import anchors, inputs, robots
from support.smoothed_run import SmoothedRun

from lbekf_ros import Readings, Status
from lbekf_ros.fleet.columns import joined
from lbekf_ros.fleet.smoothing.smoother import Smoother
from lbekf_ros.fleet.tracking.states import MAP
from lbekf_ros.offline.scoring.metrics import rmse


def without(kinds, start, end):
    return lambda batches, t: [b for b in batches if not (b.kind in kinds and start <= t < end)]


def among_robots(ranges):
    kept = np.maximum(ranges.agent, ranges.peer) <= 3
    stamps, distances = np.broadcast_to(ranges.stamp, kept.shape), ranges.values["range"]
    values = {"range": distances[kept]}
    return Readings("range", stamps[kept], ranges.agent[kept], values, ranges.peer[kept])


def test_odometry_leads_back_from_where_a_robot_was_found():
    faults = {"miscalibration": {"distance_scale": 1.1}}
    white = {"range": {"bias_sigma": 0}}
    run = SmoothedRun(12, without(["range"], 0, 4), {"faults": faults}, 0.8, sensors=white)
    early = run.seconds < 3.5
    assert not run.was_located[early].any() and (run.paths.status == Status.TRACKING).all()
    assert rmse(run.errors[early]) < 0.2 and np.abs(run.yaw_errors).max() < 0.2
    assert (np.square(run.yaw_errors) < 9 * run.paths.covariances[:, 3, 3]).all()
    assert run.ratio() < 0.8 and run.inside() > 0.9 and run.smoother.exact


def test_a_silent_robot_is_drawn_between_the_ends_of_its_silence():
    run = SmoothedRun(10, without(["odometry", "range"], 3, 8), robots=robots(1, start="given"))
    stale = run.paths.status == Status.STALE
    assert stale.sum() > 10 and run.ratio(stale) < 0.4 and run.inside(stale) == 1
    widths = run.paths.covariances[stale, 0, 0]
    assert widths[-1] < widths.max() / 10 < run.filtered("covariances")[stale, 0, 0].max() / 100


def test_an_imu_bridges_an_outage_from_both_sides():
    hall = anchors([[0, 0, 0], [16, 0, 6], [16, 12, 0], [0, 12, 6], [8, 6, 8]])
    run = SmoothedRun(
        10,
        without(["range"], 4, 8),
        {"size_m": [16, 12, 5]},
        model="pose3d",
        robots=robots(1, motion="inertial", start="given"),
        anchors=hall,
        inputs=inputs("range", "imu")[1:],
    )
    assert run.ratio((run.seconds > 4) & (run.seconds < 8)) < 0.5 and run.inside() > 0.9
    assert rmse(run.paths.tilts - run.true_tilts) < rmse(run.filtered("tilts") - run.true_tilts)


def test_a_robot_without_odometry_gets_its_velocity_from_both_sides():
    run = SmoothedRun(
        10, model="position2d", robots=robots(1, motion="free"), inputs=inputs("range")[1:]
    )
    true = np.gradient(run.true[:, :2], run.seconds, axis=0)
    smoothed, filtered = (v[:, :2] - true for v in (run.paths.twists, run.filtered("twists")))
    assert run.ratio() < 0.9 and run.inside() > 0.9 and rmse(smoothed) < 0.6 * rmse(filtered)


def test_a_frame_of_the_fleets_own_ends_up_in_the_map():
    def late_anchors(batches, t):
        return [among_robots(b) if b.kind == "range" and t < 16 else b for b in batches]

    run = SmoothedRun(22, late_anchors, robots=robots(3), rate_hz=2)
    assert any(step.estimates.own_frame for step in run.steps)
    assert not run.steps[-1].estimates.own_frame
    assert (run.paths.frames == MAP).all() and run.paths.located.all()
    assert rmse(run.errors) < 0.25 and run.inside() > 0.9


def test_nothing_is_carried_across_a_reset():
    rig = Rig()
    smoother = Smoother(rig.localizer)
    assert not list(smoother.paths())
    for point in (10, 10), (20, 15):
        for _ in range(8):
            rig.stand(1, point)
            smoother.record()
        rig.localizer.reset()
    paths = joined(list(smoother.paths()))
    true = np.repeat([(10, 10), (20, 15)], 8, axis=0)
    assert paths.located.all() and np.abs(paths.poses[:, :2] - true).max() < 0.05


@pytest.mark.parametrize("seed, seconds", [(3, 9), (5, 20)], ids=["apart", "passing"])
def test_poses_that_came_from_anothers_radio_are_replaced(seed, seconds):
    def exchanged(ids):
        return np.where(ids <= 2, 3 - ids, ids)

    def swapped(batches, _):
        return [
            replace(b, agent=exchanged(b.agent), peer=exchanged(b.peer)) if b.kind == "range" else b
            for b in batches
        ]

    run = SmoothedRun(seconds, swapped, seed=seed)
    assert np.abs(run.filter_errors[run.was_located]).max() > 2
    assert run.paths.located.all() and np.abs(run.errors).max() < 1
    assert run.inside() > 0.9


def test_only_a_robot_with_an_antenna_array_keeps_the_filters_ellipse():
    radios = [
        {"id": f"{name}1", "on": "a", "antenna_m": [x, 0, 0]} for name, x in zip("fb", (1, -1))
    ]
    rig = Rig(robots=[{"name": name, "start": [10, 10, 0]} for name in "ab"], radios=radios)
    smoother, filtered = Smoother(rig.localizer), []
    for _ in range(15):
        for _ in rig.steps(1):
            for robot, radio, x in ("a", "f1", 11), ("a", "b1", 9), ("b", "b", 10):
                rig.odometry(agent=robot)
                rig.ranges((x, 10), radio)
        filtered.append(smoother.record().covariances[:, 0, 0])
    kept = joined(list(smoother.paths())).covariances[:2, 0, 0] / filtered[0]
    assert np.isclose(kept[0], 1) and kept[1] < 0.9
