"""Fleet tables and stamps as ROS messages. This needs the message packages, but not rclpy."""

import array
from collections.abc import Mapping
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from numpy.typing import ArrayLike, NDArray
from sensor_msgs.msg import PointCloud2, PointField

from lbekf_ros.fleet.reports import Estimates
from lbekf_ros.messages.tables import (
    COVARIANCE_COLUMNS,
    DATATYPES,
    POSE_COLUMNS,
    TILT_COLUMNS,
    TWIST_COLUMNS,
    stamp_fields,
)

_DATATYPE_OF = {code: datatype for datatype, code in DATATYPES.items()}


def time_message(stamp: float) -> Time:
    """Seconds as a `Time`."""
    sec, nanosec = stamp_fields(stamp)
    return Time(sec=sec, nanosec=nanosec)


def table_message(columns: Mapping[str, ArrayLike], stamp: float, frame: str) -> PointCloud2:
    """A table of (M,) columns. Each keeps its type, except that 64-bit integers become int32."""
    arrays = {name: np.atleast_1d(column) for name, column in columns.items()}
    codes = {name: _type_code(column) for name, column in arrays.items()}
    layout = np.dtype([(name, "<" + code) for name, code in codes.items()], align=True)
    rows = np.zeros(np.broadcast_shapes(*(column.shape for column in arrays.values())), layout)
    for name, column in arrays.items():
        rows[name] = column

    message = PointCloud2(height=1, width=len(rows), is_dense=True)
    message.header.stamp, message.header.frame_id = time_message(stamp), frame
    message.fields = [
        PointField(name=name, offset=field[1], datatype=_DATATYPE_OF[codes[name]], count=1)
        for name, field in (layout.fields or {}).items()
    ]
    message.point_step, message.row_step = layout.itemsize, rows.nbytes
    message.data = array.array("B", rows.tobytes())  # Any other type is checked byte by byte.
    return message


def estimates_table(estimates: Estimates, frame: str) -> PointCloud2:
    """The table for `fleet/estimates`; `decode_estimates` reads it."""
    poses, covariances = estimates.poses, estimates.covariances
    columns: dict[str, ArrayLike] = {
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
    return table_message(columns, estimates.time, frame)


def _type_code(column: NDArray[Any]) -> str:
    code = column.dtype.str[1:]
    if code in _DATATYPE_OF:
        return code
    # `PointField` has no such type: booleans become uint8, floats float64 and integers int32.
    return {"b": "u1", "f": "f8"}.get(column.dtype.kind, "i4")
