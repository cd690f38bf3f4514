"""Each fault, as the difference from the same run without it."""

from collections import Counter

import numpy as np
import pytest
from support.scenarios import EPOCH, pairs, run, scenario_with, values


def with_and_without(kinds, faults, steps, **sections):
    settings = {"sensing_radius_m": 99}
    runs = (
        run(
            scenario_with(kinds, simulation=settings | {"faults": f}, sensors={}, **sections), steps
        )
        for f in (faults, {})
    )
    return [[readings for _, readings in one] for one in runs]


def differences(kind, names, faulty, clean):
    return np.array(
        [values(a[kind], *names) - values(b[kind], *names) for a, b in zip(faulty, clean)]
    )


def range_errors(faults, steps, count):
    """What the faults add to the ranges, by step and by link."""
    faulty, clean = with_and_without(["range"], faults, steps, count=count)
    order = [np.lexsort((step["range"].peer, step["range"].agent)) for step in clean]
    excess = differences("range", ["range"], faulty, clean)[..., 0]
    return np.take_along_axis(excess, np.array(order), axis=1)


def test_a_share_of_ranges_is_too_long():
    runs = with_and_without(["range"], {"blocked": {"share": 0.1, "start_s": 0.3}}, 10, count=50)
    excess = differences("range", ["range"], *runs)
    assert not excess[:2].any()
    assert np.mean(excess[2:] != 0) == pytest.approx(0.1, abs=0.01)
    assert np.percentile(excess[excess != 0], [0, 50, 100]) == pytest.approx([1, 3, 5], abs=0.2)


def test_one_link_is_biased_for_a_while():
    link = {"between": ["r5", 2], "bias_m": 0.5, "start_s": 0.2, "end_s": 0.4}
    faulty, clean = with_and_without(["range"], {"biased_links": [link]}, 5)
    excess = differences("range", ["range"], faulty, clean)[..., 0]
    found = [(k, pairs(faulty[k]["range"])[row]) for k, row in np.argwhere(excess)]
    assert found == [(1, (2, 5)), (2, (2, 5))] and excess[excess != 0] == pytest.approx(0.5)


def test_multipath_has_its_size_and_changes_only_as_the_ends_move():
    faults = {"multipath": {"sigma_m": 0.3, "length_m": 2}}
    excess = range_errors(faults, 60, 30)
    assert excess.std() == pytest.approx(0.3, rel=0.15)
    assert np.diff(excess, axis=0).std() < 0.03 < 0.2 < (excess[-1] - excess[0]).std()


def test_an_antenna_pattern_adds_a_cosine_at_each_end():
    excess = range_errors({"antenna_pattern_m": 0.2}, 2, 40)
    assert 0.38 < np.abs(excess).max() <= 0.4 and excess.std() == pytest.approx(0.2, rel=0.15)


def test_a_slope_changes_ranges_by_the_heights_of_their_ends():
    faulty, clean = with_and_without(["range"], {"slope": [0.5, 0]}, 1, count=30)
    ratio = values(faulty[0]["range"], "range") / values(clean[0]["range"], "range")
    assert np.percentile(ratio, [0, 95]) == pytest.approx([1, np.hypot(1, 0.5)], abs=0.01)


def test_radios_warm_up():
    faults = {"warm_up": {"sigma_m": 0.2, "time_s": 0.5}}
    excess = range_errors(faults, 50, 40)
    assert excess[4] == pytest.approx((1 - 1 / np.e) * excess[-1], abs=1e-3)
    assert excess[-1].std() == pytest.approx(0.2 * np.sqrt(2), rel=0.3)


def test_receivers_share_an_error_and_state_it():
    faulty, clean = with_and_without(["gps"], {"shared_gps_error": {"sigma_m": 2}}, 3)
    shift = differences("gps", ["altitude"], faulty, clean)[..., 0]
    assert np.abs(shift).min() > 0.01 and np.ptp(shift, axis=1).max() < 1e-3
    assert differences("gps", ["variance"], faulty, clean) == pytest.approx(4)


def test_an_offline_robot_sends_nothing_but_is_still_ranged_to():
    faulty, clean = with_and_without(["range", "odometry", "gps"], {"offline": {"robots": 2}}, 2)
    assert not any(2 in readings.agent for readings in faulty[-1].values())
    assert {*map(frozenset, pairs(faulty[-1]["range"]))} == {
        *map(frozenset, pairs(clean[-1]["range"]))
    }


