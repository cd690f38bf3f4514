import numpy as np
from numpy.testing import assert_allclose
from support.localizer_rig import DATUM, Rig, scores, simulated_run

from lbekf_ros import Status


def test_a_spoofed_beacon_is_named_set_aside_and_readmitted():
    drag = {"robot": "r2", "velocity_m_s": [0.5, 0], "start_s": 3, "end_s": 13}
    run = simulated_run({"spoofed": [drag]})
    assert not any(step.estimates.suspects.any() for step in run.run(3))
    during = list(run.run(10))
    assert run.localizer.health().suspect_beacons == ["r2"]
    assert scores(during)[0] < 2 * scores(list(simulated_run().run(13))[30:])[0]
    list(run.run(8))
    assert run.localizer.health().suspect_beacons == []


def test_a_carried_robot_is_relocated_as_often_as_needed():
    places = {3: [2, 2], 9: [23, 22], 15: [3, 20]}
    carried = [{"robot": "r7", "at_s": at, "to_m": to} for at, to in places.items()]
    steps = list(simulated_run({"carried": carried}, simulation={"sensing_radius_m": 40}).run(21))
    for step in (steps[88], steps[148], steps[-1]):
        assert len(step.ids) == 12 and step.estimates.oriented.all()
        assert np.linalg.norm(step.errors, axis=1).max() < 0.4
    assert (
        max(np.linalg.norm(step.errors[step.ids != 7], axis=1).max() for step in steps[20:]) < 0.5
    )


def test_a_robot_that_its_readings_contradict_is_not_reported_as_tracking():
    rig = Rig({"sw": [0, 0], "se": [30, 0]})
    rig.stand(10)
    rig.stand(30, (25, 20))
    assert rig.status() == Status.AMBIGUOUS
    rig.stand(60, (25, 20))
    assert rig.status() == Status.AMBIGUOUS and rig.sigma() > 10


def test_a_fleet_started_in_the_wrong_place_follows_its_beacons_in_the_end():
    def shifted(readings, time):
        for some in readings:
            if some.kind == "start":
                some.values["x"] += 15
        return readings

    steps = list(simulated_run(tamper=shifted).run(22))
    assert len(steps[-1].ids) == 12 and scores(steps[-10:])[0] < 0.4


def test_an_only_link_that_disagrees_widens_the_ellipse_and_is_followed_in_the_end():
    robot = {"name": "a", "start": [10, 0, 0], "start_sigma_m": 0.05}
    rig = Rig({"sw": [0, 0]}, robots=[robot])
    rig.stand(10, (10, 0))
    rig.stand(40, (13, 0))
    assert rig.status() == Status.TRACKING and rig.sigma() > 3 / 2.45
    assert_allclose(rig.pose(), [10, 0, 0], atol=0.01)
    rig.stand(60, (13, 0))
    assert rig.status() == Status.TRACKING
    assert abs(rig.pose()[0] - 13) < 0.3


def test_a_misread_landmark_is_one_fault_though_its_range_and_bearing_both_miss():
    rig = Rig()
    rig.stand(20)
    for _ in rig.steps(20):
        rig.odometry()
        rig.send("range", peer="sw", range=7.0)
        rig.send("bearing", peer="sw", azimuth=0.3)
    assert_allclose(rig.pose(), [10, 10, 0], atol=0.02)


def test_a_carried_robot_keeps_the_heading_that_it_had():
    rig = Rig(robots=[{"name": "a", "start": [10, 10, 0.7]}])
    rig.stand(20)
    rig.stand(30, (24, 21))
    assert rig.status() == Status.TRACKING and rig.localizer.estimates().has_odom[0]
    assert_allclose(rig.pose(), [24, 21, 0.7], atol=0.1)


def test_fixes_that_wander_while_a_robot_is_parked_leave_its_heading_alone():
    rig = Rig({}, robots=[{"name": "a", "start": [0, 0, 1.0]}], datum=DATUM)
    for t in rig.steps(600):
        rig.odometry()
        if round(t * 10) % 10 == 0:
            east = 15 * np.sin(t / 10) + 12 * (t > 30)
            rig.send("gps", latitude=40, longitude=-86 + east / 85_394)
    assert abs(rig.pose()[2] - 1) < 0.05 and rig.localizer.estimates().oriented[0]
    assert np.linalg.norm(rig.pose()[:2]) < 2.45 * rig.sigma()


def test_a_tag_far_from_clustered_anchors_gets_a_long_ellipse():
    anchors = {"a1": [2.5, -0.9], "a2": [-0.4, -0.1], "a3": [2.3, 0.9], "a4": [0.3, -0.9]}
    rig, random = Rig(anchors, robots=[{"name": "a", "motion": "free"}]), np.random.default_rng(0)
    for t in rig.steps(450):
        point = np.array([4 + t, 3 * np.cos(t / 5)])
        distances = np.linalg.norm(np.array(list(anchors.values())) - point, axis=1)
        rig.send("range", peer=list(anchors), range=random.normal(distances, 0.03))
        assert t < 2 or rig.status() == Status.TRACKING
    covariance = rig.localizer.estimates().covariances[0, :2, :2]
    error = rig.pose()[:2] - point
    assert covariance[1, 1] > covariance[0, 0]  # across the line of sight
    assert error @ np.linalg.solve(covariance, error) < 6
