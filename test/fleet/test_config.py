import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from lbekf_ros import LbekfError, load_fleet, parse_fleet
from lbekf_ros.fleet.check.description import describe
from lbekf_ros.fleet.file import patterns

# Every later release must read this version 1 file to the same fleet.
CLEAN = """\
version: 1
rate_hz: 20
robots:
  - name: "rover{id:02d}"  # café
    ids: [1..3, 010]
  - {name: no, start: [1, 2.5, 0], motion: static}
anchors:
  - {name: mast, position: [4, -5, 6]}
radios:
  - {id: 0x1A, on: rover02}
sensors:
  range: {sigma: 1e-3}
"""


def test_numbers_are_numbers_and_text_is_text():
    fleet = parse_fleet(CLEAN)
    assert fleet.roster.names == ["rover01", "rover02", "rover03", "rover10", "no", "mast"]
    assert fleet.roster.ids.tolist() == [1, 2, 3, 10, 4, 5]
    assert (fleet.rate_hz, fleet.sensors.range.sigma) == (20.0, 0.001)
    assert fleet.sensors.range.bias_sigma == 0.05  # a default survives beside a given key
    assert_allclose(fleet.roster.start[4], [1, 2.5, 0, 0])
    for name in (26, "26", "0x1a", 26.0, " ROVER02 "):
        assert fleet.roster.owner[fleet.roster.devices.find(name)] == 1


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        *(CLEAN.replace("\n", end).encode() for end in ("\r\n", "\r", "  \n\n")),
        CLEAN.replace("rate_hz", "Rate_Hz").replace("static", "STATIC").encode(),
        CLEAN.replace(": ", ":\u00a0").replace("-5", "\u22125").encode(),
        f"---\n{CLEAN}...\n".encode(),
        gzip.compress(CLEAN.encode()),
    ],
    ids=range(12),
)
def test_files_as_people_save_them_give_the_same_fleet(tmp_path, content):
    (tmp_path / "fleet.yaml").write_bytes(content)
    assert load_fleet(tmp_path / "fleet.yaml") == parse_fleet(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("rate_hz", "rate", "line 2: rate: unknown key 'rate'; did you mean 'rate_hz'"),
        ("sigma", "sgima", "line 12: .* did you mean 'sigma'"),
        ("20", "2,5", "line 2: .* decimals with a point"),
        ("20", "-1", "line 2: rate_hz: must lie between"),
        ("20", ".nan", "expected a number"),
        ("2.5", "2,5", "has 4 values, which needs `model: pose3d`"),
        ("version: 1", "version: 2", "line 1: version"),
        ("version: 1", "RATE_HZ: 5", "twice"),
        ("version: 1", "My fleet", "line [12]: not valid YAML"),
        ("    ids", "\tids", "line 5: .* not tabs"),
        ("2.5, 0]", "2.5, 90]", "give it in radians"),
        ("version: 1", "inputs: {kind: odometry, topic: '/{robot}/odometry/map'}", "own output"),
        ("static", "statik", "did you mean 'static'"),
        ("static", "wheels", "unknown value 'wheels'; choose from .*odometry"),
        ("version: 1", "inputs:\n  - topic: {robot}/odom", "line 2: .* quote text that starts"),
        ("  - {id:", "  - {id: x, on: mast}\n  - {id: X, on: mast}\n  - {id:", "line 11: .* twice"),
        ("010", "3", "id 3 is used twice"),
        ("010", "5..999999", "more than 100000 ids"),
        ("name: no", "name: Rover01", "used twice"),
        ("{id:02d}", "{id.__class__}", "unknown placeholder"),
        ("{id:02d}", "", "needs {id}"),
        ("on: rover02", "on: rover2", "did you mean 'rover02'"),
        ("name: mast, ", "", "line 8: .*'name' is missing"),
        ("version: 1", "inputs: {kind: gps, topic: fixes}", "datum is needed"),
        ("version: 1", "inputs: {kind: range, topic: a b}", "not a valid ROS topic"),
        ("version: 1", "inputs: {kind: range, topic: a, type: os.system}", "package/msg/Name"),
        ("version: 1", "inputs: {kind: range, topic: a, unit: deg}", "does not apply"),
        ("version: 1", "a: " + "[" * 17 + "]" * 17, "more than 16 levels"),
        ("version: 1", "a: " + "[" * 5000, "levels|depth"),
        ("version: 1", "a: &a [*a]", "more than 500000 values"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_one_line_with_its_cause(old, new, complaint):
    with pytest.raises(LbekfError, match=complaint) as caught:
        parse_fleet(CLEAN.replace(old, new, 1))
    assert "\n" not in str(caught.value)


def test_aliases_work_but_cannot_explode():
    text = "robots:\n  - &base {name: a, start_sigma_m: 2}\n  - {<<: *base, name: b}\n"
    assert parse_fleet(text).robots[1].start_sigma_m == 2
    bomb = "".join(f"k{n}: &k{n} [{f'*k{n - 1}, ' * 9 if n else ''}x]\n" for n in range(12))
    with pytest.raises(LbekfError, match="more than 500000 values"):
        parse_fleet(bomb)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (None, "cannot read .*No such file"),
        (b"", "is empty"),
        (CLEAN.encode("cp1252"), "line 4: not UTF-8"),
        (gzip.compress(CLEAN.encode())[:-20], "damaged"),
        (b"# padding\n" * 500_000, "over 4000000 characters"),
    ],
    ids=["missing", "empty", "code page", "cut", "huge"],
)
def test_unreadable_files_are_named(tmp_path, content, complaint):
    if content is not None:
        (tmp_path / "fleet.yaml").write_bytes(content)
    with pytest.raises(LbekfError, match=complaint):
        load_fleet(tmp_path / "fleet.yaml")


