"""Sheds a flood of measurements at the cost of its own streams, and of nobody else's."""

import math
from typing import TYPE_CHECKING

import numpy as np

from lbekf_ros.fleet.columns import row_keys
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.kinds import MEASUREMENTS

if TYPE_CHECKING:
    from lbekf_ros.fleet.intake.inbox import Rows

_FEW_ROWS = 2000  # So many cost a step about 20 ms, whatever their streams.


def without_floods(kind: str, rows: "Rows", fleet: Fleet, counters: Counters) -> "Rows":
    """Of many measurements, each stream's newest few. The rest are counted.

    The few are one period's, however late the step: or each slow step would make a slower one.
    """
    if len(rows) <= _FEW_ROWS or kind not in MEASUREMENTS:
        return rows
    most = math.ceil(fleet.limits.stream_rate_hz / fleet.rate_hz)
    in_order = np.sort(streams := row_keys(rows.ends))
    if not (has_newer := in_order[:-most] == in_order[most:]).any():
        return rows
    shed = np.zeros(len(rows), dtype=bool)
    shed[np.lexsort((rows.stamp, streams))[:-most][has_newer]] = True
    senders = rows.agent[shed & (rows.agent >= 0) & (rows.peers >= 0).all(axis=1)]
    counters.refuse("unknown id", int(np.count_nonzero(shed)) - len(senders))
    counters.refuse("flood", len(senders))
    if len(senders):
        name = fleet.roster.names[fleet.roster.owner[np.bincount(senders).argmax()]]
        counters.notice(
            f"{name}: too many {MEASUREMENTS[kind].plural} for one step; only the newest {most} of "
            "each link or sensor are used. Check their publisher, or raise limits.stream_rate_hz"
        )
    return rows.take(~shed)
