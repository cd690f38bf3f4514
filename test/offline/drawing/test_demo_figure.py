import dataclasses

import numpy as np
import pytest
from PIL import Image
from support.scenes import estimates_at, scene_of

from lbekf_ros.fleet.reports import Status
from lbekf_ros.offline.drawing.demo_figure import draw_animation, draw_figure
from lbekf_ros.offline.drawing.fleet_scene import Backdrop, ellipses, steady_sample
from lbekf_ros.offline.drawing.palette import SUSPECT_COLOUR
from lbekf_ros.offline.scoring.demo_history import DemoHistory
from lbekf_ros.resources import find_scenario
from lbekf_ros.simulation.scenario import load_scenario
from lbekf_ros.simulation.world import World


def history_of(name, steps=3, **columns):
    scenario = load_scenario(find_scenario(name))
    world, history = World(scenario), DemoHistory(scenario.fleet, Backdrop.of(scenario.fleet))
    for _ in range(steps):
        truth = world.step(0.1)
        table = estimates_at(truth.poses[:, :3], truth.time, **columns)
        history.add(scene_of(table, error=(0.3, 0.4, 0.0), dense=table))
    return history


def red_pixels(path):
    """Above the legend."""
    pixels = np.asarray(Image.open(path).convert("RGB"))[:900] / 255
    return (np.abs(pixels - SUSPECT_COLOUR).max(axis=2) < 0.05).sum()


@pytest.mark.parametrize(("dimension", "rings", "bound"), [(2, 1, 5.991), (3, 3, 7.815)])
def test_outlines_lie_on_the_95_percent_contour(dimension, rings, bound):
    roots = np.random.default_rng(0).normal(size=(5, 4, 4))
    covariances = roots @ roots.transpose(0, 2, 1)
    table = estimates_at(np.arange(15.0).reshape(5, 3), covariances=covariances)
    outlines = ellipses(table, dimension, scale=2.0, sides=12)
    offsets = (outlines - table.poses[:, None, None, :3])[..., :dimension] / 2.0
    information = np.linalg.inv(covariances[:, :dimension, :dimension])
    assert outlines.shape == (5, rings, 13, 3)
    distances = np.einsum("nrki,nij,nrkj->nrk", offsets, information, offsets)
    assert distances == pytest.approx(np.full(distances.shape, bound), rel=1e-3)


def test_an_ambiguous_outline_is_not_magnified():
    table = estimates_at(np.zeros((2, 3)), status=[Status.TRACKING, Status.AMBIGUOUS])
    tracking, ambiguous = np.linalg.norm(ellipses(table, 2, 5.0, 8)[:, 0, 0], axis=1)
    assert tracking == pytest.approx(5 * ambiguous)


def test_thinning_keeps_trouble_and_the_same_sample():
    ids = np.arange(1000)
    kept = ids[steady_sample(ids, ids == 777, 50)]
    assert len(kept) == 50 and 777 in kept
    assert len(np.intersect1d(kept, ids[1:][steady_sample(ids[1:], ids[1:] == 777, 50)])) >= 49


def test_only_tracking_agents_are_scored():
    history = history_of("tunnel", status=[Status.STALE, Status.AMBIGUOUS] + [Status.TRACKING] * 6)
    figures = history.score.figures()
    assert figures["scored_poses"] == 3 * 6
    assert figures["rmse_m"] == pytest.approx(0.5) == history.errors[-1].error_m
    assert figures["nees_per_dof"] == pytest.approx(0.25 / 0.04 / 2)
    assert history.errors[-1].expected_m == pytest.approx(0.08**0.5)


@pytest.mark.parametrize("name", ["tunnel", "drones", "swarm"])
def test_each_layout_shows_a_suspect_beacon(name, tmp_path):
    count = load_scenario(find_scenario(name)).fleet.roster.robot_count
    history = history_of(name, suspects=np.arange(count) == 0)
    draw_figure(tmp_path / "fleet.png", history, r"$\no{formula$", "")
    assert red_pixels(tmp_path / "fleet.png") > 200


def test_links_to_anchors_are_drawn(tmp_path):
    history = history_of("warehouse", steps=1)
    scene, last_anchor = history.scenes.pop(), len(history.fleet.roster) - 1
    line = [scene.positions[0], history.backdrop.places[last_anchor]]
    links = {"links": np.array([[0, last_anchor]]), "link_lines": np.array([line])}
    history.add(dataclasses.replace(scene, **links, suspect_links=np.array([True])))
    draw_figure(tmp_path / "fleet.png", history, "", "")
    assert red_pixels(tmp_path / "fleet.png") > 200


def test_the_animation_loops_over_the_steps(tmp_path):
    draw_animation(tmp_path / "fleet.gif", history_of("rovers"))
    with Image.open(tmp_path / "fleet.gif") as image:
        assert (image.n_frames, image.info["loop"]) == (3, 0)
