"""Fits the shipped RViz config to one fleet: its frame, and a view of its whole site."""

import math
from typing import Any

import numpy as np
import yaml

from lbekf_ros.fleet.config import Fleet
from lbekf_ros.nodes.visualizer.viewport import View, view_frame
from lbekf_ros.offline.drawing.fleet_scene import Backdrop
from lbekf_ros.resources import config_directory

_FIELD_OF_VIEW_RAD = math.radians(45)  # RViz's, from the bottom of the panel to its top


def rviz_config(fleet: Fleet, namespace: str = "") -> dict[str, Any]:
    """The content of a `.rviz` file, for the nodes in this namespace."""
    config: dict[str, Any] = yaml.safe_load((config_directory() / "fleet.rviz").read_text())
    backdrop = Backdrop.of(fleet)
    view, manager = View.of(fleet, backdrop), config["Visualization Manager"]
    manager["Global Options"]["Fixed Frame"] = fleet.outputs.map_frame

    grid, spread = manager["Displays"][0], float(view.size.max())
    grid["Cell Size"] = cell = float(10 ** np.floor(np.log10(spread / 3)))
    east, north = (np.round(view.centre[:2] / cell) * cell).tolist()
    grid["Offset"].update(X=east, Y=north)
    grid["Plane Cell Count"] = 2 * math.ceil(spread / cell * (5 if view.follows else 1))

    camera = manager["Views"]["Current"]
    camera["Focal Point"] = dict(zip("XYZ", (view.centre * (not view.follows)).tolist()))
    camera["Distance"] = round(view.height_m / (2 * math.tan(_FIELD_OF_VIEW_RAD / 2)), 1)
    if view.follows:
        camera["Target Frame"] = view_frame(namespace)
    if backdrop.dimension == 3:
        camera["Pitch"] = 0.9
    return config
