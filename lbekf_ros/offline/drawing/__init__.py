"""Figures of a fleet, and the scene that RViz shows too."""
