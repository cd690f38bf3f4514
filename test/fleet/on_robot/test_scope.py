"""What a localizer on one robot is given."""

import numpy as np
import pytest

from lbekf_ros import LbekfError, Readings, parse_fleet
from lbekf_ros.fleet.on_robot.scope import Scope
from lbekf_ros.messages.adapters import Adapters

FLEET = """
robots: [{name: "r{id}", ids: 1..COUNT, antenna_m: [0.2, 0, 0]}]
anchors:
  - {name: lost, position: unknown}
  - {name: a, position: [0, 0]}
  - {name: b, position: [9, 0]}
radios: [{id: 0xA2, on: r2}, {id: 0xA3, on: r3}]
inputs:
  - {kind: odometry, topic: "/{robot}/odom"}
  - {kind: range, topic: ranges, robots: 1..3}
  - {kind: heading, topic: /compass, robots: r2}
  - {kind: heading, topic: /other, robots: r3}
calibration: {each: [{of: 2..3, turn_scale: {value: 1.1}}, {of: r1, turn_scale: {value: 0.9}}]}
outputs: {tf_except: r3, on_board: 1..3}
"""


def fleet_of(count=3):
    return parse_fleet(FLEET.replace("COUNT", str(count)))


def test_a_robot_in_a_large_fleet_keeps_its_own_entries_and_the_surveyed_anchors():
    whole = fleet_of(50)
    scope = Scope(whole, "R2")
    fleet, roster = scope.fleet, scope.fleet.roster
    assert scope.robot == "r2" and not scope.is_whole
    assert roster.device_names == ["r2", "a", "b", "0xA2"] and roster.arm[0, 0] == 0.2
    assert (
        roster.ids.tolist() == whole.roster.ids[whole.roster.slots.find_all(roster.names)].tolist()
    )
    assert [topic for topic, _, _ in Adapters(fleet).expected()] == [
        "/r2/odom",
        "/ranges",
        "/compass",
    ]
    assert [source.per_robot for source in fleet.inputs] == [True, False, True]
    assert [entry.of for entry in fleet.calibration.each] == [("r2",)]
    assert Scope(whole, "r3").fleet.outputs.tf_except == ("r3",) and not fleet.outputs.tf_except


def test_only_a_small_fleet_with_a_map_does_without_a_central_node():
    assert Scope(fleet_of(20), "r1").is_whole and not Scope(fleet_of(21), "r1").is_whole
    assert not Scope(parse_fleet("robots: [{name: a}, {name: b}]"), "a").is_whole
    assert Scope(fleet_of(21), "r1", "fleet").is_whole


def test_of_a_table_it_takes_its_own_rows_and_strangers():
    peers, ranges = ["a", "r3", "lost", "b", "who"], np.arange(5.0)
    table = Readings("range", 1.0, [2, 2, 2, 3, "0xA2"], {"range": ranges}, peers)
    scope = Scope(fleet_of(), "r2", "robot")
    own = scope.own(table, 1.0)
    assert own.peer.tolist() == ["a", "who"] and own.values["range"].tolist() == [0, 4]
    assert scope.own(Readings("odometry", 1.0, "r1", {"x": 0.0}), 1.0) is None


def test_a_peer_is_ranged_to_only_while_its_odometry_arrives():
    scope, link = Scope(fleet_of(), "r2"), Readings("range", 1.0, "r2", {"range": 4.0}, "0xA3")
    assert scope.own(link, 1.0) is None
    assert scope.own(Readings("odometry", 1.0, "r3", {"x": 0.0}), 1.0)
    assert scope.own(link, 1.5) is link and scope.own(link, 2.5) is None


@pytest.mark.parametrize(
    ("more", "arguments", "cause"),
    [
        ("", ("a",), "unknown robot 'a'; choose from r1$"),
        ("", ("r1", "all"), "unknown scope"),
        ("inputs: {kind: gps, topic: '/{robot}/fix'}", ("r1",), "needs `datum`"),
    ],
)
def test_what_cannot_work_is_refused(more, arguments, cause):
    fleet = parse_fleet("robots: {name: r1}\nanchors: {name: a, position: unknown}\n" + more)
    with pytest.raises(LbekfError, match=cause):
        Scope(fleet, *arguments)
