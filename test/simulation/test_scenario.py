import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support.scenarios import SCENARIOS, run, scenario_with

from lbekf_ros.errors import LbekfError
from lbekf_ros.messages.adapters import Adapters
from lbekf_ros.simulation.scenario import load_scenario


@pytest.mark.parametrize("path", sorted(SCENARIOS.glob("*.yaml")), ids=lambda path: path.stem)
def test_each_scenario_sums_itself_up_and_feeds_all_its_inputs(path):
    assert path.read_text().startswith("# ")
    scenario = load_scenario(path)
    _, readings = run(scenario, 2 if scenario.has_imu.any() else 1)[
        -1
    ]  # Samples lie between steps.
    assert set(readings) == {source.kind for _, source, _ in Adapters(scenario.fleet).expected()}


def test_the_papers_layout_has_bandwidth_eight_only_when_sorted():
    points = load_scenario(SCENARIOS / "paper.yaml").places[:, :2]

    def bandwidth(points):
        i, j = np.nonzero(cdist(points, points) <= 15)
        return np.abs(i - j).max()

    assert (bandwidth(points), bandwidth(points[np.argsort(points[:, 0])])) == (27, 8)


@pytest.mark.parametrize("name", ["paper", "swarm", "city"])
def test_the_papers_density_and_noise(name):
    scenario = load_scenario(SCENARIOS / f"{name}.yaml")
    fleet, count = scenario.fleet, scenario.fleet.roster.robot_count
    found = (
        count / np.prod(scenario.simulation.size_m),
        scenario.carriers("position").mean(),
        fleet.sensors.odometry.sigma_m_per_root_s**2 / fleet.rate_hz,
        fleet.sensors.range.sigma**2,
        fleet.sensors.position.sigma**2,
        fleet.roster.start_variance[0, 0],
    )
    assert found == pytest.approx((30 / 1600, 8 / 30, 0.02, 10, 2, 5), rel=0.002)


def faults(**listed):
    return {"simulation": {"faults": listed}}


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"simulation": {"speed_ms": 1}}, "did you mean 'speed_m_s'"),
        ({"simulation": {"layout": {"r1": [50, 1]}}}, "outside the site"),
        ({"simulation": {"layout": {"r11": [1, 1]}}}, "unknown robot or anchor 'r11'"),
        ({"simulation": {"route_m": [[1, 1]]}}, "needs the motion waypoints"),
        ({"simulation": {"motion": "waypoints", "route_m": [1, 1]}}, "needs 2 coordinates"),
        ({"simulation": {"walls": {"from_m": [1, 1], "to_m": [1, 1]}}}, "must differ"),
        ({"model": "position3d"}, "size_m needs 3 values"),
        ({"kinds": ["gps"], "datum": None}, "with a datum"),
        ({"kinds": ["heading"], "model": "position2d"}, "pose2d"),
        ({"simulation": {"sway": {"angle_rad": 0.1}}}, "for the model pose3d"),
        ({"simulation": {"sway": {"angle_rad": 20}}}, "between 0 and 1.5"),
        ({"simulation": {"sway": {"period_s": 2}}}, "'angle_rad' is missing"),
        ({"simulation": {"shadow_m": -0.1}}, "between 0 and 10"),
        ({"radios": [{"id": 2, "on": "r1"}]}, "no radio may take"),
        ({"robots": {"name": "r", "start": [-1, 0]}}, "outside the site"),
        (faults(spoofed={"robot": "r1", "velocity_m_s": [1, 0]}), "no gps or position"),
        (faults(biased_links={"between": [1, "r1"], "bias_m": 1}), "two different ends"),
        (faults(blocked={"share": 0.1, "start_s": 2, "end_s": 1}), "end_s must come after"),
        (faults(blocked={"share": 0.1, "excess_m": [5, 1]}), "least first"),
        (faults(churn={"every_s": 1, "robots": "50..60"}), "no robot has an id in 50..60"),
        (faults(miscalibration={"turn_scale": [2, 1]}), "least first"),
        (faults(miscalibration={"robots": 1, "range_scale": 1.1}), "the whole fleet's"),
        (faults(miscalibration={"robots": "r11", "turn_scale": 2}), "unknown robot"),
        (faults(noisy={"kind": "range", "factor": 2, "robots": "50..60"}), "no robot has an id"),
        (faults(frozen_fixes={"robots": "r2"}), "r2 has no gps or position"),
        (faults(odometry_jumps={"robots": 1, "at_s": 1, "by_m": 1}), "r1 has no odometry input"),
        (faults(moved_anchors={"anchor": "r1", "to_m": [1, 1]}), "not an anchor"),
        (faults(slipping={"robots": "a"}) | {"anchors": {"name": "a"}}, "a has no odometry"),
    ],
)
def test_a_wrong_scenario_gets_its_line_and_cause(sections, cause):
    with pytest.raises(LbekfError, match=rf"line \d+: simulation.*{cause}"):
        scenario_with(**sections)


def test_a_plain_fleet_file_is_no_scenario(tmp_path):
    (tmp_path / "fleet.yaml").write_text("robots: {name: a}")
    with pytest.raises(LbekfError, match=r"fleet\.yaml has no simulation section"):
        load_scenario(tmp_path / "fleet.yaml")
