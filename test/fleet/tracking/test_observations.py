import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.localizer_rig import AS_DECLARED, Rig, scores, simulated_run


def test_lever_arms_heights_and_offsets_of_each_radio_are_modelled():
    anchors = {"sw": [0, 0, 3], "se": [30, 0, 3], "ne": [30, 30, 1]}
    robot = {"name": "a", "start": [4.2, 3.8, 1], "antenna_m": [0.3, 0, 0.5], "range_offset_m": 0.2}
    rear = {"id": "0x1A", "on": "a", "antenna_m": [-0.4, 0.1, 1.5], "range_offset_m": -0.1}
    noise = {"range": {"bias_sigma": 0}}
    rig = Rig(anchors, robots=[robot], radios=[rear], sensors=noise, filter=AS_DECLARED)
    for _ in rig.steps(120):
        rig.odometry()
        for radio, arm, up, offset in (("a", 0.3, 0.5, 0.2), (26, -0.4 + 0.1j, 1.5, -0.1)):
            at = 4 + 4j + arm * np.exp(1.1j)
            gaps = np.array(list(anchors.values())) - [at.real, at.imag, up]
            rig.send("range", radio, list(anchors), range=np.linalg.norm(gaps, axis=1) + offset)
    assert_allclose(rig.pose(), [4, 4, 1.1], atol=0.005)


def test_the_gps_antenna_has_its_own_arm():
    robot = {
        "name": "a",
        "start": [0.3, 0, np.pi / 2],
        "gps_antenna_m": [1, 0, 0],
        "start_sigma_rad": 0.001,
    }
    rig = Rig({}, robots=[robot], datum={"latitude_deg": 10, "longitude_deg": 20})
    for _ in rig.steps(1):
        rig.odometry()
        rig.send("gps", latitude=10 + 1 / 110_607.8, longitude=20, variance=1e-4)
    assert abs(rig.pose()[1]) < 0.001 and rig.pose()[0] < 0.3


@pytest.mark.parametrize(
    ("model", "kind", "limit_m"),
    [
        ("pose2d", "bearing", 0.3),
        ("pose2d", "relative", 0.2),
        ("pose2d", "signal", 0.6),
        ("position2d", "range", 0.2),
        ("position3d", "range", 0.3),
        ("position3d", "bearing", 0.3),
    ],
)
def test_every_kind_of_link_holds_a_fleet_together(model, kind, limit_m):
    inputs = [{"kind": name, "topic": name} for name in ("start", "odometry", kind)]
    inputs.append({"kind": "position", "topic": "fixes", "robots": "1..4"})
    site = {"size_m": [25, 25, 10] if model == "position3d" else [25, 25]}
    error, consistency = scores(
        list(simulated_run(model=model, inputs=inputs, simulation=site).run(8))[40:]
    )
    assert error < limit_m and 0.3 < consistency < 2.5
