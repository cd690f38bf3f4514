"""Every container format: whole, killed, cut at any byte, and damaged anywhere."""

import re
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from support import generated_bags as bags
from support import recorder_files as files
from tqdm import tqdm

from lbekf_ros.errors import LbekfError
from lbekf_ros.offline.logs.bags.storage.parts import bag_parts
from lbekf_ros.offline.logs.bags.storage.reader import BagReader
from lbekf_ros.offline.logs.bags.storage.stored_messages import in_time_order

RECORDS = files.serialized(bags.messages(0.4))
CDR = [(topic, time, data) for topic, _, time, data in RECORDS]
ROS1 = [(topic, time, files.as_ros1(kind, data)) for topic, kind, time, data in RECORDS]


def read(path, wanted=lambda channel: True):
    bag = BagReader(path)
    messages = in_time_order(bag.messages(wanted), tqdm(disable=True))
    return [(channel.topic, time, data) for channel, time, data in messages], bag.problems


def written(path, data):
    path.write_bytes(data)
    return path


def sqlite_file(path, records=RECORDS):
    with files.recording_sqlite(path, records) as (database, rows):
        files.insert(database, rows)
    return path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


FORMATS = {
    "ros1": lambda folder: files.write_ros1(folder / "x.bag", RECORDS),
    "ros1 bz2": lambda folder: files.write_ros1(folder / "x.bag", RECORDS, "bz2"),
    "ros1 lz4": lambda folder: files.write_ros1(folder / "x.bag", RECORDS, "lz4"),
    "mcap": lambda folder: written(folder / "x.mcap", files.mcap_bytes(RECORDS)),
    "mcap unchunked": lambda folder: written(folder / "x.mcap", files.mcap_bytes(RECORDS, "", 0)),
    "mcap zstd": lambda folder: written(folder / "x.mcap", files.mcap_bytes(RECORDS, "zstd")),
    "mcap lz4": lambda folder: written(folder / "x.mcap", files.mcap_bytes(RECORDS, "lz4")),
    "mcap summary": lambda folder: written(
        folder / "x.mcap", files.mcap_bytes(RECORDS, summary=files.SUMMARY)
    ),
    "sqlite": lambda folder: sqlite_file(folder / "x.db3"),
}


@pytest.mark.parametrize("name", FORMATS)
def test_a_cut_at_any_byte_gives_a_prefix_and_a_warning(tmp_path, name):
    file, expected = FORMATS[name](tmp_path), ROS1 if "ros1" in name else CDR
    whole = file.read_bytes()
    assert read(file) == (expected, [])

    def count(size):
        try:
            messages, problems = read(written(file, whole[:size]))
        except LbekfError as error:
            messages, problems = [], [str(error)]
        assert messages == expected[: len(messages)]
        assert len(problems) == 1 and str(file) in problems[0]
        return len(messages)

    @settings(max_examples=20)
    @given(st.integers(0, len(whole) - 1), st.integers(0, len(whole) - 1))
    def cut(one, other):
        assert count(min(one, other)) <= count(max(one, other))

    cut()
    assert count(len(whole) - 1) >= len(expected) - 2 * (name == "sqlite")  # its last page's


@pytest.mark.parametrize("name", FORMATS)
def test_damage_anywhere_gives_messages_or_one_line(tmp_path, name):
    file = FORMATS[name](tmp_path)
    whole = file.read_bytes()

    @settings(max_examples=20)
    @given(st.integers(0, len(whole)), st.binary(min_size=1, max_size=12))
    def damage(place, junk):
        try:
            messages, _ = read(written(file, whole[:place] + junk + whole[place + len(junk) :]))
        except LbekfError as error:
            assert str(file) in str(error) and "\n" not in str(error)
        else:
            assert len(messages) <= len(RECORDS)

    damage()


@pytest.mark.parametrize("compression", ["", "bz2", "lz4"])
def test_an_active_ros1_bag_gives_its_open_chunk_too(tmp_path, compression):
    bag = files.leave_active(files.write_ros1(tmp_path / "x.bag", RECORDS, compression, 9000))
    messages, (problem,) = read(bag)
    assert messages == ROS1 and "x.bag.active has no index" in problem


def test_a_cut_mcap_chunk_gives_the_messages_before_the_cut(tmp_path):
    whole = files.mcap_bytes(RECORDS, per_chunk=len(RECORDS))
    end = whole.rindex(CDR[-2][2]) + len(CDR[-2][2])
    assert read(written(tmp_path / "x.mcap", whole[:end]))[0] == CDR[:-1]


def test_the_zeros_after_a_power_cut_are_no_messages(tmp_path):
    unclosed = files.mcap_bytes(RECORDS, "zstd")[:-50]
    messages, (problem,) = read(written(tmp_path / "x.mcap", unclosed + bytes(5000)))
    assert messages == CDR and "cut short" in problem