def test_a_misnamed_radio_reads_under_the_other_id():
    faults = {"misnamed_radios": {"robot": "r1", "called": "r3"}}
    faulty, clean = (run[-1]["range"] for run in with_and_without(["range"], faults, 1))
    assert pairs(faulty) == [(3 if i == 1 else i, j) for i, j in pairs(clean)]
    assert (faulty.values["range"] == clean.values["range"]).all()


def test_a_backlog_holds_every_reading_for_the_same_time():
    faulty, clean = with_and_without(["range"], {"delivery": {"backlog_s": 0.25}}, 5)
    assert not any("range" in step for step in faulty[:3])
    assert not differences("range", ["range"], faulty[3:], clean).any()


def test_a_spoofed_beacon_is_dragged_and_snaps_back():
    spoofed = {"robot": "r3", "velocity_m_s": [4, -3], "start_s": 0.2, "end_s": 0.5}
    drag = differences("position", "xy", *with_and_without(["position"], {"spoofed": spoofed}, 5))
    expected = np.zeros((5, 10, 2))
    expected[2:4, 2] = [[0.4, -0.3], [0.8, -0.6]]
    assert drag == pytest.approx(expected)


def test_a_silent_robot_is_in_no_reading_but_drives_on():
    faults = {"silent": {"robots": "r4", "start_s": 0.2, "end_s": 0.4}}
    faulty, clean = with_and_without(["odometry", "range", "gps"], faults, 4)
    named = [sum(4 in r.agent for r in s.values()) + (4 in s["range"].peer) for s in faulty]
    assert named == [4, 0, 0, 4]
    assert not differences("odometry", "xy", faulty[3:], clean[3:]).any()


def test_odometry_does_not_notice_being_carried():
    faults = {"carried": {"robot": "r1", "at_s": 0.3, "to_m": [30, 30]}}
    steps = run(
        scenario_with(["odometry"], simulation={"faults": faults, "layout": {1: [5, 5]}}), 5
    )
    poses = np.array([values(readings["odometry"], "x", "y")[0] for _, readings in steps])
    assert np.linalg.norm(np.diff(poses, axis=0), axis=1).max() <= 0.1 + 1e-9
    assert steps[-1][0].poses[0, 0] > 29


def test_a_poor_network_delays_repeats_and_shuffles_but_loses_nothing():
    delivery = {"late_share": 0.5, "duplicated_share": 0.2, "shuffled": True, "end_s": 2}
    faulty, clean = with_and_without(["range", "odometry"], {"delivery": delivery}, 25)

    def rows(steps):
        for ranges in (readings["range"] for readings in steps):
            stamps = np.broadcast_to(ranges.stamp, len(ranges.agent))
            yield from zip(stamps.tolist(), pairs(ranges), ranges.values["range"].tolist())

    arrivals = Counter(rows(faulty))
    assert arrivals.keys() == set(rows(clean)) and set(arrivals.values()) == {1, 2}
    assert sum(arrivals.values()) - len(arrivals) == pytest.approx(0.2 * 19 * 45, rel=0.2)
    delays = np.concatenate([EPOCH + 0.1 * k - s["range"].stamp for k, s in enumerate(faulty, 1)])
    assert delays.min() == pytest.approx(0) and delays.max() == pytest.approx(0.3)
    assert (np.diff(faulty[10]["range"].stamp) < 0).any()
    assert not differences("odometry", "xy", faulty, clean).any()


def test_a_joiner_declares_its_start_and_has_a_fresh_odom_frame():
    robots = [
        {"name": "a", "start": "given"},
        {"name": "b", "start": "given", "optional": True},
    ]
    settings = {"faults": {"churn": {"every_s": 0.2}}}
    steps = [r for _, r in run(scenario_with(["odometry"], robots=robots, simulation=settings), 4)]
    assert [r["odometry"].agent.tolist() for r in steps] == [[1], [2], [2], [1]]
    assert [r["start"].agent.tolist() if "start" in r else [] for r in steps] == [[1], [2], [], [1]]
    assert np.linalg.norm(differences("odometry", "xy", steps[3:], steps[:1])) > 5


def moves(poses):
    """The length of each robot's steps, from (T, N, 2 or more)."""
    return np.linalg.norm(np.diff(np.array(poses)[..., :2], axis=0), axis=2)


