"""A picture of the fleet as lines of text that fit a terminal."""

import textwrap
import unicodedata
from collections import Counter
from collections.abc import Sequence

from lbekf_ros.cli.status.board import NO_NODE, WELL, Picture
from lbekf_ros.fleet.phrases import listed
from lbekf_ros.fleet.readings import KINDS
from lbekf_ros.messages.status_report import Row

_HEADLINES = {WELL: "all is well", NO_NODE: "NO NODE IS HEARD"}
_SHORT_KINDS = {"odometry": "odom", "position": "pos", "relative": "rel", "heading": "yaw"}
_ADVICE, _GAP = "what to do", "  "
_LONGEST_NAME, _LONGEST_TEXT, _MOST_NODES = 24, 600, 4


def printable(text: str) -> str:
    """Names and warnings are other people's text, and must not steer the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else "?" for c in text)


def draw(picture: Picture, width: int, height: int | None = None) -> list[str]:
    """The lines. With a `height`, those robots are left out that are least in need of a look."""
    room = height or 10**9
    head = [*_wrapped(_headline(picture), width), *_cut(_of_nodes(picture, width), room // 3)]
    rows, count = picture.rows, min(len(picture.rows), room)
    while rows:
        table, notes = _table(rows[:count], width)
        notes = ["", *_cut(notes, room // 3)] if notes else []
        body = ["", *table, *_rest(rows[count:]), *notes]
        if (excess := len(head) + len(body) - room) <= 0 or not count:
            head += body
            break
        count = max(count - excess, 0)
    return [_clipped(line, width) for line in head[:room]]


def _headline(picture: Picture) -> str:
    parts = [_HEADLINES.get(picture.exit_status, "TROUBLE")]
    for is_anchor, what in ((False, "robots"), (True, "anchors")):
        if states := Counter(row.state for row in picture.rows if row.is_anchor == is_anchor):
            parts.append(f"{what}: " + listed(f"{n} {state}" for state, n in states.items()))
    return " | ".join(parts)


def _of_nodes(picture: Picture, width: int) -> list[str]:
    """The nodes, and each problem once, after those that have it."""
    nodes = (
        f"{node.label} " + ("silent" if node.is_silent else f"{node.report.rate_hz:.3g} Hz")
        for node in picture.nodes
    )
    texts = [f"nodes: {listed(nodes, _MOST_NODES)}"] * bool(picture.nodes)
    labels: dict[str, list[str]] = {}
    for node in picture.nodes:
        for problem in node.problems:
            labels.setdefault(problem, []).append(node.label)
    texts += [f"! {problem}" for problem in picture.problems]
    texts += [f"! {listed(some, _MOST_NODES)}: {problem}" for problem, some in labels.items()]
    return [line for text in texts for line in _wrapped(text, width)]


def _table(rows: Sequence[Row], width: int) -> tuple[list[str], list[str]]:
    """The heading and the rows; and as numbered notes, the advice that is too long for its row."""
    found = {kind for row in rows for kind in row.rates_hz}
    kinds = [kind for kind in KINDS if kind in found]
    while True:  # A narrow terminal loses rates.
        heading = ["name", "state", "sigma", "heard", "links"]
        heading += [f"{_SHORT_KINDS.get(kind, kind)}/s" for kind in kinds]
        cells = [heading, *(_cells(row, kinds) for row in rows)]
        widths = [max(map(_width, column)) for column in zip(*cells)]
        left = width - sum(widths) - len(_GAP) * len(widths)
        if left >= len(_ADVICE) or not kinds:
            break
        kinds.pop()

    numbers: dict[str, int] = {}
    advice = [_ADVICE]
    for row in rows:
        text = printable(" | ".join(row.advice))
        if _width(text) > left:
            marks = "".join(f"[{numbers.setdefault(one, len(numbers) + 1)}]" for one in row.advice)
            text = f"{marks} {text.partition(';')[0]}"
        advice.append(text)
    lines = [
        _GAP.join([*map(_padded, own, widths, range(len(own))), text]).rstrip()
        for own, text in zip(cells, advice)
    ]
    notes = [line for text, k in numbers.items() for line in _wrapped(f"[{k}] {text}", width)]
    return lines, notes


def _cells(row: Row, kinds: Sequence[str]) -> list[str]:
    links = "-" if row.links is None else str(row.links)
    return [
        _clipped(printable(row.name), _LONGEST_NAME),
        _clipped(printable(row.state), _LONGEST_NAME),
        "-" if row.sigma_m is None else f"{row.sigma_m:.{2 * (row.sigma_m < 100)}f} m",
        _age(row.heard_s),
        f"({row.suspect_links}?) {links}" if row.suspect_links else links,
        *(_rate(row.rates_hz.get(kind)) for kind in kinds),
    ]


def _age(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    return f"{seconds:.{int(seconds < 10)}f} s" if seconds < 600 else f"{seconds / 60:.0f} min"


def _rate(hz: float | None) -> str:
    return "-" if hz is None else f"{hz:.{int(0 < hz < 3)}f}"


def _rest(rows: Sequence[Row]) -> list[str]:
    troubled = sum(bool(row.advice) for row in rows)
    how = f"{troubled} in trouble" if troubled else "all well"
    return [f"and {len(rows)} more, {how}; --once lists all"] * bool(rows)


def _cut(lines: list[str], most: int) -> list[str]:
    most = max(most, 2)
    return lines if len(lines) <= most else [*lines[: most - 1], "  ... --once has the rest"]


def _wrapped(text: str, width: int) -> list[str]:
    text = printable(text[:_LONGEST_TEXT])
    width = max(width * len(text) // max(_width(text), 1), 10)
    return textwrap.wrap(text, width, subsequent_indent="  ", break_on_hyphens=False)


def _width(text: str) -> int:
    """In a terminal's columns."""
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(bool(unicodedata.combining(c)) for c in text)


def _padded(text: str, width: int, column: int) -> str:
    """Words stand to the left, and numbers to the right."""
    space = " " * (width - _width(text))
    return text + space if column < 2 else space + text


def _clipped(text: str, width: int) -> str:
    if _width(text) <= width:
        return text
    text = text[: max(width - 3, 0)]
    while text and _width(text) > width - 3:
        text = text[:-1]
    return (text + "...")[:width]
