"""`pose3d`, heights, and the side of level anchors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from support.localizer_rig import AS_DECLARED, Rig
from support.scenarios import SCENARIOS

from lbekf_ros import LbekfError, Status, load_checkpoint, parse_fleet, save_checkpoint
from lbekf_ros.arrays import wrap
from lbekf_ros.offline.scoring.metrics import nees, rmse
from lbekf_ros.offline.scoring.simulated_run import SimulatedRun
from lbekf_ros.simulation.scenario import load_scenario

LEVEL = {"a1": [0, 0, 4], "a2": [12, 0, 4], "a3": [12, 9, 4], "a4": [0, 9, 4]}
SOLID = LEVEL | {"a2": [12, 0, 0], "a4": [0, 9, 0]}


def drone(anchors=LEVEL, robot=(), **sections):
    return Rig(anchors, model="pose3d", robots=[{"name": "a", **dict(robot)}], **sections)


def fly(rig, seconds, path, height=False, turn=2.0, offset=0.0):
    """Along `path`, on odometry that is turned against the map. Yields each true point."""
    random, frame = np.random.default_rng(0), Rotation.from_euler("z", -turn)
    for t in rig.steps(round(10 * seconds)):
        point = np.array(path(t), dtype=float)
        x, y, z = frame.apply(point)
        rig.send("odometry", x=x, y=y, z=z + 7, yaw=0.0)
        distances = np.linalg.norm(np.array(list(rig.anchors.values())) - point, axis=1)
        rig.send("range", peer=list(rig.anchors), range=random.normal(distances + offset, 0.05))
        if height:
            rig.send("height", height=random.normal(point[2], 0.05))
        if t:
            yield point


def circling(height):
    return lambda t: [6 + 3 * np.cos(t / 3), 4 + 3 * np.sin(t / 3), height]


def pose(rig):
    return rig.localizer.estimates().poses[0]


def test_drones_with_turned_odometry_start_cold():
    steps = list(SimulatedRun(load_scenario(SCENARIOS / "drones.yaml"), seed=21).run(15))[100:]
    errors = np.concatenate([step.errors for step in steps])
    scores = nees(errors, np.concatenate([step.covariances for step in steps]))
    assert len(errors) == 20 * len(steps) and rmse(errors) < 0.15 and np.mean(scores < 7.8) > 0.88
    last = steps[-1]
    assert np.abs(wrap(last.estimates.poses - last.truth.poses)[:, 3]).max() < np.radians(5)


@pytest.mark.parametrize("start", [None, [9, 4, 1], [9, 4, 1, 2.0]])
def test_a_start_may_leave_the_yaw_out_and_tf_carries_the_turn(start):
    rig = drone(SOLID, {"start": start})
    *_, point = fly(rig, 10, circling(1))
    estimates = rig.localizer.estimates()
    assert_allclose(estimates.poses[0], [*point, 2], atol=0.15)
    assert estimates.has_odom[0]
    assert_allclose(estimates.map_from_odom[0], [0, 0, -7, 2], atol=0.4)


@pytest.mark.parametrize("z", [0.5, 6.5])
def test_level_anchors_cost_a_drone_its_height_until_it_climbs(z):
    def sigmas_off(point):
        found = rig.localizer.estimates()
        return nees(found.poses[:, :3] - point, found.covariances[:, :3, :3])[0] ** 0.5

    rig = drone()
    for step, point in enumerate(fly(rig, 10, circling(z))):
        if step > 10:
            assert rig.status() == Status.TRACKING and rig.sigma() < 0.5
            assert max(sigmas_off(point), sigmas_off(point * [1, 1, -1] + [0, 0, 8])) < 3
    for point in fly(rig, 15, lambda t: circling(z + 0.15 * t)(t + 10)):
        assert rig.status() != Status.TRACKING or sigmas_off(point) < 4
    assert rig.status() == Status.TRACKING and abs(pose(rig)[2] - point[2]) < 1
    assert not rig.localizer._state.table.two_sided[0]


@pytest.mark.parametrize("z", [1, 7])
@pytest.mark.parametrize("by", ["height", "constant", "site"])
def test_a_height_or_the_site_settles_the_side(by, z):
    site = {"ceiling_m": 4.5} if z < 4 else {"floor_m": 3}
    rig = drone(
        robot={"height_m": z} if by == "constant" else {}, site=site if by == "site" else {}
    )
    heights = [pose(rig)[2] for _ in fly(rig, 8, circling(z), by == "height") if rig.status() == 2]
    assert len(heights) > 40 and np.abs(np.array(heights) - z).max() < 0.8


def test_a_tag_without_odometry_is_never_tracked_in_the_mirror_image():
    rig = drone(robot={"motion": "free", "start": [9, 4, 1]})
    for point in fly(rig, 20, lambda t: circling(1 + 0.3 * t)(t)):
        estimates = rig.localizer.estimates()
        error, spread = estimates.poses[:, :3] - point, estimates.covariances[:, :3, :3]
        assert rig.status() != Status.TRACKING or nees(error, spread)[0] < 25


def test_a_lever_arm_follows_roll_and_pitch():
    arm, attitude = [0.3, 0, 0.8], [0.4, -0.3, 1.0]
    rig = drone(SOLID, {"start": [5, 4, 2, 1.0], "antenna_m": arm}, filter=AS_DECLARED)
    for _ in rig.steps(20):
        rig.send("odometry", x=0, y=0, z=0, yaw=0, roll=0.4, pitch=-0.3)
        rig.ranges(np.array([5, 4, 2]) + Rotation.from_euler("xyz", attitude).apply(arm))
    assert_allclose(pose(rig), [5, 4, 2, 1], atol=1e-6)
    assert_allclose(rig.localizer.estimates().tilts, [attitude[:2]])


def test_vertical_drift_is_set_apart():
    noise = {"odometry": {"sigma_m_per_root_s": 0.1, "vertical_sigma_m_per_root_s": 0.3}}
    rig = drone({}, {"start": [0, 0, 0, 0], "start_sigma_m": 0.001}, sensors=noise)
    for _ in rig.steps(41):
        rig.send("odometry", x=0, y=0, z=0, yaw=0)
    variances = rig.localizer.estimates().covariances[0].diagonal()[:3]
    assert_allclose(variances, [0.04, 0.04, 0.36], rtol=0.01)


def test_a_checkpoint_keeps_height_and_yaw(tmp_path):
    rig, resumed = drone(SOLID), drone(SOLID)
    list(fly(rig, 6, circling(1)))
    save_checkpoint(tmp_path / "state", rig.localizer.snapshot())
    resumed.localizer.resume(load_checkpoint(tmp_path / "state"))
    assert_allclose(pose(resumed), pose(rig), atol=0.05)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("site: {floor_m: 0}", "site needs a 3-D model"),
        ("inputs: {kind: height, topic: h}", "a height input needs a 3-D model"),
        ("model: pose3d\nsite: {floor_m: 3, ceiling_m: 2}", "above floor_m"),
    ],
)
def test_heights_that_make_no_sense_are_refused(text, complaint):
    with pytest.raises(LbekfError, match=complaint):
        parse_fleet(f"robots: {{name: a}}\n{text}")


def test_long_ranges_near_the_anchors_plane_do_not_pass_for_a_sure_depth():
    rig, scores = drone(site={"floor_m": 0, "ceiling_m": 4.5}), []
    for point in fly(rig, 30, circling(3.7), offset=0.4):
        if rig.status() == Status.TRACKING:
            estimates = rig.localizer.estimates()
            scores += [*nees(estimates.poses[:, :3] - point, estimates.covariances[:, :3, :3])]
    assert len(scores) > 100 and np.mean(np.array(scores) < 7.8) > 0.9
