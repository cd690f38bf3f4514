import os
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import cKDTree

from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.cold_start import lay_out

SQUARE = np.array([[0.0, 0.0], [12.0, 0.0], [12.0, 9.0], [0.0, 9.0]])


def survey(points, known, links=None, *, sigma=0.1, fix_sigma=1e-3, blocked=0.0, seed=0):
    """The arguments of `lay_out` for a fleet whose first `known` nodes have priors."""
    rng, points = np.random.default_rng(seed), np.asarray(points, float)
    if links is None:
        links = cKDTree(points).query_pairs(15.0, output_type="ndarray")
    i, j = np.transpose(links)
    distance = np.linalg.norm(points[i] - points[j], axis=1) + rng.normal(0, sigma, len(i))
    distance += (rng.random(len(i)) < blocked) * rng.uniform(1, 5, len(i))
    priors = points + rng.normal(0, fix_sigma, points.shape)
    priors[known:] = np.nan
    return {
        "known": priors,
        "known_variance": np.full(points.shape, fix_sigma**2),
        "i": i,
        "j": j,
        "distance": distance,
        "variance": sigma**2,
    }


def site(shape, seed, count=100):
    rng = np.random.default_rng([seed, 1])
    if shape == "cube":
        return rng.uniform(0, 36, (count, 3))
    if shape == "L":
        points = rng.uniform(0, 85, (5 * count, 2))
        return points[(points < 34).any(axis=1)][:count]
    return rng.uniform(0, np.sqrt(count / 0.01875), (count, 2))


def misfit(layout, points):
    """Each node's squared Mahalanobis error, per degree of freedom."""
    error = layout.points - points
    return (error * np.linalg.solve(layout.covariance, error[..., None])[..., 0]).mean(axis=1)


def shape_error(layout, points, nodes):
    """The error of `nodes` after the best shift and turn, which cannot undo a mirror or a flip."""
    ours, true = (p[nodes] - p[nodes].mean(axis=0) for p in (layout.points, points))
    left, _, right = np.linalg.svd(ours.T @ true)
    left[:, -1] *= np.linalg.det(left @ right)
    return np.linalg.norm(ours @ left @ right - true, axis=1)


@pytest.mark.parametrize(
    ("shape", "sigma", "blocked", "share"),
    [
        ("square", 0.1, 0.0, 0.95),
        ("square", 0.3, 0.0, 0.95),
        ("square", 0.1, 0.1, 0.9),
        ("L", 0.1, 0.0, 0.9),
        ("cube", 0.1, 0.1, 0.95),
    ],
)
def test_a_fleet_with_eight_beacons_is_certain_and_never_flipped(shape, sigma, blocked, share):
    certain, misfits = [], []
    for seed in range(8):
        points = site(shape, seed)
        layout = lay_out(
            **survey(points, 8, sigma=sigma, fix_sigma=1.5, blocked=blocked, seed=seed)
        )
        ranged = layout.certain & (np.arange(100) >= 8)
        assert shape_error(layout, points, ranged).max() < 2.5
        assert misfit(layout, points)[~layout.certain].max(initial=0) < 4
        certain.append(layout.certain.mean())
        misfits.append(misfit(layout, points)[layout.certain].mean())
    # The median, because some of these graphs have a limb that really is hinged.
    assert np.median(certain) >= share
    assert 0.3 < np.mean(misfits) < 2


def test_a_large_fleet_does_not_fold():
    points = site("square", 0, count=600)
    layout = lay_out(**survey(points, 12, blocked=0.1))
    assert layout.certain.mean() > 0.9
    assert np.linalg.norm(layout.points - points, axis=1)[layout.certain].max() < 2


def test_five_robots_among_four_anchors():
    links = [(i, j) for j in range(4, 9) for i in range(j)]
    for seed in range(10):
        points = np.vstack([SQUARE, np.random.default_rng(seed).uniform(0, [12, 9], (5, 2))])
        layout = lay_out(**survey(points, 4, links, seed=seed))
        assert layout.certain.all()
        assert np.abs(layout.points - points).max() < 0.3


