"""Whether a dense covariance fits `limits.memory_mb`, before any robot has joined."""

import numpy as np

from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.covariance.dense import COPIES
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.config import Fleet


def check_memory(fleet: Fleet) -> list[str]:
    """Refuse a fleet that the filter would. Returns a warning if only its spares do not fit.

    A band's size depends on the links, so it is not known until the robots are placed.
    """
    method, limit_mb = fleet.filter.method, fleet.limits.memory_mb
    if method not in ("dense", "paper"):
        return []
    size = MODELS[fleet.model].size
    most = int((limit_mb * 1e6 / (8 * COPIES)) ** 0.5) // size
    roster = fleet.roster
    text = (
        f"`method: {method}` holds at most {most} robots in the {limit_mb:g} MB of "
        "`limits.memory_mb`, and this fleet has {}; use `banded` or `regions`, or raise that limit"
    )
    if (certain := np.count_nonzero(~roster.optional)) > most:
        raise LbekfError(text.format(certain))
    if roster.robot_count > most:
        return ["warning: " + text.format(f"{roster.robot_count} with its spares")]
    return []
