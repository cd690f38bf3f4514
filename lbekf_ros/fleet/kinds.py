"""The kinds of measurement that the classes in `sensors/` define, by name and by family."""

from lbekf_ros.fleet.sensors import geometry, imu, links, odometry, own_pose
from lbekf_ros.fleet.sensors.quantities import delay
from lbekf_ros.fleet.sensors.sensor import KINDS, Sensor

MEASUREMENTS = KINDS


def _kinds_of(family: type[Sensor]) -> tuple[str, ...]:
    return tuple(name for name, kind in MEASUREMENTS.items() if issubclass(kind, family))


MEASUREMENT_KINDS = tuple(MEASUREMENTS)
LINK_KINDS = _kinds_of(links.Link)
DISTANCE_KINDS = _kinds_of(links.Distance)
LEG_KINDS = tuple(name for name, kind in MEASUREMENTS.items() if kind.legs)  # of distances alone
FIX_KINDS = _kinds_of(own_pose.Fix)
FIX_INPUTS = (*FIX_KINDS, "pose")  # the kinds of input that bring fixes
AXIS_KINDS = _kinds_of(own_pose.Axis)
YAW_KINDS = _kinds_of(own_pose.Yaw)
TURNING_KINDS = tuple(name for name, kind in MEASUREMENTS.items() if kind.needs_heading)
SEEN_PEER_KINDS = tuple(name for name in LINK_KINDS if name in TURNING_KINDS)  # with a direction

# Every calibration value that wanders or may be a finding. A shared delay is named by its
# first kind.
QUANTITIES = (
    {k.delay: delay(f"{k.plural} are") for k in reversed(MEASUREMENTS.values()) if k.delay}
    | {name: one for kind in MEASUREMENTS.values() for name, one in kind.quantities.items()}
    | odometry.QUANTITIES
    | imu.QUANTITIES
    | geometry.QUANTITIES
)


def id_columns(kind: str) -> tuple[str, ...]:
    """The columns that say who is at each end of a reading, of any kind."""
    return MEASUREMENTS.get(kind, Sensor).ends
