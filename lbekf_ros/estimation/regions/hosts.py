"""Where regions run: in this process, in worker processes, or as actors on a Dask cluster."""

import itertools
import logging
import os
import threading
import time
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing.util import Finalize
from typing import Any

import numpy as np

from lbekf_ros.banded.kernels import blas_threads
from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.covariance.interface import Covariance

Function = Callable[..., tuple[Covariance, Any]]  # one of those in `operations`
Job = tuple[Function, int | None, int, tuple[Any, ...]]  # with the keys to read and to write

_LOGGER = logging.getLogger(__name__)
_PATIENCE_S = 60.0  # for a worker's answer
_KEYS = itertools.count()


class Store:
    """One host's covariances, by key. A step that fails leaves the old ones as they were."""

    def __init__(self) -> None:
        self._covariances: dict[int, Covariance] = {}

    def run(self, jobs: list[Job], unused: list[int], threads: int) -> list[Any] | Exception:
        """Each job's reply; or the error that one raised, lest it be taken for the host's."""
        for key in unused:
            self._covariances.pop(key, None)
        replies = []
        try:
            with np.errstate(all="ignore"), blas_threads(threads):
                for function, old, new, arguments in jobs:
                    before = None if old is None else self._covariances[old]
                    self._covariances[new], reply = function(before, *arguments)
                    replies.append(reply)
        except (LbekfError, np.linalg.LinAlgError) as error:
            return error
        return replies


class Host(ABC):
    """A place with a `Store`."""

    def __init__(self, name: str) -> None:
        self.name, self.is_lost = name, False
        self.unused: list[int] = []  # keys that nothing refers to any more

    @abstractmethod
    def start(self, *arguments: Any) -> Callable[[], Any]:
        """Begin `Store.run`. What is returned waits for its result."""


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


class _Actor(Host):
    def __init__(self, client: Any, address: str) -> None:
        super().__init__(address)
        self._future = client.submit(Store, actor=True, workers=[address], pure=False)
        with client.as_current():  # An actor talks through whichever client it first sees.
            self._run = self._future.result(_PATIENCE_S).run

    def start(self, *arguments: Any) -> Callable[[], Any]:
        answer = self._run(*arguments)
        return lambda: answer.result(_PATIENCE_S)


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
    """The hosts of one filter. A cluster's workers are looked for once there are regions.

    Args:
        workers: processes, this one among them; or the most Dask workers to use, if above 1.
        scheduler: the address of a Dask scheduler.
    """

    def __init__(self, workers: int, scheduler: str | None, threads: int) -> None:
        self.here: Host = _Here()
        self._workers, self._threads = workers, threads
        self._others: list[Host] = []
        self._tried: set[str] = set()  # A worker that fails is not asked again at that address.
        self._client = None if scheduler is None else _connected(scheduler)
        if self._client is None:
            self.available()
        else:
            weakref.finalize(self, self._client.close)

    def available(self) -> list[Host]:
        """Those to share the regions among. If a cluster has no worker left, this process."""
        self._others = [host for host in self._others if not host.is_lost]
        if self._client is None:
            self._others += [_Process() for _ in range(self._workers - 1 - len(self._others))]
            return [self.here, *self._others]
        try:
            for address in sorted(self._client.nthreads().keys() - self._tried):
                if self._workers == 1 or len(self._others) < self._workers:
                    self._tried.add(address)
                    self._others.append(_Actor(self._client, address))
        except Exception as error:  # Dask raises whatever its transport does.
            _LOGGER.warning("cannot reach the Dask scheduler, or one of its workers: %r", error)
        return self._others or [self.here]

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
            host.is_lost = True
            _LOGGER.warning("lost %s (%.200r); its regions are rebuilt", host.name, error)
            return None


def _job(task: Task, result: Handle) -> Job:
    old = task.on.key if isinstance(task.on, Handle) else None
    return task.function, old, result.key, task.arguments


def _connected(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise LbekfError("a scheduler needs Dask: pip install distributed") from error
    try:
        return Client(address, timeout=10, set_as_default=False, direct_to_workers=True)
    except (OSError, ValueError, TimeoutError) as error:
        raise LbekfError(f"cannot reach the Dask scheduler at {address}: {error}") from error
