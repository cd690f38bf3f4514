"""A small file that asks for vast work is refused before that work."""

import gzip
import tracemalloc

import numpy as np
import pytest

from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.filter import FleetFilter
from lbekf_ros.fleet.check.description import describe
from lbekf_ros.fleet.config import parse_fleet
from lbekf_ros.fleet.file import text


@pytest.mark.parametrize("section", ["robots", "robots: {name: r}\nanchors"])
def test_many_groups_of_many_ids_are_never_expanded(section):
    groups = ", ".join(['&g {name: "r{id}", ids: 1..99999}', *["*g"] * 50])
    tracemalloc.start()
    try:
        with pytest.raises(LbekfError, match=r"\[1\]: a fleet has at most 100000"):
            parse_fleet(f"{section}: [{groups}]")
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_many_inputs_of_many_robots():
    inputs = ", ".join(['&i {kind: odometry, topic: "/{robot}/odom"}', *["*i"] * 500])
    with pytest.raises(LbekfError, match="more than 2000000 inputs"):
        parse_fleet(f'robots: {{name: "r{{id}}", ids: 1..5000}}\ninputs: [{inputs}]')


@pytest.mark.parametrize("filler", ["\n", ",,,\n", "# 1\n\n", " " * 5000 + "\n"], ids=range(4))
def test_endless_empty_lines(tmp_path, monkeypatch, filler):
    monkeypatch.setattr(text, "MOST_REPEATS", 5000)
    (log := tmp_path / "log.csv.gz").write_bytes(gzip.compress(f"t,x\n{filler * 6000}".encode(), 1))
    with pytest.raises(LbekfError, match="too many blank or repeated lines"):
        list(text.read_lines(log))


def test_any_number_of_blank_lines_may_stand_between_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MOST_REPEATS", 5000)
    (log := tmp_path / "log.csv").write_text("".join(f"{k}\n\n\n" for k in range(6000)))
    assert len(list(text.read_lines(log))) == 18_000


@pytest.mark.parametrize("method", ["dense", "paper"])
def test_check_refuses_the_fleets_that_the_filter_would(method):
    def check(count, more=""):
        robots = f'robots: {{name: "r{{id}}", ids: 1..{count}{more}}}'
        return describe(parse_fleet(f"{robots}\nfilter: {{method: {method}}}\n{limit}"))

    def build(count):
        return FleetFilter(np.zeros((count, 3)), 1.0, method, model="pose2d", memory_limit_mb=1)

    limit = "limits: {memory_mb: 1}"
    assert build(48) and "memory_mb" not in " ".join(check(48))
    with pytest.raises(LbekfError):
        build(49)
    with pytest.raises(LbekfError, match="at most 48 robots in the 1 MB"):
        check(49)
    assert "49 with its spares" in " ".join(check(49, ", optional: true"))
