"""A Dask cluster's workers as hosts.

Only a thread in the background talks to the scheduler, so no step waits for that. Steps talk to
the workers directly, and go on while the scheduler is frozen. If it dies, Dask ends its workers.
"""

import asyncio
import itertools
import logging
import threading
import weakref
from collections.abc import Callable
from concurrent import futures
from contextlib import suppress
from typing import Any

from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.regions.store import Host, Store

_LOGGER = logging.getLogger(__name__)
_PATIENCE_S = 60.0  # for a worker's answer
_CONNECTING_S, _CLOSING_S = 10.0, 1.0
_THREAD = "lbekf-dask"
_POLL_S = 0.25
_SILENT_POLLS = 12  # Polls are counted, and not seconds, since this process may be frozen too.


class _Actor(Host):
    def __init__(self, address: str, client: Any, run: Callable[..., Any]) -> None:
        super().__init__(address)
        self._client, self._run, self._loop = client, run, asyncio.get_running_loop()

    def start(self, *arguments: Any) -> Callable[[], Any]:
        return asyncio.run_coroutine_threadsafe(self._ask(arguments), self._loop).result

    async def _ask(self, arguments: tuple[Any, ...]) -> Any:
        """Dask would try a dead worker for many seconds after the scheduler has told of its end."""
        answer = asyncio.ensure_future(self._run(*arguments))
        for _ in range(round(_PATIENCE_S / _POLL_S)):
            await asyncio.wait([answer], timeout=_POLL_S)
            if answer.done() or self.is_lost:
                break
        if self._client.status != "running":  # The log tells of the scheduler, and not of each.
            self.is_lost = True
        if answer.cancel():
            raise TimeoutError(f"no answer in {_PATIENCE_S:g} s")
        return answer.result()


class _Watch:
    """The thread's side: it keeps `actors` up to date, and connects again when it must."""

    def __init__(self, address: str, most: int) -> None:
        self._address, self._most = address, most
        self.actors: list[_Actor] = []
        self.is_closed = False  # Dask swallows a cancellation at some moments.
        # The thread's task, once the first workers have been found.
        self.started: futures.Future[asyncio.Task[Any] | None] = futures.Future()

    def run(self, client_type: Any) -> None:
        """Until it is closed, or the first connection fails."""
        with suppress(asyncio.CancelledError):
            asyncio.run(self._stay_connected(client_type))

    async def _stay_connected(self, client_type: Any) -> None:
        options = {"asynchronous": True, "set_as_default": False, "direct_to_workers": True}
        while not self.is_closed:
            try:
                async with client_type(self._address, timeout=_CONNECTING_S, **options) as client:
                    await self._follow(client)
            except Exception as error:  # Dask raises whatever its transport does.
                if not self.started.done():
                    self.started.set_exception(error)
                    return
            await asyncio.sleep(_POLL_S)

    async def _follow(self, client: Any) -> None:
        tried: set[str] = set()  # A worker that fails is not asked again at that address.
        if self.started.done():
            self._say("is back; its workers are used as they join it")
        try:
            while not self.is_closed:
                addresses = await self._addresses(client)
                for actor in self.actors:
                    if actor.name not in addresses:
                        actor.lose("it has left the cluster")
                self.actors = [actor for actor in self.actors if not actor.is_lost]
                for address in sorted(addresses - tried):
                    if self._most == 1 or len(self.actors) < self._most:
                        with suppress(asyncio.TimeoutError):  # The scheduler may be frozen.
                            await self._enlist(client, address)
                            tried.add(address)
                if not self.started.done():
                    self.started.set_result(asyncio.current_task())
                await asyncio.sleep(_POLL_S)
        except Exception:
            if self.started.done():
                self._say("is gone, and its workers with it; the regions are rebuilt here")
            raise
        finally:
            for actor in self.actors:
                actor.is_lost = True

    async def _addresses(self, client: Any) -> set[str]:
        """The workers', however long the scheduler takes."""
        answer = asyncio.ensure_future(client.nthreads())
        try:
            for polls in itertools.count():
                await asyncio.wait([answer], timeout=_POLL_S)
                if answer.done():
                    break
                if client.status != "running":
                    raise ConnectionError("it closed the connection")
                if polls == _SILENT_POLLS:
                    self._say("does not answer; the regions stay on the workers that they have")
        finally:
            answer.cancel()
        addresses = set(answer.result())
        if polls > _SILENT_POLLS:
            self._say("answers again")
        return addresses

    async def _enlist(self, client: Any, address: str) -> None:
        try:
            future = client.submit(Store, actor=True, workers=[address], pure=False)
            with client.as_current():  # An actor talks through whichever client it first sees.
                run = (await asyncio.wait_for(future, _PATIENCE_S)).run
            self.actors = [*self.actors, _Actor(address, client, run)]
        except Exception as error:
            if isinstance(error, asyncio.TimeoutError) or client.status != "running":
                raise
            _LOGGER.warning("cannot use the Dask worker at %s: %.200r", address, error)

    def _say(self, what: str) -> None:
        _LOGGER.warning("the Dask scheduler at %s %s", self._address, what)


class Cluster:
    """The connection to one scheduler, for as long as this object lives."""

    def __init__(self, address: str, most: int) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise LbekfError("a scheduler needs Dask: pip install distributed") from error
        self._watch = _Watch(address, most)
        thread = threading.Thread(target=self._watch.run, name=_THREAD, args=[Client], daemon=True)
        logging.getLogger("distributed.client").addFilter(_is_from_elsewhere)
        thread.start()
        try:
            task = self._watch.started.result()
        except Exception as error:
            raise LbekfError(f"cannot reach the Dask scheduler at {address}: {error}") from error
        weakref.finalize(self, _close, self._watch, task, thread)

    def workers(self) -> list[Host]:
        """Those that are ready now."""
        return [actor for actor in self._watch.actors if not actor.is_lost]


def _is_from_elsewhere(record: logging.LogRecord) -> bool:
    """Our own client would add tracebacks to what `_Watch` says of a lost scheduler."""
    return record.threadName != _THREAD


def _close(watch: _Watch, task: Any, thread: threading.Thread) -> None:
    watch.is_closed = True
    with suppress(RuntimeError):  # The garbage collector may run in that very thread.
        task.get_loop().call_soon_threadsafe(task.cancel)
        thread.join(_CLOSING_S)


_OPEN: "weakref.WeakValueDictionary[tuple[str, int], Cluster]" = weakref.WeakValueDictionary()


def cluster_at(address: str, most: int) -> Cluster:
    """With the `most` workers, if that is above 1. Only the first connection waits, and can fail.

    Filters share it, so one that replaces another, as at a reset, needs no scheduler.
    """
    if (cluster := _OPEN.get((address, most))) is None:
        cluster = _OPEN[address, most] = Cluster(address, most)
    return cluster
