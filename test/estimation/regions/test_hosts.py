"""Regions on worker processes and on Dask workers, which may die."""

import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from support.network_namespaces import can_make_namespaces, connect, inside, namespaces

from benchmarks.dask_outage import DaskProcesses, wait_for_workers, workers_in_use
from benchmarks.moving_fleet import PAPER, MovingFleet


def agrees_and_survives(options, kill):
    fleet = MovingFleet(1600, **PAPER)
    alone, shared = filters = fleet.filter("regions"), fleet.filter("regions", **options)
    fleet.run(filters, 5)
    assert shared.mean == pytest.approx(alone.mean, abs=1e-9)
    kill()
    fleet.run(filters, 9)
    assert shared.mean != pytest.approx(alone.mean, abs=1e-3)
    error, variance = fleet.run(filters, 1)
    print(
        f"ten steps after the kill, the squared error is {error[1] / error[0]:.2f} times as large"
    )
    assert error[1] < 1.5 * error[0]
    assert error[1] / variance[1] < 1.05 * error[0] / variance[0]


def test_a_worker_process_gives_the_same_estimates_and_may_die(caplog):
    others = set(multiprocessing.active_children())

    def kill():
        (worker,) = set(multiprocessing.active_children()) - others
        os.kill(worker.pid, signal.SIGKILL)

    agrees_and_survives({"workers": 2}, kill)
    assert "lost a worker process" in caplog.text


def test_a_worker_process_ends_when_its_filter_is_killed():
    program = """
import multiprocessing, time
from lbekf_ros import FleetFilter
fleet = FleetFilter([[0, 0]], 1.0, "regions", workers=2)
print(multiprocessing.active_children()[0].pid, flush=True)
time.sleep(60)
"""
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as parent:
        worker = int(parent.stdout.readline())
        parent.kill()
    deadline, command = time.monotonic() + 30, Path(f"/proc/{worker}/cmdline")
    while command.exists() and command.read_bytes():  # It is empty for one that has ended.
        if time.monotonic() > deadline:
            os.kill(worker, signal.SIGKILL)
            pytest.fail("the worker outlived its filter")
        time.sleep(0.1)


def hosts(stack):
    """The command prefix and the address of the filter's host, and of two workers' hosts."""
    if not can_make_namespaces():
        return [([], "127.0.0.1")] * 3
    names = stack.enter_context(namespaces(3))
    return [(inside(name), address) for name, address in zip(names, connect(names))]


def test_dask_workers_on_other_hosts_give_the_same_estimates_and_one_may_die():
    pytest.importorskip("distributed")
    with ExitStack() as stack:
        places = hosts(stack)
        cluster = stack.enter_context(DaskProcesses(places))
        cluster.start()
        done = subprocess.run(
            [*places[0][0], sys.executable, __file__, cluster.address, str(cluster.workers[0].pid)],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            capture_output=True,
            text=True,
            timeout=180,
        )
    print(done.stdout)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("its regions are rebuilt") == 1


if __name__ == "__main__":  # the filter's side of the test above, on its own host
    _, scheduler, victim = sys.argv
    wait_for_workers(scheduler, 2)
    agrees_and_survives({"scheduler": scheduler}, lambda: os.kill(int(victim), signal.SIGKILL))


def test_steps_go_on_while_the_dask_scheduler_freezes_dies_and_comes_back(caplog, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("lbekf_ros.estimation.regions.cluster._SILENT_POLLS", 1)
    monkeypatch.setattr("lbekf_ros.estimation.regions.blend._REVIEW_EVERY", 1)
    fleet = MovingFleet(1600, **PAPER)

    def run_until(said, workers):
        deadline = time.monotonic() + 60
        while True:
            has_said = said in caplog.text
            error, variance = fleet.run([estimator], 1)
            if has_said and workers_in_use(estimator) == workers:
                break
            assert time.monotonic() < deadline, caplog.text
            time.sleep(0.2)
        assert error < 1.3 * variance

    with DaskProcesses([((), "127.0.0.1")] * 2) as cluster:
        cluster.start()
        wait_for_workers(cluster.address, 1)
        first = fleet.filter("regions", scheduler=cluster.address)
        cluster.scheduler.send_signal(signal.SIGSTOP)
        estimator = fleet.filter("regions", scheduler=cluster.address)  # as at a reset
        run_until("does not answer", workers=1)
        cluster.scheduler.kill()
        run_until("is gone", workers=0)
        cluster.start()
        run_until("is back", workers=1)
        cluster.scheduler.send_signal(signal.SIGSTOP)
        first = estimator = None  # noqa: F841
        gc.collect()
        wait_until = time.monotonic() + 8  # Dask's own patience is longer.
        while any(thread.name == "lbekf-dask" for thread in threading.enumerate()):
            assert time.monotonic() < wait_until
            time.sleep(0.05)
    assert caplog.text.count("is gone") == 1 and "Traceback" not in caplog.text


def test_a_multiprocessing_child_with_workers_can_exit(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import multiprocessing, lbekf_ros\n"
        "def work():\n"
        "    global kept\n"
        "    kept = lbekf_ros.FleetFilter([[0, 0]], 1.0, method='regions', workers=2)\n"
        "if __name__ == '__main__':\n"
        "    child = multiprocessing.get_context('spawn').Process(target=work, daemon=False)\n"
        "    child.start(); child.join(40); code = child.exitcode; child.kill()\n"
        "    raise SystemExit(code != 0)\n"
    )
    assert subprocess.run([sys.executable, str(script)], timeout=90).returncode == 0
