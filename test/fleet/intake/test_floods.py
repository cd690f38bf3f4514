"""More readings than a step can take; and a node that stalls, and then reads its queues."""

import numpy as np
import pytest
from support.localizer_rig import Rig


def drive_with_stalls(stamped):
    """Back and forth for 24 s, while the node gets to its queues every 0.8 s."""
    rig, queue = Rig(), []
    for step in range(241):
        queue.append((rig.now, 3 * np.sin(step / 15)))
        if step % 8 == 0:
            for stamp, x in queue:
                rig.odometry(x, stamp=stamp)
                rig.ranges([10 + x, 10], stamp=stamp if stamped else None)
            rig.localizer.advance(rig.now)
            queue.clear()
        rig.now += 0.1
    return rig, 10 + x


@pytest.mark.parametrize("stamped", [True, False])
def test_a_flood_teaches_no_delay(stamped):
    rig, x = drive_with_stalls(stamped)
    delay = next(one for one in rig.localizer.calibration() if one.quantity == "range_delay_s")
    assert abs(delay.value) < 0.03 and not rig.localizer.health().findings
    assert rig.pose()[:2] == pytest.approx([x, 10], abs=0.1)
    assert rig.refused.get("queued without a stamp", 0) == (0 if stamped else 30 * 7 * 4)


def test_readings_that_were_taken_in_as_they_came_are_all_used_by_a_late_step():
    rig = Rig()
    for step in range(33):
        rig.odometry()
        rig.ranges([10, 10])
        if step % 8 == 0:
            rig.localizer.advance(rig.now)
        rig.now += 0.1
    assert not rig.refused and rig.sigma() < 0.5


@pytest.mark.parametrize(
    ("limits", "tables", "used"),
    [({"queued_rows": 100}, 1, 10), ({}, 6, 10), ({"stream_rate_hz": 30_000}, 1, 3000)],
)
def test_a_flood_loses_its_own_oldest_readings_and_nobody_elses(limits, tables, used):
    robots = [{"name": "a", "start": [10, 10, 0]}, {"name": "b", "start": [20, 10, 0]}]
    rig = Rig(robots=robots, limits=limits)
    for _ in rig.steps(3):
        stamps = rig.now - np.arange(3000) * 1e-5
        rig.odometry()
        rig.odometry(agent="b")
        rig.ranges([10, 10])
        for some in np.split(stamps, tables):
            rig.send("range", "b", "sw", some, range=np.hypot(20, 10))
    taken = rig.localizer.report()[0].observations["range"]
    assert len(taken) == 4 + used and taken.stamp.min() == stamps[used - 1]
    assert rig.refused.get("flood", 0) == 3 * (3000 - used)
    told = [text[:18] for text in rig.localizer.notices() if "stream_rate_hz" in text]
    assert told == ["b: too many ranges"] * (used < 3000)


def test_a_flood_from_strangers_is_counted_as_theirs():
    rig = Rig()
    rig.send("range", "a", np.arange(100, 3100), range=5.0)
    rig.stand(1)
    assert rig.refused == {"unknown id": 3000}
