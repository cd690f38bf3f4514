"""One agent's position and heading from a few seconds of its readings, with no guess."""

from lbekf_ros.estimation.placement.fit import TIGHT_RAD, Belief, Placement, place

__all__ = ["TIGHT_RAD", "Belief", "Placement", "place"]
