"""Merges the reports of several nodes into one picture of the fleet."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

from lbekf_ros.errors import LbekfError
from lbekf_ros.messages.status_report import ROLES, NodeReport, Row, decode_report

WELL, TROUBLE, NO_NODE = 0, 3, 4  # exit statuses
SILENT_AFTER_S = 3.0  # three reports
# From worst to best.
STATES = (
    *("unknown", "silent", "unheard", "stale", "uninitialized", "ambiguous"),
    *("tracking", "in use", "idle"),
)
_RANKS = {state: rank for rank, state in enumerate(STATES)} | {"in use": len(STATES)}
_NO_NODE = "no node that is heard speaks for it; check its node, and the network"
_MOST_NODES = 2000


@dataclass(frozen=True)
class NodeState:
    """A node's newest report, and how old that is."""

    label: str  # tells it from the others
    report: NodeReport
    heard_s: float

    @property
    def is_silent(self) -> bool:
        """Whether its reports have stopped."""
        return self.heard_s > SILENT_AFTER_S

    @property
    def problems(self) -> list[str]:
        """What is wrong with it now."""
        if self.is_silent:
            return [f"silent for {self.heard_s:.0f} s; check its process, its host and the network"]
        return self.report.problems


@dataclass(frozen=True)
class Picture:
    """The fleet at one moment. Whatever is in trouble comes first."""

    nodes: list[NodeState]
    rows: list[Row]
    problems: list[str]  # of the listening itself

    @property
    def exit_status(self) -> int:
        """`WELL`, `TROUBLE` or `NO_NODE`."""
        if all(node.is_silent for node in self.nodes):
            return NO_NODE
        troubles = (
            self.problems,
            *(n.problems for n in self.nodes),
            *(r.advice for r in self.rows),
        )
        return TROUBLE if any(troubles) else WELL

    def as_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        nodes = [
            {key: getattr(node.report, key) for key in ("node", "host", "role", "robot", "rate_hz")}
            | {"heard_s": round(node.heard_s, 1), "silent": node.is_silent}
            | {"problems": node.problems}
            for node in self.nodes
        ]
        rows: dict[str, list[dict[str, Any]]] = {"robots": [], "anchors": []}
        for cells in (row._asdict() for row in self.rows):
            rows["anchors" if cells.pop("is_anchor") else "robots"].append(cells)
        return {"ok": self.exit_status == WELL, "problems": self.problems, "nodes": nodes, **rows}


class Board:
    """Keeps each node's newest report. Times are seconds on any steady clock.

    Args:
        pattern: only the nodes whose full names fit it count, as in `/site_a/*`.
    """

    def __init__(self, pattern: str = "*") -> None:
        self._pattern = pattern
        self._reports: dict[tuple[str | None, ...], tuple[NodeReport, float]] = {}
        self._unreadable: tuple[str, float] | None = None

    def __len__(self) -> int:
        """How many nodes have been heard, whatever their names."""
        return len(self._reports)

    def take(self, text: str, now: float) -> None:
        """Take one message."""
        try:
            report = decode_report(text)
        except LbekfError as error:
            self._unreadable = str(error), now
            return
        key = report.node, report.host, report.role, report.robot
        if key in self._reports or len(self._reports) < _MOST_NODES:
            self._reports[key] = report, now

    def picture(self, now: float) -> Picture:
        """The fleet as the nodes see it."""
        heard = [one for one in self._reports.values() if fnmatchcase(one[0].node, self._pattern)]
        heard.sort(key=lambda one: (ROLES.index(one[0].role), one[0].robot or "", one[0].node))
        names = Counter(_label(report) for report, _ in heard)
        nodes = [
            NodeState(_label(report, names[_label(report)] > 1), report, now - then)
            for report, then in heard
        ]
        rows = sorted(
            _merged(nodes),
            key=lambda row: (not row.advice, _rank(row) if row.advice else row.is_anchor),
        )
        problems = []
        if self._unreadable and now - self._unreadable[1] <= SILENT_AFTER_S:
            problems.append(self._unreadable[0])
        return Picture(sorted(nodes, key=lambda node: not node.problems), rows, problems)


def _label(report: NodeReport, with_host: bool = False) -> str:
    label = f"{report.robot}'s node" if report.robot else report.node
    label += " (standby)" * (report.role == "standby")
    return label + f" on {report.host}" * with_host


def _rank(row: Row) -> int:
    return _RANKS.get(row.state, 0)


def _merged(nodes: Sequence[NodeState]) -> list[Row]:
    """A row for each name that any node has given. What a silent node said no longer counts."""
    views: dict[str, list[tuple[Row, str]]] = defaultdict(list)
    anchors = set()
    for node in nodes:
        for name in node.report.expected:
            views.setdefault(name, [])
        is_silent = node.is_silent
        for row in node.report.rows:
            views[row.name] += [] if is_silent else [(row, node.label)]
            if row.is_anchor:
                anchors.add(row.name)
    # A node that falls silent leaves behind the optional robots that it had. They may have left.
    if any(not node.is_silent and node.report.role != "robot" for node in nodes):
        views = {name: some for name, some in views.items() if some}
    return [
        _best(some) if some else Row(name, name in anchors, "unknown", advice=[_NO_NODE])
        for name, some in views.items()
    ]


def _best(views: list[tuple[Row, str]]) -> Row:
    """The row of the first node that knows most, with the others' advice under their names."""
    if len(views) == 1:
        return views[0][0]
    best = max((row for row, _ in views), key=_rank)
    advice = {text: text for text in best.advice}
    for row, label in views:
        advice |= {text: f"says {label}: {text}" for text in row.advice if text not in advice}
    return best._replace(advice=list(advice.values()))
