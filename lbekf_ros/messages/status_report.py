"""What a node tells `lbekf status` once a second: JSON, in a `std_msgs/String`."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.reports import Overview

TOPIC = "/lbekf/status"
ROLES = ("central", "standby", "robot")
_FORMAT = 1


class Row(NamedTuple):
    """One robot or anchor. See `Overview` for the meanings; None is a number that is not known."""

    name: str
    is_anchor: bool
    state: str
    sigma_m: float | None = None
    heard_s: float | None = None
    rates_hz: Mapping[str, float] = {}
    links: int | None = None
    suspect_links: int | None = None
    advice: Sequence[str] = ()


@dataclass(frozen=True)
class NodeReport:
    """All that one node says."""

    node: str  # its full name, which nodes on other hosts may have too
    host: str
    role: str  # one of `ROLES`
    robot: str | None = None  # on which it runs
    rate_hz: float = 0.0  # of its steps
    problems: list[str] = field(default_factory=list)  # those that no row holds
    rows: list[Row] = field(default_factory=list)
    expected: list[str] = field(default_factory=list)  # robots that another node should speak for


def rows_of(overview: Overview, more_advice: Mapping[str, str]) -> list[Row]:
    """An overview's rows. `more_advice` goes to the robots that have none yet."""
    rates: list[dict[str, float]] = [{} for _ in overview.names]
    for kind, column in overview.rates_hz.items():
        for own, rate in zip(rates, _numbers(column, 1)):
            if rate is not None:
                own[kind] = rate
    advice = {name: [text] for name, text in more_advice.items()} | overview.advice
    columns = (
        overview.names,
        overview.is_anchor.tolist(),
        overview.states,
        _numbers(overview.sigma_m, 3),
        _numbers(overview.heard_s, 1),
        rates,
        overview.links.tolist(),
        overview.suspect_links.tolist(),
        [advice.get(name, []) for name in overview.names],
    )
    return list(map(Row._make, zip(*columns)))


def encode_report(report: NodeReport) -> str:
    """The message's text."""
    return json.dumps({"format": _FORMAT, **vars(report)}, separators=(",", ":"))


def decode_report(text: str) -> NodeReport:
    """The reverse. Anyone on the network may have sent the text, so every value is checked."""
    try:
        data = json.loads(text)
        if data["format"] != _FORMAT or data["role"] not in ROLES:
            raise LbekfError("a node reports in another format; use its release of lbekf")
        return NodeReport(
            node=str(data["node"]),
            host=str(data["host"]),
            role=data["role"],
            robot=None if data["robot"] is None else str(data["robot"]),
            rate_hz=_finite(data["rate_hz"]),
            problems=list(map(str, data["problems"])),
            rows=[_checked(Row(*cells)) for cells in data["rows"]],
            expected=list(map(str, data["expected"])),
        )
    except LbekfError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise LbekfError(f"a message on {TOPIC} is no node's report") from None


def _checked(row: Row) -> Row:
    return Row(
        str(row.name),
        bool(row.is_anchor),
        str(row.state),
        None if row.sigma_m is None else _finite(row.sigma_m),
        None if row.heard_s is None else _finite(row.heard_s),
        {kind: _finite(rate) for kind, rate in row.rates_hz.items()},
        None if row.links is None else int(row.links),
        None if row.suspect_links is None else int(row.suspect_links),
        list(map(str, row.advice)),
    )


def _finite(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError(value)
    return float(value)


def _numbers(column: Floats, decimals: int) -> list[float | None]:
    return [x if math.isfinite(x) else None for x in np.round(column, decimals).tolist()]
