"""One agent's position and heading from a few seconds of its readings, with no guess."""

from lbekf_ros.estimation.placement.fit import REACH_RAD, TIGHT_RAD, Placement, place
from lbekf_ros.estimation.placement.search import Belief

__all__ = ["REACH_RAD", "TIGHT_RAD", "Belief", "Placement", "place"]
