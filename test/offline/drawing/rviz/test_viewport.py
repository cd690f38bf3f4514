"""The view, the ellipses' factor and the legend suit any fleet."""

from functools import cache

import numpy as np
import pytest
from support.scenes import estimates_at, scene_of

from lbekf_ros import parse_fleet
from lbekf_ros.fleet.config import load_fleet
from lbekf_ros.offline.drawing.fleet_scene import Backdrop
from lbekf_ros.offline.drawing.rviz.config import rviz_config
from lbekf_ros.offline.drawing.rviz.legend import Legend
from lbekf_ros.offline.drawing.rviz.markers import legible_scale, markers
from lbekf_ros.offline.drawing.rviz.primitives import Marker
from lbekf_ros.offline.drawing.rviz.viewport import Viewport
from lbekf_ros.resources import find_scenario


def view_of(fleet):
    return Viewport.of(fleet, Backdrop.of(fleet))


@cache
def scenario_view(name):
    return view_of(load_fleet(find_scenario(name)))


def test_the_camera_comes_close_to_two_robots_and_follows_them():
    fleet = parse_fleet("robots: {name: 'r{id}', ids: 1..2}")
    camera = rviz_config(fleet, "/yard")["Visualization Manager"]["Views"]["Current"]
    assert camera["Distance"] < 13 and camera["Target Frame"] == "yard/fleet_view"
    view = view_of(fleet).following(np.array([[100.0, 50, 0], [102, 50, 0]]))
    assert view.centre.tolist() == [101, 50, 0]
    assert view.following(np.array([[99.0, 52, 0], [103, 49, 0]])) is view


@pytest.mark.parametrize("sigma", [0.005, 0.05, 0.2])
@pytest.mark.parametrize(("name", "count"), [("tunnel", 8), ("warehouse", 100), ("swarm", 1000)])
def test_ellipses_are_magnified_past_the_dots_and_the_factor_is_steady(name, count, sigma):
    def scene(sigma):
        covariances = np.tile(sigma**2 * np.eye(4), (count, 1, 1))
        return scene_of(estimates_at(np.zeros((count, 3)), covariances=covariances))

    view = scenario_view(name)
    scale = legible_scale(scene(sigma), 2, view, 1.0)
    assert 1.4 <= 2.4477 * sigma * scale / view.unit_m(count) <= 4.5
    assert legible_scale(scene(1.15 * sigma), 2, view, scale) == scale
    assert legible_scale(scene(100.0), 2, view, scale) == 1


def test_the_legend_explains_what_is_drawn_and_stays_in_view():
    fleet = load_fleet(find_scenario("warehouse"))
    backdrop, view = Backdrop.of(fleet), view_of(fleet)
    table = estimates_at(
        np.eye(3), status=[1, 2, 3], beacons=[True] * 3, suspects=[False, True, False]
    )
    scene = scene_of(table, dense=table)
    drawn = markers(fleet, backdrop, scene, 5.0, view)
    legend = Legend().markers(drawn, scene, view, 5.0)
    caption, *texts = [marker for marker in legend if marker.text]
    assert caption.text.endswith(
        "1 ambiguous, 1 stale.  Ellipses and errors are magnified 5 times."
    )
    assert len(texts) == len({m.ns for m in drawn if m.type != Marker.TEXT_VIEW_FACING}) + 2
    assert len({marker.id for marker in legend}) == len(legend)
    for marker in (caption, *texts):
        assert abs(marker.place[1] - view.centre[1]) < view.height_m / 2 - view.text_m / 2
    assert {m.text for m in drawn if m.ns == "anchor_names"} >= {"north", "centre"}
