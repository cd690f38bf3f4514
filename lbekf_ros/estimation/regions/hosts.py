"""Where regions run: in this process, in worker processes, or as actors on a Dask cluster."""

import itertools
import os
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing.util import Finalize
from typing import Any

from lbekf_ros.estimation.covariance.interface import Covariance
from lbekf_ros.estimation.regions.cluster import cluster_at
from lbekf_ros.estimation.regions.store import Host, Job, Store

Function = Callable[..., tuple[Covariance, Any]]  # one of those in `operations`

_KEYS = itertools.count()


class Handle:
    """A covariance on a host, for as long as this object lives."""

    def __init__(self, host: Host) -> None:
        self.host, self.key = host, next(_KEYS)
        weakref.finalize(self, host.unused.append, self.key).atexit = False


class _Here(Host):
    def __init__(self) -> None:
        super().__init__("this process")
        self._store = Store()

    def start(self, *arguments: Any) -> Callable[[], Any]:
        return lambda: self._store.run(*arguments)


_STORE_OF_WORKER = Store()


def _run_in_worker(*arguments: Any) -> Any:
    return _STORE_OF_WORKER.run(*arguments)


def _end_with(parent: int) -> None:
    """In a worker, which would wait for work for ever if its parent were killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class _Process(Host):
    """Not a thread: a narrow band's step holds the interpreter between its short BLAS calls."""

    def __init__(self) -> None:
        # Unlike the standard library's pool, this one does not import the user's script again.
        from joblib.externals.loky import ProcessPoolExecutor

        super().__init__("a worker process")
        self._pool = ProcessPoolExecutor(
            1, initializer=_end_with, initargs=(os.getpid(),), env={"OPENBLAS_NUM_THREADS": "1"}
        )
        # A `multiprocessing` child waits for its own children before any `atexit` hook ends them.
        # The priority puts this before the closing of the pool's queues, at 10.
        Finalize(self, self._pool.shutdown, exitpriority=20)
        self.start([], [], 1)  # so that it has loaded its libraries by the first step

    def start(self, *arguments: Any) -> Callable[[], Any]:
        result: Callable[[], Any] = self._pool.submit(_run_in_worker, *arguments).result
        return result


@dataclass(frozen=True)
class Task:
    """One function for one region: on its covariance, or with none on a host."""

    function: Function
    on: Handle | Host
    arguments: tuple[Any, ...]

    @property
    def host(self) -> Host:
        """Where it runs."""
        return self.on.host if isinstance(self.on, Handle) else self.on


class Hosts:
    """The hosts of one filter.

    Args:
        workers: processes, this one among them; or the most Dask workers to use, if above 1.
        scheduler: the address of a Dask scheduler.
    """

    def __init__(self, workers: int, scheduler: str | None, threads: int) -> None:
        self.here: Host = _Here()
        self._workers, self._threads = workers, threads
        self._others: list[Host] = []
        self._cluster = None if scheduler is None else cluster_at(scheduler, workers)
        self.available()

    def __deepcopy__(self, _: object) -> "Hosts":
        """A filter's copies share them."""
        return self

    def available(self) -> list[Host]:
        """Those to share the regions among. If a cluster has no worker left, this process."""
        if self._cluster is not None:
            return self._cluster.workers() or [self.here]
        self._others = [host for host in self._others if not host.is_lost]
        self._others += [_Process() for _ in range(self._workers - 1 - len(self._others))]
        return [self.here, *self._others]

    def run(self, tasks: Sequence[Task]) -> list[tuple[Handle, Any] | None]:
        """Each task's new covariance and reply, or None if its host was lost."""
        handles = [Handle(task.host) for task in tasks]
        by_host: dict[Host, list[int]] = {}
        for number, task in enumerate(tasks):
            by_host.setdefault(task.host, []).append(number)
        waiting = {}
        for host, numbers in by_host.items():
            jobs = [_job(tasks[number], handles[number]) for number in numbers]
            unused = [host.unused.pop() for _ in range(len(host.unused))]
            waiting[host] = self._guarded(host, host.start, jobs, unused, self._threads)
        results: list[tuple[Handle, Any] | None] = [None] * len(tasks)
        order = sorted(waiting, key=lambda host: host is not self.here)  # The others are under way.
        answers = {host: self._guarded(host, waiting[host]) for host in order}
        for host, replies in answers.items():
            if isinstance(replies, Exception):
                raise replies
            for number, reply in zip(by_host[host], replies or ()):
                results[number] = handles[number], reply
        return results

    def _guarded(self, host: Host, call: Any, *arguments: Any) -> Any:
        if host is self.here:
            return call(*arguments)
        try:
            return None if host.is_lost else call(*arguments)
        except Exception as error:  # A broken pool, a closed connection or a timeout.
            host.lose(repr(error))
            return None


def _job(task: Task, result: Handle) -> Job:
    old = task.on.key if isinstance(task.on, Handle) else None
    return task.function, old, result.key, task.arguments
