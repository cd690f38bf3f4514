"""Changes to YAML text that leave the rest of it, comments included, as it was written."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import yaml

from lbekf_ros.fleet.file.document import LOADER, Entry, parse_document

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


def with_comment(line: str, comment: str) -> str:
    """`line`, followed by the comment if there is one."""
    return f"{line}  # {comment}" if comment else line


def child(entry: Entry | None, name: str) -> Entry | None:
    """The value of a key in any letter case, if there is one."""
    children = {} if entry is None or entry.is_empty else entry.mapping()
    return next((value for key, value in children.items() if key.lower() == name), None)


class YamlText:
    """A document, and where its nodes lie. Every line ends in a newline. Edits give a new one."""

    def __init__(self, text: str, source: str) -> None:
        self.text = text
        self.root = parse_document(text, source)
        self._source = source
        self._line_starts = [0, *(found.end() for found in _BREAK.finditer(text))]
        tokens = ((self._span(token), token) for token in yaml.scan(text, LOADER))
        self._tokens = [(start, end, token) for (start, end), token in tokens if start < end]

    def unshared(self, section: str) -> "YamlText":
        """With the aliases into or out of a section expanded, so that it can be edited alone."""
        if (entry := child(self.root, section)) is None:
            return self
        start, end = self._span(entry.node)
        events = (e for e in yaml.parse(self.text, LOADER) if isinstance(e, yaml.NodeEvent))
        text = self.text
        # From the end, so that a replacement does not shift the spans that are still to come.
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
        if rest and not entry.is_empty:
            return self._with_key(entry.node, f"{rest[0]}: {_nested(rest[1:], value)}")
        start, end = self._span(entry.node)
        space = " " if start == end else ""  # A key without a value ends at its colon.
        return self._spliced(start, end, space + _nested(rest, value))

    def is_flow(self, section: str) -> bool:
        """Whether a top-level key stands, or would stand, between braces."""
        return bool(self._find_key(section)[0].flow_style)

    def with_section(self, section: str, lines: Sequence[str]) -> "YamlText":
        """With a top-level key's value replaced by `lines`, in the style that `is_flow` tells."""
        return self._with_lines(section, lines, "{}")

    def with_list(self, section: str, items: Sequence[tuple[str, str]]) -> "YamlText":
        """With a top-level key's value replaced by a list of one-line items and their comments."""
        form = "{}," if self.is_flow(section) else "- {}"
        lines = [with_comment(form.format(item), comment) for item, comment in items]
        return self._with_lines(section, lines, "[]")

    def _with_lines(self, section: str, lines: Sequence[str], brackets: str) -> "YamlText":
        mapping, key, value = self._find_key(section)
        indent = "\n  " + " " * (0 if mapping.flow_style else self._column(mapping))
        body = indent.join(lines)
        if mapping.flow_style:
            body = f": {brackets[0]}{indent}{body}{indent}{brackets[1]}"
        else:
            body = f":{indent}{body}"
        if key is None:
            return self._with_key(mapping, section + body)
        return self._spliced(*self._extent(mapping, key, value), body)

    def comments(self, section: str) -> dict[int, str]:
        """The comments that `with_section` would remove, by their line."""
        mapping, key, value = self._find_key(section)
        if key is None:
            return {}
        start, end = self._extent(mapping, key, value)
        # The scanner drops comments, so they are found in the gaps between its tokens.
        inside = [
            (first, last, token) for first, last, token in self._tokens if start <= first < end
        ]
        next_starts = [first for first, _, _ in inside[1:]] + [end]
        found = {}
        for (_, last, token), following in zip(inside, next_starts):
            for line, gap in enumerate(_BREAK.split(self.text[last:following])):
                if comment := gap.partition("#")[2].strip():
                    found[token.end_mark.line + line] = comment
        return found

    def _find_key(self, section: str) -> tuple[Any, Any, Any]:
        """The mapping that has this key, and its key and value nodes; or the root, and None."""
        if (entry := child(self.root, section)) is not None:
            for node in _as_written(self.root.node, set()):  # a merge key may have brought it
                if not isinstance(node, yaml.MappingNode):
                    continue
                for key, value in node.value:
                    if value is entry.node:
                        return node, key, value
        return self.root.node, None, None

    def _extent(self, mapping: Any, key: Any, value: Any) -> tuple[int, int]:
        """From the end of a key to the end of its value, or in block style of its last line."""
        end = self._last_token(self._span(value)[1])[0]
        return self._span(key)[1], end if mapping.flow_style else self._line_end(end)

    def _with_key(self, mapping: Any, pair: str) -> "YamlText":
        end = self._span(mapping)[1]
        if mapping.flow_style:
            at, token = self._last_token(end - 1)
            # What must come between the last token and the new key.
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
        line = self.text[self._line_starts[token.start_mark.line] :]
        return len(line) - len(line.lstrip(" "))

    def _last_token(self, limit: int) -> tuple[int, Any]:
        return next((end, token) for _, end, token in reversed(self._tokens) if end <= limit)

    def _line_end(self, end: int) -> int:
        return self.text.index("\n", end - 1)

    def _span(self, marked: Any) -> tuple[int, int]:
        # By line and column, since the marks' own index counts bytes in some builds of libyaml.
        start, end, lines = marked.start_mark, marked.end_mark, self._line_starts
        return lines[start.line] + start.column, lines[end.line] + end.column

    def _spliced(self, start: int, end: int, new: str) -> "YamlText":
        return YamlText(self.text[:start] + new + self.text[end:], self._source)


def _nested(keys: Sequence[str], value: str) -> str:
    """`{a: {b: value}}`, for the keys a and b."""
    for key in reversed(keys):
        value = f"{{{key}: {value}}}"
    return value


def _as_written(node: Any, seen: set[int]) -> Iterator[Any]:
    """The nodes in the order of the text. An alias gives its node again, but not its children."""
    yield node
    if id(node) not in seen and not isinstance(node, yaml.ScalarNode):
        seen.add(id(node))
        for item in node.value:
            for part in item if isinstance(item, tuple) else [item]:
                yield from _as_written(part, seen)
