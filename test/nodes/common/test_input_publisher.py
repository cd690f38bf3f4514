"""Readings go out over DDS, and come back through the adapters."""

import importlib

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.ros_rig import Rig
from support.scenarios import run, scenario_with

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.readings import COLUMNS, Readings
from lbekf_ros.messages.adapters import Adapters

KINDS = (
    "odometry",
    "twist",
    "range",
    "bearing",
    "signal",
    "relative",
    "position",
    "gps",
    "heading",
)
ROBOTS = [{"name": "r{id}", "ids": "1..3", "start": "given"}]


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        yield rig


def message_class(name):
    package, _, short = name.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), short)


class Loop:
    """A publisher of a fleet's inputs, and a listener to each of them."""

    def __init__(self, rig, fleet):
        from lbekf_ros.nodes.common.input_publisher import InputPublisher

        self._rig, self._adapters, self._roster = rig, Adapters(fleet), fleet.roster
        self.publisher = InputPublisher(rig.node, fleet)
        expected = list(self._adapters.expected())
        self.heard = {t: rig.listen(message_class(s.message_type), t) for t, s, _ in expected}
        kinds = {source.kind for source in fleet.inputs}
        rig.wait(lambda: sum(map(self.publisher.listeners, kinds)) == len(expected), "discovery")

    def rows(self, readings):
        """Each value by its kind, stamp, ends and column."""
        ends = [end for end in (readings.agent, readings.peer) if end is not None]
        slots = [self._roster.slots.find_all(np.atleast_1d(end)) for end in ends]
        return {
            (readings.kind, round(stamp, 6), *who, name): value
            for name in readings.values.keys() & COLUMNS[readings.kind]
            for stamp, value, *who in np.broadcast(readings.stamp, readings.values[name], *slots)
        }

    def received(self):
        found = {}
        for topic, messages in self.heard.items():
            [adapter] = self._adapters.for_topic(topic)
            for readings in (some for message in messages for some in adapter.read(message)):
                found |= self.rows(readings)
        return found

    def check(self, sent):
        expected = {key: value for readings in sent for key, value in self.rows(readings).items()}
        for readings in sent:
            self.publisher.publish(readings)
        self._rig.wait(lambda: expected.keys() <= self.received().keys(), "every reading")
        received = self.received()
        assert {key: received[key] for key in expected} == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("prefix", ["", "{robot}/"], ids=["tables", "per_robot"])
def test_every_kind_comes_back_unchanged(rig, prefix):
    inputs = [{"kind": kind, "topic": f"/{prefix}{kind}"} for kind in (*KINDS, "start")]
    settings = {"sensing_radius_m": 99, "faults": {"delivery": {"late_share": 0.5}}}
    scenario = scenario_with(robots=ROBOTS, inputs=inputs, simulation=settings)
    sent = [some for _, readings in run(scenario, 4) for some in readings.values()]
    assert {readings.kind for readings in sent} == {*KINDS, "start"}
    Loop(rig, scenario.fleet).check(sent)


def test_names_units_and_column_names(rig):
    source = {"kind": "range", "topic": "/uwb", "unit": "mm", "fields": {"range": "dist"}}
    loop = Loop(rig, scenario_with(inputs=[source]).fleet)
    loop.check(
        [
            Readings("range", 5.0, "r1", {"range": 2.5}, peer="r2"),
            Readings("range", [6.0, 7.0], "r3", {"range": [1.0, 4.0]}, peer=["r1", 2]),
        ]
    )
    assert [field.name for field in loop.heard["/uwb"][0].fields] == ["dist", "from", "to"]


def test_standard_messages_are_complete(rig):
    inputs = [
        {"kind": k, "topic": f"/{{robot}}/{k}", "robots": "r1"}
        for k in ("odometry", "gps", "start")
    ]
    loop = Loop(rig, scenario_with(inputs=inputs).fleet)
    fix = {"latitude": 40, "longitude": -86, "variance": 2.25}
    for readings in (
        Readings("gps", 5.0, ["r1", "r2", "stranger"], fix),
        Readings("odometry", [5.0, 5.5], 1, {"x": 3, "y": [0, 1], "yaw": np.pi / 2}),
        Readings("start", 5.0, "r1", {"x": 1, "y": 2}),
    ):
        loop.publisher.publish(readings)
    rig.wait(lambda: [len(messages) for messages in loop.heard.values()] == [2, 1, 1])
    (_, odometry), (gps,), _ = loop.heard.values()
    assert (odometry.header.frame_id, odometry.child_frame_id) == ("r1/odom", "r1/base_link")
    twist = odometry.twist.twist
    assert (twist.linear.x, twist.linear.y, twist.angular.z) == pytest.approx((2, 0, 0))
    assert gps.status.status == 0 and gps.position_covariance_type == 2
    assert np.array_equal(gps.position_covariance, 2.25 * np.eye(3).ravel())
    assert np.isnan(loop.received()["start", 5.0, 0, "yaw"])  # not east


def test_the_twist_of_tilted_odometry_is_in_its_child_frame(rig):
    loop = Loop(rig, scenario_with(inputs=[{"kind": "odometry", "topic": "/{robot}/odom"}]).fleet)
    poses = {"x": [0, 1], "y": [0, 2], "z": [0, 3], "yaw": [-0.2, 0.2], "roll": 0.3, "pitch": -0.5}
    loop.publisher.publish(Readings("odometry", [5.0, 6.0], 1, poses))
    rig.wait(lambda: len(loop.heard["/r1/odom"]) == 2)
    twist, body = loop.heard["/r1/odom"][1].twist.twist, Rotation.from_euler("xy", [0.3, -0.5])
    level = body.apply([[v.x, v.y, v.z] for v in (twist.linear, twist.angular)])
    assert level == pytest.approx(np.array([[1, 2, 3], [0, 0, 0.4]]))


def test_a_vendors_message_cannot_be_written(rig):
    from lbekf_ros.nodes.common.input_publisher import InputPublisher

    source = {"kind": "range", "topic": "/uwb/n{from}/n{to}", "type": "sensor_msgs/Range"}
    publisher = InputPublisher(rig.node, scenario_with(inputs=[source]).fleet)
    with pytest.raises(LbekfError, match="cannot publish range readings on /uwb"):
        publisher.publish(Readings("range", 5.0, "r1", {"range": 2.5}, peer="r2"))
