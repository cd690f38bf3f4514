"""Fleet tables and stamps as ROS messages. This needs the message packages, but not rclpy."""

import array
from collections.abc import Mapping

from builtin_interfaces.msg import Time
from numpy.typing import ArrayLike
from sensor_msgs.msg import PointCloud2, PointField

from lbekf_ros.fleet.reports import Estimates
from lbekf_ros.messages.tables import estimates_columns, packed, stamp_fields


def time_message(stamp: float) -> Time:
    """Seconds as a `Time`."""
    sec, nanosec = stamp_fields(stamp)
    return Time(sec=sec, nanosec=nanosec)


def table_message(columns: Mapping[str, ArrayLike], stamp: float, frame: str) -> PointCloud2:
    """A table of (M,) columns."""
    rows, layout = packed(columns)
    message = PointCloud2(height=1, width=len(rows), is_dense=True)
    message.header.stamp, message.header.frame_id = time_message(stamp), frame
    message.fields = [PointField(**field) for field in layout]
    message.point_step, message.row_step = rows.itemsize, rows.nbytes
    message.data = array.array("B", rows.tobytes())  # Any other type is checked byte by byte.
    return message


def estimates_table(estimates: Estimates, frame: str) -> PointCloud2:
    """The table for `fleet/estimates`; `decode_estimates` reads it."""
    return table_message(estimates_columns(estimates), estimates.time, frame)
