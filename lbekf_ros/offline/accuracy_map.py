"""`lbekf check --map`: work out a site's map, draw it, and sum it up."""

from pathlib import Path
from typing import Any

import numpy as np

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.check.coverage.conditions import conditions_of
from lbekf_ros.fleet.check.coverage.site_map import site_map
from lbekf_ros.fleet.check.coverage.summary import summary
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.offline.drawing.site_accuracy import accuracy_figure
from lbekf_ros.offline.result_files import save_figure
from lbekf_ros.simulation.scenario import scenario_of

_FORMATS = (".png", ".svg", ".pdf")


def write_map(fleet: Fleet, path: Path, **given: Any) -> list[str]:
    """Returns the summary. `given` goes to `conditions_of`, over what a scenario says."""
    if path.suffix.lower() not in _FORMATS:
        raise LbekfError(f"the map's file must end in one of {', '.join(_FORMATS)}, got {path}")
    walls = np.zeros((0, 2, 2))
    known: dict[str, Any] = {}
    if fleet.simulation is not None:
        scenario = scenario_of(fleet)
        walls, settings = scenario.site.walls, scenario.simulation
        known = {
            "reach_m": settings.sensing_radius_m,
            "extent": (0.0, 0.0, *settings.size_m[:2]),
            "speed_m_s": settings.speed_m_s,
            "places": scenario.places,
            "blocked": scenario.site.wall_between if len(walls) else None,
        }
    found = site_map(conditions_of(fleet, **known | given))
    save_figure(path, accuracy_figure(found, walls))
    return [*summary(found), f"the map is in {path}"]
