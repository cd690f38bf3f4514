"""The sensors node: noisy readings from that truth."""

from lbekf_ros.nodes.sensors.node import main

__all__ = ["main"]
