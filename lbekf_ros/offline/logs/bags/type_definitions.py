"""Message types for a bag's topics, also where the bag does not define them."""

import os
import re
from importlib import metadata
from pathlib import Path
from typing import Any

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.file.document import read_text
from lbekf_ros.offline.logs.bags.storage.stored_messages import ROS1, Channel, ros2_name

_TYPE = re.compile(r"[a-z]\w*/msg/\w+", re.ASCII)
_IDL_PART = re.compile(r"={80}\nIDL: .*\n")
_INCLUDE = re.compile(r"^[ \t]*#.*", re.MULTILINE)  # A bag has the included files as further parts.
_IDL = re.compile(r"^\s*module\s+\w+\s*\{", re.MULTILINE)


def require_rosbags() -> None:
    """Refuse to go on without the `rosbags` package, or with too old a release."""
    try:
        installed = metadata.version("rosbags")
        if [int(number) for number in re.findall(r"\d+", installed)[:2]] < [0, 11]:
            raise LbekfError(
                f"bags need rosbags 0.11 or later, not {installed}: pip install -U rosbags"
            )
        import rosbags.rosbag2  # noqa: F401
    except ImportError as error:
        raise LbekfError(f"bags need the rosbags package ({error}): pip install rosbags") from error


class Decoders:
    """A decoder for each of a bag's channels. Those of one definition share it."""

    def __init__(self, bag: Path) -> None:
        require_rosbags()
        self._bag = bag
        self._made: dict[tuple[str, str, str], Decoder] = {}

    def of(self, channel: Channel) -> "Decoder":
        """The channel's decoder. An `LbekfError` says why there can be none."""
        key = channel.type, channel.encoding, channel.definition
        if key not in self._made:
            self._made[key] = Decoder(channel, self._bag)
        return self._made[key]


class Decoder:
    """Decodes the messages of one type.

    ROS 2 bags from before Iron hold no definitions. Their standard types are then taken to be
    Humble's, and others are read from `PACKAGE/msg/NAME.msg`, beside the bag or in a sourced
    installation. A ROS 1 time's `secs` and `nsecs` get the names that they have in ROS 2.
    """

    def __init__(self, channel: Channel, bag: Path) -> None:
        from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

        self._type = channel.type
        self._is_ros1 = channel.encoding == ROS1
        text = channel.definition
        if channel.encoding not in ("cdr", ROS1):
            raise LbekfError(
                f"{bag}: {channel.topic!r} is serialized as {channel.encoding[:40]!r}, not by ROS"
            )
        try:
            if not text and not self._is_ros1:
                self._store = get_typestore(Stores.ROS2_HUMBLE)
                self._define(self._type, bag)
                return
            self._store = get_typestore(Stores.EMPTY)
            if self._is_ros1:
                self._store.register(get_types_from_msg(_fields_only(text), self._type))
            elif _IDL.search(text):
                for part in _IDL_PART.split(_INCLUDE.sub("", text)):
                    self._store.register(get_types_from_idl(part) if part.strip() else {})
            else:
                self._store.register(get_types_from_msg(text, self._type))
        except LbekfError:
            raise
        except Exception as error:  # the parsers raise many kinds
            raise LbekfError(f"{bag}: cannot make sense of the type {self._type!r}") from error

    def decode(self, data: bytes) -> Any:
        """The message, with a live one's attributes."""
        try:
            if self._is_ros1:
                return self._store.deserialize_ros1(data, self._type)
            return self._store.deserialize_cdr(data, self._type)
        except Exception as error:
            raise LbekfError(f"a message is damaged, or is no {self._type}") from error

    def _define(self, name: str, bag: Path) -> None:
        """Register a type, and the types of its fields, from their `.msg` files."""
        from rosbags.typesys import get_types_from_msg

        if name in self._store.fielddefs:
            return
        folder = bag if bag.is_dir() else bag.parent
        prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
        roots = [folder, folder.resolve().parent, *(Path(p, "share") for p in prefixes)]
        files = [root / f"{name}.msg" for root in roots] if _TYPE.fullmatch(name) else []
        file = next(filter(Path.is_file, files), None)
        if file is None:
            raise LbekfError(
                f"{bag} does not define {name!r}: source the workspace that has it, "
                f"or copy its definition to {folder / name}.msg"
            )
        types = get_types_from_msg(read_text(file), name)
        self._store.register(types)
        for _, (node, detail) in types[name][1]:
            inner: Any = detail
            if node.name in ("ARRAY", "SEQUENCE"):
                node, inner = inner[0]
            if node.name == "NAME":
                self._define(inner, bag)


def _fields_only(definition: str) -> str:
    """A ROS 1 definition with only its fields, since ROS 2's grammar is stricter with the rest."""
    lines = []
    for line in definition.splitlines():
        words = line.partition("#")[0].split()
        if line.startswith("==="):
            lines.append("=" * 80)
        elif len(words) == 2 and "=" not in words[1]:  # a field, or `MSG: package/Name`
            lines.append(" ".join(ros2_name(word) if "/" in word else word for word in words))
    return "\n".join(lines) + "\n"
