"""The fleet file, as the node's parameters change it."""

from dataclasses import replace
from operator import attrgetter
from pathlib import Path

from rclpy.node import Node

from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.filter import METHODS
from lbekf_ros.fleet.config import Fleet, load_fleet
from lbekf_ros.fleet.file.schema import unknown
from lbekf_ros.fleet.on_robot.scope import SCOPES, Scope
from lbekf_ros.nodes.common.runtime import parameter

# What the node's timers, its saver and its shared publishers were made from.
_FIXED = (
    "rate_hz",
    "checkpoint",
    "limits.topic_rate_hz",
    "outputs.per_robot",
    "outputs.tf",
    "outputs.map_frame",
)


class FleetFile:
    """Declares the parameters `fleet`, `method`, `robot` and `scope`."""

    def __init__(self, node: Node) -> None:
        path = parameter(node, "fleet", "", "The path of the fleet file.")
        methods = ", ".join(METHODS)
        self._method = parameter(node, "method", "", f"Overrides filter.method: {methods}.")
        self._robot = parameter(node, "robot", "", "The robot that this node runs on, if any.")
        scopes = ", ".join(SCOPES)
        self._scope = parameter(node, "scope", "auto", f"Whose readings that node reads: {scopes}.")
        if not path:
            raise LbekfError("no fleet file: add --ros-args -p fleet:=FILE")
        if self._method and self._method not in METHODS:
            raise LbekfError(unknown("method", self._method, METHODS))
        if self._scope != "auto" and not self._robot:
            raise LbekfError("the parameter scope needs the parameter robot")
        self._path = Path(path)

    def read(self, running: Fleet | None = None) -> tuple[Fleet, Scope | None]:
        """The fleet that this node estimates, in place of any `running`; and on a robot, whom."""
        fleet = load_fleet(self._path)
        for name in _FIXED if running else ():
            if attrgetter(name)(fleet) != attrgetter(name)(running):
                raise LbekfError(f"`{name}` cannot change without a restart")
        scope = Scope(fleet, self._robot, self._scope) if self._robot else None
        fleet = scope.fleet if scope else fleet
        if self._method and self._method != fleet.filter.method:
            settings = replace(fleet.filter, method=self._method, workers=1, scheduler=None)
            fleet = replace(fleet, filter=settings)
        return fleet, scope
