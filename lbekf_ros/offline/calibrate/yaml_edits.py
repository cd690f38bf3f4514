"""Changes to YAML text that leave the rest of it, comments included, as it was written."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import yaml

from lbekf_ros.fleet.file.document import Entry, parse_document

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_BREAK = re.compile("[\n\x85\u2028\u2029]")  # what YAML counts as the end of a line


def quoted(text: str) -> str:
    """`text` as a scalar that reads the same in any context."""
    plain = re.fullmatch(r"[-+]?\w[\w.+-]*", text, re.ASCII) and text.lower() != "null"
    return text if plain else json.dumps(text, ensure_ascii=False)


def one_line(node: Any) -> str:
    """A node in flow style, with its aliases expanded."""
    if isinstance(node, yaml.MappingNode):
        return "{" + ", ".join(f"{one_line(k)}: {one_line(v)}" for k, v in node.value) + "}"
    if isinstance(node, yaml.SequenceNode):
        return "[" + ", ".join(map(one_line, node.value)) + "]"
    return "null" if Entry(node, "").is_empty else quoted(node.value)


def child(entry: Entry | None, name: str) -> Entry | None:
    """The value of a key in any letter case, if there is one."""
    children = {} if entry is None or entry.is_empty else entry.mapping()
    return next((value for key, value in children.items() if key.lower() == name), None)


class YamlText:
    """A document, and where its nodes lie. Every line ends in a newline. Edits give a new one."""

    def __init__(self, text: str, source: str) -> None:
        self.text, self.root, self._source = text, parse_document(text, source), source
        self._lines = [0, *(found.end() for found in _BREAK.finditer(text))]
        tokens = ((self._span(token), token) for token in yaml.scan(text, _LOADER))
        self._tokens = [(start, end, token) for (start, end), token in tokens if start < end]

    def unshared(self, section: str) -> "YamlText":
        """With copies for the aliases that lead into or out of a section, so that it may change."""
        if (entry := child(self.root, section)) is None:
            return self
        start, end = self._span(entry.node)
        events = (e for e in yaml.parse(self.text, _LOADER) if isinstance(e, yaml.NodeEvent))
        text = self.text
        for event, node in reversed(list(zip(events, _as_written(self.root.node, set())))):
            first, last = self._span(event)
            touches = start <= first < end or start <= self._span(node)[0] < end
            if isinstance(event, yaml.AliasEvent) and touches:
                text = text[:first] + one_line(node) + text[last:]
        return YamlText(text, self._source)

    def with_value(self, path: Sequence[str], value: str) -> "YamlText":
        """With the scalar at `path` set. The keys that lead there are added if need be."""
        entry, rest = self.root, list(path)
        while rest and (found := child(entry, rest[0])) is not None:
            entry, rest = found, rest[1:]
        adding = bool(rest) and not entry.is_empty
        for name in reversed(rest[adding:]):
            value = f"{{{name}: {value}}}"
        if adding:
            return self._with_key(entry.node, f"{rest[0]}: {value}")
        start, end = self._span(entry.node)
        return self._spliced(start, end, " " * (start == end) + value)

    def is_flow(self, section: str) -> bool:
        """Whether a top-level key stands, or would stand, between braces."""
        return bool(self._holder(section)[0].flow_style)

    def with_section(self, section: str, lines: Sequence[str]) -> "YamlText":
        """With a top-level key's value replaced by `lines`, in the style that `is_flow` tells."""
        return self._with_lines(section, lines, "{}")

    def with_list(self, section: str, items: Sequence[tuple[str, str]]) -> "YamlText":
        """With a top-level key's value replaced by a list of one-line items and their comments."""
        form = "{}," if self.is_flow(section) else "- {}"
        lines = [form.format(item) + f"  # {comment}" * bool(comment) for item, comment in items]
        return self._with_lines(section, lines, "[]")

    def _with_lines(self, section: str, lines: Sequence[str], brackets: str) -> "YamlText":
        holder, key, value = self._holder(section)
        indent = "\n  " + " " * (0 if holder.flow_style else self._column(holder))
        body = indent.join(lines)
        if holder.flow_style:
            body = f": {brackets[0]}{indent}{body}{indent}{brackets[1]}"
        else:
            body = f":{indent}{body}"
        if key is None:
            return self._with_key(holder, section + body)
        return self._spliced(*self._extent(holder, key, value), body)

    def comments(self, section: str) -> dict[int, str]:
        """The comments that `with_section` would remove, by their line."""
        holder, key, value = self._holder(section)
        if key is None:
            return {}
        start, end = self._extent(holder, key, value)
        inside = [(a, b, token) for a, b, token in self._tokens if start <= a < end]
        found = {}
        for (_, last, token), following in zip(inside, [*(a for a, _, _ in inside[1:]), end]):
            for line, gap in enumerate(_BREAK.split(self.text[last:following])):
                if comment := gap.partition("#")[2].strip():
                    found[token.end_mark.line + line] = comment
        return found

    def _holder(self, section: str) -> tuple[Any, Any, Any]:
        """The mapping that has this key, and its key and value nodes; or the root, and None."""
        if (entry := child(self.root, section)) is not None:
            for node in _as_written(self.root.node, set()):  # a merge key may have brought it
                for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
                    if value is entry.node:
                        return node, key, value
        return self.root.node, None, None

    def _extent(self, holder: Any, key: Any, value: Any) -> tuple[int, int]:
        """From the end of a key to the end of its value, in block style with that line's rest."""
        end = self._last_token(self._span(value)[1])[0]
        return self._span(key)[1], end if holder.flow_style else self._line_end(end)

    def _with_key(self, mapping: Any, pair: str) -> "YamlText":
        end = self._span(mapping)[1]
        if mapping.flow_style:
            at, token = self._last_token(end - 1)
            joints = {"{": "", ",": " ", ":": " , "}
            return self._spliced(at, at, joints.get(token.id, ", ") + pair)
        at = self._line_end(self._last_token(end)[0])
        gap = "\n\n" if mapping is self.root.node else "\n"
        return self._spliced(at, at, gap + " " * self._column(mapping) + pair)

    def _column(self, mapping: Any) -> int:
        """A block mapping's indentation. Its own mark may be that of an anchor before it."""
        start = self._span(mapping)[0]
        properties = (yaml.AnchorToken, yaml.TagToken)
        token = next(t for a, _, t in self._tokens if a >= start and not isinstance(t, properties))
        line = self.text[self._lines[token.start_mark.line] :]
        return len(line) - len(line.lstrip(" "))

    def _last_token(self, limit: int) -> tuple[int, Any]:
        return next((end, token) for _, end, token in reversed(self._tokens) if end <= limit)

    def _line_end(self, end: int) -> int:
        return self.text.index("\n", end - 1)

    def _span(self, marked: Any) -> tuple[int, int]:
        # By line and column, since the marks' own index counts bytes in some builds of libyaml.
        start, end = marked.start_mark, marked.end_mark
        return self._lines[start.line] + start.column, self._lines[end.line] + end.column

    def _spliced(self, start: int, end: int, new: str) -> "YamlText":
        return YamlText(self.text[:start] + new + self.text[end:], self._source)


def _as_written(node: Any, seen: set[int]) -> Iterator[Any]:
    """The nodes in the order of the text. An alias gives its node again, but not its children."""
    yield node
    if id(node) not in seen and not isinstance(node, yaml.ScalarNode):
        seen.add(id(node))
        for item in node.value:
            for part in item if isinstance(item, tuple) else [item]:
                yield from _as_written(part, seen)
