"""Where the agents of an experiment start, and which of them are beacons."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.file.agents_section import FARTHEST_M
from lbekf_ros.offline.logs.tabular.table_reader import Row, Table
from lbekf_ros.resources import find_scenario
from lbekf_ros.simulation.scenario import load_scenario

MOST_AGENTS = 500  # three of the four filters hold the whole covariance
_FLAGS = {"true": True, "yes": True, "false": False, "no": False}


@dataclass(frozen=True)
class Layout:
    """N agents, in the arbitrary order that the unsorted filter keeps."""

    names: list[str]
    points: Floats  # (N, 2)
    beacons: Ints


def default_layout() -> Layout:
    """The agents of the scenario `paper`."""
    scenario = load_scenario(find_scenario("paper"))
    names = [str(number) for number in scenario.fleet.roster.ids]
    return Layout(names, scenario.places[:, :2], np.flatnonzero(scenario.carriers("position")))


def read_layout(path: Path) -> Layout:
    """A table with the columns `agent`, `x`, `y` and `beacon`."""
    agents: dict[str, tuple[float, float, bool]] = {}
    for row in Table(path, required=["agent", "x", "y", "beacon"]):
        if (name := row.text("agent")) in agents:
            row.refuse(f"agent {name[:40]!r} is listed twice")
        if len(agents) == MOST_AGENTS:
            row.refuse(f"a layout may have at most {MOST_AGENTS} agents")
        agents[name] = _coordinate(row, "x"), _coordinate(row, "y"), _is_beacon(row)
    if len(agents) < 2:
        raise LbekfError(f"{path} must list at least two agents, but has {len(agents)}")
    values = np.array(list(agents.values()))
    return Layout(list(agents), values[:, :2], np.flatnonzero(values[:, 2]))


def _coordinate(row: Row, column: str) -> float:
    value = row.number(column)
    if not abs(value) <= FARTHEST_M:
        row.refuse(f"{column} must be within {FARTHEST_M:g} m of the origin, got {value:g}")
    return value


def _is_beacon(row: Row) -> bool:
    word = row.cell("beacon").casefold()
    if word in _FLAGS:
        return _FLAGS[word]
    flag = None if word[:1].isalpha() else row.number("beacon", default=0.0)
    if flag not in (0, 1):
        row.refuse(f"beacon must be 1 or 0, got {row.cell('beacon')[:40]!r}")
    return flag == 1
