"""Real robots: `ros2 launch lbekf_ros localization.launch.py fleet:=fleet.yaml`.

The visualizer starts too. It does nothing until RViz, here or on another host, asks for markers.
With `robot:=rover1`, only that robot's own node starts.
"""

from pathlib import Path

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import load_fleet
from lbekf_ros.nodes.launching.actions import flag, launch_description, node_actions, rviz_action
from lbekf_ros.nodes.launching.node_specs import (
    fleet_nodes,
    robot_node,
    standby_node,
    tf_remappings,
)

_OF_A_ROBOT = ("robot", "scope", "tf_topic")


def start(context):
    path = Path(context.launch_configurations["fleet"]).expanduser().absolute()
    fleet = load_fleet(path)  # A fault in the file stops the launch before any node starts.
    namespace = context.launch_configurations["namespace"]
    use_sim_time = flag(context, "use_sim_time")
    scale = context.launch_configurations["ellipse_scale"]
    nodes = fleet_nodes(path, use_sim_time, scale, flag(context, "has_standby"))
    if flag(context, "standby"):
        nodes = [standby_node(path, use_sim_time)]
    robot, scope, tf_topic = (context.launch_configurations[name] for name in _OF_A_ROBOT)
    if robot and (flag(context, "standby") or flag(context, "has_standby")):
        raise LbekfError("a node on a robot is no standby, and has none")
    if robot:
        nodes = [robot_node(path, fleet, robot, scope, tf_topic, use_sim_time)]
    elif tf_topic:
        nodes[0].remappings.update(tf_remappings(fleet, "", tf_topic))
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
        ("robot", "", "Start only the node that runs on this robot, and publishes for it."),
        ("scope", "auto", "Whose readings that node reads: fleet, robot or auto."),
        ("tf_topic", "", "Where one robot's transforms go, in place of /tf or /ROBOT/tf."),
        ("namespace", "", "For the nodes, and so for the fleet's relative topics."),
    ]
    return launch_description(arguments, start)
