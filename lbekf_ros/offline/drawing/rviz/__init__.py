"""A fleet in RViz, for the visualizer node and for a replay's bag. None of it needs ROS."""
