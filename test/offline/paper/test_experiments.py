import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from lbekf_ros.offline.paper import bandwidths, sensing
from lbekf_ros.offline.paper.command import network_experiment
from lbekf_ros.offline.paper.parallel import run_jobs
from lbekf_ros.offline.paper.start_positions import Layout, default_layout, read_layout
from lbekf_ros.offline.paper.trials import average_trials, run_trial

SHORT = replace(network_experiment(default_layout(), 1), updates=3)


def test_averages_are_those_of_the_single_trials():
    totals = np.array([run_trial(SHORT, 7, k).squared_errors.sum(axis=2) for k in range(5)])
    averages = average_trials(SHORT, 7, [0, 3]) + average_trials(SHORT, 7, [1, 2, 4])
    assert averages.trials == 5
    np.testing.assert_allclose(averages.total_mse, totals.mean(axis=0))
    np.testing.assert_allclose(averages.standard_error, totals.std(axis=0, ddof=1) / 5**0.5)


def test_labeling_from_the_layout_changes_nothing_for_the_full_ekf():
    plain, relabeled = (run_trial(replace(SHORT, presorted=names), 0, 0) for names in ([], ["ekf"]))
    np.testing.assert_allclose(relabeled.squared_errors[0], plain.squared_errors[0])
    np.testing.assert_allclose(relabeled.marginals[0], plain.marginals[0])


def test_results_depend_on_the_seed_and_not_on_the_workers():
    jobs = [(SHORT, seed, range(2)) for seed in (0, 1, 0)]
    one, two = ([a.agent_mse for a in run_jobs("", average_trials, jobs, n)] for n in (1, 2))
    np.testing.assert_array_equal(one, two)
    np.testing.assert_array_equal(one[0], one[2])
    assert not np.allclose(one[0], one[1])


def test_agents_with_no_links_and_no_beacons_only_drift():
    apart = Layout(["a", "b"], np.array([[0.0, 0.0], [99.0, 0.0]]), np.zeros(0, dtype=int))
    averages = average_trials(replace(SHORT, layout=apart), 0, [0])
    np.testing.assert_allclose(averages.variance, 4 * (5 + 3 * 0.02))


def test_the_authors_network_gives_their_first_figures():
    if not (folder := os.environ.get("LBEKF_DATASETS")):
        pytest.skip("LBEKF_DATASETS is not set")
    layout = read_layout(Path(folder) / "paper" / "network.csv")
    experiment = replace(network_experiment(layout, 2), updates=10)
    ekf, relabeled, unsorted, banded = average_trials(experiment, 0, range(60)).total_mse
    np.testing.assert_allclose(
        [ekf[1], relabeled[1], unsorted[1]], [111.4, 111.9, 126.5], rtol=0.08
    )
    # After ten updates a rare mirrored agent sways so few trials, but all filters alike.
    np.testing.assert_allclose([relabeled[10], unsorted[10]] / ekf[10], [1.06, 1.35], rtol=0.08)
    np.testing.assert_allclose(banded, ekf, rtol=0.01)


@pytest.fixture(scope="module")
def mse_with_fixes_only():
    experiment = sensing.experiments(default_layout())["mix", 1.0]
    alone = replace(experiment, sensors={}, filters={"fixes only": {}})
    return average_trials(alone, 0, range(6)).total_mse[0, -1]


@pytest.mark.parametrize("sensors", ["bearings", "signal_strength", "mix"])
def test_each_kind_of_reading_converges_with_honest_covariances(sensors, mse_with_fixes_only):
    experiment = sensing.experiments(default_layout())[sensors, 1.0]
    averages = average_trials(experiment, 0, range(6))
    assert (averages.total_mse[:, -1] < mse_with_fixes_only / 2).all()
    assert ((averages.nees_per_dof > 0.7) & (averages.nees_per_dof < 1.5)).all()


def test_sigma_points_beat_jacobians_from_a_start_worse_than_the_spacing():
    experiment = replace(sensing.experiments(default_layout())["bearings", 25.0], updates=5)
    jacobian, unscented = average_trials(experiment, 0, range(15)).total_mse[:, -1]
    assert unscented < 0.8 * jacobian


def test_the_inverse_gains_most_until_l_reaches_the_matrixs_bandwidth():
    errors = dict(zip(bandwidths.INVERSE_BANDWIDTHS, bandwidths.inverse_errors(10, seed=0)))
    assert (np.diff(list(errors.values())) < 0).all()
    assert errors[10] < errors[8] / 3
    assert errors[12] > errors[10] / 2


@pytest.mark.parametrize("rate", bandwidths.RATES)
def test_the_bound_grows_as_the_root_of_the_fleet(rate):
    bounds = bandwidths.scan_statistic(rate, seed=0)
    assert 0.4 < bandwidths.growth_exponent(bounds) < 0.6
    assert (bounds.mean(axis=1) > 15 * np.sqrt(rate * np.array(bandwidths.SCAN_AGENTS))).all()
