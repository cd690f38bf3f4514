"""YAML as a tree of text that remembers its lines.

No scalar is given a type here. YAML 1.1 would make text of `1e-3`, false of `no` and 8 of `010`;
the schema knows better what each key holds.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import yaml

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.file.text import read_lines

LARGEST_FILE = 4_000_000  # characters
DEEPEST_NESTING = 16
MOST_VALUES = 500_000  # with every alias expanded

LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NOTHING = ("", "~", "null", "Null", "NULL")


@dataclass(frozen=True)
class Entry:
    """A node of a YAML document, with its file's name and its path of keys, for error messages."""

    node: Any
    source: str
    path: str = ""

    def refuse(self, problem: str) -> NoReturn:
        """Raise an error that names the file, the line and the key."""
        key = f"{self.path}: " if self.path else ""
        raise LbekfError(f"{self.source}, line {self.node.start_mark.line + 1}: {key}{problem}")

    @property
    def is_text(self) -> bool:
        """Whether this is a single value."""
        return isinstance(self.node, yaml.ScalarNode)

    @property
    def is_empty(self) -> bool:
        """Whether the key was left blank."""
        return self.is_text and not self.node.style and self.node.value in _NOTHING

    def text(self) -> str:
        """A single value, as it was written."""
        if not self.is_text:
            in_braces = isinstance(self.node, yaml.MappingNode) and self.node.flow_style
            advice = "; quote text that starts with {" if in_braces else ""
            self.refuse(f"expected a single value{advice}")
        if re.search("[\u2018\u2019\u201c\u201d]", self.node.value):
            self.refuse("has curly quotes; use straight ones")
        return str(self.node.value).strip()

    def items(self) -> list["Entry"]:
        """The entries of a list. Anything else is a list of one."""
        if not isinstance(self.node, yaml.SequenceNode):
            return [self]
        return [Entry(n, self.source, f"{self.path}[{k}]") for k, n in enumerate(self.node.value)]

    def mapping(self) -> dict[str, "Entry"]:
        """The entries of a mapping, with merge keys resolved. A repeated key is refused."""
        if not isinstance(self.node, yaml.MappingNode):
            self.refuse("expected keys with values, such as `key: value`")
        merged: dict[str, Entry] = {}
        own: dict[str, Entry] = {}
        for key_node, node in self.node.value:
            key = Entry(key_node, self.source, self.path)
            if key.text() == "<<":
                for base in reversed(Entry(node, self.source, self.path).items()):
                    merged.update(base.mapping())
            elif key.text() in own:
                key.refuse(f"the key {key.text()!r} is given twice")
            else:
                own[key.text()] = Entry(node, self.source, f"{self.path}.{key.text()}".lstrip("."))
        return merged | own

    def at(self, path: Sequence[str | int]) -> "Entry":
        """The entry that these lower-case keys and list indices lead to."""
        entry = self
        for step in path:
            if isinstance(step, int):
                entry = entry.items()[step]
            else:
                entry = {key.lower(): value for key, value in entry.mapping().items()}[step]
        return entry


def read_text(path: Path) -> str:
    """The text of the YAML file at `path`."""
    lines, size = [], 0
    for line in read_lines(path):
        lines.append(line)
        size += len(line)
        if size > LARGEST_FILE:
            raise LbekfError(f"{path} is over {LARGEST_FILE} characters long")
    return "".join(lines)


def parse_document(text: str, source: str) -> Entry:
    """The YAML in `text`. `source` names it in errors."""
    try:
        _check_size(text, source)
        documents = [Entry(node, source) for node in yaml.compose_all(text, LOADER)]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = mark.line if mark else text.count("\n", 0, getattr(error, "position", 0))
        problem = getattr(error, "problem", None) or getattr(error, "reason", "unreadable")
        written = "".join(text.split("\n")[line : line + 1])
        if "\t" in written:
            problem += "; indent with spaces, not tabs"
        elif re.search(r": +\{\w+\}", written):
            problem += "; quote text that starts with {"
        at = f" at {written.strip()[:40]!r}" if written.strip() else ""
        raise LbekfError(f"{source}, line {line + 1}: not valid YAML{at}: {problem}") from error
    documents = [document for document in documents if not document.is_empty]
    if not documents:
        raise LbekfError(f"{source} is empty")
    if len(documents) > 1:
        documents[1].refuse("a second YAML document; the file must hold one")
    return documents[0]


def _check_size(text: str, source: str) -> None:
    """Refuse deep nesting and exploding aliases before anything is built from them."""
    sizes: dict[str, int] = {}  # how many values each YAML anchor stands for
    opened: list[tuple[str, int]] = []  # each open collection's anchor, and the total before it
    total = 0
    for event in yaml.parse(text, LOADER):
        if isinstance(event, yaml.AliasEvent):
            recursive = any(anchor == event.anchor for anchor, _ in opened)
            total += MOST_VALUES if recursive else sizes.get(str(event.anchor), 1)
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor or "", total))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = total - before + 1
        if isinstance(event, yaml.NodeEvent):
            total += 1
        if len(opened) > DEEPEST_NESTING or total > MOST_VALUES:
            limit = f"{MOST_VALUES} values" if total > MOST_VALUES else f"{DEEPEST_NESTING} levels"
            line = event.start_mark.line if event.start_mark else 0
            raise LbekfError(f"{source}, line {line + 1}: more than {limit}")
