"""Whom a crowd's search keeps readings for, and whom it tries."""

from dataclasses import replace

import numpy as np
from support.localizer_rig import Rig

from lbekf_ros.fleet.tracking.search.schedule import Schedule
from lbekf_ros.fleet.tracking.states import ODOMETRY_BACK


class Crowd:
    """Missing robots with odometry, and after them in the slots four anchors."""

    def __init__(self, count):
        rig = Rig(robots=[{"name": "r{id}", "ids": f"1..{count}"}], rate_hz=2)
        self.state, self.count = rig.localizer.report()[0].state, count
        self.schedule = Schedule(self.state)
        self.missing, self.nobody = np.arange(count + 4) < count, np.zeros(count + 4, dtype=bool)

    def hear(self, now, links):
        """Returns who is sought."""
        state, robots, missing = self.state, np.arange(self.count), self.missing
        state.now = state.tracks.heard[robots] = now
        state.table.apply(ODOMETRY_BACK, robots, now)
        rows = state.sensors["range"].blank(np.array(links))
        observations = {"range": replace(rows, stamp=np.full(len(links), now))}
        sought = self.schedule.select(missing, missing, self.nobody, observations)
        state.window.add(observations, sought, missing, ~missing, state.local_variance, now)
        return sought

    def due(self, is_busy=False):
        return self.schedule.due(self.missing, *[self.nobody] * 3, is_busy)


def test_a_trail_keeps_the_readings_with_a_peer_that_is_missing_too():
    crowd = Crowd(30)
    for now in np.arange(30) / 2:
        crowd.hear(now, [[0, 1]])
    assert now - crowd.state.window.trail(0)["range"].stamp.min() == 10


def test_trails_are_kept_for_the_robots_fewest_links_from_a_reference():
    crowd, rng = Crowd(1000), np.random.default_rng(0)
    chains = rng.permutation(1000).reshape(10, 100)  # ten robots long, from an anchor
    links = [np.column_stack([a, b]) for a, b in zip([np.full(100, 1000), *chains], chains)]
    sought = crowd.hear(0.0, np.vstack(links))
    assert sought[chains[:5]].all() and not sought[chains[6:]].any()


def test_the_best_heard_robots_are_tried_first_and_none_is_left_out():
    crowd, tried = Crowd(60), []
    links = [[k, 60 + anchor] for k in range(60) for anchor in range(2 if k < 45 else 4)]
    for now in np.arange(40) / 2:
        crowd.hear(now, links)
        tried.append(crowd.due())
    assert sorted(tried[0]) == list(range(45, 60))
    counts = np.bincount(np.concatenate(tried), minlength=60)
    assert counts[:45].min() > 0 and counts[45:].min() > 3 * counts[:45].max()


def test_successes_earn_a_bounded_number_of_attempts_and_none_beside_a_layout():
    crowd, links = Crowd(1600), [[k, 1600] for k in range(1600)]
    counts = []
    for now, (successes, is_busy) in enumerate([(0, False), (2, False), (99, False), (99, True)]):
        crowd.hear(float(now), links)
        crowd.schedule.successes = successes
        counts.append(len(crowd.due(is_busy)))
    assert counts == [15, 21, 35, 15]