@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 12),
    st.text("{}[]:,-&*!?|>'\"#%\n 019.ex", max_size=6),
)
def test_no_edit_ends_in_a_traceback(at, cut, text):
    try:
        assert parse_fleet(CLEAN[:at] + text + CLEAN[at + cut :]).roster.robot_count
    except LbekfError as error:
        assert str(error).startswith("the fleet file")


def test_topic_patterns_fill_and_match():
    assert patterns.fill("/r{id:03d}/{robot}", {"id": 7, "robot": "{id}"}) == "/r007/{id}"
    assert patterns.match("/u/n_{from}/n_{to}", "/u/n_2/n_13") == {"from": "2", "to": "13"}
    assert patterns.match("/{robot}/odom", "/a/b/odom") is None


def test_check_says_who_is_not_pinned():
    anchors = "".join(
        f"  - {{name: p{k}, position: {p}}}\n" for k, p in enumerate([[0, 0], [9, 0], [0, 9]])
    )
    text = f"""
robots: [{{name: near, start: [3, 3]}}, {{name: far, start: [18, 0]}}]
inputs: [{{kind: range, topic: ranges}}]
anchors:
{anchors}"""
    lines = describe(parse_fleet(text), 10)
    assert lines[-1].endswith("1 of 2 are not pinned: far")
    assert "no odometry input for near, far" in lines[-2]
    assert describe(parse_fleet(text), 30)[-1].endswith("all 2 robots with a start are pinned")
    assert "not in one line" in describe(parse_fleet(text.replace("[0, 9]", "[5, 0]")))[-2]
    assert "relative only" in describe(parse_fleet(text.split("anchors")[0]))[-2]


@pytest.mark.parametrize(
    ("section", "where"),
    [
        ("radios:\n  - {id: a, on: rover1}\n  - {id: b, on: rover2}", r"5: radios\[1\].on"),
        ("Inputs:\n  kind: gps\n  topic: a\n  Robots: rover2", r"6: Inputs.Robots"),
        ("calibration:\n  each:\n    - of: [rover1, rover2]", r"5: calibration.each\[0\].of"),
        ("frame:\n  <<: {own: true}\n  reference: rover2", "5: frame.reference"),
    ],
)
def test_an_unknown_name_is_reported_on_its_own_line_though_it_stands_twice(section, where):
    text = f"robots: {{name: rover1}}\nlog: {{agent: rover2}}\n{section}"
    with pytest.raises(LbekfError, match=f"line {where}: unknown robot .* 'rover1'"):
        parse_fleet(text)
