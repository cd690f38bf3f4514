"""Large fleets with no anchor or fix."""

from dataclasses import replace

import numpy as np
import pytest
from support.localizer_rig import EPOCH, Rig

from benchmarks.moving_fleet import links, scatter
from lbekf_ros.fleet.checkpoint import Snapshot


def resumed(points, yaw_sigma=0.01, reference="", **sections):
    """A rig whose robots stand at `points` and face east, and their names."""
    count = len(points)
    rig = Rig({}, robots=[{"name": "r{id}", "ids": f"1..{count}"}], **sections)
    names, poses = [f"r{k + 1}" for k in range(count)], np.pad(points, ((0, 0), (0, 2)))
    covariances = np.tile(np.diag([1e-4, 1e-4, 1e-4, yaw_sigma**2]), (count, 1, 1))
    stamps, oriented = np.full(count, EPOCH - 0.1), np.ones(count, dtype=bool)
    saved = Snapshot(
        stamps[0], np.full(3, np.nan), names, poses, covariances, oriented, 0 * poses, stamps
    )
    rig.localizer.resume(replace(saved, reference=reference))
    return rig, np.array(names)


@pytest.mark.parametrize("reference", ["", "r1"])
def test_regions_leave_a_fleet_in_a_frame_of_its_own_whole(reference):
    points = scatter(1500)
    rig, names = resumed(points, reference=reference, filter={"method": "regions"})
    (i, j), still = links(points), np.zeros(1500)
    for _ in rig.steps(1):
        rig.odometry(still, still, still, agent=names)
        rig.send("range", names[i], names[j], range=np.linalg.norm(points[i] - points[j], axis=1))
    statistics = rig.localizer.report()[0].state.estimate.filter.statistics
    assert statistics.bandwidth > 50 and (statistics.regions == 1) == bool(reference)


@pytest.mark.parametrize(("own", "common"), [(0.2, 0.0), (0.01, 0.2)])
def test_a_step_is_shortened_by_the_error_of_a_heading_but_not_by_a_turn_of_all(own, common):
    points = scatter(110)
    rig, names = resumed(points, own)
    turn = np.tile([[0.0], [0.0], [common]], (110, 1, 1))
    rig.localizer.report()[0].state.estimate.filter.widen(turn)
    for t in rig.steps(11):
        rig.odometry(np.full(110, t), np.zeros(110), np.zeros(110), agent=names)
    driven = rig.localizer.estimates().poses[:, 0] - points[:, 0]
    assert driven == pytest.approx(np.full(110, np.exp(-(own**2) / 2)), abs=1e-3)
