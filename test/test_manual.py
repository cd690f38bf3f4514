"""The manual's examples run, its links lead somewhere, and its reference is the code's."""

import math
import re
from pathlib import Path

import pytest

from lbekf_ros import cli, parse_fleet
from lbekf_ros.fleet.check.description import describe
from lbekf_ros.resources import scenario_names
from scripts import fleet_reference

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def test_the_reference_is_up_to_date():
    assert fleet_reference.PAGE.read_text("utf-8") == fleet_reference.reference()


def test_every_scenario_is_listed():
    page = (ROOT / "docs" / "try.md").read_text("utf-8")
    assert all(f"`{name}`" in page for name in scenario_names())


def test_the_source_files_that_pages_name_exist():
    folders = ("lbekf_ros", "test", "benchmarks", "launch")
    files = [str(path) for folder in folders for path in (ROOT / folder).rglob("*.py")]
    names = {n for page in PAGES for n in re.findall(r"`([\w/]+\.py)`", page.read_text("utf-8"))}
    elsewhere = {n for n in names if not any(path.endswith(f"/{n}") for path in files)}
    assert elsewhere <= {"setup.py", "navigation_launch.py"}  # the second is Nav2's


@pytest.mark.parametrize(
    "code",
    [code for name in ("README.md", "docs/library.md") for code in blocks(ROOT / name, "python")],
    ids=lambda code: code.splitlines()[-1][:30],
)
def test_python_examples_run(code):
    assert "assert" in code
    exec(code, {})


@pytest.mark.parametrize("text", blocks(ROOT / "docs" / "recipes.md", "yaml"), ids=lambda t: t[:20])
def test_recipes_pass_the_check(text):
    warnings = [line for line in describe(parse_fleet(text)) if line.startswith("warning")]
    assert all("relative only" in line for line in warnings)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text("utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
            assert anchor in slugs, link


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_are_ones_that_lbekf_takes(page):
    for line in re.findall(
        r"^(?:scripts/|ros2 run lbekf_ros )?lbekf ([^#\n]*)", page.read_text("utf-8"), re.M
    ):
        assert cli._parser().parse_args(line.split()).run


def test_the_guide_leads_to_a_pose(tmp_path, capsys):
    toy_fleet = pytest.importorskip("support.toy_fleet")
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import NavSatFix, Range

    from lbekf_ros.messages.outgoing import time_message
    from lbekf_ros.messages.rotations import yaw_of

    path = tmp_path / "fleet.yaml"
    pages = ROOT / "docs" / "connect.md", ROOT / "docs" / "calibrate.md"
    path.write_text("\n".join(text for page in pages for text in blocks(page, "yaml")))
    assert cli.main(["check", str(path)]) == 0
    assert "robots: 2 (rover1, rover2)\nanchors: 3" in capsys.readouterr().out

    with toy_fleet.ToyFleet(tmp_path) as rig:
        radios = {
            (robot, place): rig.publisher(Range, f"/uwb/n{robot}/a{anchor - 10}")
            for robot in (1, 2)
            for anchor, place in toy_fleet.ANCHORS.items()
        }

        def range_to_anchors():
            stamp = rig.clock()
            for (robot, place), radio in radios.items():
                message = Range(range=math.dist((*rig.truth(robot, stamp)[:2], 0.4), (*place, 2)))
                message.header.stamp = time_message(stamp)
                radio.publish(message)

        rig.node.create_timer(0.1, range_to_anchors)
        poses, fixes = (
            rig.listen(Odometry, "/rover1/odometry/map"),
            rig.listen(NavSatFix, "/rover2/fix/map"),
        )
        node = rig.start("localization", fleet=path)
        rig.drive()
        rig.wait(
            lambda: fixes and poses and max(poses[-1].pose.covariance[[0, 7, 35]]) < 0.015,
            "a sure pose",
        )
        pose, stamp = poses[-1].pose.pose, poses[-1].header.stamp
        x, y, yaw = rig.truth(1, stamp.sec + stamp.nanosec * 1e-9)
        assert math.dist((pose.position.x, pose.position.y), (x, y)) < 0.1
        found = yaw_of(*(getattr(pose.orientation, axis) for axis in "xyzw"))
        assert abs(math.remainder(found - yaw, math.tau)) < 0.15
        rig.finish(node)
    assert (tmp_path / "fleet.checkpoint").exists()
