"""Everything that runs without ROS: log readers, replay, calibration, metrics and figures."""
