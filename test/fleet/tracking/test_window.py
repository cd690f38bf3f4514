"""The window's rows stay bounded, and a trail stays spread over time."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy.optimize import brentq

from lbekf_ros import parse_fleet
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.starts import Starts
from lbekf_ros.fleet.tracking.states import ODOMETRY_BACK
from lbekf_ros.fleet.tracking.window import TRAIL_VALUES

ROBOTS, ANCHORS = np.arange(2), np.arange(2, 6)
LINKS = np.array([[robot, anchor] for robot in ROBOTS for anchor in ANCHORS])


def fleet_state():
    anchors = [{"name": f"a{k}", "position": [10 * k, k * k]} for k in range(len(ANCHORS))]
    document = {"robots": [{"name": "r{id}", "ids": "1..2"}], "anchors": anchors}
    fleet, counters = parse_fleet(yaml.safe_dump(document)), Counters()
    return FleetState(fleet, Starts(fleet, counters), counters)


def step(state, now, slots=LINKS, kind="range", sought=ROBOTS, missing=(), odometry=True):
    """Give the window a reading between each row of `slots`."""
    if odometry:
        state.tracks.heard[ROBOTS] = now
        state.table.apply(ODOMETRY_BACK, ROBOTS, now)
    rows = replace(state.sensors[kind].blank(slots), stamp=np.full(len(slots), now))
    masks = (np.isin(np.arange(6), chosen) for chosen in (sought, missing, ANCHORS))
    state.window.add({kind: rows}, *masks, np.full(6, np.inf), now)


def ages(state, now, robot=0, kind="range"):
    return now - state.window.trail(robot)[kind].stamp


@pytest.mark.parametrize(("kind", "width"), [("range", 1), ("relative", 2)])
def test_a_trail_keeps_every_row_until_it_is_full_and_then_no_more(kind, width):
    state = fleet_state()
    for k in range(100):
        step(state, k / 10, kind=kind)
        each = min(len(ANCHORS) * (k + 1), TRAIL_VALUES // width)
        assert np.bincount(state.window.rows[kind].agent).tolist() == [each, each]


def test_a_trail_thins_out_as_one_over_the_age():
    """Keeping a row of age a with the probability min(1, c / a) fills each octave about alike."""
    state, times = fleet_state(), np.arange(800) / 10
    for now in times:
        step(state, now)
    kept = np.concatenate([ages(state, times[-1], robot) for robot in ROBOTS])
    assert kept.min() == 0 and 45 < kept.max() <= 60

    every = (np.arange(600) / 10).repeat(len(LINKS))
    scale = brentq(lambda c: np.minimum(c / (every + 0.1), 1).sum() - len(kept), 1e-3, 60)
    octaves = [0, 0.95, 1.95, 3.95, 7.95, 15.95, 31.95, 60.05]
    expected = np.histogram(every, octaves, weights=np.minimum(scale / (every + 0.1), 1))[0]
    assert (np.abs(np.histogram(kept, octaves)[0] - expected) < 3 * np.sqrt(expected)).all()


def test_without_odometry_a_trail_holds_only_the_last_moment():
    state = fleet_state()
    for k in range(50):
        step(state, k / 8, odometry=False)
    assert sorted(ages(state, 49 / 8)) == (np.arange(8) / 8).repeat(len(ANCHORS)).tolist()


def test_a_missing_robot_keeps_the_newest_row_of_each_link_for_a_while():
    state = fleet_state()
    for now in range(10):
        step(state, float(now), LINKS if now < 4 else LINKS[:1], sought=(), missing=[0])
        rows = state.window.rows["range"]
        others = [(anchor, min(now, 3)) for anchor in ANCHORS[1:] if now - 3 <= 5]
        assert sorted(zip(rows.slots[:, 1], rows.stamp)) == [(ANCHORS[0], now), *others]
        assert not rows.agent.any()


def test_nothing_is_kept_once_no_robot_is_sought():
    state = fleet_state()
    step(state, 0.0)
    assert len(state.window.rows["range"]) == len(LINKS)
    step(state, 0.1, sought=())
    assert not state.window.rows
