"""Which nodes make up a demo or a real fleet. The launch files and `lbekf demo` start these."""

import contextlib
import re
from dataclasses import dataclass, field
from pathlib import Path

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.on_robot.scope import Scope

DENSE_ESTIMATES = "dense/estimates"
MOST_DENSE_ROBOTS = 1000  # The dense filter's step grows with the cube of the fleet.
AUTO = "auto"
READY = "drawing on"  # The visualizer's log says so once the map is on TF.


@dataclass(frozen=True)
class NodeSpec:
    """A node to start. `executable` is also its module's name in `lbekf_ros.nodes`."""

    name: str
    executable: str
    parameters: dict[str, str | float]
    remappings: dict[str, str] = field(default_factory=dict)


def ellipse_scale(text: str) -> float | None:
    """The factor that this text gives, or None for `auto`."""
    if text.lower() == AUTO:
        return None
    with contextlib.suppress(ValueError):
        if 0 < float(text) <= 1e6:
            return float(text)
    raise LbekfError(f"ellipse_scale must be {AUTO}, or above 0 and at most 1e6, not {text!r}")


def fleet_nodes(
    path: Path, use_sim_time: bool = False, scale: str = AUTO, has_standby: bool = False
) -> list[NodeSpec]:
    """The nodes that localize and draw the fleet of this file. `scale` magnifies its ellipses."""
    parameters: dict[str, str | float] = {"fleet": str(path), "use_sim_time": use_sim_time}
    return [
        NodeSpec("localization", "localization", parameters | {"has_standby": has_standby}),
        NodeSpec(
            "visualizer", "visualizer", parameters | {"ellipse_scale": ellipse_scale(scale) or AUTO}
        ),
    ]


def standby_node(path: Path, use_sim_time: bool = False) -> NodeSpec:
    """The node that takes over from that of `fleet_nodes`, on another host."""
    parameters: dict[str, str | float] = {"fleet": str(path), "use_sim_time": use_sim_time}
    return NodeSpec("localization_standby", "localization", parameters | {"standby": True})


def robot_node(
    path: Path,
    fleet: Fleet,
    robot: str,
    scope: str = AUTO,
    tf_topic: str = "",
    use_sim_time: bool = False,
) -> NodeSpec:
    """The node that runs on one robot of `fleet`, which was read from `path`."""
    name = Scope(fleet, robot, scope).robot
    parameters: dict[str, str | float] = {"fleet": str(path), "use_sim_time": use_sim_time}
    return NodeSpec(
        "localization_" + re.sub("[^A-Za-z0-9]", "_", name),
        "localization",
        parameters | {"robot": name, "scope": scope},
        tf_remappings(fleet, name, tf_topic) if tf_topic else {},
    )


def tf_remappings(fleet: Fleet, robot: str, topic: str) -> dict[str, str]:
    """What sends the transforms of `robot`, or of the fleet's only one, to `topic`."""
    if fleet.outputs.tf != "namespaced":
        return {"/tf": topic}
    robots = [robot] if robot else [fleet.roster.names[slot] for slot in fleet.roster.select(())]
    if len(robots) > 1:
        raise LbekfError("tf_topic needs robot:=NAME, since these robots' frames have like names")
    return {f"/{robots[0]}/tf": topic}


def scenario_nodes(
    path: Path,
    fleet: Fleet,
    seed: int | None = None,
    overlay_dense: bool = False,
    scale: str = AUTO,
) -> list[NodeSpec]:
    """The nodes of the scenario `fleet`, read from `path`.

    With `overlay_dense`, a second localization node runs the dense EKF on the same readings.
    """
    seeded: dict[str, str | float] = {"fleet": str(path)}
    if seed is not None:
        seeded["seed"] = seed
    nodes = [NodeSpec(name, name, seeded) for name in ("simulator", "sensors")]
    nodes += fleet_nodes(path, scale=scale)
    if overlay_dense:
        if (count := fleet.roster.robot_count) > MOST_DENSE_ROBOTS:
            raise LbekfError(
                f"the dense overlay is for up to {MOST_DENSE_ROBOTS} robots, not {count}"
            )
        nodes.append(
            NodeSpec(
                "dense_localization",
                "localization",
                {"fleet": str(path), "method": "dense", "per_robot_outputs": False},
                {
                    "fleet/estimates": DENSE_ESTIMATES,
                    "fleet/links": "dense/links",
                    "/diagnostics": "dense/diagnostics",
                },
            )
        )
    return nodes
