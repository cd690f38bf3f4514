"""Fleet tables: a `PointCloud2` whose points are rows and whose fields are named columns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.file.agents_section import MOST_AGENTS
from lbekf_ros.fleet.reports import Estimates, Status

DATATYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8"}  # PointField's
MOST_COLUMNS = 64
_DATATYPE_OF = {code: datatype for datatype, code in DATATYPES.items()}
_LAST_SECOND = 2**31 - 1

# The estimates table. Its `x`, `y` and `z` are float32 copies, which is what RViz can draw.
POSE_COLUMNS = ("map_x", "map_y", "map_z", "yaw")
TWIST_COLUMNS, TILT_COLUMNS = ("vx", "vy", "vz", "yaw_rate"), ("roll", "pitch")
_AXES = ("x", "y", "z", "yaw")
COVARIANCE_COLUMNS = {
    f"cov_{_AXES[row]}_{_AXES[column]}": (row, column)
    for row in range(4)
    for column in range(row, 4)
}


@dataclass(frozen=True)
class EstimatesTable:
    """What `fleet/estimates` holds, for N robots. See `Estimates` for the meanings."""

    time: float
    ids: Ints
    status: Ints
    stamps: Floats
    poses: Floats  # (N, 4)
    covariances: Floats  # (N, 4, 4)
    labels: Ints
    beacons: Mask
    suspects: Mask
    twists: Floats  # (N, 4)
    tilts: Floats  # (N, 2)
    own_frame: bool = False  # whether the poses are in a frame of the fleet's own, not in the map

    @property
    def located(self) -> Mask:
        """Which agents have a pose that may be used."""
        return self.status >= Status.TRACKING


def seconds(stamp: Any) -> float:
    """A `builtin_interfaces/Time` in seconds."""
    return float(stamp.sec + stamp.nanosec * 1e-9)


def stamp_fields(stamp: float) -> tuple[int, int]:
    """Seconds as a `Time`'s `sec` and `nanosec`, held within what those can express."""
    whole, fraction = divmod(min(max(float(stamp), 0.0), _LAST_SECOND), 1.0)
    carry, nanosec = divmod(round(fraction * 1e9), 10**9)
    return int(whole) + carry, nanosec


def packed(columns: Mapping[str, ArrayLike]) -> tuple[NDArray[Any], list[dict[str, Any]]]:
    """The rows of a table of (M,) columns, and the values of each column's `PointField`.

    Each column keeps its type, except that 64-bit integers become int32.
    """
    arrays = {name: np.atleast_1d(column) for name, column in columns.items()}
    codes = {name: _type_code(column) for name, column in arrays.items()}
    layout = np.dtype([(name, "<" + code) for name, code in codes.items()], align=True)
    rows = np.zeros(np.broadcast_shapes(*(column.shape for column in arrays.values())), layout)
    for name, column in arrays.items():
        rows[name] = column
    return rows, [
        {"name": name, "offset": field[1], "datatype": _DATATYPE_OF[codes[name]], "count": 1}
        for name, field in (layout.fields or {}).items()
    ]


def estimates_columns(estimates: Estimates) -> dict[str, ArrayLike]:
    """The columns of `fleet/estimates`."""
    poses, covariances = estimates.poses, estimates.covariances
    return {
        **dict(zip("xyz", poses.T.astype(np.float32))),
        "agent": estimates.ids,
        "label": estimates.labels,
        "status": estimates.status.astype(np.uint8),
        "beacon": estimates.beacons,
        "suspect": estimates.suspects,
        "stamp": estimates.stamps,
        **dict(zip(POSE_COLUMNS, poses.T)),
        **{name: covariances[:, i, j] for name, (i, j) in COVARIANCE_COLUMNS.items()},
        **dict(zip(TWIST_COLUMNS, estimates.twists.T.astype(np.float32))),
        **dict(zip(TILT_COLUMNS, estimates.tilts.T.astype(np.float32))),
        "own_frame": np.full(len(poses), estimates.own_frame),
    }


