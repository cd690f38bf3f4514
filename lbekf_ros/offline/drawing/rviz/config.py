"""Fits the shipped RViz config to one fleet: its frame, and a view of its whole site."""

import math
from typing import Any

import numpy as np
import yaml

from lbekf_ros.fleet.config import Fleet
from lbekf_ros.offline.drawing.fleet_scene import Backdrop
from lbekf_ros.offline.drawing.rviz.viewport import Viewport, view_frame
from lbekf_ros.resources import config_directory

_FIELD_OF_VIEW_RAD = math.radians(45)  # RViz's, from the bottom of the panel to its top


def rviz_config(fleet: Fleet, namespace: str = "") -> dict[str, Any]:
    """The content of a `.rviz` file, for the nodes in this namespace."""
    config: dict[str, Any] = yaml.safe_load((config_directory() / "fleet.rviz").read_text())
    backdrop = Backdrop.of(fleet)
    view = Viewport.of(fleet, backdrop)
    manager = config["Visualization Manager"]
    manager["Global Options"]["Fixed Frame"] = fleet.outputs.map_frame

    grid = manager["Displays"][0]
    extent = float(view.size.max())
    cell = float(10 ** np.floor(np.log10(extent / 3)))  # a power of ten: 3 to 30 span the site
    grid["Cell Size"] = cell
    east, north = (np.round(view.centre[:2] / cell) * cell).tolist()
    grid["Offset"].update(X=east, Y=north)
    grid["Plane Cell Count"] = 2 * math.ceil(extent / cell * (5 if view.follows else 1))

    camera = manager["Views"]["Current"]
    # The focal point is in the target frame, which for a following view is at its centre.
    focus = np.zeros(3) if view.follows else view.centre
    camera["Focal Point"] = dict(zip("XYZ", focus.tolist()))
    camera["Distance"] = round(view.height_m / (2 * math.tan(_FIELD_OF_VIEW_RAD / 2)), 1)
    if view.follows:
        camera["Target Frame"] = view_frame(namespace)
    if backdrop.dimension == 3:
        camera["Pitch"] = 0.9
    return config
