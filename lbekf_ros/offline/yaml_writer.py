"""Writes the YAML of fleet files, with comments, through ruamel.yaml.

Scalars have no types here, as in `fleet/file/document.py`: `007` and `no` are written as they are.
"""

import io
import re
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.error import CommentMark
from ruamel.yaml.resolver import VersionedResolver
from ruamel.yaml.scalarstring import DoubleQuotedScalarString
from ruamel.yaml.tokens import CommentToken

# What every YAML reader takes without quotes, in any context.
_PLAIN = re.compile(r"(?!null$|Null$|NULL$)[\w/][\w/.]*|[-+]?\.?\d[\d.e+-]*", re.ASCII)


class _Untyped(VersionedResolver):
    versioned_resolver: ClassVar[dict[str, Any]] = {}  # no pattern gives a scalar a type


def flow(value: Any) -> Any:
    """A value that is written on one line. None is `null`."""
    if isinstance(value, Mapping):
        node: Any = CommentedMap((flow(key), flow(one)) for key, one in value.items())
    elif isinstance(value, list | tuple):
        node = CommentedSeq(map(flow, value))
    elif value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    else:
        return str(value) if _PLAIN.fullmatch(str(value)) else DoubleQuotedScalarString(value)
    node.fa.set_flow_style()
    return node


def block(values: Mapping[str, Any] | None = None) -> Any:
    """A mapping with a line for each key."""
    return CommentedMap(flow(values or {}).items())


def add(
    parent: Any, key: str | None, value: Any, beside: str = "", above: Sequence[str] = ()
) -> None:
    """Add a key to a `block`, or with no key an item to a `CommentedSeq`. Comments begin with #."""
    after = CommentToken(f" {beside}\n", CommentMark(0)) if beside else None
    before = [CommentToken(f"{text}\n", CommentMark(0)) for text in above] or None
    if key is None:
        parent.append(value)
        parent.ca.items[len(parent) - 1] = [after, before, None, None]
    else:
        parent[flow(key)] = value
        parent.ca.items[key] = [None, before, after, None]


def dump(data: Any) -> list[str]:
    """The lines of a mapping or a list, with the items of lists indented under their keys."""
    yaml: Any = YAML()
    yaml.Resolver, yaml.width = _Untyped, 10**9
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.dump(data, stream := io.StringIO())
    lines = stream.getvalue().splitlines()
    for k in reversed(range(len(lines) - 1)):  # A comment is indented as the line that it is about.
        if lines[k].lstrip().startswith("#"):
            lines[k] = lines[k + 1].removesuffix(lines[k + 1].lstrip()) + lines[k].lstrip()
    return lines
