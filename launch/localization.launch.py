"""Real robots: `ros2 launch lbekf_ros localization.launch.py fleet:=fleet.yaml`.

The visualizer starts too. It does nothing until RViz, here or on another host, asks for markers.
"""

from pathlib import Path

from lbekf_ros.fleet.config import load_fleet
from lbekf_ros.nodes.launching.actions import flag, launch_description, node_actions, rviz_action
from lbekf_ros.nodes.launching.node_specs import fleet_nodes, standby_node


def start(context):
    path = Path(context.launch_configurations["fleet"]).expanduser().absolute()
    fleet = load_fleet(path)  # A fault in the file stops the launch before any node starts.
    namespace = context.launch_configurations["namespace"]
    use_sim_time = flag(context, "use_sim_time")
    scale = context.launch_configurations["ellipse_scale"]
    nodes = fleet_nodes(path, use_sim_time, scale, flag(context, "has_standby"))
    if flag(context, "standby"):
        nodes = [standby_node(path, use_sim_time)]
    actions = node_actions(nodes, namespace)
    if flag(context, "rviz"):
        actions.insert(0, rviz_action(fleet, namespace, use_sim_time=use_sim_time))
    return actions


def generate_launch_description():
    arguments = [
        ("fleet", None, "The fleet file's path."),
        ("use_sim_time", "false", "Follow /clock, as for a bag or a simulator."),
        ("rviz", "false", "Open RViz."),
        ("ellipse_scale", "auto", "Magnifies the ellipses: 1 is their true size."),
        ("standby", "false", "Start only a node that takes over when the primary falls silent."),
        ("has_standby", "false", "For the primary: wait to hear the standby before speaking."),
        ("namespace", "", "For the nodes, and so for the fleet's relative topics."),
    ]
    return launch_description(arguments, start)
