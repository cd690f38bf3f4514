"""The simulator node: where a scenario's robots truly are."""

from lbekf_ros.nodes.simulator.node import main

__all__ = ["main"]