def test_a_damaged_mcap_chunk_costs_only_its_own_messages(tmp_path):
    whole = bytearray(files.mcap_bytes(RECORDS))
    whole[whole.index(CDR[9][2]) + 20] ^= 1
    messages, (problem,) = read(written(tmp_path / "x.mcap", whole))
    assert messages == CDR[:8] + CDR[12:] and "damaged in 1 of its chunks" in problem


def test_a_write_ahead_log_is_read_and_left_as_it_is(tmp_path):
    (live := tmp_path / "live").mkdir()
    with files.recording_sqlite(live / "x_0.db3", RECORDS, "WAL") as (database, rows):
        files.insert(database, rows[:15])
        database.execute("PRAGMA wal_checkpoint(RESTART)")  # This leaves stale frames behind.
        files.insert(database, rows[15:])
        killed = files.snapshot(live, tmp_path / "killed")
    before = contents(killed)
    messages, (problem,) = read(killed)
    assert messages == CDR and "was not closed" in problem
    assert contents(killed) == before


def test_a_log_that_stops_at_any_byte_over_old_content_gives_a_prefix(tmp_path):
    (live := tmp_path / "live").mkdir()
    with files.recording_sqlite(live / "x_0.db3", RECORDS, "WAL") as (database, rows):
        files.insert(database, rows[:12])
        database.execute("PRAGMA wal_checkpoint(RESTART)")
        old = (live / "x_0.db3-wal").read_bytes()
        files.insert(database, rows[12:])
        log = files.snapshot(live, tmp_path / "killed") / "x_0.db3-wal"
    new = log.read_bytes()

    @settings(max_examples=25)
    @given(st.integers(0, 40), st.sampled_from([0, 10, 24, 500]))
    def stop(frames, more):
        size = 32 + frames * (24 + 1024) + more
        log.write_bytes(new[:size] + old[size:])
        messages, _ = read(log.parent)
        assert messages == CDR[: max(len(messages), 12)]

    stop()


def test_a_kill_inside_a_transaction_gives_what_reached_the_disk(tmp_path):
    records = [("/big", "a/msg/B", k, struct.pack("<I", k) * (k % 7 * 90 + 1)) for k in range(300)]
    (live := tmp_path / "live").mkdir()
    with files.recording_sqlite(live / "x_0.db3", records) as (database, rows):
        files.insert(database, rows[:2])
        database.executescript("PRAGMA cache_size = 10; BEGIN")
        files.insert(database, rows[2:])
        messages, problems = read(files.snapshot(live, tmp_path / "killed"))
    assert len(messages) > 280 and problems
    assert messages == [(topic, time, data) for topic, _, time, data in records[: len(messages)]]


def test_a_closed_database_with_a_lost_page_gives_the_other_pages_once(tmp_path):
    file = next(bags.write_bag(tmp_path / "bag", bags.messages(1)).glob("*.db3"))
    (every, _), whole = read(file), file.read_bytes()
    page = whole.index(every[31][2]) // 4096 * 4096
    lost = whole[page : page + 4096]
    messages, (problem,) = read(written(file, whole.replace(lost, bytes(4096))))
    assert messages == [one for one in every if one[2] not in lost] and "may be damaged" in problem
    assert every[0] in messages and every[-1] in messages and every[31] not in messages


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP"])
@pytest.mark.parametrize("mode", ["FILE", "MESSAGE"])
def test_compression_is_known_without_the_metadata(tmp_path, storage, mode):
    writer = Writer(tmp_path / "bag", version=8, storage_plugin=StoragePlugin[storage])
    writer.set_compression(CompressionMode[mode], CompressionFormat.ZSTD)
    with writer:
        topics = dict.fromkeys(record[:2] for record in RECORDS)
        connections = {t: writer.add_connection(t, k, typestore=bags.STORE) for t, k in topics}
        for topic, time, data in CDR:
            writer.write(connections[topic], time, data)
    assert read(tmp_path / "bag") == (CDR, [])
    (tmp_path / "bag/metadata.yaml").write_text("")
    messages, (problem,) = read(tmp_path / "bag")
    assert messages == CDR and "no whole metadata.yaml" in problem


def test_a_split_recording_that_was_killed_as_it_compressed(tmp_path):
    parts = [files.mcap_bytes(RECORDS[k : k + 8]) for k in (0, 8, 16)]
    written(tmp_path / "x_8.mcap.zstd", files.COMPRESS["zstd"](parts[0]))
    written(tmp_path / "x_9.mcap.zstd", files.COMPRESS["zstd"](parts[1])[:-20])
    written(tmp_path / "x_9.mcap", parts[1])
    written(tmp_path / "x_10.mcap", parts[2][:-30])
    written(tmp_path / "x_11.mcap", b"")
    messages, problems = read(tmp_path)
    assert messages == CDR and len(problems) == 2


