"""A fleet file's text, in which whole sections are replaced. The others stay as they were written.

ruamel.yaml writes the new sections, but does not read the file. Its reader drops comments between
brackets and above `---`, and refuses tabs.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import yaml
from ruamel.yaml.comments import CommentedSeq

from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.document import LOADER, Entry, parse_document
from lbekf_ros.fleet.file.sensors_section import Sensors
from lbekf_ros.offline.yaml_writer import add, block, dump, flow

GENERATED = "# calibrate: "  # starts the comments that the next calibration replaces
UNDETERMINED = "# the log could not determine this"  # goes when its value goes
_BREAK = re.compile("[\n\x85\u2028\u2029]")  # what YAML counts as the end of a line


def child(entry: Entry | None, name: str) -> Entry | None:
    """The value of a key in any letter case, if it has one."""
    children = entry.mapping() if entry else {}
    return next((v for k, v in children.items() if k.lower() == name and not v.is_empty), None)


def spelling(mapping: Collection[str], name: str) -> str:
    """A key as the mapping has it, in whatever letter case; or as it is, if it is new."""
    return next((key for key in mapping if key.lower() == name), name)


def meaning(fleet: Fleet) -> tuple[Fleet, list[Sensors]]:
    """A fleet in a form that compares by value, which the entries kept as YAML do not."""
    robots = tuple(replace(group, sensors=None) for group in fleet.robots)
    return replace(fleet, robots=robots, simulation=None), fleet.own_sensors


class FleetText:
    """A document and its comments. Every line ends in a newline. An edit gives a new document."""

    def __init__(self, text: str, source: str) -> None:
        self.text = text
        self.root = parse_document(text, source)
        self._lines = _BREAK.split(text)[:-1]
        self._ends = _ends_of_content(text)
        found = (re.search("#.*", s[self._ends.get(k, 0) :]) for k, s in enumerate(self._lines))
        self._comments = {
            k: c[0].rstrip() for k, c in enumerate(found) if c and not c[0].startswith(GENERATED)
        }
        self._uncopied = dict(self._comments)
        # Where the sections begin is known only if each has a key at the start of a line.
        pairs = self.root.node.value if isinstance(self.root.node, yaml.MappingNode) else ()
        self._starts = {str(key.value).strip(): key.start_mark.line for key, _ in pairs}
        if "<<" in self._starts or getattr(self.root.node, "flow_style", False):
            self._starts = {}

    def copy(self, entry: Entry | None, without: Collection[str] = (), unfold: bool = False) -> Any:
        """An entry for `with_section`, with its aliases expanded. A comment is copied only once.

        Args:
            without: keys to leave out, in lower case.
            unfold: whether to give each key a line, even if the entry has only one line.
        """
        if entry is None:
            return block()
        node = entry.node
        if entry.is_text:
            return flow(None if entry.is_empty else node.value)
        folded = node.flow_style and node.start_mark.line == node.end_mark.line and not unfold
        if isinstance(node, yaml.SequenceNode):
            parent = CommentedSeq()
            for item in entry.items():
                self.add(parent, None, self.copy(item), None if folded else item.node)
        else:
            parent, keys = block(), {id(value): key for key, value in node.value}
            for key, one in entry.mapping().items():
                if key.lower() not in without:
                    place = None if folded else keys.get(id(one.node), one.node)
                    self.add(parent, key, self.copy(one), place)
        if folded:
            parent.fa.set_flow_style()
        return parent

    def add(self, parent: Any, key: str | None, value: Any, node: Any, remark: str = "") -> None:
        """Add a key or an item, with the comments above and beside `node`, if that is not None."""
        above, beside = [], ""
        if node is not None:
            line, column = node.start_mark.line, node.start_mark.column
            previous = next((k for k in reversed(range(line)) if k in self._ends), -1)
            # Those above a list's item are not its first key's, nor those at a section's top.
            owns = key is None or not self._lines[line][:column].strip()
            if owns and previous not in self._starts.values():
                above = [self._uncopied.pop(k, "") for k in range(previous + 1, line)]
            beside = self._uncopied.pop(line, "")
        above += [beside] if remark else []
        add(parent, key, value, remark or beside, list(filter(None, above)))

    def with_section(self, name: str, value: Any, remarks: Sequence[str] = ()) -> "FleetText":
        """With a top-level key's value replaced or added, and these comments at its top."""
        if not self._starts:
            lines = dump(FleetText(self.text, self.root.source).copy(self.root, unfold=True))
            lines = self._lost(range(len(self._lines)), lines) + lines
            return self._of(lines).with_section(name, value, remarks)
        name = spelling(self._starts, name)
        values = {name: value}
        gone = set(self._extent(name))
        for key, entry in self.root.mapping().items():  # Aliases into those lines become copies.
            if key != name and not gone.isdisjoint(_lines_of(entry.node)):
                values[key] = self.copy(entry)
                gone.update(self._extent(key))
        lines = list(self._lines)
        indent = " " * self.root.node.value[0][0].start_mark.column
        for key in sorted(values, key=lambda key: -self._extent(key).start):
            old, new = self._extent(key), dump({key: values[key]})
            notes = [*self._lost(old, new), *(remarks if key == name else ())]
            new = [new[0], *(f"  {note}" for note in notes), *new[1:]] if new[1:] else notes + new
            lines[old.start : old.stop] = [""] * (not old) + [indent + line for line in new]
        return self._of(lines)

    def _of(self, lines: list[str]) -> "FleetText":
        return FleetText("\n".join(lines) + "\n", self.root.source)

    def _extent(self, key: str) -> range:
        """A section's lines, up to its last value. A new one has none, and follows all others."""
        start, end = self._starts.get(key), self.root.node.end_mark.line
        if start is not None:
            end = min((line for line in self._starts.values() if line > start), default=end)
        stop = max(line for line in self._ends if line < end) + 1
        return range(stop if start is None else start, stop)

    def _lost(self, old: range, new: list[str]) -> list[str]:
        """The comments on the `old` lines that the `new` ones lack."""
        had = Counter(self._comments.get(line, UNDETERMINED) for line in old)
        del had[UNDETERMINED]
        ends = _ends_of_content("\n".join(new))
        kept = Counter(line[ends.get(k, 0) :].strip() for k, line in enumerate(new))
        return list((had - kept).elements())


def _ends_of_content(text: str) -> dict[int, int]:
    """For each line that holds more than a comment, the column from which one may follow."""
    ends: dict[int, int] = {}
    for token in yaml.scan(text, LOADER):
        start, end = token.start_mark, token.end_mark
        if start.index < end.index:
            ends |= dict.fromkeys(range(start.line, end.line), len(text))
            if getattr(token, "style", None) in ("|", ">"):
                ends[start.line] = start.column
            elif end.column:
                ends[end.line] = end.column
    return ends


def _lines_of(node: Any) -> Iterator[int]:
    """The lines on which a node and all within it were written, which aliases may lead to."""
    yield node.start_mark.line
    for item in () if isinstance(node, yaml.ScalarNode) else node.value:
        for part in item if isinstance(item, tuple) else [item]:
            yield from _lines_of(part)
