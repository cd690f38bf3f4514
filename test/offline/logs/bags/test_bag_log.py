import shutil
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import generated_bags as bags
from support import recorder_files as files
from support.generated_logs import CONFIG, EPOCH, column, read_log

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import load_fleet, parse_fleet
from lbekf_ros.fleet.kinds import id_columns
from lbekf_ros.fleet.readings import COLUMNS, KINDS
from lbekf_ros.offline.replay.command import replay

BAG_FLEET = parse_fleet(bags.BAG_FLEET)
STORAGES = {"SQLITE3": "*.db3", "MCAP": "*.mcap"}


@pytest.mark.parametrize("storage", STORAGES)
def test_a_bag_with_a_vendor_type_is_tracked_and_scored(tmp_path, storage):
    bag = bags.write_bag(tmp_path / "bag", bags.messages(3), storage)
    summary = replay(BAG_FLEET, bag, None)
    assert summary["rmse_m"] < 0.01 and summary["scored_poses"] >= 55
    assert replay(BAG_FLEET, next(bag.glob(STORAGES[storage])), None)["rmse_m"] == summary["rmse_m"]
    (bag / "metadata.yaml").unlink()
    assert replay(BAG_FLEET, bag, None)["rmse_m"] == summary["rmse_m"]


def test_an_old_bag_takes_vendor_types_from_their_definitions(tmp_path):
    bag = bags.write_bag(tmp_path / "bag", bags.messages(1))
    expected = column(read_log(BAG_FLEET, bag)[0], "range", "range")
    bags.forget_definitions(bag)
    with pytest.raises(LbekfError, match=r"copy its definition to .*UwbRanges\.msg"):
        read_log(BAG_FLEET, bag)
    shutil.copytree(bags.VENDOR, bag / "vendor_msgs")
    assert column(read_log(BAG_FLEET, bag)[0], "range", "range").tolist() == expected.tolist()


def test_every_kind_is_read_from_a_table(tmp_path):
    inputs = "".join(f"  - {{kind: {kind}, topic: fleet/{kind}}}\n" for kind in KINDS)
    tables = []
    for kind in KINDS:
        ids = {name: [number] for number, name in enumerate(id_columns(kind), 1)}
        table = bags.table(EPOCH, ids | {name: [0.25] for name in COLUMNS[kind]})
        tables.append((EPOCH, f"/fleet/{kind}", table))
    head = "model: pose3d\nrobots: {name: 'rover{id}', ids: 1..3}\n"
    fleet = parse_fleet(head + "datum: {latitude_deg: 0, longitude_deg: 0}\ninputs:\n" + inputs)
    entries, refused = read_log(fleet, bags.write_bag(tmp_path / "bag", tables))
    assert not refused
    assert all(column(entries, kind, name)[0] == 0.25 for kind in KINDS for name in COLUMNS[kind])


def test_a_damaged_message_and_a_wild_time_are_counted(tmp_path):
    bag = bags.write_bag(tmp_path / "bag", bags.messages(2))
    bags.edit_database(
        bag,
        "UPDATE messages SET data = x'00010000' WHERE id = 20;"
        "UPDATE messages SET timestamp = timestamp + 100000000000000 WHERE id = 26;",
    )
    summary = replay(BAG_FLEET, bag, None)
    assert summary["refused"]["malformed message"] == 1
    assert summary["duration_s"] < 2 and summary["rmse_m"] < 0.01


def test_a_bag_of_other_topics_lists_them(tmp_path):
    bag = bags.write_bag(tmp_path / "bag", bags.messages(0.1))
    with pytest.raises(LbekfError, match="its topics: /rover1/odom, /rover1/truth"):
        read_log(load_fleet(CONFIG / "tiers.yaml"), bag)


@pytest.mark.parametrize("storage", STORAGES)
def test_any_damage_gives_entries_or_one_line(tmp_path, storage):
    file = next(
        bags.write_bag(tmp_path / "bag", bags.messages(0.2), storage).glob(STORAGES[storage])
    )
    sound = file.read_bytes()

    @settings(max_examples=20)
    @given(st.integers(0, len(sound)), st.binary(min_size=1, max_size=30), st.booleans())
    def damage(place, junk, cut):
        file.write_bytes(sound[:place] + junk + (b"" if cut else sound[place + len(junk) :]))
        try:
            entries, _ = read_log(BAG_FLEET, file)
        except LbekfError as error:
            assert str(file) in str(error) and "\n" not in str(error)
        else:
            assert all(readings.kind in KINDS for _, readings in entries)

    damage()


def test_a_ros1_bag_gives_the_readings_of_its_ros2_twin(tmp_path):
    # What ROS 1 allows in a definition, and ROS 2 does not.
    loose = "uint8 lower_case = 1 # a=b\r\nuint16  tag_id\r\nVendor_Msgs/PeerRange[] ranges\r\n"
    loose += "=" * 80 + "\nMSG: Vendor_Msgs/PeerRange\nuint16 peer_id\nuint32 distance_mm"
    records = files.serialized(bags.messages(0.3))
    old = files.write_ros1(tmp_path / "x.bag", records, "bz2", 2000, {records[2][1]: loose})
    entries, refused = read_log(BAG_FLEET, old)
    expected, _ = read_log(BAG_FLEET, bags.write_bag(tmp_path / "bag", bags.messages(0.3)))
    assert not refused and [time for time, _ in entries] == [time for time, _ in expected]
    for kind, name in (("range", "range"), ("odometry", "stamp"), ("truth", "yaw")):
        assert column(entries, kind, name).tolist() == column(expected, kind, name).tolist()


def test_a_killed_recording_is_replayed_with_a_warning(tmp_path):
    data = files.mcap_bytes(files.serialized(bags.messages(1)), "zstd")
    (tmp_path / "x_0.mcap").write_bytes(data[:-100])
    summary = replay(BAG_FLEET, tmp_path, None)
    assert summary["rmse_m"] < 0.01 and summary["received"]["odometry"] >= 18
    assert any("x_0.mcap is cut short" in notice for notice in summary["notices"])


def test_without_rosbags_the_error_says_what_to_install(tmp_path, monkeypatch):
    (tmp_path / "x.bag").touch()
    monkeypatch.setitem(sys.modules, "rosbags.rosbag2", None)
    with pytest.raises(LbekfError, match="pip install rosbags"):
        read_log(BAG_FLEET, tmp_path / "x.bag")
