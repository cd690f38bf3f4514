import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support.localizer_rig import AS_DECLARED, CORNERS, DATUM, Rig

from lbekf_ros import LbekfError, Readings, Status
from lbekf_ros.fleet.kinds import id_columns
from lbekf_ros.fleet.readings import COLUMNS, KINDS, as_peer


def send_fix(rig, fix, agent="a", **more):
    rig.send("gps", agent, **dict(zip(COLUMNS["gps"], fix)), **more)


def test_impossible_ranges_are_dropped_and_counted():
    rig = Rig(sensors={"range": {"max_m": 1e5}})
    for _ in rig.steps(1):
        rig.odometry()
        rig.send("range", peer="sw", range=[-4500, 0, 65535, 65.535, 4294967295, np.nan])
        rig.send("range", peer=["a", "nobody", 77], range=5.0)
    assert rig.refused == {
        "impossible range": 4,
        "invalid value": 2,
        "to itself": 1,
        "unknown id": 2,
    }
    assert_allclose(rig.pose(), [10, 10, 0])
    assert any("'nobody'" in notice for notice in rig.localizer.notices())


def test_millimetres_are_named_and_never_guessed():
    rig = Rig()
    for _ in rig.steps(10):
        rig.odometry()
        rig.ranges([12, 10], scale=1000)
    assert_allclose(rig.pose(), [10, 10, 0])
    assert any("millimetres" in warning for warning in rig.localizer.health().warnings)


@pytest.mark.parametrize("variance", [0.0, np.nan, -1.0])
def test_an_unknown_variance_stands_for_the_configured_one(variance):
    given, configured = Rig(), Rig()
    for rig, more in ((given, {"variance": variance}), (configured, {})):
        for _ in rig.steps(1):
            rig.odometry()
            rig.send("position", x=10.5, y=10, **more)
    assert given.pose()[0] == configured.pose()[0] == pytest.approx(10.25)


def test_no_bad_fix_becomes_the_datum():
    rig = Rig({}, robots=[{"name": "a"}])
    fixes = [(0, 0, 0), (np.nan,) * 3, (0, 0, 0), (0, 0, 0), (95, 10, 0), (-33, 151, 0)]
    for _, fix in zip(rig.steps(16), fixes + [(48.1, 11.5, np.nan)] * 10):
        rig.odometry()
        send_fix(rig, fix)
    datum = rig.localizer.plane.datum
    assert (datum.latitude_deg, datum.longitude_deg) == (48.1, 11.5)
    assert rig.status() == Status.TRACKING and rig.refused["no fix"] == 4


@pytest.mark.parametrize("edge", [12.0, 180.0], ids=["UTM zone", "antimeridian"])
def test_the_map_has_no_seam(edge):
    datum = {"latitude_deg": 48.0, "longitude_deg": edge - 1e-4}
    rig = Rig({}, datum=datum, robots=[{"name": "a", "start": [0, 0, 0]}])
    for t in rig.steps(80):
        rig.odometry(2 * t)
        east = edge - 1e-4 + 2 * t / 74_625.35  # metres in a degree of longitude at 48° north
        send_fix(rig, (48.0, (east + 180) % 360 - 180, 0.0))
    assert_allclose(rig.pose()[:2], [15.8, 0], atol=0.01)
    assert rig.refused == {}


def test_readings_without_stamps_take_their_arrival_with_one_warning():
    rig = Rig(filter=AS_DECLARED)
    for t in rig.steps(20):
        rig.odometry(t)
        rig.ranges([10.3 + t, 10], stamp=0.0)
    assert rig.pose()[0] == pytest.approx(12.2, abs=0.02)
    assert len(rig.localizer.notices()) == 1


def test_truth_never_reaches_the_filter():
    rig = Rig()
    for _ in rig.steps(2):
        rig.odometry()
        rig.send("truth", x=11, y=11, yaw=0)
        rig.send("start", x=11, y=11, yaw=0)
    assert_allclose(rig.pose(), [10, 10, 0])
    assert rig.refused == {"not for this filter": 2, "start not asked for": 2}


@pytest.mark.parametrize(
    ("readings", "cause"),
    [
        (Readings("rnage", 1.0, "a", {}), "did you mean 'range'"),
        (Readings("range", 1.0, "a", {"range": 1.0}), "need a peer"),
        (Readings("position", 1.0, "a", {"x": 1.0}, "sw"), "have no peer"),
        (Readings("range", 1.0, "a", {"distance": 1.0}, "sw"), "column 'distance'"),
        (Readings("range", 1.0, "a", {"range": "far"}, "sw"), "must be numbers"),
        (Readings("range", 1.0, "a", {"range": [1, 2, 3]}, ["sw", "se"]), "one length"),
        (Readings("range", 1.0, "a", {"range": [[1.0]]}, "sw"), "flat arrays"),
        (Readings("range", 1.0, "a", None, "sw"), "must be numbers"),
        ("range", "must be Readings"),
    ],
)
def test_malformed_readings_are_an_error_that_changes_nothing(readings, cause):
    rig = Rig()
    with pytest.raises(LbekfError, match=cause):
        rig.localizer.add(readings, rig.now)
    assert rig.localizer.health().received == {}


