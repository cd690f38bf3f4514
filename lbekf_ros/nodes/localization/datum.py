"""The datum while the node runs: a parameter, and the services of robot_localization's navsat node.

Nav2's GPS waypoint follower calls `/fromLL`.
"""

import importlib
import math
from typing import Any

import numpy as np
from rclpy.node import Node

from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.geodesy import TangentPlane
from lbekf_ros.fleet.localizer import Localizer
from lbekf_ros.messages.rotations import yaw_of
from lbekf_ros.nodes.common.runtime import parameter

_NOWHERE = [math.nan] * 3  # The services cannot refuse, and zeros would send a robot to the origin.


class DatumServices:
    """Offers `fromLL`, `toLL` and `datum` where their types are installed."""

    def __init__(self, node: Node, localizer: Localizer) -> None:
        self._localizer, self._log = localizer, node.get_logger()
        self._planar = MODELS[localizer.fleet.model].dimension == 2
        unset: list[float] = []
        parameter(node, "datum", unset, "Latitude, longitude and altitude.", self._on_parameter)
        try:
            types = importlib.import_module("robot_localization.srv")
            node.create_service(types.FromLL, "fromLL", self._from_ll)
            node.create_service(types.ToLL, "toLL", self._to_ll)
            node.create_service(types.SetDatum, "datum", self._on_request)
        except ImportError:
            if localizer.plane or any(source.kind == "gps" for source in localizer.fleet.inputs):
                self._log.info("for the services fromLL and toLL, install robot_localization")

    def _on_parameter(self, numbers: list[float]) -> None:
        if len(numbers) not in (0, 2, 3):
            raise LbekfError("datum must be [latitude, longitude], or those and an altitude")
        if numbers:
            self._set(*numbers)

    def _on_request(self, request: Any, response: Any) -> Any:
        point, turn = request.geo_pose.position, request.geo_pose.orientation
        if abs(yaw_of(turn.x, turn.y, turn.z, turn.w)) > 1e-6:
            self._log.warning("the datum's orientation is ignored: the map's x axis points east")
        try:
            self._set(point.latitude, point.longitude, point.altitude)
        except LbekfError as error:
            self._log.error(f"the datum stays as it was: {error}")
        return response

    def _set(self, *numbers: float) -> None:
        self._localizer.set_datum(*numbers)
        self._log.info(f"the datum is now at latitude {numbers[0]:.8f}, longitude {numbers[1]:.8f}")

    def _from_ll(self, request: Any, response: Any) -> Any:
        fix, point = request.ll_point, response.map_point
        found = _NOWHERE
        if not (abs(fix.latitude) <= 90 and abs(fix.longitude) <= 360):
            self._log.error(f"fromLL: there is no place at {fix.latitude}, {fix.longitude}")
        elif plane := self._plane("fromLL"):
            altitude = math.nan if self._planar else fix.altitude
            (found,) = plane.to_map(np.array([[fix.latitude, fix.longitude, altitude]])).tolist()
            if self._planar:
                found[2] = 0.0
        point.x, point.y, point.z = found
        return response

    def _to_ll(self, request: Any, response: Any) -> Any:
        point, fix = request.map_point, response.ll_point
        found = _NOWHERE
        if plane := self._plane("toLL"):
            (found,) = plane.to_fixes(np.array([[point.x, point.y, point.z]])).tolist()
        fix.latitude, fix.longitude, fix.altitude = found
        return response

    def _plane(self, service: str) -> TangentPlane | None:
        if self._localizer.plane is None:
            self._log.error(f"{service} answers NaN: there is no datum yet; set one")
        elif self._localizer.estimates().own_frame:
            self._log.error(f"{service} answers NaN: the fleet is still in a frame of its own")
        else:
            return self._localizer.plane
        return None
