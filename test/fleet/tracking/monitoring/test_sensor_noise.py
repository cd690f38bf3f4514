import numpy as np
import pytest
from support.localizer_rig import AS_DECLARED, Rig, scores, simulated_run


@pytest.mark.parametrize("motion", ["static", "odometry"])
def test_many_readings_of_biased_links_do_not_add_up_to_certainty(motion):
    robot = {"name": "a", "start": [10, 10, 0], "motion": motion}
    noise = {"range": {"sigma": 0.05, "bias_sigma": 0.2, "bias_time_s": 100}}
    rig = Rig(robots=[robot], sensors=noise, filter=AS_DECLARED)
    for _ in rig.steps(200):
        rig.odometry()
        for k in range(3):
            rig.ranges([10, 10], stamp=rig.now - k / 100)
    assert 0.1 < rig.sigma() < 0.2


@pytest.mark.parametrize("bias_m", [0.5, -0.5])
def test_a_biased_link_is_named_and_set_aside_until_it_mends(bias_m):
    fault = {"biased_links": [{"between": ["r5", "r6"], "bias_m": bias_m, "end_s": 10}]}
    site = {"sensing_radius_m": 40}
    run = simulated_run(fault, simulation=site)
    during = list(run.run(10))
    assert run.localizer.health().suspect_links == [("r5", "r6")]
    assert scores(during)[0] < 1.1 * scores(list(simulated_run(simulation=site).run(10)))[0]
    assert all(len(step.ids) == 12 for step in during) and not run.localizer.notices()
    list(run.run(10))
    assert run.localizer.health().suspect_links == []


def test_a_link_that_is_sometimes_far_too_short_is_named():
    anchors = {"sw": [0, 0], "se": [30, 0], "nw": [0, 30], "far": [80, 10]}
    rig = Rig(anchors)
    for t in rig.steps(150):
        rig.odometry()
        distances = np.linalg.norm(np.array(list(anchors.values())) - [10, 10], axis=1)
        distances[3] -= 58 * (round(t * 10) % 4 == 0)
        rig.send("range", peer=list(anchors), range=distances)
    assert rig.localizer.health().suspect_links == [("a", "far")]
    assert np.abs(rig.pose() - [10, 10, 0]).max() < 1e-6 and not rig.localizer.notices()


def test_blocked_links_barely_raise_the_error():
    clean, blocked = (list(simulated_run(f).run(10)) for f in ({}, {"blocked": {"share": 0.1}}))
    assert scores(blocked[10:])[0] < 1.25 * scores(clean[10:])[0]
