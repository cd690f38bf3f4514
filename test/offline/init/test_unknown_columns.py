"""Files that `init` cannot read: their draft shows the columns, and reads them once filled in."""

import numpy as np
import pytest
from support.generated_logs import column, read_log

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.check.description import describe
from lbekf_ros.fleet.config import parse_fleet
from lbekf_ros.offline.init.command import init

TIMES = np.arange(15) / 10
VALUES = (4 + TIMES**2 - TIMES).round(2)
BLANK = '"FILL IN"'


def table(header, row):
    return "\n".join([header, *(row.format(t=t, v=v) for t, v in zip(TIMES, VALUES))])


# The files; what the draft must show; the answers, in order; and a column that they give.
CASES = {
    "own positions": (
        {"log.csv": table("Time,EAST,NORTH", "{t},{v},2")},
        ["Time: 0.0, 0.1, ...", "EAST: 4.0, 3.91", "NORTH: 2"],
        [(BLANK, "position"), ("{t: time}", "{t: time, x: EAST, y: NORTH}")],
        ("position", "x"),
    ),
    "a file for each anchor": (
        {f"anchor_{k}.csv": table("time,Funk,range,x,y", f"{{t}},7{k},{{v}},1,2") for k in (1, 2)},
        ["Funk: 71", "Funk: 72"],
        [(BLANK, "Funk"), (BLANK, "Funk")],
        ("range", "range"),
    ),
    "one link": (
        {"log.csv": table("t,range", "{t},{v}")},
        ["`to: ANCHOR`"],
        [(f"columns: {{t: t, to: {BLANK}}}", "to: a1")],
        ("range", "range"),
    ),
    "no header": (
        {"log.txt": table("", "{t} {v} -2 0")},
        ["column 3: -2"],
        [(BLANK, answer) for answer in ("position", "t", "x", "y", "_")],
        ("position", "x"),
    ),
    "kinds of rows": (
        {"log.txt": table("", "range {t} {v} 71\nv {t} 0.5 0.1 0")},
        ["what range rows hold", "what v rows hold", "column 4: 71"],
        [(BLANK, a) for a in ("range", "t", "range", "to", "twist", "t", "vx", "yaw_rate", "_")],
        ("range", "range"),
    ),
    "a heading twice": (
        {"log.csv": table("t,to,d,d", "{t},71,{v},0")},
        ["two columns named 'd'"],
        [(BLANK, "range"), (BLANK, "range"), (BLANK, "_")],
        ("range", "range"),
    ),
    "a message": (
        {"log.csv": table("%time,field.wer,field.weite", "{t},71,{v}")},
        ["field.weite: 4.0"],
        [(BLANK, "range"), ('"%time"', '"%time", to: field.wer, range: field.weite')],
        ("range", "range"),
    ),
}


def draft(folder, files):
    (logs := folder / "logs").mkdir()
    for name, text in files.items():
        (logs / name).write_text(text)
    log = logs if len(files) > 1 else logs / next(iter(files))
    assert "to fill in" in " ".join(init(log, folder / "fleet.yaml"))
    return log, (folder / "fleet.yaml").read_text()


@pytest.mark.parametrize("case", CASES)
def test_a_draft_is_refused_until_it_is_filled_in(tmp_path, case):
    files, shown, answers, read = CASES[case]
    log, text = draft(tmp_path, files)
    assert all(one in text for one in shown), text
    assert "`log` has FILL IN" in " ".join(describe(parse_fleet(text)))
    with pytest.raises(LbekfError, match="still have FILL IN"):
        read_log(parse_fleet(text), log)
    for blank, answer in answers:
        assert blank in text
        text = text.replace(blank, answer, 1)
    entries, _ = read_log(parse_fleet(text), log)
    assert column(entries, *read) == pytest.approx(np.repeat(VALUES, len(files)))


def test_an_unknown_file_beside_a_known_one_is_offered_in_a_comment(tmp_path):
    files = {"a.csv": table("t,to,range", "{t},a1,{v}"), "b.csv": table("t,p,q", "{t},{v},1")}
    log, text = draft(tmp_path, files)
    assert f"# - {{path: b.csv, kind: {BLANK}" in text and "p: 4.0, 3.91" in text
    assert column(read_log(parse_fleet(text), log)[0], "range", "range") == pytest.approx(VALUES)


def test_a_faulty_row_is_named_and_the_rest_is_drafted(tmp_path):
    _, text = draft(tmp_path, {"log.csv": table("t,to,range", "{t},a1,{v}e3") + "\n2,a1,far"})
    fleet = parse_fleet(text)
    assert "log.csv, line 17: range 'far'" in text
    assert fleet.roster.names == ["tag", "a1"] and fleet.log.unit == "mm"