@pytest.mark.parametrize(
    "known", [[], [[20, 20]], [[9, 9], [30, 25]], [[5, 5], [20, 20], [35, 35]]]
)
def test_too_few_or_collinear_anchors_leave_the_mirror_open(known):
    points = np.vstack([np.reshape(known, (-1, 2)), site("square", 0, count=40)])
    arguments = survey(points, len(known))
    layout = lay_out(**arguments)
    assert np.flatnonzero(layout.certain).tolist() == list(range(len(known)))
    assert misfit(layout, points)[layout.solved].max() < 4
    lengths = np.linalg.norm(layout.points[arguments["i"]] - layout.points[arguments["j"]], axis=1)
    assert np.median(np.abs(lengths - arguments["distance"])) < 0.1


def test_three_fixes_decide_the_mirror():
    points = np.vstack(
        [[[5, 5], [35, 8], [15, 35]], np.random.default_rng(0).uniform(0, 40, (40, 2))]
    )
    for seed in range(3):
        layout = lay_out(**survey(points, 3, fix_sigma=1.5, seed=seed))
        assert layout.certain.mean() > 0.9
        assert np.linalg.norm(layout.points - points, axis=1)[layout.certain].max() < 6


@pytest.mark.parametrize("peers", [[0], [0, 1], [0, 1, 4]])
def test_a_node_with_two_peers_or_peers_in_a_line_is_uncertain(peers):
    points = np.vstack([SQUARE, [[5.0, 0.0], [4.0, -6.0]]])
    layout = lay_out(**survey(points, 5, [(peer, 5) for peer in peers]))
    assert layout.certain.tolist() == [True] * 5 + [False]
    for side in (1, -1):
        assert misfit(layout, points * [1, side])[5] < 3


def test_a_cluster_hinged_on_two_nodes_is_uncertain_until_a_third_holds_it():
    points = np.vstack([SQUARE, [[17, 1], [19, 8], [22, 3], [16, 5], [21, -2]]])
    links = [(i, j) for j in range(4, 9) for i in (1, 2, *range(4, j))]
    assert not lay_out(**survey(points, 4, links)).certain[4:].any()
    layout = lay_out(**survey(points, 4, [*links, (0, 4)]))
    assert layout.certain.all()
    assert np.abs(layout.points - points).max() < 0.6


def test_ranges_that_fit_no_layout_give_no_certainty():
    for seed in range(3):
        arguments = survey(site("square", seed, count=40), 8, fix_sigma=1.5)
        arguments["distance"] = np.random.default_rng(seed).permutation(arguments["distance"])
        assert not lay_out(**arguments).certain[8:].any()


def test_a_spoofed_fix_is_outvoted():
    points = site("square", 1)
    arguments = survey(points, 8, fix_sigma=1.5)
    arguments["known"][0] += [30, -20]
    layout = lay_out(**arguments)
    assert layout.certain.mean() > 0.9
    assert np.linalg.norm(layout.points - points, axis=1)[layout.certain].max() < 3


def test_fixes_without_altitude_cannot_tell_up_from_down():
    points = site("cube", 0, count=80)
    arguments = survey(points, 8, fix_sigma=1.5)
    arguments["known"][:8, 2], arguments["known_variance"][:8, 2] = 0.0, 1e8
    layout = lay_out(**arguments)
    assert not layout.certain.any()
    assert np.median(np.linalg.norm((layout.points - points)[:, :2], axis=1)) < 3
    assert (layout.covariance[:, 2, 2] > 1e4).all()


def test_repeats_count_once_and_each_gets_its_own_weight():
    points = np.vstack([SQUARE, [[4.0, 3.0]]])
    once = survey(points, 4, [(k, 4) for k in range(4)])
    many = once | {key: np.tile(once[key], 9) for key in ("i", "j", "distance")}
    many["i"][4:8], many["j"][4:8] = once["j"], once["i"]
    many["distance"][0] += 4
    single, repeated = lay_out(**once), lay_out(**many)
    np.testing.assert_allclose(repeated.points, single.points)
    np.testing.assert_allclose(repeated.covariance, single.covariance)
    assert repeated.link_weight[0] < 0.01 < 0.5 < repeated.link_weight[1:].min()


