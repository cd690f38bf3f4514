"""A replay says what happened and when, and its results open in other tools."""

import json
import warnings

import numpy as np
import pytest
from support.generated_logs import EPOCH, FLEET, csv_rows, write_csv

from lbekf_ros import cli, parse_fleet
from lbekf_ros.errors import LbekfError
from lbekf_ros.messages.rotations import yaw_of
from lbekf_ros.messages.tables import decode_estimates
from lbekf_ros.offline.replay import replay, results


def test_fixes_that_are_all_refused_are_named_once_with_the_remedy(tmp_path, capsys, caplog):
    fleet, log = tmp_path / "fleet.yaml", tmp_path / "log.csv"
    fleet.write_text("rate_hz: 2\nrobots: {name: a, start: [0, 0, 0]}")
    lines = [f"{t},odometry,a,0,0,0,,\n{t},gps,a,,,,0,0" for t in range(100, 108)]
    log.write_text("\n".join(["t,kind,agent,x,y,yaw,latitude,longitude", *lines]))
    assert cli.main(["replay", str(fleet), str(log)]) == 0
    (line,) = (line for line in capsys.readouterr().out.splitlines() if "GPS" in line)
    assert line.startswith("event, from 0 s to the end: a: all GPS fixes are refused (no fix)")
    assert "`status.status`" in line
    assert caplog.text.count("all GPS fixes are refused") == 1


def test_an_outage_and_a_slip_have_their_true_times(tmp_path):
    rows = []
    for row in csv_rows(16):
        t = row["t"] - EPOCH
        if row["agent"] == "rover1" and row["kind"] == "twist" and 4 <= t < 10:
            row["vx"] += 1.5
        if not (row["agent"] == "rover2" and 6 < t < 12):
            rows.append(row)
    summary = replay(parse_fleet(FLEET + "rate_hz: 5"), write_csv(tmp_path / "a.csv", rows), None)
    assert summary["first_t"] == EPOCH
    events = [one for one in summary["events"] if one["kind"] in ("outage", "finding")]
    assert [(one["kind"], one["names"]) for one in events] == [
        ("finding", ["rover1"]),
        ("outage", ["rover2"]),
    ]
    times = [one[key] for one in events for key in ("start_s", "end_s")]
    assert times == pytest.approx([4, 10, 6, 12], abs=1)


def test_the_bag_and_the_geojson_agree_with_the_table(tmp_path, monkeypatch):
    highlevel = pytest.importorskip("rosbags.highlevel")
    monkeypatch.setattr(results.ReplayResults, "_save_plots", lambda *_: None)
    name, out = '=机器人"<b>', tmp_path / "out"
    fleet = parse_fleet(
        f"rate_hz: 5\ndatum: {{latitude_deg: 0, longitude_deg: 100}}\n"
        f"robots: {{name: '{name}', ids: 7, start: [0, 0, 1.5708]}}\n"
        "anchors: {name: a, position: [3, 0]}"
    )
    rows = [
        {"t": 50 + k / 5, "kind": "odometry", "agent": 7, "x": 2 + k / 5, "y": 1, "yaw": 0}
        for k in range(6)
    ]
    log = write_csv(tmp_path / "log.csv", rows)
    with pytest.raises(LbekfError, match="--bag needs --out"):
        replay(fleet, log, None, bag=True)
    replay(fleet, log, out, bag=True)

    last, transforms = {}, {}
    with highlevel.AnyReader([out / "replay_bag"]) as reader:
        for connection, _, data in reader.messages():
            last[connection.topic] = message = reader.deserialize(data, connection.msgtype)
            for one in getattr(message, "transforms", ()):
                transforms[one.header.frame_id, one.child_frame_id] = one.transform
    assert set(last) == {
        *("/fleet/estimates", "/fleet/markers", "/diagnostics", "/tf", "/tf_static"),
        *("/robot_7/odometry/map", "/robot_7/fix/map"),
    }
    pose = last["/robot_7/odometry/map"]
    assert (pose.header.stamp.sec, pose.child_frame_id) == (51, f"{name}/base_link")
    assert pose.pose.pose.position.y == pytest.approx(1)
    assert decode_estimates(last["/fleet/estimates"]).poses[0, 1] == pytest.approx(1)
    outer, inner = (
        transforms["map", f"{name}/odom"],
        transforms[f"{name}/odom", f"{name}/base_link"],
    )
    turn = np.exp(1j * yaw_of(*(getattr(outer.rotation, axis) for axis in "xyzw")))
    shift, place = (complex(one.translation.x, one.translation.y) for one in (outer, inner))
    assert shift + turn * place == pytest.approx(1j, abs=1e-4)
    assert {name, "a"} <= {marker.text for marker in last["/fleet/markers"].markers}
    assert "localization: fleet" in [status.name for status in last["/diagnostics"].status]

    path, anchor = json.loads((out / "paths.geojson").read_text("utf-8"))["features"]
    (line,) = path["geometry"]["coordinates"]
    assert path["properties"]["name"] == name and len(line) == 6
    assert line[-1] == pytest.approx([100, 1 / 110_574], abs=2e-8)
    assert line[-1][1] == pytest.approx(last["/robot_7/fix/map"].latitude, abs=1e-8)
    assert anchor["geometry"]["coordinates"] == pytest.approx([100 + 3 / 111_319, 0], abs=2e-8)

    # In a frame of its own, the fleet is nowhere on the Earth.
    replay(
        parse_fleet("datum: {latitude_deg: 0, longitude_deg: 100}\nrobots: {name: b, ids: 7}"),
        log,
        out,
    )
    assert {path.name for path in out.iterdir()} <= {"estimates.csv", "b.tum", "summary.json"}


def test_a_crowd_in_3d_with_names_in_other_scripts_is_drawn_without_warnings(tmp_path, monkeypatch):
    figures = {}

    def save(path, figure):
        figures[path.name] = figure
        if path.name in ("map.png", "timeline.png"):
            save_figure(path, figure, dpi=20)

    save_figure = results.save_figure
    monkeypatch.setattr(results, "save_figure", save)
    fleet = "model: pose3d\nfilter: {learn: false}\n"
    fleet += "robots: {name: '机रो⌚ⓐ$^{id}$', ids: 1..7, start: [0, 0, 2, 0]}\n"
    fleet += "anchors: {name: 錨, position: [3, 0, 1]}"
    lines = [f"{t},twist,{k},{k},0,0" for t in (0, 0.3) for k in range(1, 8)]
    (tmp_path / "log.csv").write_text("\n".join(["t,kind,agent,vx,vz,yaw_rate", *lines]))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph|.*does not support")
        replay(parse_fleet(fleet), tmp_path / "log.csv", tmp_path)
    top, heights = figures["map.png"].axes
    assert len({text.get_text() for text in top.texts}) == 8
    assert heights.lines[0].get_ydata() == pytest.approx(2)
    assert len({text.get_text() for text in figures["timeline.png"].axes[1].texts}) == 7
