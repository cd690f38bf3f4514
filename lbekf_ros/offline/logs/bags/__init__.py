"""ROS 1 and ROS 2 bags as readings. `bag_log` opens one, and `storage` reads its files."""
