"""The bag that a replay writes."""

import sys

import pytest
from support.generated_logs import FLEET, csv_rows, write_csv

from lbekf_ros import parse_fleet
from lbekf_ros.errors import LbekfError
from lbekf_ros.offline.logs.bags import type_definitions
from lbekf_ros.offline.replay import replay, results


def test_a_missing_or_old_rosbags_is_named(tmp_path, monkeypatch):
    fleet, log = parse_fleet(FLEET), write_csv(tmp_path / "log.csv", csv_rows(1))
    monkeypatch.setitem(sys.modules, "rosbags.rosbag2", None)
    with pytest.raises(LbekfError, match="pip install rosbags"):
        replay(fleet, log, tmp_path / "out", bag=True)
    monkeypatch.setattr(type_definitions.metadata, "version", lambda _: "0.9.23")
    with pytest.raises(LbekfError, match=r"rosbags 0\.11 or later, not 0\.9\.23"):
        replay(fleet, log, tmp_path / "out", bag=True)


def test_each_scene_clears_the_last_so_that_playing_may_skip(tmp_path, monkeypatch):
    highlevel = pytest.importorskip("rosbags.highlevel")
    monkeypatch.setattr(results.ReplayResults, "_save_plots", lambda *_: None)
    replay(
        parse_fleet(FLEET), write_csv(tmp_path / "log.csv", csv_rows(1)), tmp_path / "out", bag=True
    )
    with highlevel.AnyReader([tmp_path / "out" / "replay_bag"]) as reader:
        scenes = [
            reader.deserialize(data, connection.msgtype).markers
            for connection, _, data in reader.messages(reader.topics["/fleet/markers"].connections)
        ]
    assert len(scenes) > 1
    for first, *others in scenes:
        assert (first.action, first.ns) == (first.DELETEALL, "")  # of every namespace
        assert {marker.action for marker in others} == {first.ADD}
