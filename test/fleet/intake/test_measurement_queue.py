import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.localizer_rig import AS_DECLARED, Rig, scores, simulated_run


@pytest.mark.parametrize("delay", [0.03, 0.3, 0.87, -0.05])
def test_a_fix_applies_at_its_own_time(delay):
    rig = Rig(sensors={"position": {"sigma": 0.05}}, filter=AS_DECLARED)

    def circle(t):
        return 4 * np.sin(t / 2), 4 - 4 * np.cos(t / 2)

    for t in rig.steps(40):
        rig.odometry(*circle(t), t / 2)
        if t > 1:
            x, y = circle(t - delay)
            rig.send("position", stamp=rig.now - delay, x=10.3 + x, y=10 + y)
    assert_allclose(rig.pose()[:2], np.add(circle(3.9), [10.3, 10]), atol=0.015)
    assert rig.refused == {}


def test_readings_wait_for_late_odometry():
    rig = Rig()
    for t in rig.steps(30):
        if t >= 0.2:
            rig.odometry((t - 0.2) ** 2, stamp=rig.now - 0.2)
        rig.ranges([10 + t**2, 10])
    assert_allclose(rig.pose()[:2], [10 + 2.7**2, 10], atol=1e-6)
    assert rig.localizer.estimates().stamps[0] == pytest.approx(rig.now - 0.3)


def test_a_reading_applies_once_and_only_within_the_window():
    once, repeated = Rig(), Rig()
    once.stand(5)
    for t in repeated.steps(5):
        repeated.odometry()
        for stamp in (repeated.now, repeated.now, 1000.0):
            repeated.ranges([10, 10], stamp=stamp)
        repeated.ranges([10, 10], stamp=repeated.now - 1.5 - t)
    assert repeated.sigma() == pytest.approx(once.sigma())
    assert repeated.refused == {"duplicate": 40, "late": 20}


def test_late_shuffled_and_duplicated_readings_cost_next_to_nothing():
    delivery = {"late_share": 0.5, "delay_s": 0.6, "duplicated_share": 0.2, "shuffled": True}
    clean, disturbed = (list(simulated_run(f).run(8))[30:] for f in ({}, {"delivery": delivery}))
    assert scores(disturbed)[0] < 1.3 * scores(clean)[0]


def test_missed_periods_are_merged_and_counted():
    rig = Rig()
    rig.stand(3)
    rig.now += 0.5
    rig.stand(3)
    assert rig.localizer.health().merged_steps == 5
