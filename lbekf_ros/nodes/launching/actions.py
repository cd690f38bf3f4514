"""Turns `NodeSpec`s into `launch` actions. Only the launch files import this."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
    TimerAction,
)
from launch.event_handlers import OnProcessIO
from launch.logging import launch_config
from launch_ros.actions import Node

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.nodes.launching.node_specs import READY, NodeSpec
from lbekf_ros.offline.drawing.rviz.config import rviz_config

_RVIZ_WAIT_S = 10.0  # at most, for a visualizer that logs nothing


def launch_description(
    arguments: Sequence[tuple[str, str | None, str]], start: Callable[[Any], list[Any]]
) -> Any:
    """Declare each (name, default, description), and then run the actions that `start` returns."""
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, default, description in arguments
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def flag(context: Any, name: str) -> bool:
    """A launch argument that is true or false."""
    text = context.launch_configurations[name]
    if text.lower() not in ("true", "false", "1", "0"):
        raise LbekfError(f"{name} must be true or false, not {text!r}")
    return text.lower() in ("true", "1")


def node_actions(
    specs: Sequence[NodeSpec], namespace: str = "", environment: Mapping[str, str] | None = None
) -> list[Any]:
    """An action for each node. The launch ends with any of them but the visualizer."""
    return [
        Node(
            package="lbekf_ros",
            executable=spec.executable,
            name=spec.name,
            namespace=namespace or None,
            parameters=[spec.parameters],
            remappings=list(spec.remappings.items()),
            additional_env=environment,
            output="screen",
            on_exit=None if spec.executable == "visualizer" else _end_launch,
        )
        for spec in specs
    ]


def rviz_action(
    fleet: Fleet,
    namespace: str = "",
    environment: Mapping[str, str] | None = None,
    use_sim_time: bool = False,
    ends_launch: bool = False,
) -> Any:
    """RViz 2, with a config fitted to the fleet that is kept with this launch's logs.

    It opens once the visualizer has put the map on TF, so that its status is never a warning.
    """
    path = Path(launch_config.log_dir) / "fleet.rviz"
    path.write_text(yaml.safe_dump(rviz_config(fleet, namespace), sort_keys=False))
    waiting = [  # emptied by whichever comes first, the log line or the timer
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=namespace or None,
            arguments=["-d", str(path)],
            parameters=[{"use_sim_time": use_sim_time}],
            additional_env=environment,
            on_exit=_end_launch if ends_launch else None,
        )
    ]

    def start(context: Any) -> Any:
        return [waiting.pop()] if waiting and not context.is_shutdown else None

    def on_output(event: Any) -> Any:
        return OpaqueFunction(function=start) if READY.encode() in event.text else None

    return GroupAction(
        [
            RegisterEventHandler(OnProcessIO(on_stdout=on_output, on_stderr=on_output)),
            TimerAction(period=_RVIZ_WAIT_S, actions=[OpaqueFunction(function=start)]),
        ],
        scoped=False,
    )


def _end_launch(event: Any, context: Any) -> Any:
    if context.is_shutdown:
        return None
    if event.returncode:  # Only an exception gives `ros2 launch` a non-zero exit status.
        raise LbekfError(f"{event.process_name} ended with status {event.returncode}")
    return Shutdown(reason=f"{event.process_name} ended")
