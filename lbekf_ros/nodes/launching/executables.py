"""What `ros2 run` and `ros2 launch` start: each node, with Ctrl-C quiet while it still loads."""

import importlib
import os
import signal
from functools import partial


def _start(name: str) -> int:
    # Loading takes a second or two. There is nothing to clean up until the node takes the signals.
    signal.signal(signal.SIGINT, lambda *_: os._exit(0))
    return int(importlib.import_module(f"lbekf_ros.nodes.{name}").main())


simulator = partial(_start, "simulator")
sensors = partial(_start, "sensors")
localization = partial(_start, "localization")
visualizer = partial(_start, "visualizer")