def test_heights_are_taken_out_of_a_planar_fleets_ranges():
    points = np.vstack([SQUARE, [[2.0, 3.0]]])
    arguments = survey(points, 4, [(k, 4) for k in range(4)], sigma=0.01)
    arguments["distance"] = np.hypot(arguments["distance"], 4.0)
    layout = lay_out(**arguments, height=np.full(4, -4.0))
    assert layout.certain.all()
    np.testing.assert_allclose(layout.points, points, atol=0.03)


def test_groups_are_solved_apart():
    points = np.vstack([SQUARE, [[4, 3], [90, 90], [95, 90], [500, 0]]])
    layout = lay_out(**survey(points, 4, [(0, 4), (1, 4), (2, 4), (5, 6)]))
    assert layout.solved.tolist() == [True] * 7 + [False]
    assert layout.certain.tolist() == [True] * 5 + [False] * 3
    assert np.linalg.norm(layout.points[5] - layout.points[6]) == pytest.approx(5, abs=0.4)
    assert misfit(layout, points).max() < 9


def test_degenerate_networks_give_finite_repeatable_answers():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        count, d = int(rng.integers(0, 9)), 2 + seed % 2
        points = rng.integers(0, 3, (count, d)) * 10.0 ** rng.integers(-2, 4) + 5e6 * (
            seed % 5 == 0
        )
        i, j = np.nonzero((rng.random((count, count)) < rng.random()) & ~np.eye(count, dtype=bool))
        distance = np.linalg.norm(points[i] - points[j], axis=1) * rng.choice([1, 1, 0, 50], len(i))
        known = np.where(rng.random((count, 1)) < 0.4, points, np.nan)
        arguments = known, rng.choice([0, 1e-6, 4, 1e8], (count, d)), i, j, distance
        variance = 10.0 ** rng.integers(-6, 3)
        layout = lay_out(*arguments, variance)
        assert all(np.isfinite(values).all() for values in vars(layout).values())
        np.linalg.cholesky(layout.covariance)
        np.testing.assert_array_equal(lay_out(*arguments, variance).points, layout.points)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"known": np.zeros((4, 4))}, "known must have shape"),
        ({"known": np.full((4, 2), np.inf)}, "known must be finite"),
        ({"known_variance": np.full((4, 2), np.nan)}, "known_variance must be finite"),
        ({"i": [9]}, "i names agent 9"),
        ({"i": [1]}, "must differ"),
        ({"i": [0, 2]}, "equally long"),
        ({"distance": [np.nan]}, "distance must be finite"),
        ({"variance": 0.0}, "variance must be positive"),
    ],
)
def test_bad_arguments_are_named(change, words):
    with pytest.raises(LbekfError, match=words):
        lay_out(**survey(SQUARE, 2, [(0, 1)]) | change)


@pytest.mark.skipif("LBEKF_DATASETS" not in os.environ, reason="LBEKF_DATASETS is not set")
def test_the_factory_network_from_four_known_nodes():
    folder = Path(os.environ["LBEKF_DATASETS"]) / "plant"
    truth, ranges = (np.loadtxt(folder / name, skiprows=1) for name in ("plant.csv", "rng.csv"))
    ids = np.unique(ranges[:, :2])
    points = np.array([truth[truth[:, 0] == node][0, 1:3] for node in ids])
    given = np.isin(ids, [10, 14, 22, 34])
    i, j = np.searchsorted(ids, ranges[:, :2]).T
    known = np.where(given[:, None], points, np.nan)
    layout = lay_out(known, np.full(points.shape, 1e-6), i, j, ranges[:, 2], 0.2**2)
    # Node 29 has three links, and one of them reads 2 m long.
    assert ids[~layout.certain].tolist() == [29]
    assert np.sqrt(np.square(layout.points - points)[~given].sum(axis=1).mean()) < 0.25
