"""A fleet file's text with the places of surveyed anchors and static robots written into it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Datum, Fleet
from lbekf_ros.fleet.file.document import Entry
from lbekf_ros.fleet.file.schema import parse
from lbekf_ros.fleet.localizer import Localizer
from lbekf_ros.offline.calibrate.yaml_edits import YamlText, child, one_line, quoted

_REPLACED = {"name", "ids", "position", "position_sigma_m", "start", "start_sigma_m"}


@dataclass(frozen=True)
class Place:
    """Where a node that never moves was found."""

    point: tuple[float, ...]
    sigma_m: float  # along its worst axis, relative to the other nodes
    in_map_m: float = 0.0  # the same against the map, which adds the error that they all share

    @property
    def coordinates(self) -> str:
        """As a fleet file has them."""
        return "[" + ", ".join(f"{value:.3f}" for value in self.point) + "]"

    def __str__(self) -> str:
        return f"at {self.coordinates}, to {self.sigma_m:.2g} m"


def places_of(localizer: Localizer) -> dict[str, Place]:
    """The anchors and static robots that are located, by name. A declared height is kept."""
    roster, estimates = localizer.fleet.roster, localizer.estimates()
    places = {}
    for name, relative in localizer.static_covariances().items():
        row, d = estimates.names.index(name), len(relative)
        point = estimates.poses[row, :d]
        height = roster.height[roster.slot(name)]
        if not estimates.own_frame and not np.isnan(height):
            point[2] = height
        if estimates.located[row]:
            in_map = estimates.covariances[row, :d, :d]
            places[name] = Place(
                tuple(point.tolist()), _worst_sigma(relative), _worst_sigma(in_map)
            )
    return places


def with_places(document: YamlText, places: Mapping[str, Place], datum: Datum | None) -> YamlText:
    """The document with these `position`s and `start`s. A `datum` is added if it has none.

    An anchor's position is written as exact, since from then on it is what defines the map.
    """
    before = parse(Fleet, document.root)
    if places and datum and not before.datum:
        numbers = ", ".join(f"{name}: {value!r}" for name, value in vars(datum).items())
        document = document.with_value(("datum",), f"{{{numbers}}}")
    for section in ("anchors", "robots"):
        copied = document.unshared(section)
        if lines := _section_items(copied, before, section, places):
            document = copied.with_list(section, lines)
    # Read the result back: nothing but the places and the datum may have changed.
    after = parse(Fleet, document.root)
    rest = replace(after, anchors=before.anchors, robots=before.robots, datum=before.datum)
    same = replace(rest, simulation=None) == replace(before, simulation=None)
    if not same or _ids_by_name(after) != _ids_by_name(before):
        raise LbekfError("cannot write the positions safely: write the fleet file without aliases")
    return document


def _worst_sigma(covariance: Floats) -> float:
    return float(np.sqrt(np.linalg.eigvalsh(covariance)[-1]))


def _ids_by_name(fleet: Fleet) -> dict[str, int]:
    return dict(zip(fleet.roster.names, fleet.roster.ids.tolist()))


def _section_items(
    document: YamlText, fleet: Fleet, section: str, places: Mapping[str, Place]
) -> list[tuple[str, str]]:
    """Each entry on one line, with its comment; nothing if the section has no place to write."""
    listed = child(document.root, section)
    comments = document.comments(section)
    roster = fleet.roster
    names = dict(zip(roster.ids.tolist(), roster.names))
    lines, changed = [], False
    for entry, group in zip(listed.items() if listed else (), getattr(fleet, section)):
        ids = list(group.ids or ())
        if not ids and group.name in roster.names:
            ids = [roster.ids[roster.slot(group.name)]]
        own = [line for line in sorted(comments) if line <= _last_line(entry)]
        note = "; ".join(comments.pop(line) for line in own)
        if not any(names.get(number) in places for number in ids):
            lines.append((one_line(entry.node), note))
            continue
        changed = True
        for number in ids:  # A group is split up, since each member has a place of its own.
            place = places.get(names[number])
            pairs = {"name": quoted(names[number])}
            if group.ids:
                pairs["ids"] = str(number)
            dropped = _REPLACED if place else {"name", "ids"}
            pairs |= {
                k: one_line(v.node) for k, v in entry.mapping().items() if k.lower() not in dropped
            }
            remark = ""
            if place is not None:
                height = roster.arm[roster.slot(names[number]), 2]
                pairs = _with_place(pairs, place, section, height)
                remark = f"surveyed to {place.sigma_m:.2g} m"
            text = ", ".join(f"{name}: {value}" for name, value in pairs.items())
            lines.append((f"{{{text}}}", _joined(note, remark)))
            note = ""
    if comments and lines:
        text, note = lines[-1]
        lines[-1] = text, _joined(note, *comments.values())
    return lines if changed else []


def _joined(*comments: str) -> str:
    return "; ".join(filter(None, comments))


def _with_place(pairs: dict[str, str], place: Place, section: str, height: float) -> dict[str, str]:
    if section == "robots":
        return pairs | {
            "start": place.coordinates,
            "start_sigma_m": f"{max(place.sigma_m, 1e-3):.2g}",
        }
    if len(place.point) == 2:
        place = replace(place, point=(*place.point, height))
    position = place.coordinates
    return {k: v for k, v in pairs.items() if k.lower() != "height_m"} | {"position": position}


def _last_line(entry: Entry) -> int:
    """The line of an entry's last value. A block mapping's own end mark is at the next entry."""
    return int(max(value.node.end_mark.line for value in entry.mapping().values()))
