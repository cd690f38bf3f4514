"""Latitude and longitude to and from the map: one local tangent plane, so no zone edges."""

import numpy as np
from pyproj import Transformer

from lbekf_ros.arrays import Floats
from lbekf_ros.fleet.config import Datum

_FIXES_FOR_A_DATUM = 3
_CONSISTENT_M = 5000.0


class TangentPlane:
    """East, north and up about a datum. Fixes are (M, 3): latitude, longitude, altitude."""

    def __init__(self, datum: Datum) -> None:
        self.datum = datum
        self._transformer = Transformer.from_pipeline(
            "+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84 "
            f"+lat_0={datum.latitude_deg:.12f} +lon_0={datum.longitude_deg:.12f} "
            f"+h_0={datum.altitude_m:.6f}"
        )

    def to_map(self, fixes: Floats) -> Floats:
        """Map positions, (M, 3). An altitude of NaN is taken as the datum's."""
        altitude = np.where(np.isfinite(fixes[:, 2]), fixes[:, 2], self.datum.altitude_m)
        columns = fixes[:, 1].tolist(), fixes[:, 0].tolist(), altitude.tolist()
        return np.column_stack(self._transformer.transform(*columns))

    def to_fixes(self, points: Floats) -> Floats:
        """The fixes of map positions, (M, 2) or (M, 3)."""
        up = points[:, 2] if points.shape[1] > 2 else np.zeros(len(points))
        columns = points[:, 0].tolist(), points[:, 1].tolist(), up.tolist()
        longitude, latitude, altitude = self._transformer.transform(*columns, direction="INVERSE")
        return np.column_stack([latitude, longitude, altitude])


def consistent_datum(fixes: Floats) -> Datum | None:
    """The fix of median latitude, if there are a few fixes and most of them lie near it."""
    if len(fixes) < _FIXES_FOR_A_DATUM:
        return None
    latitude, longitude, altitude = fixes[np.argsort(fixes[:, 0])[len(fixes) // 2]].tolist()
    datum = Datum(
        latitude_deg=latitude,
        longitude_deg=longitude,
        altitude_m=altitude if np.isfinite(altitude) else 0.0,
    )
    near = np.linalg.norm(TangentPlane(datum).to_map(fixes), axis=1) < _CONSISTENT_M
    return datum if near.sum() >= max(_FIXES_FOR_A_DATUM, len(fixes) // 2 + 1) else None
