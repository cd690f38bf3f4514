"""Contenders side by side on one moving fleet.

Each has a process of its own, on one core, so that its peak memory is its own. They take turns
of a few steps each, so that a machine whose speed wanders slows them all alike.
"""

import os
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.moving_fleet import MovingFleet
from lbekf_ros.offline.scoring.metrics import nees


@dataclass
class Result:
    """Means over the steps after the first, which loads libraries. Errors are per agent."""

    step_s: float
    slowest: float  # the longest step, in medians
    peak_mb: float
    squared_error: float
    variance: float
    nees_per_dof: float


_lane = None  # in a worker: its fleet and its contender


def _enter(contender, fleet_options, cores):
    global _lane
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-cores:])
    threadpool_limits(1)
    fleet = MovingFleet(**fleet_options)
    _lane = fleet, contender(fleet)


def _turn(steps):
    fleet, contender = _lane
    rows = []
    for _ in range(steps):
        seconds = contender.step(fleet.move(), *fleet.read())
        if contender.mean is None:
            rows.append((seconds, np.nan, np.nan, np.nan))
            continue
        errors, marginals = contender.mean[:, :2] - fleet.points, contender.marginals[:, :2, :2]
        squared, variance = np.square(errors).sum(axis=1), np.trace(marginals, axis1=1, axis2=2)
        rows.append((seconds, squared.mean(), variance.mean(), nees(errors, marginals).mean() / 2))
    status = Path("/proc/self/status").read_text()
    return rows, int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def race(lanes, steps, cores=1):
    """Run `lanes`, a mapping from names to a contender and its fleet's options.

    Every contender takes one step that does not count, and then the same `steps` that do.
    """
    rows, peaks = {name: [] for name in lanes}, {}
    stride = max(steps // 20, 1)
    with ExitStack() as stack:
        workers = {
            name: stack.enter_context(
                ProcessPoolExecutor(1, get_context("spawn"), _enter, (*lane, cores))
            )
            for name, lane in lanes.items()
        }
        for turn in (1, *[stride] * (steps // stride), steps % stride):
            for name, worker in workers.items():
                more, peaks[name] = worker.submit(_turn, turn).result()
                rows[name] += more
    results = {}
    for name, taken in rows.items():
        seconds, *scores = np.array(taken[1:]).T
        slowest = seconds.max() / np.median(seconds)
        results[name] = Result(seconds.mean(), slowest, peaks[name], *np.mean(scores, axis=1))
    return results


def print_table(title, results, base):
    """The results as a Markdown table, with times also as multiples of `base`'s."""
    print(f"\n{title}\n")
    print(f"| | step, ms | ÷ {base} | slowest ÷ median | peak, MB | error² | variance | NEES/dof |")
    print("|---" * 8 + "|")
    for name, r in results.items():
        print(
            f"| {name} | {r.step_s * 1e3:.4g} | {r.step_s / results[base].step_s:.3g} "
            f"| {r.slowest:.2f} | {r.peak_mb:.0f} | {r.squared_error:.4g} | {r.variance:.4g} "
            f"| {r.nees_per_dof:.3g} |",
            flush=True,
        )
