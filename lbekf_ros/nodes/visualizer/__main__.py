"""`python -m lbekf_ros.nodes.visualizer --ros-args -p fleet:=FILE`."""

import sys

from lbekf_ros.nodes.visualizer import main

sys.exit(main())
