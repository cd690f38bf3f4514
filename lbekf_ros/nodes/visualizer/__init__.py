"""The visualizer node: the fleet as RViz markers."""

from lbekf_ros.nodes.visualizer.node import main

__all__ = ["main"]
