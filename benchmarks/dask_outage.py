"""Regions on two Dask workers, while their scheduler is frozen, killed and started again.

python -m benchmarks.dask_outage [--agents 4000] [--frozen-s 30]

The scheduler and the workers are processes of this one, on loopback.
"""

import argparse
import gc
import logging
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack

import numpy as np

from benchmarks.moving_fleet import PAPER, MovingFleet


class DaskProcesses(ExitStack):
    """A scheduler and its workers. Each host is a command prefix and an address."""

    def __init__(self, hosts=(((), "127.0.0.1"),) * 3, output=None):
        super().__init__()
        self._hosts, self._output = hosts, output
        self._folder = self.enter_context(tempfile.TemporaryDirectory())
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self._port = probe.getsockname()[1]
        self.address = f"tcp://{hosts[0][1]}:{self._port}"

    def start(self):
        """Start them all, as a service manager would again: Dask's workers end with a scheduler."""
        self.scheduler = self._start(*self._hosts[0], "scheduler", f"--port={self._port}")
        options = self.address, "--no-nanny", "--nthreads=1", f"--local-directory={self._folder}"
        self.workers = [self._start(*host, "worker", *options) for host in self._hosts[1:]]

    def _start(self, prefix, host, program, *arguments):
        command = [*prefix, sys.executable, "-m", f"distributed.cli.dask_{program}", *arguments]
        command += [f"--host={host}", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        process = self.enter_context(subprocess.Popen(command, stderr=self._output))
        self.callback(process.kill)
        return process


def wait_for_workers(address, count):
    from distributed import Client

    with Client(address, timeout=60, set_as_default=False) as client:
        client.wait_for_workers(count, timeout=60)


def workers_in_use(estimator):
    deployment = estimator._covariance._deployment
    return len({handle.host for handle in deployment.handles} - {deployment.hosts.here})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--agents", type=int, default=4000)
    parser.add_argument("--frozen-s", type=float, default=30.0)
    parser.add_argument("--rate", type=float, default=2.0, help="steps a second")
    arguments = parser.parse_args()
    logging.basicConfig(format="  log: %(message)s", stream=sys.stdout)
    fleet = MovingFleet(arguments.agents, **PAPER)

    def phase(name, seconds, until=lambda: True):
        began, times, scores = time.monotonic(), [], np.zeros(2)
        while (took := time.monotonic() - began) < seconds or (took < 120 and not until()):
            start = time.monotonic()
            scores += fleet.run(filters, 1)[:, 0]
            times.append(time.monotonic() - start)
            time.sleep(max(1 / arguments.rate - times[-1], 0))
        print(
            f"{name:10} {took:7.0f} {np.median(times):9.2f} {max(times):10.2f} "
            f"{np.isfinite(filters[0].mean).all(axis=1).sum():7} "
            f"{np.sqrt(scores[0] / len(times)):7.2f} {scores[0] / scores[1]:18.2f} "
            f"{workers_in_use(filters[0]):8}",
            flush=True,
        )

    with DaskProcesses(output=subprocess.DEVNULL) as cluster:
        cluster.start()
        wait_for_workers(cluster.address, 2)
        filters = [fleet.filter("regions", scheduler=cluster.address)]
        fleet.run(filters, 10)
        print(
            "scheduler  seconds  median_s  longest_s  agents  rmse_m  true_over_reported  workers"
        )
        phase("running", 15)
        cluster.scheduler.send_signal(signal.SIGSTOP)
        phase("frozen", arguments.frozen_s)
        cluster.scheduler.send_signal(signal.SIGCONT)
        phase("thawed", 5)
        cluster.scheduler.kill()
        phase("dead", 15)
        cluster.start()
        phase("restarted", 0, lambda: workers_in_use(filters[0]) == 2)
        cluster.scheduler.send_signal(signal.SIGSTOP)
        phase("frozen", 1)
        began = time.monotonic()
        filters.clear()
        gc.collect()
        print(f"closing the filter then takes {time.monotonic() - began:.2f} s")


if __name__ == "__main__":
    main()
