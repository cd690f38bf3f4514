"""`lbekf init --live`: a node that listens to the running ROS graph."""