@pytest.mark.parametrize("time", [np.nan, np.inf, "now", None])
def test_times_must_be_finite(time):
    with pytest.raises(LbekfError, match="now must be a finite time"):
        Rig().localizer.advance(time)


NUMBERS = st.one_of(st.floats(), st.floats(-40, 40), st.sampled_from([0.0, 1e-300, 9e6, 1e-12]))
NAMES = st.sampled_from(["a", "b", "c", "d", "sw", "se", "late", 3, -1, 2.5, ""])


@st.composite
def wild_readings(draw):
    kind = draw(st.sampled_from(KINDS))
    values = {name: draw(NUMBERS) for name in (*COLUMNS[kind], "variance")}
    delay = draw(st.one_of(st.just(0.0), st.floats(-3, 3), st.floats()))
    agent, *peers = (draw(NAMES) for _ in id_columns(kind))
    return kind, agent, as_peer(peers), delay, values


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=120)
@given(
    st.sampled_from(["pose2d", "position2d", "position3d"]),
    st.lists(
        st.tuples(
            st.lists(wild_readings(), max_size=8), st.sampled_from([0.0, 0.0, 0.0, 2.5, 70.0, -5.0])
        ),
        max_size=8,
    ),
)
def test_no_reading_raises_or_makes_a_nan(model, rounds):
    robots = [
        {"name": "a", "start": [10, 10, 0], "antenna_m": [0.2, 0, 0.3]},
        {"name": "b", "start": "given"},
        {"name": "c", "motion": "inertial" if model == "pose2d" else "free"},
        {"name": "d", "motion": "static", "start": [5, 5, 0]},
    ]
    corners = {"sw": [0, 0, 0], "se": [30, 0, 0], "ne": [30, 30, 3], "late": None}
    rig = Rig(corners, model=model, robots=robots, datum=DATUM)
    for readings, pause in rounds:
        rig.now += pause
        for _ in rig.steps(1):
            rig.send("odometry", x=0, y=0, z=0, yaw=0)
            for kind, agent, peer, delay, values in readings:
                rig.send(kind, agent, peer, rig.now - delay, **values)
        estimates = rig.localizer.estimates()
        assert all(
            np.isfinite(v).all()
            for v in vars(estimates).values()
            if not isinstance(v, list | dict | str | None)
        )
        assert (estimates.covariances[:, [0, 1], [0, 1]] > 0).all()
    assert rig.localizer.health().steps <= len(rounds)


def test_a_datum_far_from_the_fixes_is_named_and_can_be_mended():
    rig = Rig({}, datum={"latitude_deg": 40.0, "longitude_deg": -38.0})
    for _ in rig.steps(10):
        rig.odometry()
        send_fix(rig, (40.0, -86.0, 0.0))
    (warning,) = rig.localizer.health().warnings
    assert "3,980 km from the datum" in warning
    rig.localizer.set_datum(40.0 - 10 / 111_035, -86.0 - 10 / 85_394)
    for _ in rig.steps(10):
        rig.odometry()
        send_fix(rig, (40.0, -86.0, 0.0))
    assert_allclose(rig.pose(), [10, 10, 0], atol=0.01)
    assert not rig.localizer.health().warnings


@pytest.mark.parametrize("anchors", [{}, CORNERS], ids=["GPS alone", "anchors"])
def test_a_new_datum_moves_only_robots_that_gps_has_placed(anchors):
    rig = Rig(anchors, datum=DATUM)
    fix = rig.localizer.plane.to_fixes(np.array([[10.0, 10.0]]))[0]
    for _ in rig.steps(10):
        rig.odometry()
        send_fix(rig, fix)
    rig.localizer.set_datum(40.1, -86.0)
    rig.localizer.set_datum(40.0, -85.9)
    for _ in rig.steps(1):
        rig.odometry()
    moved = [*rig.localizer.plane.to_map(fix[None])[0, :2], np.radians(-0.1) * np.sin(0.698)]
    assert_allclose(rig.pose(), [10, 10, 0] if anchors else moved, atol=2e-4 if anchors else 0.03)
    assert rig.pose()[2] == pytest.approx(0 if anchors else moved[2], abs=1e-4)
    assert rig.localizer.estimates().has_odom[0]
    with pytest.raises(LbekfError, match="latitude_deg must lie between -90 and 90"):
        rig.localizer.set_datum(91, 0)
