"""One agent's position and heading from a few seconds of its readings, with no guess."""

from lbekf_ros.estimation.placement.fit import REACH_RAD, TIGHT_RAD, Belief, Placement, place

__all__ = ["REACH_RAD", "TIGHT_RAD", "Belief", "Placement", "place"]