def decode_table(message: Any, max_rows: int) -> dict[str, NDArray[Any]]:
    """The M rows of a live or bagged table, as (M,) columns of int64 or float64 by lower-case name.

    Nothing is allocated until the stated sizes have been checked against the data.
    """
    height, width, step = int(message.height), int(message.width), int(message.point_step)
    if height * width > max_rows:
        raise LbekfError(f"the table has {height * width} rows, over the limit of {max_rows}")
    layout = _layout(message, step)
    if not height * width:
        return {name: _widen(np.empty(0, dtype)) for name, (dtype, _) in layout.items()}
    # Publishers of a single line of points often leave `row_step` unset.
    row_step = int(message.row_step) if height > 1 else width * step
    if row_step < width * step:
        raise LbekfError(f"the table's row_step, {row_step}, is less than {width} x {step} bytes")
    needed = (height - 1) * row_step + width * step
    if len(message.data) < needed:
        raise LbekfError(f"the table needs {needed} bytes of data, but has {len(message.data)}")
    return {
        name: _widen(np.ndarray((height, width), dtype, message.data, offset, (row_step, step)))
        for name, (dtype, offset) in layout.items()
    }


def decode_estimates(message: Any) -> EstimatesTable:
    """The localization node's `fleet/estimates`."""
    table = decode_table(message, MOST_AGENTS)
    try:
        covariances = np.empty((len(table["agent"]), 4, 4))
        for name, (row, column) in COVARIANCE_COLUMNS.items():
            covariances[:, row, column] = covariances[:, column, row] = table[name]
        zeros = np.zeros(len(covariances))  # for the columns that older tables lack
        return EstimatesTable(
            time=seconds(message.header.stamp),
            ids=table["agent"],
            status=table["status"],
            stamps=table["stamp"],
            poses=np.column_stack([table[name] for name in POSE_COLUMNS]),
            covariances=covariances,
            labels=table["label"],
            beacons=table["beacon"] != 0,
            suspects=table["suspect"] != 0,
            twists=np.column_stack([table.get(name, zeros) for name in TWIST_COLUMNS]),
            tilts=np.column_stack([table.get(name, zeros) for name in TILT_COLUMNS]),
            own_frame=bool(np.any(table.get("own_frame", 0))),
        )
    except KeyError as error:
        raise LbekfError(f"the estimates table has no column {error}") from None


def _layout(message: Any, step: int) -> dict[str, tuple[str, int]]:
    """Each column's NumPy type and its offset in a row."""
    if len(message.fields) > MOST_COLUMNS:
        raise LbekfError(f"the table has {len(message.fields)} columns, over {MOST_COLUMNS}")
    layout: dict[str, tuple[str, int]] = {}
    for field in message.fields:
        name = field.name.strip().lower()
        if name in ("", "_"):  # Padding, as PCL writes it.
            continue
        what = f"the table's column {name[:40]!r}"
        if name in layout:
            raise LbekfError(f"{what} appears twice")
        if field.datatype not in DATATYPES:
            raise LbekfError(f"{what} has the unknown datatype {field.datatype}")
        if field.count > 1:  # Zero is an unset count, which PCL also takes for one.
            raise LbekfError(f"{what} has count {field.count}; a column holds one value a row")
        dtype = (">" if message.is_bigendian else "<") + DATATYPES[field.datatype]
        if field.offset + np.dtype(dtype).itemsize > step:
            raise LbekfError(f"{what} at offset {field.offset} does not fit point_step {step}")
        layout[name] = dtype, int(field.offset)
    return layout


def _type_code(column: NDArray[Any]) -> str:
    code = column.dtype.str[1:]
    if code in _DATATYPE_OF:
        return code
    # `PointField` has no such type: booleans become uint8, floats float64 and integers int32.
    return {"b": "u1", "f": "f8"}.get(column.dtype.kind, "i4")


def _widen(column: NDArray[Any]) -> NDArray[Any]:
    with np.errstate(invalid="ignore"):  # Casting a signalling NaN would warn.
        return column.astype(np.float64 if column.dtype.kind == "f" else np.int64).ravel()
