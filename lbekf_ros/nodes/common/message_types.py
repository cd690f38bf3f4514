"""Installed message types by name, and ROS 1 messages as instances of them."""

import array
import dataclasses
import importlib
import re
from typing import Any

import numpy as np

_NESTED = re.compile(r"(\w+)/(?:msg/)?(\w+)")


class PortError(Exception):
    """A ROS 1 message has a value that its ROS 2 type cannot hold."""


def installed_type(name: str) -> Any:
    """The class for `package/msg/Name`, or None if no sourced workspace has it."""
    package, _, message = name.partition("/msg/")
    try:
        if package.isidentifier():
            return getattr(importlib.import_module(f"{package}.msg"), message)
    except (ImportError, AttributeError):
        pass
    return None


def ported(original: Any, message_type: Any) -> Any:
    """A decoded ROS 1 message as `message_type`, field by field.

    Names match without their case and underscores, as `tagId` became `tag_id`. What only ROS 1
    has, such as a header's `seq`, is left out, and what only ROS 2 has keeps its default.
    """
    if not dataclasses.is_dataclass(original):
        raise PortError(f"a plain value stands for its {message_type.__name__}")
    values = {
        _bare(field.name): getattr(original, field.name) for field in dataclasses.fields(original)
    }
    declared = message_type.get_fields_and_field_types()
    if not (shared := [name for name in declared if _bare(name) in values]):
        raise PortError(f"{message_type.__name__} has none of its fields")
    message = message_type()
    for name in shared:
        try:
            value = _value(values[_bare(name)], getattr(message, name), declared[name])
            setattr(message, name, value)
        except (AssertionError, TypeError, ValueError, OverflowError) as error:
            raise PortError(f"{name} is {declared[name]} there") from error
    return message


def _bare(name: str) -> str:
    return name.replace("_", "").lower()


def _value(value: Any, default: Any, declared: str) -> Any:
    """`value` in the form that rclpy wants. Not every release checks it before C code reads it."""
    if isinstance(default, array.array):
        return array.array(default.typecode, np.asarray(value).tolist())
    if isinstance(default, np.ndarray):
        return np.asarray(value, default.dtype).reshape(default.shape)
    if isinstance(default, list) != isinstance(value, list | np.ndarray):
        raise TypeError
    if isinstance(default, list):
        if default and len(value) != len(default):
            raise ValueError
        return [_single(item, declared) for item in value]
    return _single(value, declared)


def _single(value: Any, declared: str) -> Any:
    if nested := _NESTED.search(declared):
        return ported(value, installed_type(f"{nested[1]}/msg/{nested[2]}"))
    if "string" in declared:
        if not isinstance(value, str):
            raise TypeError
        return value
    if "octet" in declared:
        return bytes([int(value) % 256])
    if "boolean" in declared:
        return bool(value)
    if integer := re.fullmatch(r"u?int\d+", declared):
        limits = np.iinfo(integer[0])
        if value != int(value) or not limits.min <= value <= limits.max:
            raise ValueError
        return int(value)
    return float(value)
