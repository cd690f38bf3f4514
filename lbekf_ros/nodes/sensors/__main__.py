"""`python -m lbekf_ros.nodes.sensors --ros-args -p fleet:=FILE`."""

import sys

from lbekf_ros.nodes.sensors import main

sys.exit(main())
