"""Robots without odometry: their velocities, and their IMUs."""
