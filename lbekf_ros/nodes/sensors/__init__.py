"""The sensors node: noisy readings from the simulator's truth."""

from lbekf_ros.nodes.sensors.node import main

__all__ = ["main"]
