"""A draft from PlotJuggler's export, whose headings are a topic and then a field."""

import math
import re

from lbekf_ros.offline.init.draft import Draft
from lbekf_ros.offline.init.from_topics import draft_from_topics
from lbekf_ros.offline.init.inventory import RANGE_TYPE, Topic
from lbekf_ros.offline.logs.csv.shapes.shape import Shape

# A field that identifies a standard type. The first that a topic has counts.
_TYPE_BY_FIELD = {
    r"(twist/){1,2}linear/x": "geometry_msgs/msg/TwistStamped",
    r"(pose/){1,2}position/x": "geometry_msgs/msg/PoseStamped",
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
    return draft_from_topics(topics.values(), shape.path.name)
