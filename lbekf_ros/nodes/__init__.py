"""Everything that needs rclpy: a folder for each node, what they share, and how they start."""
