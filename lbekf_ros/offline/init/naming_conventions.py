"""What the names of topics and fields say, by the habits of ROS users."""

import re

from lbekf_ros.offline.logs.vocabulary import (
    MOTION_SENSOR,
    OBSTACLE,
    RADIO,
    RANGE,
    TRUTH,
    vocabulary,
    words,
)

_NUMBERED = re.compile(r"(.*?)(\d{1,9})(\D*)", re.ASCII)
_SENSORS = MOTION_SENSOR | vocabulary(
    "vio lio slam vins visual ekf ukf filtered raw "
    "gps gnss rtk ublox navsat fix camera cam zed realsense mavros fmu dji sdk "
    "cmd pose position transform controller driver client sensor sensors"
)
_PARTS = vocabulary(
    "data node local global in out sample base mobile diff drive platform model fleet ground "
    "robot tag to from front rear back left right up down"
)
_DESCRIPTIVE = _SENSORS | TRUTH | RANGE | RADIO | OBSTACLE
# Numbers that belong to a product or to a message, and not to one unit.
_PRODUCT = re.compile(r"(dwm?\d000|dwm?\d001|\bt265|\bd4\d5|frame\d)[a-z]?$", re.IGNORECASE)


def robot_in(topic: str) -> str | None:
    """The part of a topic that looks like a robot's name. One with a number comes first."""
    parts = [part for part in topic.split("/")[1:] if _is_name(part) and not part[:1].isdigit()]
    numbered = [part for part in parts if number_in(part) is not None]
    if not numbered and (suffix := re.search(r"_(\d{1,3})$", topic)):  # as in /odom_2
        return next(iter(parts), f"robot{int(suffix[1])}")
    namespaces = [part for part in parts if not topic.endswith(f"/{part}")]
    return next(iter(numbered or namespaces), None)


def radios_in(topic: str) -> list[str]:
    """The parts of a range topic that look like the names of radios, or of their robots."""
    found: list[str] = []
    for part in topic.split("/")[1:]:
        if pair := re.fullmatch(r"(?:[A-Za-z]+_)?([A-Za-z]*\d+)_(?:to_)?([A-Za-z]*\d+)", part):
            found += pair.groups()
        elif _is_name(part) or (number_in(part) is not None and not _PRODUCT.search(part)):
            found.append(part)
    return found


def with_placeholders(topic: str, **values: str) -> str:
    """The topic with `{key}` in the place of each value, from left to right."""
    done, rest = "", topic
    for key, value in values.items():
        escaped = re.escape(value)
        whole = re.search(rf"(?<=/){escaped}(?=/|$)", rest)
        if found := whole or re.search(rf"(?<![A-Za-z\d]){escaped}(?![A-Za-z\d])", rest):
            done += rest[: found.start()] + "{" + key + "}"
            rest = rest[found.end() :]
    return done + rest


def number_in(name: str) -> int | None:
    """The last number in a name: 3 of `turtle03_cap`."""
    return int(found[2]) if (found := _NUMBERED.fullmatch(name)) else None


def numbered(name: str) -> str:
    """A name as a pattern, such as `turtle{id:02d}` for `turtle03`."""
    if not (found := _NUMBERED.fullmatch(name)):
        return name
    padded = found[2].startswith("0") and len(found[2]) > 1
    return found[1] + (f"{{id:0{len(found[2])}d}}" if padded else "{id}") + found[3]


def similar_names(first: str, second: str) -> bool:
    """Whether two names may be one robot's, as `turtle03` and `turtlebot3_cap` may."""
    stems = (re.sub(r"[\W_]|\d.*", "", name.lower()) for name in (first, second))
    shorter, longer = sorted(stems, key=len)
    return number_in(first) == number_in(second) and len(shorter) > 2 and shorter in longer


def natural_key(name: str) -> tuple[str, int, str]:
    """A key that sorts `n2` before `n10`."""
    return re.sub(r"\d+", "", name), number_in(name) or 0, name


def _is_name(part: str) -> bool:
    """Whether a part of a topic could be a robot's name, and not a description of its data."""
    own = words(part)
    if own & _DESCRIPTIVE or _PRODUCT.search(part):
        return False
    return number_in(part) is not None or not own <= _PARTS or own == {"robot"}