def test_a_cut_compressed_file_gives_its_whole_blocks(tmp_path):
    records = [("/big", *RECORDS[0][1:2], k, bytes([k]) * 5000) for k in range(100)]
    packed = files.COMPRESS["zstd"](files.mcap_bytes(records))
    messages, problems = read(written(tmp_path / "x.mcap.zstd", packed[:-10]))
    assert [time for _, time, _ in messages] == list(range(len(messages)))
    assert len(messages) > 70 and problems


def test_metadata_neither_hides_later_files_nor_needs_all_of_its_own(tmp_path):
    listing = "rosbag2_bagfile_information: {relative_file_paths: [a/x_0.db3, a/x_1.db3]}"
    (tmp_path / "metadata.yaml").write_text(listing)
    sqlite_file(tmp_path / "x_0.db3", RECORDS[:8])
    sqlite_file(tmp_path / "x_2.db3", RECORDS[8:])
    sqlite_file(tmp_path / "copy.db3")
    assert read(tmp_path / "metadata.yaml") == (CDR, [f"{tmp_path / 'x_1.db3'} is missing"])


def test_overlapping_bags_that_were_written_topic_by_topic_are_put_in_order(tmp_path):
    by_topic = sorted(RECORDS, key=lambda record: record[0])
    files.write_ros1(tmp_path / "a.bag", by_topic[:12])
    files.write_ros1(tmp_path / "b.bag", by_topic[12:])
    files.write_ros1(tmp_path / "b.orig.bag", by_topic[12:])
    assert [part.name for part in bag_parts(tmp_path)] == ["a.bag", "b.bag"]
    messages, problems = read(tmp_path, lambda channel: channel.topic != "/uwb")
    assert sorted(messages) == sorted(one for one in ROS1 if one[0] != "/uwb") and not problems
    assert [time for _, time, _ in messages] == sorted(time for _, time, _ in messages)
    unordered = written(tmp_path / "c.mcap", files.mcap_bytes(by_topic, per_chunk=0))
    assert sorted(read(unordered)[0]) == sorted(CDR)


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"#ROSBAG V1.2\n", "another format than 2.0"), (b"t,range\n", "is no ROS 1, MCAP or")],
)
def test_another_format_is_refused_with_its_cause(tmp_path, data, cause):
    with pytest.raises(LbekfError, match=cause):
        read(written(tmp_path / "x.bag", data))


@pytest.mark.parametrize("left_out", ["", "schemas", "channels", "message index", "chunk index"])
def test_an_mcap_summary_may_lack_any_part(tmp_path, left_out):
    data = files.mcap_bytes(RECORDS, "zstd", 1, files.SUMMARY - {left_out})
    file = written(tmp_path / "x.mcap", data)
    assert read(file) == (CDR, [])
    ranges = [one for one in CDR if one[0] == "/uwb"]
    assert read(file, lambda c: c.type.startswith("vendor") and c.definition) == (ranges, [])


def test_a_chunk_without_a_wanted_message_is_not_opened(tmp_path):
    whole = bytearray(files.mcap_bytes(RECORDS, "", 1, files.SUMMARY))
    whole[whole.index(CDR[0][2]) + 20] ^= 1
    file = written(tmp_path / "x.mcap", whole)
    messages, (problem,) = read(file)
    assert messages == CDR[1:] and "damaged" in problem  # The summary declares the lost channel.
    assert read(file, lambda channel: channel.topic != CDR[0][0])[1] == []


@pytest.mark.parametrize("compression", ["", "lz4"])
def test_a_ros1_chunk_may_understate_its_size(tmp_path, compression):
    data = files.write_ros1(tmp_path / "x.bag", RECORDS, compression).read_bytes()
    data = re.sub(rb"(?s)\t\0\0\0size=....", b"\t\0\0\0size=\1\0\0\0", data)
    assert read(written(tmp_path / "x.bag", data)) == (ROS1, [])


@pytest.mark.parametrize("name", ["run #2", "what?", "50%25"])
def test_neither_an_odd_path_nor_an_undefined_topic_is_damage(tmp_path, name):
    bag = bags.write_bag(tmp_path / "bag", bags.messages(0.4))
    bags.edit_database(
        bag, "UPDATE message_definitions SET encoding = 'unknown', encoded_message_definition = ''"
    )
    moved = bag.rename(tmp_path / name)
    before = contents(moved)
    assert read(moved) == (CDR, []) and contents(moved) == before


def test_files_named_by_number_and_time_are_one_recording(tmp_path):
    names = [f"{k}_run_7_2026_03_01-10_{k:02d}_59.mcap" for k in (0, 2, 10)]
    for name in (*names, "0_other_2026_03_01-09_00_00.mcap"):
        (tmp_path / name).touch()
    listing = f"rosbag2_bagfile_information: {{relative_file_paths: [{names[0]}]}}"
    (tmp_path / "metadata.yaml").write_text(listing)
    assert [part.name for part in bag_parts(tmp_path)] == names
