"""`python -m lbekf_ros.nodes.simulator --ros-args -p fleet:=FILE`."""

import sys

from lbekf_ros.nodes.simulator import main

sys.exit(main())
