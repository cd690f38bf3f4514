"""The map of a site: its maths against plain filters, its doubts, and what it assumes."""

import numpy as np
import pytest
from scipy.linalg import block_diag, solve_discrete_are

from lbekf_ros import parse_fleet
from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.check.coverage import conditions as conditions_module
from lbekf_ros.fleet.check.coverage.ambiguity import Doubt, doubts
from lbekf_ros.fleet.check.coverage.conditions import conditions_of
from lbekf_ros.fleet.check.coverage.legs import Legs
from lbekf_ros.fleet.check.coverage.site_map import site_map
from lbekf_ros.fleet.check.coverage.summary import summary

SQUARE = [[0, 0, 2], [20, 0, 2], [20, 20, 2], [0, 20, 2]]
ROW = [[0, 0, 2], [10, 0, 2], [20, 0, 2]]
RADIOS = "radio_offset_m: {sigma: 0}, range_scale: {sigma: 0}, range_offset_m: {sigma: 0}"
EXACT = f"calibration: {{{RADIOS}, anchor_east_m: {{sigma: 0}}, anchor_north_m: {{sigma: 0}}}}\n"


@pytest.fixture(autouse=True)
def coarse_grid(monkeypatch):
    monkeypatch.setattr(conditions_module, "_CELLS", 80)


def fleet(anchors, more="", robot="", kind="range"):
    listed = "".join(f"  - {{name: a{k}, position: {p}}}\n" for k, p in enumerate(anchors))
    inputs = f"inputs: [{{kind: {kind}, topic: links}}]\n"
    return parse_fleet(f"robots: {{name: r, {robot}}}\nanchors:\n{listed}{inputs}{more}")


def doubt_at(point, of, **given):
    conditions = conditions_of(of, extent=[*np.subtract(point, 0.1), *np.add(point, 0.1)], **given)
    (found,) = set(doubts(conditions, Legs(conditions)))
    return found


@pytest.mark.parametrize("kind", ["range", "tdoa"])
def test_the_sigma_is_that_of_a_plain_filter_with_a_state_for_each_link(kind):
    tag = fleet(SQUARE, EXACT, "motion: free", kind)
    found = site_map(conditions_of(tag, extent=[2.9, 5.9, 3.1, 6.1]))
    ways = [3, 6, 0] - np.array(SQUARE)
    legs = np.hstack(
        [ways[:, :2] / np.linalg.norm(ways, axis=1)[:, None], 0 * ways[:, :2], np.eye(4)]
    )
    pairs, share = (np.eye(4), 1) if kind == "range" else (np.diff(np.eye(4), axis=0), 0.5)
    noise, dt, kept = tag.sensors.of(kind), 0.1, np.exp(-0.1 / 2)
    f = block_diag(np.kron([[1, dt], [0, 1]], np.eye(2)), kept * np.eye(4))
    q = block_diag(
        np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(2)),
        share * noise.bias_sigma**2 * (1 - kept**2) * np.eye(4),
    )
    h, r = pairs @ legs, share * noise.sigma**2 * pairs @ pairs.T
    p = solve_discrete_are(f.T, h.T, q, r)
    p -= p @ h.T @ np.linalg.solve(h @ p @ h.T + r, h @ p)
    assert found.sigmas[:, 0] == pytest.approx(np.sqrt(p[0, 0] + p[1, 1]), rel=0.03)


def test_a_survey_that_is_not_learned_goes_into_the_pose_as_least_squares_says():
    tag = fleet([p[:2] for p in SQUARE], f"calibration: {{{RADIOS}}}", "motion: free")
    found = site_map(conditions_of(tag, extent=[9.9, 9.9, 10.1, 10.1]))
    # Four ranges at right angles, each off by 0.1 m, leave 0.1² / 2 along each axis.
    assert np.sqrt(found.sigmas**2 - found.if_exact**2) == pytest.approx(0.1, rel=0.01)


def test_learning_cannot_remove_the_shift_that_all_anchors_share():
    def added(more):
        found = site_map(conditions_of(fleet(SQUARE, more), extent=[0, 0, 20, 20]))
        return np.sqrt(found.sigmas**2 - found.if_exact**2).min()

    assert 0.1 * (2 / 4) ** 0.5 <= added("") < 0.09
    assert added("filter: {learn: false}") > 0.15


def test_odometry_a_slow_pace_and_more_readings_each_help():
    def median(robot="", **given):
        return np.median(site_map(conditions_of(fleet(SQUARE, EXACT, robot), **given)).sigmas)

    usual = median()
    assert max(median(speed_m_s=0.2), median(rate_hz=50)) < 0.9 * usual
    assert min(median("motion: free"), median("motion: inertial", rate_hz=0.5)) > 1.3 * usual


