"""Figures of the demo and of a replay, and what they share with RViz and the paper's figures.

The live nodes import `palette`, `ellipse_geometry` and `fleet_scene`, so these three do not import
Matplotlib.
"""
