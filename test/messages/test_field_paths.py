import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.bagged_messages import define, message

from lbekf_ros.errors import LbekfError
from lbekf_ros.messages.field_paths import FieldPath, read_columns

define("mesh_msgs/msg/Tag", "uint8 id\nstring[] peers\nfloat32[] metres")
define("mesh_msgs/msg/Round", "uint8 LIMIT=3\nuint8 site\nint16[2] pair\nTag[] tags")
TAGS = [
    {"id": 1, "peers": ["a", "b"], "metres": [1.5, 2.5]},
    {"id": 2},
    {"id": 3, "peers": ["c"], "metres": [3.5]},
]
ROUND = message("mesh_msgs/msg/Round", site=9, pair=[4, 5], tags=TAGS)


def read(limit=10, source=ROUND, **texts):
    return read_columns({name: FieldPath(text) for name, text in texts.items()}, source, limit)


def test_nested_and_parallel_lists_become_rows():
    assert read(s="site", a="tags[].id", b="tags[].peers[]", c="tags[].metres[]") == {
        "s": [9, 9, 9],
        "a": [1, 1, 3],
        "b": ["a", "b", "c"],
        "c": [1.5, 2.5, 3.5],
    }


def test_indices_and_constants_are_single_values():
    found = read(a="pair[1]", b="tags[2].metres[0]", c="7", d="1e-2")
    assert found == {"a": 5, "b": 3.5, "c": 7, "d": 0.01}


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        ({"a": "tags[].dis"}, "no dis in Tag, which has id, peers, metres$"),
        ({"a": "LIMIT"}, "which has site, pair, tags$"),
        ({"a": "tags.id"}, r"write tags\[\]"),
        ({"a": "site[0]"}, "not a list"),
        ({"a": "site.real"}, "no real in a plain int"),
        ({"a": "tags[]"}, "stops short"),
        ({"a": "pair[2]"}, "only 2"),
        ({"a": "pair[]", "b": "tags[].id"}, "differ in length"),
        ({"a": "tags[].id", "limit": 2}, "over the limit"),
        ({"a": "__class__"}, "not a field path"),
        ({"a": "tags[0]._id"}, "not a field path"),
    ],
)
def test_refusal_says_what_there_is(texts, cause):
    with pytest.raises(LbekfError, match=cause):
        read(**texts)


PARTS = ["tags[]", "tags[0]", "tags[7]", "tags", "id", "peers[]", "metres[]", "metres[1]", "site"]
PARTS += ["pair[]", "pair[-1]", "__dict__", "T", "real", "", "[]", "9" * 30]
PATHS = st.lists(st.sampled_from(PARTS), min_size=1, max_size=3).map(".".join) | st.text(max_size=9)


@settings(derandomize=True, deadline=None, database=None, max_examples=400)
@given(PATHS, PATHS | st.just("tags[].id"))
def test_any_path_gives_plain_values_or_a_refusal(first, second):
    try:
        columns = read(a=first, b=second)
    except LbekfError as error:
        assert "\n" not in str(error)
    else:
        a, b = (value if isinstance(value, list) else [value] for value in columns.values())
        assert len(a) == len(b)
        assert {type(value) for value in a + b} <= {int, float, str}
