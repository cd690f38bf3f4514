from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from support.scenarios import scenario_with

from lbekf_ros.arrays import wrap
from lbekf_ros.errors import LbekfError
from lbekf_ros.simulation.world import World

MOTIONS = ["random_walk", "waypoints", "formation"]


def paths(scenario, steps, dt=0.1, seed=None):
    world = World(scenario, seed)
    return np.array([world.truth.poses, *(world.step(dt).poses for _ in range(steps))])


@pytest.mark.parametrize("motion", MOTIONS)
def test_a_seed_fixes_the_run(motion):
    scenario = scenario_with(simulation={"motion": motion, "seed": 5})
    assert np.array_equal(paths(scenario, 20), paths(scenario, 20, seed=5))
    assert not np.allclose(paths(scenario, 20), paths(scenario, 20, seed=6))


@pytest.mark.parametrize("motion", MOTIONS)
def test_robots_drive_forward_on_arcs_within_their_limits(motion):
    settings = {"motion": motion, "speed_m_s": 2, "turn_rate_rad_s": 1, "size_m": [30, 20]}
    poses = paths(scenario_with(simulation=settings), 400)
    steps = np.diff(poses, axis=0)
    lengths, turns = np.hypot(steps[..., 0], steps[..., 1]), wrap(steps[..., 3])
    chords = poses[:-1, :, 3] + turns / 2
    assert np.allclose(steps[..., 0], lengths * np.cos(chords))
    assert np.allclose(steps[..., 1], lengths * np.sin(chords))
    assert lengths.max() <= 0.2 + 1e-9 and lengths.mean() > 0.12
    assert np.abs(turns).max() <= 0.1 + 1e-9
    assert (poses[..., :3] >= 0).all() and (poses[..., :3] <= [30, 20, 0]).all()


@pytest.mark.parametrize("motion", ["random_walk", "waypoints"])
@pytest.mark.parametrize("size", [[100, 100], [100, 100, 100]])
def test_the_density_stays_even(motion, size):
    settings = {"motion": motion, "size_m": size}
    scenario = scenario_with(count=1000, model=f"position{len(size)}d", simulation=settings)
    late = paths(scenario, 500, dt=2.0)[250:, :, : len(size)].reshape(-1, len(size))
    off_centre = np.abs(late - 50) > 25
    corners, middle = off_centre.all(axis=1).mean(), (~off_centre).all(axis=1).mean()
    assert corners == pytest.approx(0.5 ** len(size), rel=0.2)
    assert middle == pytest.approx(0.5 ** len(size), rel=0.2)


@pytest.mark.parametrize("motion", ["random_walk", "waypoints"])
def test_nobody_passes_a_wall_or_sticks_to_it(motion):
    walls = [{"from_m": [0, 0], "to_m": [12, 12]}]
    settings = {"motion": motion, "size_m": [12, 12], "walls": walls}
    poses = paths(scenario_with(count=40, simulation=settings), 400, dt=0.25)
    above = poses[..., 1] > poses[..., 0]
    assert (above == above[0]).all()
    assert np.linalg.norm(np.diff(poses[-100:, :, :2], axis=0), axis=2).sum(axis=0).min() > 5


def test_every_robot_visits_each_goal_of_a_route():
    route = [[2, 2], [18, 2], [10, 15]]
    settings = {"motion": "waypoints", "route_m": route, "size_m": [20, 20], "speed_m_s": 2}
    points = paths(scenario_with(simulation=settings), 250, dt=0.2)[:, :, None, :2]
    assert np.linalg.norm(points - route, axis=3).min(axis=0).max() <= 1.0


def test_a_formation_keeps_its_shape():
    poses = paths(scenario_with(simulation={"motion": "formation"}), 200)
    assert np.allclose(pdist(poses[0, :, :2]), pdist(poses[-1, :, :2]))
    assert np.linalg.norm(poses[-1, 0, :2] - poses[0, 0, :2]) > 3


def test_starts_and_layouts_hold_and_static_robots_stay():
    robots = [{"name": "a", "start": [3, 4, 1]}, {"name": "b", "motion": "static"}]
    poses = paths(scenario_with(robots=robots, simulation={"layout": {"b": [7, 8]}}), 10)
    assert poses[0, 0].tolist() == [3, 4, 0, 1] and poses[-1, 0, 1] > 4
    assert (poses[:, 1, :2] == [7, 8]).all()


def test_a_carried_robot_is_put_down_on_time():
    faults = {"carried": {"robot": "r2", "at_s": 1, "to_m": [30, 30]}}
    settings = {"faults": faults, "layout": {"r2": [5, 5]}}
    poses = paths(scenario_with(simulation=settings), 11)[:, 1, :2]
    assert poses[9].max() < 7 and poses[10].tolist() == [30, 30] and poses[11].tolist() != [30, 30]


def test_churn_keeps_the_fleets_size_by_reusing_ids():
    robots = [
        {"name": "r{id}", "ids": "1..10"},
        {"name": "s{id}", "ids": "11..14", "optional": "yes"},
    ]
    faults = {"churn": {"every_s": 0.2, "count": 2, "robots": "3..14"}}
    world = World(scenario_with(robots=robots, simulation={"faults": faults}))
    fleets = [set(world.step(0.1).ids.tolist()) for _ in range(200)]
    assert fleets[0] == set(range(1, 11)) and fleets[1] - fleets[0] == {11, 12}
    assert all(len(fleet) == 10 and {1, 2} <= fleet for fleet in fleets)
    assert [len(new - old) for old, new in pairwise(fleets)] == [2, 0] * 99 + [2]
    assert fleets[5] - fleets[4] == fleets[0] - fleets[1]  # away longest, back first


@pytest.mark.parametrize("dt", [0, -1, np.nan, np.inf])
def test_time_must_pass(dt):
    with pytest.raises(LbekfError, match="dt must be positive"):
        World(scenario_with()).step(dt)


@pytest.mark.parametrize("motion", MOTIONS[:2])
def test_robots_with_a_height_drive_at_full_speed_beneath_those_that_fly(motion):
    robots = [{"name": "r{id}", "ids": "1..5", "height_m": 0}, {"name": "d{id}", "ids": "6..10"}]
    settings = {"size_m": [30, 30, 10], "motion": motion}
    world = World(scenario_with(model="pose3d", robots=robots, simulation=settings))
    places = np.array([world.step(0.1).poses[:, :3] for _ in range(400)])
    assert not places[:, :5, 2].any() and np.ptp(places[:, 5:, 2], axis=0).min() > 1
    assert np.linalg.norm(np.diff(places[200:, :5], axis=0), axis=2).mean() > 0.08
