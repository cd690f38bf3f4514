"""Messages as a bag reader yields them, of standard types and of any that a test defines."""

import numpy as np
import pytest

typesys = pytest.importorskip("rosbags.typesys")
Nodetype = pytest.importorskip("rosbags.interfaces").Nodetype

_STORE = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)


def define(name, text):
    """Register a message type by the text of its .msg file."""
    _STORE.register(typesys.get_types_from_msg(text, name))


def message(name, /, **values):
    """A message, zero but for `values` (dicts for nested ones), after a trip through CDR."""
    return _STORE.deserialize_cdr(_STORE.serialize_cdr(_build(name, values), name), name)


def _build(name, values):
    fields = dict(_STORE.fielddefs[name][1])
    assert values.keys() <= fields.keys()
    return _STORE.types[name](
        **{key: _value(*node, values.get(key)) for key, node in fields.items()}
    )


def _value(nodetype, detail, value):
    if nodetype == Nodetype.NAME:
        return _build(detail, value or {})
    if nodetype == Nodetype.BASE:
        return value if value is not None else "" if detail[0] == "string" else 0
    item, length = detail
    if value is None:
        value = [None] * length if nodetype == Nodetype.ARRAY else []
    items = [_value(*item, each) for each in value]
    numeric = item[0] == Nodetype.BASE and item[1][0] != "string"
    return np.array(items, dtype=item[1][0]) if numeric else items


def serialized(instance, little_endian=True):
    """A message's bytes."""
    name = instance.__msgtype__
    return bytes(_STORE.serialize_cdr(instance, name, little_endian=little_endian))
