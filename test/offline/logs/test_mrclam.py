import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.generated_logs import (
    ANCHORS,
    CONFIG,
    EPOCH,
    column,
    read_log,
    true_range,
    write_mrclam,
)

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import load_fleet

FLEET = load_fleet(CONFIG / "mrclam.yaml")


@pytest.mark.parametrize("zipped", [False, True])
def test_barcodes_become_subjects_and_depths_ranges(tmp_path, zipped):
    entries, refused = read_log(FLEET, write_mrclam(tmp_path / "run", 3, zipped))
    assert refused == {"unknown barcode": (5, None)}
    assert column(entries, "anchor", "x").tolist() == [x for x, _ in ANCHORS.values()]
    assert len(column(entries, "start", "yaw")) == 5
    errors = [
        distance - true_range(robot, peer, stamp - EPOCH)
        for _, r in entries
        if r.kind == "range"
        for stamp, robot, peer, distance in zip(r.stamp, r.agent, r.peer, r.values["range"])
    ]
    assert len(errors) > 30 and np.abs(errors).max() < 0.1


def test_glitches_cost_only_their_lines(tmp_path):
    folder = write_mrclam(tmp_path / "run", 2)
    path = folder / "Robot2_Odometry.dat"
    lines = path.read_text().splitlines()
    lines[5:8] = ["9900000000.0 0.3 0.3", "1700000000.3 NaN 0", "17000"]
    path.write_text("\n".join(lines))
    entries, refused = read_log(FLEET, folder)
    assert len(column(entries, "twist", "vx")) == 5 * 40 - 3
    assert refused["wild timestamp"][0] == 1
    assert "Robot2_Odometry.dat, line 7" in refused["damaged line"][1]


def test_a_missing_file_is_named(tmp_path):
    folder = write_mrclam(tmp_path / "run", 1)
    (folder / "Barcodes.dat").unlink()
    with pytest.raises(LbekfError, match=r"has no Barcodes\.dat"):
        read_log(FLEET, folder)
    with pytest.raises(LbekfError, match="neither a ROS 2 bag nor an MRCLAM run"):
        read_log(FLEET, tmp_path)


@settings(max_examples=30)
@given(
    st.integers(0, 16),
    st.lists(st.sampled_from([b"\n", b" ", b"1 ", b"98 ", b"-", b"1e17 ", b"inf ", b"\xff", b"#"])),
)
def test_any_ending_gives_ordered_entries_or_one_line(tmp_path_factory, file, ending):
    folder = write_mrclam(tmp_path_factory.mktemp("fuzz") / "run", 0.5)
    with sorted(folder.iterdir())[file].open("ab") as stream:
        stream.write(b"".join(ending))
    try:
        entries, _ = read_log(FLEET, folder)
    except LbekfError as error:
        assert ".dat, line " in str(error)
    else:
        assert (np.diff([arrival for arrival, _ in entries]) >= 0).all()
