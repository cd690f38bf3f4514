"""Which host has each region: running work there, rebuilding lost regions, balancing the load."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from lbekf_ros.estimation.regions import operations
from lbekf_ros.estimation.regions.hosts import Function, Handle, Hosts, Task
from lbekf_ros.estimation.regions.store import Host

# For a region's number, the functions and their arguments that make it again from nothing.
Recipe = Callable[[int], list[tuple[Function, tuple[Any, ...]]]]


class Deployment:
    """One covariance for each region, each on some host.

    Work gives a new deployment, so a step that fails leaves the old one as it was. A region whose
    host is lost meanwhile is rebuilt by the `recipe`, and its work is done again.
    """

    def __init__(self, hosts: Hosts, handles: Sequence[Handle] = ()) -> None:
        self.hosts, self.handles = hosts, list(handles)

    def __deepcopy__(self, _: object) -> "Deployment":
        """The hosts are shared. `each` with `operations.copied` gives regions that are not."""
        return Deployment(self.hosts, self.handles)

    def each(
        self, function: Function, arguments: Sequence[tuple[Any, ...]], recipe: Recipe
    ) -> tuple["Deployment", list[Any]]:
        """Run a function in every region, with that region's arguments."""
        return self.run([Task(function, *pair) for pair in zip(self.handles, arguments)], recipe)

    def run(self, tasks: list[Task], recipe: Recipe) -> tuple["Deployment", list[Any]]:
        """The regions that these tasks make, and their replies."""
        results = self.hosts.run(tasks)
        while lost := [k for k, result in enumerate(results) if result is None]:
            heirs = self._rebuild(recipe)
            for k in lost:
                on = tasks[k].on
                tasks[k] = replace(
                    tasks[k], on=heirs.get(on, on) if isinstance(on, Handle) else self.hosts.here
                )
            for k, result in zip(lost, self.hosts.run([tasks[k] for k in lost])):
                results[k] = result
        done = [result for result in results if result]
        return Deployment(self.hosts, [handle for handle, _ in done]), [reply for _, reply in done]

    def _rebuild(self, recipe: Recipe) -> dict[Handle, Handle]:
        """Make the lost regions again on the idlest hosts. Returns each old handle's successor."""
        before, handles = list(self.handles), self.handles
        while lost := [k for k, handle in enumerate(handles) if handle.host.is_lost]:
            hosts = self.hosts.available()
            for k in lost:
                on: Handle | Host = min(hosts, key=[handle.host for handle in handles].count)
                for function, arguments in recipe(k):
                    (result,) = self.hosts.run([Task(function, on, arguments)])
                    if result is None:  # This host is lost too.
                        break
                    on = handles[k] = result[0]
        return dict(zip(before, handles))

    def balance(self, recipe: Recipe) -> None:
        """Move regions from the busiest host until each has its share. A lone one stays here."""
        hosts = self.hosts.available() if len(self.handles) > 1 else [self.hosts.here]
        while True:
            loads = [handle.host for handle in self.handles]
            idle = min(hosts, key=loads.count)
            busy = max(loads, key=lambda host: (host not in hosts, loads.count(host)))
            if busy in hosts and loads.count(busy) - loads.count(idle) < 2:
                return
            k = loads.index(busy)
            _, (covariance,) = self.run([Task(operations.fetched, self.handles[k], ())], recipe)
            moved, _ = self.run([Task(operations.moved, idle, (covariance,))], recipe)
            (self.handles[k],) = moved.handles
            hosts = [host for host in hosts if not host.is_lost] or [self.hosts.here]
