"""The robots' paths and the anchors on the Earth, as GeoJSON by RFC 7946."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.columns import Columns, joined
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.geodesy import TangentPlane
from lbekf_ros.offline.scoring.thinned_series import ThinnedSeries

_MOST_POINTS, _FEWEST_STEPS = 500_000, 20
_STEP_SIZE = 12  # The arrays of a step take as much memory as so many points.


@dataclass
class _Points(Columns):
    slots: Ints
    stamps: Floats
    places: Floats  # (M, 3), in the map
    lines: Ints  # of each robot's lines, which this is on


class GeoPaths:
    """A line ends where its robot loses its place. Of a long log, evenly spaced steps are kept."""

    def __init__(self, fleet: Fleet) -> None:
        self._roster, self._has_heights = fleet.roster, MODELS[fleet.model].dimension == 3
        self._series = ThinnedSeries[_Points](_MOST_POINTS, _FEWEST_STEPS)
        self._steps, self._last = 0, list[_Points]()
        # By slot: the number of its line, and the last step that it was on it.
        self._lines, self._seen = np.full((2, len(fleet.roster)), -2)

    def add(self, slots: Ints, stamps: Floats, poses: Floats) -> None:
        """Take all robots that are located in the map at one step."""
        self._lines[slots] += self._seen[slots] < self._steps - 1
        self._seen[slots] = self._steps
        if len(slots):
            self._last = [_Points(slots, stamps, poses[:, :3], self._lines[slots])]
            if self._steps % self._series.stride == 0:
                self._series.append(self._last[0], len(slots) + _STEP_SIZE)
        self._steps += 1

    def write(self, path: Path, plane: TangentPlane, anchors: Floats) -> None:
        """Write the file, unless no robot was ever in the map. `anchors` are places by slot."""
        if not self._last:
            return
        points = joined([*self._series.samples, *self._last])
        # In the order of robots and times, each pose once.
        points = points.take(np.unique(points.slots + 1j * points.stamps, return_index=True)[1])
        positions, features = self._positions(plane, points.places), []
        for rows in np.split(np.arange(len(points)), np.flatnonzero(np.diff(points.slots)) + 1):
            times = {"first_t": points.stamps[rows[0]], "last_t": points.stamps[rows[-1]]}
            geometry = _geometry(positions[rows], points.lines[rows])
            features.append(self._feature(int(points.slots[rows[0]]), geometry, times))
        slots = np.flatnonzero(np.isfinite(anchors[:, :3]).all(axis=1))
        for slot, position in zip(
            slots.tolist(), self._positions(plane, anchors[slots, :3]).tolist()
        ):
            features.append(self._feature(slot, {"type": "Point", "coordinates": position}, {}))
        collection = {"type": "FeatureCollection", "features": features}
        path.write_text(json.dumps(collection, ensure_ascii=False) + "\n", encoding="utf-8")

    def _positions(self, plane: TangentPlane, places: Floats) -> Floats:
        """Longitude and latitude to a millimetre, and for a 3-D fleet the ellipsoidal height."""
        latitude, longitude, height = plane.to_fixes(places).T
        columns = [longitude.round(8), latitude.round(8), height.round(3)]
        return np.column_stack(columns[: 2 + self._has_heights])

    def _feature(self, slot: int, geometry: dict[str, Any], more: dict[str, Any]) -> dict[str, Any]:
        kind = "anchor" if self._roster.is_station[slot] else "robot"
        properties = {"name": self._roster.names[slot], "kind": kind, **more}
        number = int(self._roster.ids[slot])
        return {"type": "Feature", "id": number, "geometry": geometry, "properties": properties}


def _geometry(positions: Floats, lines: Ints) -> dict[str, Any]:
    """Lines, which are also cut at the antimeridian; or a point, if none has two positions."""
    cuts = (np.diff(lines) != 0) | (np.abs(np.diff(positions[:, 0])) > 180)
    parts = [part for part in np.split(positions, np.flatnonzero(cuts) + 1) if len(part) > 1]
    if not parts:
        return {"type": "Point", "coordinates": positions[-1].tolist()}
    return {"type": "MultiLineString", "coordinates": [part.tolist() for part in parts]}
