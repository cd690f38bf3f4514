"""A simulated fleet: `ros2 launch lbekf_ros demo.launch.py scenario:=drones rviz:=true`.

Its nodes stay on loopback in a domain of their own, so that no real fleet hears their readings.
"""

from contextlib import ExitStack

from launch.actions import LogInfo, RegisterEventHandler
from launch.event_handlers import OnShutdown

from lbekf_ros.errors import LbekfError
from lbekf_ros.nodes.common.loopback import isolated_environment, shell_line
from lbekf_ros.nodes.launching.actions import flag, launch_description, node_actions, rviz_action
from lbekf_ros.nodes.launching.domains import demo_domain
from lbekf_ros.nodes.launching.node_specs import scenario_nodes
from lbekf_ros.resources import DEFAULT_SCENARIO, find_scenario, scenario_names
from lbekf_ros.simulation.scenario import load_scenario


def start(context):
    path = find_scenario(context.launch_configurations["scenario"])
    fleet = load_scenario(path).fleet
    scale = context.launch_configurations["ellipse_scale"]
    nodes = scenario_nodes(path, fleet, overlay_dense=flag(context, "overlay_dense"), scale=scale)
    rviz, allow_network = flag(context, "rviz"), flag(context, "allow_network")
    wanted = context.launch_configurations["domain"]
    if wanted != "auto" and not wanted.isdecimal():
        raise LbekfError(f"domain must be a whole number or auto, not {wanted!r}")

    held = ExitStack()
    domain = held.enter_context(demo_domain(None if wanted == "auto" else int(wanted)))
    environment = isolated_environment(domain, allow_network, "allow_network:=true")
    place = "the network" if allow_network else "loopback"
    return [
        RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: held.close())),
        LogInfo(msg=f"{path.stem} runs on {place}. To see it from another terminal, paste:"),
        LogInfo(msg=shell_line(environment)),
        *([rviz_action(fleet, environment=environment, ends_launch=True)] if rviz else []),
        *node_actions(nodes, environment=environment),
    ]


def generate_launch_description():
    arguments = [
        ("scenario", DEFAULT_SCENARIO, f"A scenario file, or: {', '.join(scenario_names())}."),
        ("rviz", "false", "Open RViz. Closing it ends the demo."),
        ("ellipse_scale", "auto", "Magnifies the ellipses: 1 is their true size."),
        ("overlay_dense", "false", "Also run the dense EKF, and draw its ellipses."),
        ("domain", "auto", "The DDS domain. By default, one that is free."),
        ("allow_network", "false", "Let the made-up readings leave this machine."),
    ]
    return launch_description(arguments, start)
