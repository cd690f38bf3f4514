import struct
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.reports import Estimates
from lbekf_ros.messages.tables import decode_estimates, decode_table

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=200)
FORMATS = dict(zip(range(1, 9), "bBhHiIfd"))


def field(name, offset=0, datatype=7, count=1):
    return SimpleNamespace(name=name, offset=offset, datatype=datatype, count=count)


def cloud(**changes):
    plain = {"height": 1, "width": 2, "point_step": 4, "row_step": 8, "is_bigendian": False}
    return SimpleNamespace(**plain | {"fields": [field("range")], "data": bytes(8)} | changes)


@SEEDED
@given(st.data())
def test_any_layout_is_read(data):
    datatypes = data.draw(st.lists(st.integers(1, 8), min_size=1, max_size=5))
    height, width, gap, tail = (data.draw(st.integers(low, 3)) for low in (1, 0, 0, 0))
    order = data.draw(st.sampled_from("<>"))
    fields, layout = [], order
    for number, datatype in enumerate(datatypes):
        fields.append(field(f"C{number}", struct.calcsize(layout), datatype))
        layout += FORMATS[datatype] + "x" * gap
    rows = np.arange(height * width * len(fields)).reshape(height, width, len(fields))
    lines = [b"".join(struct.pack(layout, *row) for row in line) + bytes(tail) for line in rows]
    message = cloud(
        height=height,
        width=width,
        fields=fields,
        is_bigendian=order == ">",
        point_step=struct.calcsize(layout),
        row_step=len(lines[0]),
        data=np.frombuffer(b"".join(lines), np.uint8),
    )
    table = decode_table(message, 100)
    for number in range(len(fields)):
        assert table[f"c{number}"].tolist() == rows[..., number].ravel().tolist()


SIZES = st.integers(0, 9) | st.sampled_from([2**16, 2**31, 2**32 - 1])
NAMES = st.sampled_from(["a", "A", "b", "c", "", "_", "x\ny"])


@SEEDED
@pytest.mark.filterwarnings("error")
@given(
    st.builds(
        cloud,
        height=SIZES,
        width=SIZES,
        point_step=SIZES,
        row_step=SIZES,
        is_bigendian=st.booleans(),
        fields=st.lists(st.builds(field, NAMES, SIZES, st.integers(0, 9), SIZES), max_size=3),
        data=st.binary(max_size=200),
    )
)
def test_any_message_is_read_or_refused_in_a_line(message):
    try:
        table = decode_table(message, 50)
    except LbekfError as error:
        assert "\n" not in str(error)
    else:
        assert all(len(column) == message.height * message.width <= 50 for column in table.values())


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"data": bytes(7)}, "needs 8 bytes"),
        ({"width": 2**32 - 1, "height": 2**32 - 1}, "over the limit of 10"),
        ({"fields": [field("a"), field("A")]}, "appears twice"),
        ({"fields": [field("a", count=3)]}, "count 3"),
        ({"fields": [field("a", datatype=9)]}, "unknown datatype"),
        ({"fields": [field("a", offset=1)]}, "does not fit"),
        ({"fields": [field(f"c{n}") for n in range(65)]}, "65 columns"),
        ({"height": 2, "row_step": 4}, "row_step"),
    ],
)
def test_refusal_names_the_cause(changes, cause):
    with pytest.raises(LbekfError, match=cause):
        decode_table(cloud(**changes), 10)


@pytest.mark.parametrize("count", [0, 3])
def test_estimates_keep_full_precision(count):
    pytest.importorskip("sensor_msgs")
    from lbekf_ros.messages.outgoing import estimates_table

    rng = np.random.default_rng(0)
    poses, roots = rng.normal(size=(count, 4)) * 1e6, rng.normal(size=(count, 4, 4))
    numbers, covariances = np.arange(count), roots + roots.transpose(0, 2, 1)
    estimates = Estimates(
        time=1.7e9 + 0.25,
        names=["a"] * count,
        ids=2**31 - 1 - numbers,
        status=numbers,
        stamps=1.7e9 + numbers / 7,
        poses=poses,
        covariances=covariances,
        oriented=numbers > 0,
        map_from_odom=poses,
        has_odom=numbers > 0,
        twists=poses.astype(np.float32),
        tilts=poses[:, :2].astype(np.float32),
        labels=numbers - 1,
        beacons=numbers > 0,
        suspects=numbers > 1,
    )
    message = estimates_table(estimates, "map")
    assert [(f.name, f.datatype) for f in message.fields[:3]] == [("x", 7), ("y", 7), ("z", 7)]
    for name, value in vars(decode_estimates(message)).items():
        np.testing.assert_array_equal(value, getattr(estimates, name), name)
