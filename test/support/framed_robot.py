"""One robot among four anchors whose messages have frames, as a bag reader yields them."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from lbekf_ros import Localizer, parse_fleet
from lbekf_ros.messages.adapters import Adapters
from lbekf_ros.messages.static_transforms import StaticTransforms
from support.generated_bags import header, make, table
from support.generated_logs import ANCHORS, EPOCH

RADIO = (0.24, -0.18, 0.4)  # 0.3 m off the centre
START = (2.0, 0.5, 2.6)
ANCHOR_Z = 2.0


def fleet_text(robot="", inputs=(), more=""):
    anchors = [
        f"{{name: a{k}, ids: {k}, position: [{x}, {y}, {ANCHOR_Z}]}}"
        for k, (x, y) in ANCHORS.items()
    ]
    inputs = [
        "{kind: odometry, topic: '/{robot}/odom'}",
        "{kind: range, topic: '/{robot}/uwb'}",
        *inputs,
    ]
    return (
        f"robots: [{{name: rover1, ids: 1, {robot}}}]\nanchors: [{', '.join(anchors)}]\n"
        f"inputs: [{', '.join(inputs)}]\n{more}"
    )


def matrix(place, angles=(0, 0, 0)):
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = Rotation.from_euler("xyz", angles).as_matrix(), place
    return result


def level(x, y, yaw):
    return matrix((x, y, 0), (0, 0, yaw))


def way(t, speed=0.4, turn=0.25):
    """The base in its odom frame, along a circle."""
    return level(
        speed / turn * math.sin(turn * t), speed / turn * (1 - math.cos(turn * t)), turn * t
    )


def stamped(t, frame):
    return make("std_msgs/Header", header(EPOCH + t).stamp, frame)


def _parts(pose, point_type):
    quaternion = Rotation.from_matrix(pose[:3, :3]).as_quat()
    return make(point_type, *pose[:3, 3].tolist()), make("geometry_msgs/Quaternion", *quaternion)


def transforms(*links):
    """A `TFMessage` of (parent, child, matrix)."""
    each = [
        make(
            "geometry_msgs/TransformStamped",
            stamped(0, parent),
            child,
            make("geometry_msgs/Transform", *_parts(pose, "geometry_msgs/Vector3")),
        )
        for parent, child, pose in links
    ]
    return make("tf2_msgs/TFMessage", each)


def _uncertain(pose, variances=(0,) * 6):
    plain = make("geometry_msgs/Pose", *_parts(pose, "geometry_msgs/Point"))
    return make("geometry_msgs/PoseWithCovariance", plain, np.diag(variances).ravel() * 1.0)


def amcl_pose(t, pose, frame="map", sigma_m=0.05, sigma_rad=0.03):
    uncertain = _uncertain(pose, np.square([sigma_m, sigma_m, 0, 0, 0, sigma_rad]))
    return make("geometry_msgs/PoseWithCovarianceStamped", stamped(t, frame), uncertain)


def odometry(t, pose, child="rover1/base_link", frame="odom", linear=(0, 0, 0), angular=(0, 0, 0)):
    vectors = (make("geometry_msgs/Vector3", *map(float, v)) for v in (linear, angular))
    twist = make("geometry_msgs/Twist", *vectors)
    twist = make("geometry_msgs/TwistWithCovariance", twist, np.zeros(36))
    return make("nav_msgs/Odometry", stamped(t, frame), child, _uncertain(pose), twist)


def ranges(t, pose, random, radio=RADIO, frame="rover1/uwb"):
    antenna = (pose @ [*radio, 1])[:3]
    distances = [math.dist(antenna, (*at, ANCHOR_Z)) for at in ANCHORS.values()]
    columns = {"to": list(ANCHORS), "range": random.normal(distances, 0.05)}
    message = table(EPOCH + t, columns)
    message.header = stamped(t, frame)
    return message


def urdf(prefix="rover1/"):
    """The radio stands on a mast that is turned, and both hang on a footprint."""
    mast = matrix((0.1, 0.0, 0.3), (0, 0, 1.0))
    radio = np.linalg.inv(mast) @ matrix(RADIO)
    links = [("footprint", "base_link", np.eye(4)), ("footprint", "mast", mast)]
    links.append(("mast", "uwb", radio))
    return transforms(*((prefix + parent, prefix + child, at) for parent, child, at in links))


def drive(seconds, seed=0, prefix="rover1/", speed=0.4):
    """For each step at 10 Hz: its time, the true pose, and the messages by topic."""
    random = np.random.default_rng(seed)
    for t in (k / 10 for k in range(round(10 * seconds))):
        pose = way(t * speed / 0.4)
        truth = level(*START) @ pose
        yield (
            t,
            truth,
            {
                "/rover1/odom": odometry(t, pose, f"{prefix}base_link"),
                "/rover1/uwb": ranges(t, truth, random, frame=f"{prefix}uwb"),
            },
        )


def bag_entries(seconds, static_topic="/tf_static", prefix="rover1/", seed=0):
    """The static transforms are recorded after the first readings."""
    for t, _, messages in drive(seconds, seed, prefix):
        yield from ((EPOCH + t, topic, one) for topic, one in messages.items())
        if t == 0.3:
            yield EPOCH + t, static_topic, urdf(prefix)


def error_at(stamp, x, y):
    """Of a position on that drive."""
    return math.dist((x, y), (level(*START) @ way(stamp - EPOCH))[:2, 3])


class Listener:
    """A `Localizer` behind adapters and static transforms, as in the node."""

    def __init__(self, text):
        self.statics, self.localizer = StaticTransforms(), Localizer(parse_fleet(text))
        self._adapters = Adapters(self.localizer.fleet, statics=self.statics)

    def read(self, topic, message):
        (adapter,) = self._adapters.for_topic(topic)
        (readings,) = adapter.read(message, EPOCH)
        return readings

    def send(self, t, topic, message):
        self.localizer.add(self.read(topic, message), EPOCH + t)

    def follow(self, steps):
        """The errors of each of `drive`'s steps, (K, 2)."""
        errors = []
        for t, truth, messages in steps:
            for topic, message in messages.items():
                self.send(t, topic, message)
            errors.append(self.step(t, truth))
        return np.array(errors)

    def step(self, t, truth):
        """The errors of position and of yaw; NaN while it has no pose."""
        self.localizer.advance(EPOCH + t)
        estimates = self.localizer.estimates()
        if not estimates.located[:1].any():
            return math.nan, math.nan
        x, y, _, yaw = estimates.poses[0]
        turn = math.remainder(yaw - math.atan2(truth[1, 0], truth[0, 0]), math.tau)
        return math.dist((x, y), truth[:2, 3]), abs(turn)