@pytest.mark.parametrize("model", ["pose2d", "position2d"])
def test_a_slipping_robot_stands_while_its_odometry_drives_on(model):
    settings = {"faults": {"slipping": {"robots": "r2", "start_s": 0.3, "end_s": 0.6}}}
    steps = run(scenario_with(["odometry"], model=model, simulation=settings), 8)
    true = moves([truth.poses for truth, _ in steps])
    felt = moves([values(readings["odometry"], "x", "y") for _, readings in steps])
    assert np.argwhere(true == 0).tolist() == [[2, 1], [3, 1], [4, 1]]
    assert felt == pytest.approx(np.where(true == 0, 0.1, true))


def test_frozen_odometry_stands_while_its_robot_drives_on():
    faults = {"frozen_odometry": {"robots": "r2", "start_s": 0.2, "end_s": 0.4}}
    faulty, clean = with_and_without(["odometry", "twist", "position"], faults, 6)
    felt = moves([values(step["odometry"], "x", "y") for step in faulty])
    assert np.argwhere(felt == 0).tolist() == [[1, 1], [2, 1]]
    assert not values(faulty[2]["twist"], "vx", "yaw_rate")[1].any()
    assert not differences("position", "xy", faulty, clean).any()


def test_odometry_jumps_and_goes_on_from_there():
    faults = {"odometry_jumps": {"robots": "r2", "at_s": 0.3, "by_m": [3, -4]}}
    faulty, clean = with_and_without(["odometry", "twist"], faults, 5)
    expected = np.zeros((5, 10, 2))
    expected[2:, 1] = [3, -4]
    assert differences("odometry", "xy", faulty, clean) == pytest.approx(expected)
    assert not differences("twist", ["vx"], faulty[1:], clean[1:]).any()


def test_a_frozen_receiver_repeats_its_last_fix():
    spans = [{"robots": "r2", "start_s": 0.3, "end_s": 0.5}, {"robots": "r3", "end_s": 0.3}]
    faulty, clean = with_and_without(["gps"], {"frozen_fixes": spans}, 5)
    expected = np.array([step["gps"].values["latitude"] for step in clean])
    expected[2:4, 1], expected[1, 2] = expected[1, 1], expected[0, 2]
    assert np.array_equal([step["gps"].values["latitude"] for step in faulty], expected)
    assert faulty[3]["gps"].stamp == clean[3]["gps"].stamp


@pytest.mark.parametrize("reported", [True, False])
def test_degraded_fixes_keep_one_offset(reported):
    fault = {"robots": "2..200", "sigma_m": 2, "reported": reported, "start_s": 0.2, "end_s": 0.4}
    runs = with_and_without(["position"], {"degraded_fixes": fault}, 4, count=200)
    offsets = differences("position", "xy", *runs)
    assert not offsets[[0, 3]].any() and not offsets[:, 0].any()
    assert offsets[1] == pytest.approx(offsets[2]) and offsets[1].std() == pytest.approx(2, rel=0.1)
    added = differences("position", ["variance"], *runs)
    assert added == pytest.approx(4.0 * reported * (offsets[..., :1] != 0))


@pytest.mark.parametrize(
    ("kind", "column"), [("range", "range"), ("position", "x"), ("twist", "yaw_rate")]
)
def test_some_robots_are_noisier_than_declared(kind, column):
    def errors(factor):
        noisy = {"kind": kind.replace("twist", "odometry"), "factor": factor, "robots": "r2"}
        faulty, clean = with_and_without([kind], {"noisy": noisy}, 3)
        assert np.array_equal(*(r[2][kind].values.get("variance", 0) for r in (faulty, clean)))
        return clean[2][kind], differences(kind, [column], faulty[2:], clean[2:]).ravel()

    readings, removed = errors(0)
    assert ((removed != 0) == ((readings.agent == 2) | (readings.peer == 2))).all()
    assert errors(4)[1] == pytest.approx(-3 * removed)


def test_swapped_anchors_declare_their_surveyed_places():
    moved = [{"anchor": "a", "to_m": [30, 5]}, {"anchor": "b", "to_m": [2, 3]}]
    settings = {"layout": {"a": [2, 3], "b": [30, 5]}, "sensing_radius_m": 99}
    sections = {"kinds": ["range"], "count": 1, "anchors": [{"name": "a"}, {"name": "b"}]}
    swapped, clean = (
        run(scenario_with(simulation=settings | {"faults": faults}, **sections), 1)[0][1]
        for faults in ({"moved_anchors": moved}, {})
    )
    assert values(swapped["anchor"], "x", "y").tolist() == [[2, 3], [30, 5]]
    found = [s["range"].values["range"][np.argsort(s["range"].peer)] for s in (swapped, clean)]
    assert found[0] == pytest.approx(found[1][::-1], abs=1e-3)