def test_a_height_reading_bounds_the_vertical_error():
    def sigmas(robot="", kind="range"):
        return site_map(conditions_of(fleet(SQUARE, "model: pose3d", robot, kind))).sigmas

    gauged = sigmas(kind="height, topic: heights}, {kind: range")
    assert gauged[:, 1].max() < np.hypot(0.2, 0.1)  # its offset and its lasting error
    assert (gauged[:, 1] < sigmas()[:, 1]).all()
    assert sigmas("height_m: 1").shape[1] == 1


@pytest.mark.parametrize(
    ("point", "of", "given", "expected"),
    [
        ([5, 5], fleet(SQUARE), {}, Doubt.NONE),
        ([10, 2], fleet(SQUARE), {"reach_m": 15}, Doubt.TOO_FEW),
        ([0, 1], fleet(SQUARE), {"reach_m": 5}, Doubt.TOO_FEW),
        ([9, 9], fleet(SQUARE), {"reach_m": 12.7}, Doubt.UNREACHED),
        ([5, 5], fleet(ROW), {}, Doubt.MIRRORED),
        ([5, 0], fleet(ROW), {}, Doubt.MIRRORED),
        ([5, 5], fleet([*ROW, [12, 0.1, 2]]), {}, Doubt.MIRRORED),
        ([5, 5], fleet([*ROW, [12, 2, 2]]), {}, Doubt.NONE),
        ([5, 5], fleet(SQUARE, "model: pose3d"), {"height_m": 0.2}, Doubt.TWO_HEIGHTS),
        ([5, 5], fleet([*ROW, [5, 0, 6]], "model: pose3d"), {}, Doubt.MIRRORED),
        ([5, 5], fleet(SQUARE, "model: pose3d", "height_m: 0.2"), {}, Doubt.NONE),
        ([5, 5], fleet(SQUARE, "model: pose3d\nsite: {ceiling_m: 2}"), {"height_m": 0}, Doubt.NONE),
        ([5, 5], fleet(SQUARE[:3], kind="tdoa"), {}, Doubt.TOO_FEW),
        ([5, 5], fleet(SQUARE, kind="tdoa"), {}, Doubt.NONE),
        ([35, 10], fleet(SQUARE, "", "motion: free", "tdoa"), {"reach_m": 50}, Doubt.AFAR),
        ([5, 5], fleet(SQUARE), {"blocked": lambda _, anchors: anchors[:, 0] > 10}, Doubt.TOO_FEW),
    ],
)
def test_doubts(point, of, given, expected):
    assert doubt_at(point, of, **given) == expected


def test_the_summary_names_what_it_assumes_and_leaves_out():
    text = """
    robots: [{name: post, motion: static}, {name: cart, antenna_m: [0, 0, 0.4]}]
    anchors:
      - {name: a, position: [0, 0]}
      - {name: b, position: [10, 0, 2]}
      - {name: c, position: [0, 10, 2], position_sigma_m: 1}
      - {name: lost, position: unknown}
    sensors: {range: {max_m: 40}}
    """
    lines = "\n".join(summary(site_map(conditions_of(parse_fleet(text)))))
    for words in (
        "cart moves level at 1 m/s",
        "0.4 m",
        "within 40 m",
        "between 0.1 and 1 m",
        ": lost",
    ):
        assert words in lines
    assert "level with the antenna: a\n" in lines
    assert "covered: 100.0% of the site, from (-1, -1) to (11, 11)" in lines


@pytest.mark.parametrize(
    ("of", "given", "cause"),
    [
        (parse_fleet("robots: {name: r}"), {}, "needs `anchors`, and the fleet file has none"),
        (fleet(["unknown"]), {}, "gives none of them a `position`"),
        (fleet(SQUARE, kind="bearing"), {}, "needs a robot that reads anchors"),
        (fleet(SQUARE, robot="uses_anchors: false"), {}, "needs a robot that reads anchors"),
        (fleet(SQUARE), {"robot": "a1"}, "a1 is no robot"),
        (fleet(SQUARE), {"extent": [0, 10, 0, 10]}, "then a greater x and y"),
        (fleet(SQUARE), {"extent": [90, 90, 99, 99]}, "no anchor is within 30 m"),
    ],
)
def test_what_cannot_be_mapped_is_refused(of, given, cause):
    with pytest.raises(LbekfError, match=cause):
        conditions_of(of, **given)
