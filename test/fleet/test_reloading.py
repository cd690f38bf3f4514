"""A running localizer takes another fleet file."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from support.localizer_rig import CORNERS, DATUM, Rig

from lbekf_ros import LbekfError, Status, parse_fleet
from lbekf_ros.fleet.reloading import changes

A = {"name": "a", "start": [10, 10, 0]}


def fleet_of(robots=(A,), anchors=CORNERS, **sections):
    listed = [{"name": name, "position": at} for name, at in anchors.items()]
    return parse_fleet(yaml.safe_dump({"robots": list(robots), "anchors": listed} | sections))


def drive(rig, count, begin=0.0, ahead_s=0.0):
    """Robot `a` drives east at 1 m/s, from `begin` metres past its start. Ranges are 2% long."""
    for t in rig.steps(count):
        rig.odometry(begin + t, stamp=rig.now + ahead_s)
        rig.ranges([10 + begin + t, 10], scale=1.02)


def learned(rig):
    return {(one.quantity, one.of): one for one in rig.localizer.calibration()}


def test_robots_and_anchors_come_and_go_and_the_rest_keep_pose_and_calibration():
    rig = Rig()
    drive(rig, 60)
    before, steps = learned(rig), rig.localizer.health().steps
    rig.anchors = {"mid": [15, 20]} | {name: CORNERS[name] for name in ("sw", "se", "ne")}
    old, new = rig.localizer.fleet, fleet_of([{"name": "b", "start": [5, 5, 0]}, A], rig.anchors)
    rig.localizer.reload(new)
    assert changes(old, new).startswith("added b, mid; removed nw; the ids of a, sw, se, ne")

    for key in (("range_scale", ""), ("distance_scale", "a"), ("anchor_east_m", "sw")):
        assert learned(rig)[key].value == pytest.approx(before[key].value)
        assert learned(rig)[key].sigma == pytest.approx(before[key].sigma, rel=0.01)
    rig.odometry(agent="b")
    drive(rig, 1, 6.0)
    assert rig.status() == rig.status("b") == Status.TRACKING
    assert_allclose(rig.pose(), [16, 10, 0], atol=0.1)  # and not back at its start
    assert rig.localizer.estimates().has_odom.all()
    assert rig.localizer.health().steps == steps + 1 and "unknown id" not in rig.refused


def test_what_was_learned_of_an_anchor_goes_when_its_position_is_corrected():
    rig = Rig()
    drive(rig, 60)
    rig.localizer.reload(fleet_of(anchors=CORNERS | {"sw": [0.1, 0]}))
    assert ("radio_offset_m", "se") in learned(rig) and ("radio_offset_m", "sw") not in learned(rig)


def test_a_robot_that_has_left_does_not_get_its_start_again():
    rig = Rig(timing={"leave_after_s": 3})
    drive(rig, 10)
    list(rig.steps(40))
    rig.localizer.reload(rig.localizer.fleet)
    for _ in rig.steps(3):
        rig.odometry(20.0)
    assert not rig.localizer.estimates().located.any()


def test_a_clock_that_is_off_stays_known():
    rig = Rig()
    drive(rig, 40, ahead_s=100.0)
    refused = rig.refused["clock"]
    rig.localizer.reload(rig.localizer.fleet)
    drive(rig, 2, 4.0, ahead_s=100.0)
    assert rig.refused["clock"] == refused and rig.localizer.estimates().has_odom[0]


def test_anchors_that_readings_have_placed_stay_placed():
    rig = Rig(anchors={})
    rig.anchors = CORNERS
    fleet = parse_fleet(yaml.safe_dump({"robots": [A], "anchors": [{"name": n} for n in CORNERS]}))
    rig.localizer.reload(fleet)
    for name, (x, y) in CORNERS.items():
        rig.send("anchor", name, x=x, y=y)
    rig.stand(5)
    rig.localizer.reload(fleet)
    rig.stand(5)
    assert len(rig.localizer.links()[0]) == 4


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"model": "position2d"}, "model"), ({"datum": DATUM | {"latitude_deg": 41}}, "datum")],
)
def test_an_unsuitable_file_changes_nothing(change, cause):
    rig = Rig(datum=DATUM)
    rig.stand(5)
    fleet, sigma = rig.localizer.fleet, rig.sigma()
    with pytest.raises(LbekfError, match=cause):
        rig.localizer.reload(fleet_of([{"name": "a"}], **change))
    assert rig.localizer.fleet is fleet and np.isclose(rig.sigma(), sigma)
