"""Events and residuals keep their times, and what matters of them, in bounded memory."""

import numpy as np
import pytest

from lbekf_ros.fleet.tracking.reporting.activity import Misfits
from lbekf_ros.offline.scoring.track_history import TrackPoints
from lbekf_ros.offline.story import link_history
from lbekf_ros.offline.story.event_log import MOST_EVENTS, Event, EventLog
from lbekf_ros.offline.story.link_history import LinkHistory


def told(script, seconds):
    """`script` gives the (name, text, start) that hold at a time."""
    log = EventLog()
    for now in range(seconds + 1):
        holding = [("t", Event(start, None, "k", (n,), text)) for n, text, start in script(now)]
        log.update("source", now, holding)
    events, left_out = log.events(seconds)
    return [(e.start_s, e.end_s, "".join(e.names), e.text) for e in events], left_out


def test_robots_share_an_event_and_a_short_lull_does_not_end_it():
    def script(now):
        yield from ((name, "silent", 2) for name in "ba" if 5 <= now < 9)
        yield from [("c", f"{now}.0 m off", now)] * (now >= 4 and now != 7)

    assert told(script, 15) == ([(2, 9, "ab", "silent"), (4, None, "c", "15.0 m off")], {})


def test_one_robots_events_on_a_topic_do_not_overlap():
    def script(now):
        return [("a", "unheard", 10) if 13 <= now < 20 else ("a", "mute", 2)] * (5 <= now < 25)

    expected = [(2, 10, "a", "mute"), (10, 20, "a", "unheard"), (20, 25, "a", "mute")]
    assert told(script, 30)[0] == expected


def test_of_too_many_events_the_longest_stay_and_the_rest_are_counted():
    log = EventLog()
    for k in range(11_000):
        log.add(Event(10 * k, 10 * k + (9 if k == 10_500 else 1), "link", ("a",), "bad"))
    log.add(Event(5, 5, "relocation", ("a",), "moved"))
    events, left_out = log.events(110_000)
    assert len(events) == MOST_EVENTS + 1 and left_out == {"link": 11_000 - MOST_EVENTS}
    assert {5, 105_000} <= {event.start_s for event in events}


@pytest.mark.parametrize("most", [50, 5])
def test_a_link_that_fails_late_in_a_long_log_is_the_worst(monkeypatch, most):
    monkeypatch.setattr(link_history, "MOST_LINKS", most)
    history, slots = LinkHistory("range", 1.0), np.column_stack([np.arange(20), np.full(20, 99)])
    for now in range(1000):
        values = np.linspace(0.1, 0, 20)[:, None]
        values[19] = 2.0 * (800 <= now < 900)
        history.add(now, Misfits(slots, values, np.full((20, 1), 0.01), values[:, 0] < 1))
    worst, second = history.worst(2)
    assert (worst.slots, second.slots) == ([19, 99], [0, 99]) and len(worst.counts) <= 256
    bad = np.flatnonzero(worst.highs > 1)
    assert worst.edges[[bad[0], bad[-1] + 1]].tolist() == [800, 900] and worst.refused.sum() == 100
    assert worst.kept_from_s == (800 if most == 5 else 0)
    assert second.counts.sum() == 1000 and second.means == pytest.approx(0.1)


def test_a_drawn_path_breaks_where_the_robot_had_no_pose():
    times = np.array([0, 1, 2, 3, 10, 11.0])
    places = np.column_stack([times, times])
    points = TrackPoints(times, np.zeros(6, int), places, places + 1, times + 1, places)
    (track,) = points.by_robot().values()
    np.testing.assert_array_equal(track.estimated[:, 0], [0, 1, 2, 3, np.nan, 10, 11])
    assert np.isnan(track.sigmas[4]) and np.isfinite(points.estimated).all()
