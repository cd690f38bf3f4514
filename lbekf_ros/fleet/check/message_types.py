"""Which kinds of reading the standard messages hold, so that `lbekf check` can tell without ROS."""

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.file.io_sections import IMU_TYPE, ODOMETRY_TYPE, Input
from lbekf_ros.fleet.readings import COLUMNS

_DECLARED = ("start", "place", "anchor", "truth")
_OF_POINTS = ("position", "pose", "odometry", "relative", "height", *_DECLARED)
_OF_POSES = (*_OF_POINTS, "heading", "yaw")
_KINDS: dict[str, tuple[str, ...]] = {
    IMU_TYPE: ("imu", "heading", "yaw"),
    ODOMETRY_TYPE: ("twist", *_OF_POSES),
    "sensor_msgs/msg/NavSatFix": ("gps",),
    "sensor_msgs/msg/Range": ("range", "height"),
    "sensor_msgs/msg/FluidPressure": ("height",),
    "geometry_msgs/msg/PointStamped": _OF_POINTS,
    **{
        f"geometry_msgs/msg/{name}{suffix}": kinds
        for name, kinds in (("Pose", _OF_POSES), ("Twist", ("twist",)))
        for suffix in ("", "Stamped", "WithCovariance", "WithCovarianceStamped")
    },
}


def check_type(source: Input) -> None:
    """Refuse an input whose standard message does not hold its kind, as the node would."""
    kinds = _KINDS.get(source.message_type)
    if kinds and source.kind not in kinds and not source.fields.keys() & COLUMNS[source.kind]:
        raise LbekfError(
            f"the {source.kind} input on {source.topic}: a {source.message_type} holds no "
            f"{source.kind} reading, only {', '.join(kinds)}; change `kind` or `type`, or give "
            "`fields`"
        )
