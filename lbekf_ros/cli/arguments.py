"""The arguments and help texts of each subcommand."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lbekf_ros.cli import commands
from lbekf_ros.resources import DEFAULT_SCENARIO, scenario_names

_LOG_HELP = "a ROS 1 or ROS 2 bag, a CSV log or an MRCLAM folder; several are merged by time"
# A flag that is None when absent, so that a command can tell whether it was given.
_SWITCH: dict[str, Any] = {"action": "store_true", "default": None}


def add_subcommands(parser: argparse.ArgumentParser) -> None:
    """Add every subcommand. The parsed options' `run` is the chosen one's function."""
    subparsers = parser.add_subparsers(
        required=True, metavar="{demo,init,replay,calibrate,reproduce,check,status}"
    )
    for add in (
        _add_demo,
        _add_init,
        _add_replay,
        _add_calibrate,
        _add_reproduce,
        _add_check,
        _add_status,
    ):
        add(subparsers)


def _subcommand(
    subparsers: Any, name: str, run: Callable[[argparse.Namespace], int], text: str
) -> Any:
    """Add a subcommand, and return its `add_argument`."""
    subparser = subparsers.add_parser(name, help=text, description=text)
    subparser.set_defaults(run=run)
    return subparser.add_argument


def _number(kind: Callable[[str], float], least: float, most: float = 1e9) -> Any:
    """An argparse `type` that accepts an `int` or a `float` in this range."""

    def convert(text: str) -> float:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not least <= value <= most:
            what = "a whole number" if kind is int else "a number"
            raise argparse.ArgumentTypeError(
                f"expected {what} from {least} to {most:.0f}, got {text!r}"
            )
        return value

    return convert


_POSITIVE = _number(float, 0.001)
_COUNT = _number(int, 1)
_SEED = _number(int, 0, 2**31 - 1)


def _add_demo(subparsers: Any) -> None:
    add = _subcommand(
        subparsers,
        "demo",
        commands.run_demo,
        "Run a scenario as ROS 2 nodes on loopback, and draw the result.",
    )
    names = ", ".join(scenario_names())
    add(
        "scenario",
        nargs="?",
        default=DEFAULT_SCENARIO,
        metavar="SCENARIO",
        help=f"a file, or one of {names} (default: %(default)s)",
    )
    add(
        "--duration",
        type=_POSITIVE,
        default=30.0,
        metavar="S",
        help="seconds to run, from the first estimate (default: 30)",
    )
    add(
        "--out",
        type=Path,
        default="out/demo",
        metavar="DIR",
        help="for summary.json, fleet.png and nodes.log (default: %(default)s)",
    )
    add("--seed", type=_SEED, metavar="N", help="replaces the scenario's seed")
    add("--overlay-dense", **_SWITCH, help="also run the dense EKF, and draw its ellipses")
    add("--animation", **_SWITCH, help="also write fleet.gif, of the last 20 s")
    add(
        "--domain",
        type=_number(int, 0, 232),
        metavar="N",
        help="the DDS domain (default: a free one)",
    )
    add("--allow-network", **_SWITCH, help="let the made-up readings leave this machine")


def _add_init(subparsers: Any) -> None:
    add = _subcommand(
        subparsers,
        "init",
        commands.run_init,
        "Write a first fleet file, from a log or from running robots.",
    )
    add("log", type=Path, nargs="?", metavar="LOG", help="a bag, a CSV log or a folder of either")
    add("--live", action="store_true", help="listen to the running ROS graph instead")
    add(
        "--duration",
        type=_POSITIVE,
        dest="duration_s",
        metavar="S",
        help="with --live: seconds to listen (default: 5)",
    )
    add(
        "--out",
        type=Path,
        default="fleet.yaml",
        metavar="NEW.yaml",
        help="the file to write, which must not exist (default: %(default)s)",
    )


def _add_replay(subparsers: Any) -> None:
    add = _subcommand(
        subparsers,
        "replay",
        commands.run_replay,
        "Localize a fleet from a recorded log, and score the result.",
    )
    add("fleet", type=Path, metavar="FLEET.yaml", help="the fleet file")
    add("log", type=Path, nargs="+", metavar="INPUT", help=_LOG_HELP)
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="for estimates.csv, summary.json, trajectories and plots (default: none are written)",
    )
    add("--cold", action="store_true", help="ignore every starting pose")
    add(
        "--score-after",
        type=_number(float, 0),
        metavar="S",
        help="leave the log's first S seconds out of the scores",
    )
    add("--smooth", **_SWITCH, help="also revise each pose by all later readings: smoothed.csv")
    add("--bag", **_SWITCH, help="with --out: also write poses, TF and markers as an MCAP bag")
    add("--publish", action="store_true", help="play the log onto topics instead, for a live node")
    add("--clock", **_SWITCH, help="with --publish: keep the log's stamps, and publish /clock")
    add("--speed", type=_POSITIVE, metavar="X", help="with --clock: log seconds per second")
    add("--duration", type=_POSITIVE, metavar="S", help="with --publish: play only S seconds")
    add("--allow-network", **_SWITCH, help="with --publish: let the readings leave this machine")


def _add_calibrate(subparsers: Any) -> None:
    add = _subcommand(
        subparsers,
        "calibrate",
        commands.run_calibrate,
        "Learn the sensors from a log, into a new fleet file.",
    )
    add("fleet", type=Path, metavar="FLEET.yaml", help="the fleet file, which is left as it is")
    add("log", type=Path, nargs="+", metavar="LOG", help=_LOG_HELP)
    add("--out", type=Path, required=True, metavar="NEW.yaml", help="the fleet file to write")


def _add_reproduce(subparsers: Any) -> None:
    add = _subcommand(
        subparsers,
        "reproduce",
        commands.run_reproduce,
        "Run the paper's experiments, and draw its figures.",
    )
    add(
        "--out",
        type=Path,
        default="out/reproduce",
        metavar="DIR",
        help="for the figures and summary.json (default: %(default)s)",
    )
    add("--trials", type=_COUNT, metavar="N", help="Monte Carlo trials (default: 100)")
    add(
        "--layout",
        type=Path,
        metavar="FILE",
        help="a CSV of agent,x,y,beacon (default: the layout of the scenario `paper`)",
    )
    add(
        "--ranges-per-pair", type=_COUNT, metavar="N", help="on each link at each step (default: 1)"
    )
    add("--seed", type=_SEED, metavar="N", help="for every experiment (default: 0)")
    add("--workers", type=_COUNT, metavar="N", help="processes (default: one for each core)")


def _add_status(subparsers: Any) -> None:
    add = _subcommand(
        subparsers,
        "status",
        commands.run_status,
        "Show how each robot and anchor of a running fleet is doing. "
        "The exit status is 0 if all is well, 3 if not, and 4 if no node is heard.",
    )
    add("--once", action="store_true", help="print the whole table, and end")
    add("--json", action="store_true", help="print one JSON object, and end")
    add(
        "--wait",
        type=_POSITIVE,
        default=10.0,
        metavar="S",
        help="the longest to wait for the nodes' reports (default: 10)",
    )
    add(
        "--node",
        default="*",
        metavar="PATTERN",
        help="only the nodes whose full names fit, such as '/site_a/*' (default: all)",
    )


def _add_check(subparsers: Any) -> None:
    add = _subcommand(
        subparsers,
        "check",
        commands.run_check,
        "Validate a fleet file, say what is observable, and map the accuracy to expect.",
    )
    add("fleet", type=Path, metavar="FLEET.yaml", help="the fleet file")
    add(
        "--radius",
        type=_POSITIVE,
        metavar="M",
        help="how far the radios reach, in metres (default: a scenario's own, or "
        "`sensors.range.max_m`; on a map with neither, 30)",
    )
    add("--map", type=Path, metavar="FILE.png", help="draw the accuracy to expect across the site")
    add(
        "--robot",
        metavar="NAME",
        help="with --map: whose accuracy (default: the first that moves and reads anchors)",
    )
    add(
        "--height",
        type=_number(float, -100_000, 100_000),
        metavar="M",
        help="with --map: its antenna's z (default: as declared; a drone is 1 m above the floor)",
    )
    add(
        "--extent",
        type=_number(float, -10_000_000, 10_000_000),
        nargs=4,
        metavar=("X0", "Y0", "X1", "Y1"),
        help="with --map: the site's corners (default: a scenario's own, or around the anchors)",
    )
    add(
        "--speed",
        type=_number(float, 0.01, 1000),
        metavar="M/S",
        help="with --map: the robot's speed (default: a scenario's own, or 1)",
    )
    add(
        "--rate",
        type=_number(float, 0.1, 1000),
        metavar="HZ",
        help="with --map: how often it reads each anchor (default: the fleet's `rate_hz`)",
    )
