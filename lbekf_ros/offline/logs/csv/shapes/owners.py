"""Whose readings a file holds where no column says, and which headings name a radio."""

import re
from collections.abc import Callable
from pathlib import Path

from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.roster import id_number
from lbekf_ros.offline.logs.csv.shapes.column_names import columns_hint, likely
from lbekf_ros.offline.logs.csv.shapes.shape import Shape, first_rows
from lbekf_ros.offline.logs.tabular.table_header import heading


def owner(shape: Shape, fleet: Fleet, unread: list[str], lacks_peer: bool) -> str | None:
    """The robot that the fleet file or the file's name gives, or else the fleet's only one.

    Args:
        unread: headings that are put to no use. One of them may tell several robots apart.
        lacks_peer: whether the links' other end is not known yet, which may then be the `id`.
    """
    if shape.settings.agent:
        return shape.settings.agent
    robots: list[str] = [fleet.roster.names[slot] for slot in fleet.roster.select(())]
    if len(robots) > 1:
        robots = _named_in(shape.path.absolute(), robots)
    if len(robots) != 1 or shape.kind == "anchor":
        return None
    candidates = set(likely("agent", unread))
    if lacks_peer:
        candidates -= set(likely("to", unread))
    for name in candidates:  # With several values in such a column, the file is not one robot's.
        rows = first_rows(shape.table({"agent": name}))
        if len({row.cell("agent") for row in rows} - {""}) > 1:
            return None
    return robots[0]


def owner_hint(column: str, unread: list[str]) -> str:
    """The keys that would say whose a file's readings are."""
    return columns_hint([column], unread) if likely(column, unread) else "agent: NAME"


def peer_finder(fleet: Fleet) -> Callable[[str], str | None]:
    """Gives the name of the anchor, robot or radio that a heading stands for, if any.

    A number counts only if the fleet file states it. Ids that were assigned automatically are not
    what a logger means by the columns 1, 2 and 3.
    """
    roster = fleet.roster
    names = {heading(name): name for name in roster.device_names}
    stated = {n for group in fleet.robots for n in group.ids or ()}
    stated |= {n for anchor in fleet.anchors for n in anchor.ids or ()}

    def find(text: str) -> str | None:
        if text in names:
            return names[text]
        device = roster.devices.find(text) if id_number(text) is not None else -1
        if device < 0:
            return None
        name = roster.device_names[device]
        is_stated = device >= len(roster) or roster.ids[device] in stated
        return name if is_stated or id_number(name) is not None else None

    return find


def _named_in(path: Path, robots: list[str]) -> list[str]:
    """The robots in a file's name, or else in its folder's. A bare number could be anything."""

    def words(text: str) -> str:
        return "_{}_".format(re.sub(r"[\W_]+", "_", text.casefold()))

    for part in (words(path.name), words(path.parent.name)):
        if found := [name for name in robots if not name.isdigit() and words(name) in part]:
            return found
    return []
