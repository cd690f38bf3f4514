"""The bag that a replay writes."""

import sys

import pytest
from support.generated_logs import FLEET, csv_rows, write_csv

from lbekf_ros import parse_fleet
from lbekf_ros.errors import LbekfError
from lbekf_ros.offline.logs.bags import type_definitions
from lbekf_ros.offline.replay import replay


def test_a_missing_or_old_rosbags_is_named(tmp_path, monkeypatch):
    fleet, log = parse_fleet(FLEET), write_csv(tmp_path / "log.csv", csv_rows(1))
    monkeypatch.setitem(sys.modules, "rosbags.rosbag2", None)
    with pytest.raises(LbekfError, match="pip install rosbags"):
        replay(fleet, log, tmp_path / "out", bag=True)
    monkeypatch.setattr(type_definitions.metadata, "version", lambda _: "0.9.23")
    with pytest.raises(LbekfError, match=r"rosbags 0\.11 or later, not 0\.9\.23"):
        replay(fleet, log, tmp_path / "out", bag=True)
