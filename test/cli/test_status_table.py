"""How `lbekf status` merges the nodes' reports, and draws them."""

import json
from dataclasses import replace

import pytest

from lbekf_ros.cli.status.board import NO_NODE, TROUBLE, WELL, Board
from lbekf_ros.cli.status.table import draw
from lbekf_ros.messages.status_report import NodeReport, Row, encode_report

ANCHOR = Row("post", True, "in use", None, 0.1, {"range": 20.0}, 2, 0)
SILENT = {"state": "silent", "advice": ["silent; check the power and the network link"]}


def robot(name, **changes):
    row = Row(name, False, "tracking", 0.05, 0.1, {"odometry": 20.0, "range": 30.0}, 3, 0)
    return row._replace(**changes)


def central(*rows, **changes):
    return replace(NodeReport("/localization", "base", "central", rows=list(rows)), **changes)


def on_robot(name, *rows):
    return NodeReport("/localization", name, "robot", name, 10, [], list(rows), ["r1", "r2"])


def board_of(*reports, pattern="*"):
    board = Board(pattern)
    for report in reports:
        board.take(encode_report(report), 0.0)
    return board


def states(picture):
    return {row.name: row.state for row in picture.rows}


def test_two_robots_fit_their_rows():
    picture = board_of(central(robot("r1"), robot("r2", **SILENT), ANCHOR, rate_hz=10)).picture(1)
    assert picture.exit_status == TROUBLE
    assert draw(picture, 110, 24) == [
        "TROUBLE | robots: 1 silent, 1 tracking | anchors: 1 in use",
        "nodes: /localization 10 Hz",
        "",
        "name  state      sigma  heard  links  odom/s  range/s  what to do",
        "r2    silent    0.05 m  0.1 s      3      20       30  " + SILENT["advice"][0],
        "r1    tracking  0.05 m  0.1 s      3      20       30",
        "post  in use         -  0.1 s      2       -       20",
    ]


@pytest.mark.parametrize(("width", "height"), [(80, 24), (50, 16), (200, 60), (5, 2)])
def test_a_thousand_fit_the_terminal_with_those_in_trouble_first(width, height):
    rows = [robot(f"r{k}", **(SILENT if k in (500, 900) else {})) for k in range(1000)]
    picture = board_of(central(*rows)).picture(1)
    lines = draw(picture, width, height)
    assert len(lines) == height and max(map(len, lines)) <= width
    if height > 10:
        names = [line.split()[0] for line in lines if line.startswith("r")]
        assert names[:3] == ["r500", "r900", "r0"]
        assert f"and {1000 - len(names)} more, all well" in "".join(lines)
        assert "network link" in " ".join(" ".join(lines).split())
    assert len(draw(picture, width)) > 1000


def test_no_text_steers_the_terminal():
    bad = "\x1b[2J\x9b\x07\r\n\u202e"
    row = robot(bad, state=bad, advice=[bad, bad * 50], rates_hz={bad: 1.0})
    picture = board_of(central(row, robot("探査車"), node=bad, problems=[bad])).picture(1)
    assert all(line.isprintable() for line in draw(picture, 100))
    assert json.dumps(picture.as_json()).isprintable()


def test_a_standby_takes_the_rows_over_and_the_silent_node_is_named():
    standby = central(robot("r1", sigma_m=0.07), role="standby", host="spare")
    board = board_of(standby, central(robot("r1")))
    assert board.picture(1).exit_status == WELL and board.picture(1).rows[0].sigma_m == 0.05
    board.take(encode_report(standby), 5.0)
    picture = board.picture(5)
    assert picture.exit_status == TROUBLE and picture.rows[0].sigma_m == 0.07
    assert draw(picture, 100)[2].startswith("! /localization: silent for 5 s")
    assert board.picture(9).exit_status == NO_NODE and states(board.picture(9)) == {"r1": "unknown"}


def test_a_robot_that_the_central_node_has_lost_has_its_own_nodes_figures():
    board = board_of(central(robot("r1", **SILENT), robot("r2")), on_robot("r1", robot("r1")))
    first, _ = board.picture(1).rows
    assert first.state == "tracking" and first.advice[0].startswith("says /localization: silent")


def test_without_a_central_node_each_robot_needs_its_own():
    board = board_of(on_robot("r1", robot("r1"), ANCHOR))
    assert states(board.picture(1)) == {"r2": "unknown", "r1": "tracking", "post": "in use"}
    assert board.picture(1).exit_status == TROUBLE
    board.take(encode_report(on_robot("r2", robot("r2"), ANCHOR._replace(state="idle"))), 0.0)
    assert board.picture(1).exit_status == WELL and states(board.picture(1))["post"] == "in use"


def test_a_pattern_chooses_the_nodes():
    reports = central(robot("r1"), node="/a/finder"), central(robot("r2"), node="/b/finder")
    assert states(board_of(*reports, pattern="/b/*").picture(1)) == {"r2": "tracking"}


@pytest.mark.parametrize(
    "text",
    [
        "hello",
        "[" * 100_000,
        '{"format": 2}',
        encode_report(central(robot("r1", sigma_m=float("nan")))),
        encode_report(central(robot("r1", rates_hz=[1]))),
    ],
    ids=range(5),
)
def test_a_message_that_is_no_report_is_named(text):
    board = board_of(central(robot("r1")))
    board.take(text, 1.0)
    assert len(board.picture(1).problems) == 1 and board.picture(1).rows[0].sigma_m == 0.05
