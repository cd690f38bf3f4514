"""A draft from PlotJuggler's export, whose headings are a topic and then a field."""

import math
import re

from lbekf_ros.offline.init.draft import Draft
from lbekf_ros.offline.init.from_topics import draft_from_topics
from lbekf_ros.offline.init.inventory import IMU_TYPE, RANGE_TYPE, Topic
from lbekf_ros.offline.logs.csv.shapes.shape import Shape

# A field that identifies a standard type. The first that a topic has counts.
_TYPE_BY_FIELD = {
    r"(twist/){1,2}linear/x": "geometry_msgs/msg/TwistStamped",
    r"(pose/){1,2}position/x": "geometry_msgs/msg/PoseStamped",
    "linear_acceleration/x": IMU_TYPE,
    "latitude": "sensor_msgs/msg/NavSatFix",
    "range": RANGE_TYPE,
    "data": "std_msgs/msg/Float64",
}


def draft_from_plotjuggler(shape: Shape) -> Draft:
    """Only standard messages are known by their fields."""
    topics: dict[str, Topic] = {}
    values: dict[str, Topic] = {}  # by the heading of its ranges
    for field, name in _TYPE_BY_FIELD.items():
        for written, heading in zip(shape.header.written, shape.header.names):
            # PlotJuggler drops the inner `pose` of some types, and a topic may itself end in one.
            pattern = field if "odom" in heading else field.replace("{1,2}", "")
            found = re.fullmatch(f"/?([\\w/]+?)/{pattern}", written)
            if not found:
                continue
            topic = f"/{found[1]}"
            is_odometry = "position" in field and (topic in topics or "odom" in heading)
            topics[topic] = Topic(topic, "nav_msgs/msg/Odometry" if is_odometry else name)
            topics[topic].count = 1
            topics[topic].stamped = True
            if topics[topic].kind == "range":
                values[heading] = topics[topic]
    if values:
        for row in shape.table({f"cell {heading}": heading for heading in values}):
            for heading, one in values.items():
                one.ranges.add([row.number(f"cell {heading}", math.nan)])
    for imu in (topic for topic in topics.values() if topic.kind == "imu"):
        _add_samples(imu, shape)
    return draft_from_topics(topics.values(), shape.path.name)


def _add_samples(imu: Topic, shape: Shape) -> None:
    headings = {f"/{heading.lstrip('/')}": heading for heading in shape.header.names}
    vectors = "linear_acceleration", "angular_velocity"
    paths = [f"{imu.name.casefold()}/{vector}/{axis}" for vector in vectors for axis in "xyz"]
    for row in shape.table({path: headings[path] for path in paths if path in headings}):
        imu.imus[None].add([row.number(path, math.nan) for path in paths])
