"""The words by which headings, fields, topics and files are named, grouped by what they mean.

Most are compared with the `words` of a name. A stem is distinct enough to be looked for within a
word too, as in `anchorid`.
"""

import re

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")


def vocabulary(text: str) -> frozenset[str]:
    """The words of a list that is written with spaces."""
    return frozenset(text.split())


def words(name: str) -> set[str]:
    """`/uwb/tagId` has `uwb`, `tag` and `id`."""
    return {word.lower() for word in _WORD.findall(name)}


def any_of(names: frozenset[str]) -> str:
    """A regular expression for any one of these."""
    return f"(?:{'|'.join(map(re.escape, sorted(names)))})"


# The headings under which `rostopic echo -p` and PlotJuggler write a message's time of receipt.
ROSTOPIC_TIME, PLOTJUGGLER_TIME = "%time", "__time"
RECEIPT_TIME = frozenset({ROSTOPIC_TIME, PLOTJUGGLER_TIME})
TIME = vocabulary("time stamp")
TIME_STEMS = TIME | vocabulary("sec millis micros date when clock epoch")

RANGE_STEMS = vocabulary("range dist")
RANGE = RANGE_STEMS | vocabulary("ranges ranging rng dis dists distance distances")
RANGE_LETTERS = vocabulary("d r")  # only in a table's headings
DIFFERENCE_STEMS = vocabulary("tdoa diff")
SIGNAL = vocabulary("power rss rssi")
BEARING = vocabulary("azimuth bearing angle")
YAW_STEMS = vocabulary("theta heading")
VELOCITY = vocabulary("vel velocity")
ACCELEROMETER = vocabulary("acc accel accelerometer acceleration")
GYRO = vocabulary("gyr gyro gyroscope")
ODOMETRY = vocabulary("odom odometry")
MOTION_SENSOR = ODOMETRY | VELOCITY | vocabulary("wheel wheels encoder encoders imu twist")
TRUTH = vocabulary(
    "truth groundtruth gt mocap vicon vrpn optitrack natnet qualisys vive leica motive nokov"
)
# These measure distances too, but to whatever is in the way.
OBSTACLE = vocabulary(
    "sonar ultrasonic ultrasound ir infrared laser lidar scan radar cliff proximity altimeter "
    "rangefinder height altitude obstacle obstacles object objects detection detections"
)
# Numbers that come with a reading, and are not its value.
METADATA = TIME | vocabulary("count quality status valid error err var variance std sigma")

# The two ends of a link.
ANCHOR = vocabulary("anchor anchors")
RADIO = ANCHOR | vocabulary("uwb dwm dw decawave linktrack nlink pozyx rtls twr tof toa")
_SOURCE = vocabulary("tag src source")
AGENT = _SOURCE | vocabulary("robot node device vehicle drone rover body")
SENDER = _SOURCE | vocabulary("tags from initiator requester sender self own local origin a")
PEER_STEMS = ANCHOR | vocabulary("peer target dst dest beacon responder")
PEER = PEER_STEMS | vocabulary(
    "to destination receiver peers remote neighbor neighbour other beacons station b"
)
ID = vocabulary("id ids addr address addresses mac sn serial name names")
