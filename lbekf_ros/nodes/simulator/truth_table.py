"""The columns of `fleet/truth`, which the simulator writes and the sensors read."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lbekf_ros.errors import LbekfError
from lbekf_ros.simulation.world import Truth

_POSE = ("x", "y", "z", "yaw")
_DERIVATIVES = tuple(f"{axis}_d{order}" for order in (1, 2, 3) for axis in _POSE)
_ELAPSED = "elapsed"  # seconds since the world began, which is when faults are timed from


def truth_columns(truth: Truth, with_tilts: bool) -> dict[str, Any]:
    """The table's columns. The poses' derivatives are there only if some robot has inertia."""
    columns = {"agent": truth.ids, **dict(zip(_POSE, truth.poses.T)), _ELAPSED: truth.time}
    if with_tilts:
        columns |= zip(("roll", "pitch"), truth.tilts.T)
    if truth.derivatives is not None:
        columns |= zip(_DERIVATIVES, truth.derivatives.reshape(-1, len(_DERIVATIVES)).T)
    return columns


def truth_of(table: Mapping[str, Any], age_s: float, with_derivatives: bool) -> Truth:
    """What the sensors need of a table. `age_s` serves if it does not say how old its world is."""
    for name in ("agent", *_POSE, *_DERIVATIVES * with_derivatives):
        if name not in table:
            raise LbekfError(f"it has no column {name!r}")
    elapsed = table.get(_ELAPSED, ())
    time = float(elapsed[0]) if len(elapsed) else age_s
    derivatives = None
    if with_derivatives:
        derivatives = np.column_stack([table[name] for name in _DERIVATIVES]).reshape(-1, 3, 4)
    poses = np.column_stack([table[name] for name in _POSE])
    return Truth(table["agent"], poses, time, derivatives=derivatives)
