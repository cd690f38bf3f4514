import dataclasses
import resource
import signal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support.localizer_rig import AS_DECLARED, EPOCH, Rig, scores, simulated_run

from lbekf_ros import LbekfError, Localizer, Status, load_checkpoint, save_checkpoint
from lbekf_ros.fleet.checkpoint import Snapshot


@pytest.fixture(scope="module")
def snapshot():
    rig = Rig()
    rig.stand(5)
    return rig.localizer.snapshot()


def test_a_fleet_resumes_across_a_gap_with_wider_ellipses(tmp_path):
    run = simulated_run()
    before = list(run.run(4))[-1]
    save_checkpoint(tmp_path / "state", run.localizer.snapshot())
    list(run.run(3))  # the node is down, and the robots drive on
    run.localizer = Localizer(run.localizer.fleet)
    run.localizer.resume(load_checkpoint(tmp_path / "state"))
    run.localizer.advance(before.estimates.time + 3)
    waiting = run.localizer.estimates()
    assert (waiting.status == Status.STALE).all() and (waiting.covariances[:, 0, 0] > 9).all()
    after = list(run.run(2))
    assert len(after[0].ids) == 12 and after[0].estimates.oriented.all()
    assert scores(after)[0] < 0.25 and scores(after)[1] < 2.5


@pytest.mark.parametrize("sizes", [[5], [12, 12], [30, 8, 20, 9, 14], [7] * 16], ids=str)
def test_the_mean_of_each_resumed_cluster_is_as_unsure_as_its_robots(sizes):
    """Else the first ranges would average away the errors that a cluster had in common."""
    count, cluster = sum(sizes), np.arange(len(sizes)).repeat(sizes)
    rig = Rig({}, robots=[{"name": "r{id}", "ids": f"1..{count}"}], filter=AS_DECLARED)
    poses, variance = np.zeros((count, 4)), np.square(0.2 + 0.05 * (cluster % 2))
    poses[:, :2] = np.random.default_rng(0).uniform(0, 30, (count, 2))
    poses[:, :2] += 200 * np.column_stack(np.divmod(cluster, 4))
    names, stamps = [f"r{k + 1}" for k in range(count)], np.full(count, EPOCH)
    covariances, oriented = variance[:, None, None] * np.eye(4), np.ones(count, dtype=bool)
    rig.localizer.resume(
        Snapshot(EPOCH, np.full(3, np.nan), names, poses, covariances, oriented, 0 * poses, stamps)
    )
    filter_ = rig.localizer.report()[0].state.estimate.filter
    for k, size in enumerate(sizes):
        mean_x = np.outer(cluster == k, [1 / size, 0, 0])[..., None]
        unsure = np.sum(mean_x * filter_.covariance_times(mean_x))
        assert 0.8 < unsure / variance[cluster == k][0] < 10


def test_a_resumed_fleet_keeps_what_it_had_learned(tmp_path):
    errors = {"range_offset_m": 0.5, "turn_scale": 1.3}
    run = simulated_run(
        {"miscalibration": [errors], "noisy": [{"kind": "range", "factor": 3}]}, count=5
    )
    list(run.run(15))
    before = run.localizer.health()
    save_checkpoint(tmp_path / "state", run.localizer.snapshot())
    run.localizer = Localizer(run.localizer.fleet)
    run.localizer.resume(load_checkpoint(tmp_path / "state"))
    kept = {(one.quantity, one.of): one.value for one in run.localizer.calibration()}
    for one in before.calibration:
        if one.quantity == "turn_scale":
            assert kept[one.quantity, one.of] == pytest.approx(one.value)
    after = list(run.run(0.5))
    kept = {(one.quantity, one.of): one.value for one in run.localizer.calibration()}
    assert kept["range_offset_m", ""] > 0.3 and kept["turn_scale", "r1"] > 1.1
    assert run.localizer.health().noise["range"]["sigma"] == pytest.approx(0.3, rel=0.25)
    assert scores(after)[1] < 2.5


def test_a_value_that_the_fleet_file_now_fixes_is_not_taken_from_a_checkpoint():
    rig = Rig()
    for _ in rig.steps(30):
        rig.odometry()
        rig.ranges([10, 10], scale=1.05)
    keys = {"range_scale", "range_offset_m", "radio_offset_m", "anchor_east_m"}
    fixed = Rig(calibration={key: {"sigma": 0} for key in keys})
    fixed.localizer.resume(rig.localizer.snapshot())
    saved, taken = ({one.quantity for one in some.localizer.calibration()} for some in (rig, fixed))
    assert keys < saved and taken == saved - keys


def test_a_missing_file_is_no_error(tmp_path):
    rig = Rig()
    rig.localizer.resume(load_checkpoint(tmp_path / "state"))
    assert rig.localizer.estimates().names == []


@given(cut=st.booleans(), share=st.floats(0, 0.999), bits=st.integers(1, 255))
def test_damage_is_harmless_or_reported_and_set_aside(tmp_path_factory, snapshot, cut, share, bits):
    path = tmp_path_factory.mktemp("damage") / "state"
    save_checkpoint(path, snapshot)
    content = bytearray(path.read_bytes())
    content[at := int(share * len(content))] ^= bits
    path.write_bytes(content := content[:at] if cut else content)
    path.with_name("state.damaged-1").write_text("an earlier one")
    try:
        assert_allclose(load_checkpoint(path).poses, snapshot.poses)
    except LbekfError as error:
        assert "state.damaged-2" in str(error) and not path.exists()
        assert path.with_name("state.damaged-2").read_bytes() == content


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 3}, "version 3"),
        (
            {"version": 2, "learned": np.full((1, 2), np.inf), "learned_keys": [["a", ""]]},
            "impossible",
        ),
        ({"names": np.array([{}])}, "pickle"),
        ({"time": np.nan}, "impossible"),
    ],
)
def test_foreign_files_are_set_aside(tmp_path, snapshot, change, cause):
    np.savez(tmp_path / "state.npz", **({"version": 1} | vars(snapshot) | change))
    with pytest.raises(LbekfError, match=cause):
        load_checkpoint(tmp_path / "state.npz")


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, snapshot):
    save_checkpoint(tmp_path / "state", snapshot)
    limits, handler = (
        resource.getrlimit(resource.RLIMIT_FSIZE),
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN),
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
    try:
        with pytest.raises(LbekfError, match="cannot save"):
            save_checkpoint(tmp_path / "state", dataclasses.replace(snapshot, time=5.0))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert load_checkpoint(tmp_path / "state").time == snapshot.time
    assert [path.name for path in tmp_path.iterdir()] == ["state"]


def test_a_checkpoint_of_another_map_or_model_is_refused(snapshot):
    elsewhere = dataclasses.replace(snapshot, datum=np.array([1.0, 2.0, 0.0]))
    with pytest.raises(LbekfError, match="another datum"):
        Rig(datum={"latitude_deg": 5, "longitude_deg": 5}).localizer.resume(elsewhere)
    with pytest.raises(LbekfError, match="does not suit"):
        Rig({}, model="position3d").localizer.resume(snapshot)
