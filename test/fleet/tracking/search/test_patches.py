"""A large fleet's cold start, patch by patch."""

import numpy as np
from support.localizer_rig import scores, simulated_run

from benchmarks.moving_fleet import links, scatter
from lbekf_ros.fleet.tracking.search.patches import Patches, reference_counts


def test_patches_are_compact_and_grow_from_the_located_robots():
    points = scatter(3000)
    (a, b), missing, patches = links(points), points.sum(axis=1) > 30, Patches(3000)
    for _ in range(6):
        references = reference_counts(a, b, missing)
        patch = patches.choose(missing, a, b, references)
        assert patch.sum() == min(500, missing.sum()) and references[patch].any()
        assert (patch[a] & patch[b]).sum() > 0.7 * (missing[a] & missing[b])[patch[a]].sum()
        missing = missing & ~patch
    assert not missing.any()


def test_patches_grow_to_the_whole_fleet_while_none_can_be_placed():
    (a, b), missing, patches = links(scatter(1800)), np.ones(1800, dtype=bool), Patches(1800)
    sizes = [patches.choose(missing, a, b, np.zeros(1800, int)).sum() for _ in range(7)]
    assert sizes == [500, 500, 500, 300, 1000, 800, 1800]


def test_a_patch_is_smaller_where_robots_have_few_links():
    points, missing = scatter(1800), np.ones(1800, dtype=bool)
    a, b = links(points)
    near = np.linalg.norm(points[a] - points[b], axis=1) < 11
    assert 50 < Patches(1800).choose(missing, a[near], b[near], np.zeros(1800, int)).sum() < 250


def coarse_odometry_fleet(count, start):
    """Few beacons and precise ranges, with odometry whose steps are half noise."""
    return simulated_run(
        count=count,
        start=start,
        model="position2d",
        rate_hz=2,
        filter={"method": "regions"},
        timing={"window_s": 3, "stale_after_s": 5},
        inputs=[
            *({"kind": kind, "topic": kind} for kind in ("start", "odometry", "range")),
            {"kind": "position", "topic": "fixes", "robots": f"1..{count // 50}"},
        ],
        sensors={
            "odometry": {"sigma_m_per_root_s": 0.2, "sigma_m_per_root_m": 0},
            "range": {"bias_sigma": 0},
        },
        simulation={
            "size_m": [(count / 0.01875) ** 0.5] * 2,
            "speed_m_s": 0.3,
            "sensing_radius_m": 15,
        },
    )


def range_scale_error(run):
    """In sigmas."""
    (scale,) = (one for one in run.localizer.calibration() if one.quantity == "range_scale")
    return abs(scale.value - 1) / scale.sigma


def test_a_fleet_of_several_patches_and_regions_starts_cold_with_honest_ellipses():
    run = coarse_odometry_fleet(1600, None)
    last = list(run.run(5))[-1]
    assert len(last.ids) > 1560 and run.localizer.health().statistics.regions > 1
    assert np.linalg.norm(last.errors, axis=1).max() < 2
    assert scores([last])[1] < 2 and range_scale_error(run) < 3


def test_odometry_that_is_half_noise_does_not_teach_the_range_scale():
    run = coarse_odometry_fleet(300, "given")
    steps = list(run.run(20))
    assert range_scale_error(run) < 3 and scores(steps[-10:])[1] < 2
