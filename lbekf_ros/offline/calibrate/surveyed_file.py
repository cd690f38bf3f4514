"""A fleet file's text with the places of surveyed anchors and static robots written into it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from ruamel.yaml.comments import CommentedSeq

from lbekf_ros.arrays import Floats
from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Datum, Fleet
from lbekf_ros.fleet.file.schema import parse
from lbekf_ros.fleet.localizer import Localizer
from lbekf_ros.offline.calibrate.fleet_text import FleetText, child, meaning, spelling
from lbekf_ros.offline.yaml_writer import flow

_REPLACED = {
    "anchors": {"position", "position_sigma_m", "height_m"},
    "robots": {"start", "start_sigma_m"},
}


@dataclass(frozen=True)
class Place:
    """Where a node that never moves was found."""

    point: tuple[float, ...]
    sigma_m: float  # along its worst axis, relative to the other nodes
    in_map_m: float = 0.0  # the same against the map, which adds the error that they all share

    @property
    def coordinates(self) -> list[str]:
        """As a fleet file has them."""
        return [f"{value:.3f}" for value in self.point]

    def __str__(self) -> str:
        return f"at [{', '.join(self.coordinates)}], to {self.sigma_m:.2g} m"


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


def with_places(document: FleetText, places: Mapping[str, Place], datum: Datum | None) -> FleetText:
    """The document with these `position`s and `start`s. A `datum` is added if it has none.

    An anchor's position is written as exact, since from then on it is what defines the map.
    """
    before = parse(Fleet, document.root)
    if places and datum and not before.datum:
        document = document.with_section("datum", flow(vars(datum)))
    for section in _REPLACED:
        if entries := _entries(document, before, section, places):
            document = document.with_section(section, entries)
    # Read the result back: nothing but the places and the datum may have changed.
    after = parse(Fleet, document.root)
    rest = replace(after, anchors=before.anchors, robots=before.robots, datum=before.datum)
    if meaning(rest) != meaning(before) or _ids_by_name(after) != _ids_by_name(before):
        raise LbekfError("cannot write the positions safely: write the fleet file without aliases")
    return document


def _worst_sigma(covariance: Floats) -> float:
    return float(np.sqrt(np.linalg.eigvalsh(covariance)[-1]))


def _ids_by_name(fleet: Fleet) -> dict[str, int]:
    return dict(zip(fleet.roster.names, fleet.roster.ids.tolist()))


def _entries(document: FleetText, fleet: Fleet, section: str, places: Mapping[str, Place]) -> Any:
    """The section's entries, with the places in them; None if it has no place to write."""
    listed, roster = child(document.root, section), fleet.roster
    names = dict(zip(roster.ids.tolist(), roster.names))
    entries, changed = CommentedSeq(), False
    for entry, group in zip(listed.items() if listed else (), getattr(fleet, section)):
        ids = list(group.ids or ())
        if not ids and group.name in roster.names:
            ids = [roster.ids[roster.slot(group.name)]]
        if not any(names.get(number) in places for number in ids):
            document.add(entries, None, document.copy(entry), entry.node)
            continue
        changed = True
        for number in ids:  # A group is split up, since each member has a place of its own.
            place, remark = places.get(names[number]), ""
            member = document.copy(entry, _REPLACED[section] if place else ())
            member[spelling(member, "name")] = flow(names[number])
            if group.ids:
                member[spelling(member, "ids")] = flow(number)
            if place is not None:
                keys = flow(_keys(place, section, roster.arm[roster.slot(names[number]), 2]))
                remark = f"# surveyed to {place.sigma_m:.2g} m"
                for key, value in keys.items():
                    member[key] = value
                if not member.fa.flow_style():  # The remark goes beside the last of those keys.
                    document.add(member, key, value, None, remark)
                    remark = ""
            document.add(entries, None, member, entry.node, remark)
    return entries if changed else None


def _keys(place: Place, section: str, height: float) -> dict[str, Any]:
    if section == "robots":
        return {"start": place.coordinates, "start_sigma_m": f"{max(place.sigma_m, 1e-3):.2g}"}
    return {"position": replace(place, point=(*place.point, height)[:3]).coordinates}
