import math
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.exported_logs import (
    NAMES,
    ONE,
    TICKS,
    date,
    expected_ranges,
    long_table,
    millimetres,
    nanoseconds,
    pose,
    quaternion,
    ranges,
    read,
    rows_of,
    seconds,
    table,
)
from support.generated_logs import EPOCH, FLEET, SPEED, TURN

from lbekf_ros.errors import LbekfError
from lbekf_ros.offline.logs.csv.shapes.recognition import recognize


def timed(heading, time):
    return long_table(f"{heading},from,to,range", lambda k, a, d: [time(k), "rover1", a, d])


def wide(header, values=ranges, delimiter=","):
    return table(header, [[seconds(k), *values(k)] for k in TICKS], delimiter)


def pair(tick, per_second=10**9):
    return f"{int(EPOCH) + tick // 10},{tick % 10 * per_second // 10}"


HEADERLESS = "log: {header: [t, a6, a7, a8, a9], unit: mm, kind: range}"
SHAPES = {
    "Unix milliseconds": (timed("t", lambda k: nanoseconds(k) // 10**6), ""),
    "Unix microseconds": (timed("time", lambda k: nanoseconds(k) // 1000), ""),
    "Unix nanoseconds": (timed("#timestamp [ns]", nanoseconds), ""),
    "ISO 8601": (timed("t", date), ""),
    "a time zone": (timed("t", lambda k: date(k, "%Y-%m-%d %H:%M:%S.%f-05:30", -19800)), ""),
    "no time zone": (timed("datetime", lambda k: date(k, "%Y%m%dT%H%M%S.%f")), ""),
    "sec and nanosec": (timed("sec,nanosec", pair), ""),
    "a stamp's secs": (timed("stamp.secs,stamp.nsecs", pair), ""),
    "sec and usec": (timed("tv_sec,tv_usec", lambda k: pair(k, 10**6)), ""),
    "time and nsec": (timed("time,nsec", pair), ""),
    "a named pair": (timed("a,b", pair), "log: {columns: {t: a, nanosec: b}}"),
    "no agent": (long_table("t,to,range", lambda k, a, d: [seconds(k), a, d]), ""),
    "wide": (wide("t,A6,a7,a8,a9"), ""),
    "wide by id": (wide("t,6,7,8,9"), ""),
    "wide with words": (
        wide(
            "t,range_a6,a7_dist_mm,d_8,a9 (m)",
            lambda k: np.round(np.multiply(ranges(k), [1, 1000, 1, 1]), 3),
        ),
        "",
    ),
    "wide by key": (wide("t,p,q,r,s"), "log: {peers: {a6: p, a7: q, a8: r, a9: s}}"),
    "a row of units": (wide("t,a6,a7,a8,a9\n[s],[mm],[mm],[mm],[mm]", millimetres), ""),
    "a row of no units": (wide("t,a6,a7,a8,a9\n-,-,-,-,-"), ""),
    "a quoted hash": (timed('"#timestamp [ns]"', nanoseconds), ""),
    "units as a comment": (wide("t,a6,a7,a8,a9\n# s,mm,mm,mm,mm", millimetres), ""),
    "units and spaces": (wide("% t [s] a6 [mm] a7 [mm] a8 [mm] a9 [mm]", millimetres, " "), ""),
    "no header": (wide("", millimetres, " "), HEADERLESS),
    "no header under a title": (
        wide("Run 3, hall 2", millimetres, ";").replace(".", ","),
        HEADERLESS,
    ),
    "spaces in headings": (
        wide("Log Time\tTo x\tTo y\tTo z\tTo t", delimiter="\t"),
        "log: {columns: {t: Log Time}, peers: {a6: To x, a7: To y, a8: To z, a9: To t}}",
    ),
    "kinds of rows": (
        "battery 1 2\n" * 250
        + long_table("", lambda k, a, d: [f"battery 1 2\nUWB {seconds(k)} {a} {d}"]),
        "log: {first_cell: uwb, header: [_, t, to, range]}",
    ),
    "kinds of rows under a header": (
        long_table("kind,t,to,range", lambda k, a, d: [f"battery,1,2,3\nuwb,{seconds(k)},{a},{d}"]),
        "log: {first_cell: uwb, kind: range}",
    ),
    "a header to replace": (wide("Zeit,A,B,C,D", millimetres), HEADERLESS),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_ranges(tmp_path, shape, caplog):
    assert rows_of(read(tmp_path, *SHAPES[shape]), "range", "range") == expected_ranges()
    assert not caplog.messages


def test_a_shape_is_recognized_without_a_fleet(tmp_path):
    (tmp_path / "log.csv").write_text(SHAPES["a row of units"][0])
    shape = recognize(tmp_path / "log.csv")
    assert (shape.layout, shape.kind, list(shape.peers)) == ("wide", "range", NAMES)
    assert shape.scale("range", "a6") == 0.001 and shape.clock.tick_s == 1


def stamps(folder, text, more="", fleet=ONE):
    return sorted({row[0] for row in rows_of(read(folder, text, more, fleet), "range")})


@pytest.mark.parametrize(
    ("unit", "first", "step"),
    [
        ("ms", 52_000, 100),
        ("ms", 0, 20),
        ("ms", 0.25, 1000),
        ("us", 2 * 10**9, 10**5),
        ("ns", 2 * 10**12, 10**8),
    ],
)
def test_uptime_needs_its_unit(tmp_path, unit, first, step):
    text = timed("t", lambda k: first + step * k)
    with pytest.raises(LbekfError, match=r"set log\.time_unit"):
        read(tmp_path, text)
    times = first + step * np.array(TICKS)
    expected = pytest.approx(times / {"ms": 1e3, "us": 1e6, "ns": 1e9}[unit])
    assert stamps(tmp_path, text, f"log: {{time_unit: {unit}}}") == expected
    assert stamps(tmp_path, text.replace("t,", f"t_{unit},", 1)) == expected


@pytest.mark.parametrize(
    ("first", "step", "more", "fleet", "doubted"),
    [
        (0, 100, "log: {time_unit: s}", ONE, False),
        (0, 100, "timing: {leave_after_s: 500}", ONE, False),
        (EPOCH, 100, "", ONE, False),
        (0, 2, "", ONE, False),
        (0, 300, "", ONE, True),
        (0.5, 20, "", ONE, True),
        (0, 100, "", ONE.replace("ids: 1,", "ids: 1, motion: static,"), True),
    ],
)
def test_a_sparse_log_stays_in_seconds(tmp_path, caplog, first, step, more, fleet, doubted):
    text = timed("t", lambda k: first + step * k)
    assert stamps(tmp_path, text, more, fleet) == [first + step * k for k in TICKS]
    assert ("time_unit" in caplog.text) == doubted


@pytest.mark.parametrize(
    ("form", "more", "said"),
    [
        ("%H:%M:%S.%f", "", ""),
        ("%H%M%S.%f", "log: {time_unit: hhmmss}", ""),
        ("%H%M%S.%f", "", "read as `time_unit: hhmmss`"),
        ("%H%M%S000", "", "read as `time_unit: hhmmssmmm`"),
    ],
)
@pytest.mark.parametrize("first", [9 * 3600 + 55, 12 * 3600 - 5])
def test_times_of_day_run_on_into_the_next_minute(tmp_path, caplog, form, more, said, first):
    text = timed("t", lambda k: (datetime(2020, 1, 1) + timedelta(0, first + k)).strftime(form))
    assert stamps(tmp_path, text, more) == [first + k for k in TICKS]
    assert said in caplog.text and bool(said) == bool(caplog.text)


def test_times_of_day_run_on_past_midnight(tmp_path):
    assert stamps(tmp_path, "t,a6\n23:59:59.5,3\n0:00:00.5,3\n") == [86399.5, 86400.5]


def test_a_stated_unit_is_doubted_only_if_the_times_skip(tmp_path, caplog):
    for skip in (0, 40_000):
        text = timed("t", lambda k, skip=skip: 101_559_500 + 100 * k + skip * (k >= 5))
        times = stamps(tmp_path, text, "log: {time_unit: ms}")
        assert times[-1] - times[0] == pytest.approx(1.1 + skip / 1000)
        assert ("set log.time_unit to hhmmssmmm" in caplog.text) == bool(skip)


def test_motion_too_fast_for_milliseconds_speaks_for_seconds(tmp_path):
    text = table("t,to,range", [[20 * k, "a6", 5 + 3 * k] for k in TICKS])
    assert stamps(tmp_path, text)[-1] == 220


def test_units_apply_to_each_column_and_to_its_variance(tmp_path, caplog):
    text = "t,vx,yaw_rate,variance_vx\nms,cm/s,deg/s,\n1500,50,90,4\n"
    names = "vx", "yaw_rate", "variance_vx"
    assert rows_of(read(tmp_path, text), "twist", *names) == [
        (1.5, "rover1", 0.5, round(math.pi / 2, 9), 4e-4)
    ]
    assert rows_of(read(tmp_path, text, "log: {units: {vx: mm/s}}"), "twist", "vx")[0][2] == 0.05
    assert "read in mm/s, as the fleet file says, and not in cm/s" in caplog.text


def test_an_empty_cell_of_a_wide_row_is_no_reading(tmp_path):
    entries = read(tmp_path, "t,a6,a7,battery\n1,,4,80\n")
    assert rows_of(entries, "range", "range") == [(1, "rover1", "a7", 4)]
    entries = read(tmp_path, "1,4,\n", "log: {header: [t, a6, a7]}")
    assert rows_of(entries, "range", "range") == [(1, "rover1", "a6", 4)]


def test_a_fixed_networks_list_may_note_when_it_was_taken(tmp_path):
    fleet = ONE.replace("ids: 1,", "ids: 1, motion: static,")
    assert stamps(tmp_path, "datetime,to,range\nMonday,a6,4\n", "", fleet) == [0]


@pytest.mark.parametrize(
    "header",
    [
        "x,y,qx,qy,qz,qw",
        "tx,ty,q_x,q_y,q_z,q_w",
        "position.x,position.y," + ",".join(f"orientation.{a}" for a in "xyzw"),
    ],
)
def test_a_quaternion_gives_the_yaw(tmp_path, header):
    text = wide(f"t,{header}", lambda k: [*pose(k)[:2], *quaternion(k)])
    found = rows_of(read(tmp_path, text, "log: {kind: odometry}"), "odometry", "x", "y", "yaw")
    assert np.allclose([row[2:] for row in found], [pose(k) for k in TICKS])


def steps(frame):
    """Each second's step along the circle, for a robot that sets off along x."""
    chord = 2 * SPEED / TURN * math.sin(TURN / 2)
    angles = [TURN / 2 + (frame == "odom") * TURN * k for k in TICKS]
    return [[k, chord * math.cos(a), chord * math.sin(a), TURN] for k, a in enumerate(angles)]


INCREMENTS = {
    "body": (table("t,dx,dy,dyaw", steps("body")), ""),
    "odom": (table("t,delta_x,delta_y,delta_theta", steps("odom")), ""),
    "unsorted": (table("t,x,y,yaw", steps("odom")[::-1]), "log: {increments: odom}"),
    "forwards": (
        table("t,dx,dyaw", [[k, math.hypot(x, y), a] for k, x, y, a in steps("body")]),
        "",
    ),
    "heading": (
        table("t,dx,dy,yaw", [[*row[:3], TURN * (row[0] + 1)] for row in steps("odom")]),
        "",
    ),
}


@pytest.mark.parametrize("form", INCREMENTS)
def test_increments_add_up_to_the_circle(tmp_path, form):
    found = rows_of(read(tmp_path, *INCREMENTS[form]), "odometry", "x", "y", "yaw")
    angles = TURN * (np.array(TICKS) + 1)
    x, y, yaw = np.array([row[2:] for row in found]).T
    assert np.allclose([x, y], [np.sin(angles), 1 - np.cos(angles)])
    assert np.allclose(np.exp(1j * yaw), np.exp(1j * angles))


@pytest.mark.parametrize(
    ("text", "more", "message"),
    [
        (
            "when,tag,anchor,dist\n1,a,b,2\n1,c,b,2\n",
            "log: {kind: range}",
            "columns are when, tag, anchor, dist; "
            "write `log: {columns: {t: when, from: tag, to: anchor, range: dist}}`",
        ),
        ("t,tag,to,range\n1,a,a6,2\n1,b,a6,3\n", "", "columns: {from: tag}"),
        ("t,d0,d1\n1,2,3\n", "log: {kind: range}", "peers: {ANCHOR: COLUMN"),
        ("t,x,y,yaw\n1,2,3,0\n", "", "kind: KIND"),
        ("t,vx,yaw_rate,a6\n1,2,3,4\n", "", "kind: KIND"),
        ("1 2 3\n2 2 3\n", "", "has no header"),
        ("uwb 1 6 3\nimu 1 2 3 4\nuwb 2 6 3\n", "", "first_cell: uwb, header: [_, t, COLUMN"),
        ("uwb 1 6 3\n", "log: {first_cell: gps, header: [_, t, a6]}", "no row that begins with"),
        ("t,a6\n120000,2\n126100,2\n", "log: {time_unit: hhmmss}", "is no time of day"),
        ("52000 2 3\n", "log: {header: [t, a6]}", "3 cells, but log.header names 2"),
        ("t,a6\ns,furlong\n1,2\n", "", "'furlong' is no known unit of range"),
        ("t,a6\n09/03/2024 10:00:00,2\n", "", "ISO 8601"),
        ("t,a6\n2024-02-30T10:00:00,2\n", "", "is no date"),
        ("t,a6\n1.7E+12,2\n1.7E+12,3\n", "", "rounded"),
        ("t,dx,dy,dyaw\n1,1,1,0.1\n2,1,1,0.1\n", "", "set log.increments"),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_keys_to_write(tmp_path, text, more, message):
    with pytest.raises(LbekfError) as refusal:
        read(tmp_path, text, more)
    assert message in str(refusal.value)


def test_a_fleet_of_several_needs_to_know_whose_file_it_is(tmp_path):
    with pytest.raises(LbekfError, match="agent: NAME"):
        read(tmp_path, SHAPES["wide"][0], fleet=FLEET)
    assert (
        rows_of(read(tmp_path, SHAPES["wide"][0], "log: {agent: rover1}", FLEET), "range", "range")
        == expected_ranges()
    )


def test_numbered_columns_are_not_the_ids_that_were_handed_out(tmp_path):
    fleet = (
        "robots: {name: tag}\nanchors: [{name: a, position: [0, 0]}, {name: b, position: [1, 0]}]\n"
    )
    with pytest.raises(LbekfError, match="peers"):
        read(tmp_path, "t,1,2\n1,3,4\n", "log: {kind: range}", fleet)


PIECES = st.sampled_from(
    [*',;"\n -.0e[', "", "nan", "1e308", "9" * 30, "mm", "t", "qw", "dx", date(0)]
)


@settings(max_examples=120)
@given(
    st.sampled_from([*SHAPES.values(), *INCREMENTS.values()]),
    st.lists(st.tuples(st.integers(0, 300), st.integers(0, 12), PIECES), max_size=4),
)
def test_any_damage_gives_readings_in_order_or_one_line(tmp_path_factory, shape, damage):
    text = shape[0][: shape[0].find("\n", 300)]
    for place, length, piece in damage:
        text = text[:place] + piece + text[place + length :]
    try:
        entries = read(tmp_path_factory.getbasetemp(), text, shape[1])
    except LbekfError as error:
        assert "\n" not in str(error)
    else:
        assert (np.diff([arrival for arrival, _ in entries]) >= 0).all()


def test_the_milliseconds_of_a_fast_sensor_are_doubted(tmp_path, caplog):
    rows = "".join(f"{5000 + 4 * k},a1,{5 + k / 1000}\n" for k in range(50))
    stamps(tmp_path, "t,to,range\n" + rows)
    assert "if they are milliseconds, set log.time_unit" in caplog.text
