"""What users wrote in a fleet file outlasts the rewriting of its sections."""

import re
from pathlib import Path

import pytest
from support.learned_values import GYRO, OFFSET, TURN

from lbekf_ros import parse_fleet
from lbekf_ros.fleet.file.document import read_text
from lbekf_ros.offline.calibrate.calibrated_file import calibrated_text
from lbekf_ros.offline.calibrate.fleet_text import FleetText, meaning
from lbekf_ros.offline.calibrate.surveyed_file import Place, with_places

SHIPPED = sorted((Path(__file__).parents[3] / "config").rglob("*.yaml"))
NUMBERED = re.compile(r"# \w+ \d+\.")
BLOCK = """\
---
robots:
  - name: rover{id}
    ids: 1..8
    antenna_m: &arm [0, 0, 0.40]
  -
    name: post
    motion:\tstatic
    antenna_m: *arm
anchors: [
  {name: "a{id}", ids: 11..12, position: unknown},
  {name: no,
   position: [1e1,
     007]},
]
radios:
  - {id: 0x1A, on: rover1, antenna_m: *arm}
  - {id: 007, on: no}
sensors:
  position: &noise
    sigma: 0.10
  range:
    <<: *noise
calibration:
  each:
  - of: [0x1A, 007]
    radio_offset_m:
      value: -.5
  - {of: rover1, turn_scale: {value: 2}}
checkpoint:
  path: "a # b"
...
"""
FLOW = """\
{
  "robots": [{"name": "rover1"},
    {"name": "post", "motion": "static"}],
  "sensors": {
    "range": {"sigma": 0.1}
  },
  "calibration": {"range_scale": {"value": 1.1}}
}
"""


def rewritten(text):
    places = {"post": Place((1, 2), 0.1), "a11": Place((3, 4), 0.2)}
    document = with_places(FleetText(text, "f"), places, None)
    return calibrated_text(document, (OFFSET, TURN, GYRO), {"range": {"sigma": 0.25}}, ["a log"])


@pytest.mark.parametrize("text", [BLOCK, FLOW], ids=["block", "flow"])
def test_a_comment_above_and_beside_every_line_is_kept(text):
    lines = enumerate(text.splitlines())
    commented = "".join(f"# above {k}.\n{line}  # beside {k}.\n" for k, line in lines)
    once = rewritten(commented)
    for result in (once, rewritten(once)):
        assert set(NUMBERED.findall(result)) == set(NUMBERED.findall(commented))
        assert parse_fleet(result) == parse_fleet(rewritten(text))


def test_values_keep_their_spelling_and_comments_their_place():
    text = BLOCK.replace("unknown},", "unknown},  # north").replace(
        "  {name: no", "# 🤖\n  {name: no"
    )
    result = rewritten(text)
    assert (
        """\
anchors:
  # north
  - {name: "a11", ids: 11, position: [3.000, 4.000, 0.000]}  # surveyed to 0.2 m
  - {name: "a12", ids: 12, position: unknown}
  # 🤖
  - name: no
    position:
      - 1e1
      - 007
radios:
  - {id: 0x1A, on: rover1, antenna_m: [0, 0, 0.40]}
  - {id: 007, on: no}
"""
        in result
    )
    assert "ids: 1..8\n" in result and "of: [0x1A, 007]\n" in result and "value: -.5\n" in result


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_gives_the_same_text(tmp_path, encoding):
    (path := tmp_path / "fleet.yaml").write_bytes(BLOCK.replace("\n", "\r\n").encode(encoding))
    assert rewritten(read_text(path)) == rewritten(BLOCK)


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_a_shipped_file_keeps_its_values_and_comments_when_each_section_is_copied(path):
    before = after = FleetText(read_text(path), "f")
    for name in before.root.mapping().keys() - {"simulation"}:
        after = after.with_section(name, after.copy(after.root.mapping()[name]))
    old, new = (meaning(parse_fleet(one.text)) for one in (before, after))
    assert new == old
    assert sorted(re.findall("#.*", after.text)) == sorted(re.findall("#.*", before.text))
