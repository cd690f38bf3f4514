"""Figures of the demo and of a replay, and what they share with RViz and the paper's figures.

The live nodes import `palette`, `ellipse_geometry`, `fleet_scene` and `rviz`, so these do not
import Matplotlib.
"""
