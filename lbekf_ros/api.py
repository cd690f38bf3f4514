"""The public interface. All of it is also available from `lbekf_ros` itself."""

from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.batch import Anchors, Batch
from lbekf_ros.estimation.effects import Effect
from lbekf_ros.estimation.filter import FleetFilter
from lbekf_ros.estimation.inertial import preintegrate, strapdown
from lbekf_ros.estimation.measurements import (
    Bearings,
    Headings,
    Heights,
    Pairwise,
    Positions,
    RangeDifferences,
    Ranges,
    RelativePositions,
    SignalStrengths,
)
from lbekf_ros.fleet.checkpoint import load_checkpoint, save_checkpoint
from lbekf_ros.fleet.config import load_fleet, parse_fleet
from lbekf_ros.fleet.localizer import Localizer
from lbekf_ros.fleet.readings import Mount, Readings
from lbekf_ros.fleet.reports import Status

__all__ = [
    "Anchors",
    "Batch",
    "Bearings",
    "Effect",
    "FleetFilter",
    "Headings",
    "Heights",
    "LbekfError",
    "Localizer",
    "Mount",
    "Pairwise",
    "Positions",
    "RangeDifferences",
    "Ranges",
    "Readings",
    "RelativePositions",
    "SignalStrengths",
    "Status",
    "load_checkpoint",
    "load_fleet",
    "parse_fleet",
    "preintegrate",
    "save_checkpoint",
    "strapdown",
]
