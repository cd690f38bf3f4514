"""The method `regions` against one band, and on workers that may die."""

import multiprocessing
import os
import signal
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest

from benchmarks.moving_fleet import PAPER, UWB, MovingFleet
from lbekf_ros import FleetFilter, LbekfError, Positions, Ranges


def test_a_small_fleet_is_exactly_one_band():
    fleet = MovingFleet(300, **UWB, heading=True)
    band, regions = filters = fleet.filter(), fleet.filter("regions")
    fleet.run(filters, 12)
    assert regions.statistics == band.statistics
    assert np.array_equal(regions.mean, band.mean)
    assert np.array_equal(regions.marginals, band.marginals)


def test_strips_agree_with_one_band_as_agents_cross_between_them():
    fleet = MovingFleet(1600, **PAPER)
    band, regions = filters = fleet.filter(), fleet.filter("regions")
    error, variance = fleet.run(filters, 33)  # past the first review of the strips
    assert regions.statistics.regions > 1
    assert regions.statistics.dropped == 0
    assert error[1] / error[0] == pytest.approx(1, abs=0.01)
    assert 1 <= variance[1] / variance[0] < 1.03
    sigmas = np.sqrt(band.marginals.diagonal(axis1=1, axis2=2))
    assert (np.abs(regions.mean - band.mean) < sigmas).all()
    assert sorted(regions.labels) == list(range(1600))


def test_strips_with_no_beacon_claim_no_more_than_one_band():
    fleet = MovingFleet(1600, **PAPER)
    fleet.beacons = np.flatnonzero(fleet.points.max(axis=1) < 30)
    band, regions = filters = fleet.filter(), fleet.filter("regions")
    error, variance = fleet.run(filters, 10)
    assert regions.statistics.regions > 1
    assert error[1] / variance[1] < 1.05 * error[0] / variance[0]
    assert (regions.marginals[:, 0, 0] > 0.9 * band.marginals[:, 0, 0]).all()


def test_agents_leave_and_join_strips_and_the_rest_stay_as_they_were():
    fleet = MovingFleet(1600, **PAPER)
    regions = fleet.filter("regions")
    fleet.run([regions], 3)
    before = regions.mean
    regions.remove(np.arange(1590, 1600))
    regions.add(fleet.points[1590:], 5.0)
    assert np.array_equal(regions.mean[:1590], before[:1590])
    assert regions.marginals[1590:] == pytest.approx(np.tile(5 * np.eye(2), (10, 1, 1)))
    error, variance = fleet.run([regions], 3)
    assert error / variance < 1.3


def test_a_link_that_no_strip_holds_is_counted():
    fleet = MovingFleet(1600, **PAPER, long=3)
    regions = fleet.filter("regions")
    fleet.run([regions], 2)
    assert regions.statistics.dropped == 6


def test_a_refused_update_changes_no_strip():
    fleet = MovingFleet(1600, **PAPER)
    tried, spared = filters = fleet.filter("regions"), fleet.filter("regions")
    fleet.run(filters, 2)
    with pytest.raises(LbekfError):
        tried.update(Positions([0], [[1e308, 0]], 1e-9), Ranges([0], [1], [1e308], 1e-9))
    fleet.run(filters, 1)
    assert np.array_equal(tried.mean, spared.mean)


@pytest.mark.parametrize("option", [{"workers": 2}, {"scheduler": "tcp://127.0.0.1:1"}])
def test_workers_need_regions(option):
    with pytest.raises(LbekfError, match="regions"):
        FleetFilter([[0, 0]], 1.0, **option)


def agrees_and_survives(options, kill):
    fleet = MovingFleet(1600, **PAPER)
    alone, shared = filters = fleet.filter("regions"), fleet.filter("regions", **options)
    fleet.run(filters, 5)
    assert shared.mean == pytest.approx(alone.mean, abs=1e-9)
    kill()
    fleet.run(filters, 9)
    assert shared.mean != pytest.approx(alone.mean, abs=1e-3)
    error, variance = fleet.run(filters, 1)
    assert error[1] < 1.5 * error[0]
    assert error[1] / variance[1] < 1.05 * error[0] / variance[0]


def test_a_worker_process_gives_the_same_estimates_and_may_die(caplog):
    others = set(multiprocessing.active_children())

    def kill():
        (worker,) = set(multiprocessing.active_children()) - others
        os.kill(worker.pid, signal.SIGKILL)

    agrees_and_survives({"workers": 2}, kill)
    assert "lost a worker process" in caplog.text


def test_dask_workers_give_the_same_estimates_and_one_may_die(caplog, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with ExitStack() as stack:
        cluster = distributed.LocalCluster(
            n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=local
        )
        address = stack.enter_context(cluster).scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address]
        command += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        command += ["--no-nanny", "--nthreads=1", f"--local-directory={tmp_path}"]
        workers = [stack.enter_context(subprocess.Popen(command)) for _ in range(2)]
        for worker in workers:
            stack.callback(worker.kill)
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        agrees_and_survives({"scheduler": address}, workers[0].kill)
    assert caplog.text.count("its regions are rebuilt") == 1
