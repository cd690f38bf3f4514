"""`lbekf check --map`, from the command line to the picture."""

import numpy as np
import pytest
from matplotlib.image import imread

from benchmarks import site_map as benchmark
from lbekf_ros.cli import main
from lbekf_ros.fleet.check.coverage import conditions
from lbekf_ros.fleet.check.coverage.site_map import site_map
from lbekf_ros.fleet.config import load_fleet
from lbekf_ros.offline.drawing.site_accuracy import accuracy_figure
from lbekf_ros.resources import find_scenario


@pytest.fixture(autouse=True)
def coarse_grid(monkeypatch):
    monkeypatch.setattr(conditions, "_CELLS", 80)


def test_flags_replace_what_a_scenario_says(tmp_path, capsys):
    path, scenario = tmp_path / "map.png", str(find_scenario("warehouse"))
    flags = "--radius 40 --height 1.5 --rate 4 --robot cart7 --extent -5 0 60 50"
    assert main(["check", scenario, "--map", str(path), *flags.split()]) == 0
    out = capsys.readouterr().out
    for words in (
        "robots: 100",
        "cart7 moves",
        "1.5 m",
        "4 Hz",
        "40 m",
        "walls",
        "(-5, 0)",
        "worst",
    ):
        assert words in out
    assert imread(path).std() > 0.1


@pytest.mark.parametrize(
    ("scenario", "flags", "cause"),
    [
        ("rovers", "--map map.png", "needs `anchors`"),
        ("warehouse", "--map fleet.yaml", "must end in one of .png"),
        ("warehouse", "--speed 2", "--speed needs --map"),
    ],
)
def test_a_refusal_writes_nothing(scenario, flags, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["check", str(find_scenario(scenario)), *flags.split()]) == 1
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_picture_has_each_sigma_at_its_place_and_names_the_anchors():
    given = conditions.conditions_of(load_fleet(find_scenario("mixed")), "tag8", 15)
    found = site_map(given)
    figure = accuracy_figure(found, np.zeros((0, 2, 2)))
    maps = [axes for axes in figure.axes if axes.images]
    assert len(maps) == 2
    assert 0 < found.covered.mean() < 1
    for axes, sigmas in zip(maps, (found.sigmas * found.covered).T):
        assert {"south_west", "north", "east"} <= {text.get_text() for text in axes.texts}
        drawn = axes.images[0].get_array().filled(0.0)
        assert drawn.T.ravel() == pytest.approx(sigmas)


def test_the_sigma_is_near_the_localizers_error():
    """A short run of the benchmark, whose ten places together have enough readings."""
    site = benchmark.Site(
        [12, 8], benchmark.corners(12, 8), seeds=1, robots=10, rate_hz=2, duration_s=30
    )
    errors, _ = benchmark.simulated(site, 0)
    assert np.linalg.norm(benchmark.mapped(site)) == pytest.approx(np.linalg.norm(errors), rel=0.3)
