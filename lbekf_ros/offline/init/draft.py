"""A fleet file in the making, with its comments, and how it is written."""

import textwrap
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import parse_fleet
from lbekf_ros.fleet.file.log_section import FILL_IN
from lbekf_ros.messages.adapters import Adapters
from lbekf_ros.offline.yaml_writer import block, dump, flow

GUESS = "guess"

_WIDTH = 100


@dataclass
class Item:
    """An entry of a list, with a comment beside it. One that is not `active` is commented out."""

    values: dict[str, Any]
    note: str | None = None
    active: bool = True


Section: TypeAlias = list[Item | str]  # Text is a comment on what follows it.


@dataclass
class Draft:
    """The sections of a first fleet file.

    Attributes:
        source: what it was made from.
        model: the motion model, and the reason for choosing it.
        log: each item is one key.
        files: the entries of `log.files`.
        unused: a line for each thing that was seen and left out.
    """

    source: str
    model: tuple[str, str] = ("pose2d", "")
    robots: Section = field(default_factory=list)
    anchors: Section = field(default_factory=list)
    radios: Section = field(default_factory=list)
    inputs: Section = field(default_factory=list)
    log: Section = field(default_factory=list)
    files: Section = field(default_factory=list)
    unused: list[str] = field(default_factory=list)

    def text(self) -> str:
        """The file. It is checked as any fleet file is."""
        lines = _comment(f"A first fleet file, by `lbekf init` from {self.source}.")
        lines += _comment(
            f"Complete each `{FILL_IN}`, look over each `{GUESS}`, and run `lbekf check` on it."
        )
        lines += ["", *_comment(self.model[1]), f"model: {self.model[0]}"]
        for name in ("robots", "anchors", "radios", "inputs", "log"):
            if section := getattr(self, name):
                lines += ["", f"{name}:"]
                lines += [line for one in section for line in _lines(one, listed=name != "log")]
        if self.files:
            lines += ["", "log:", "  files:"]
            lines += [f"  {line}" for one in self.files for line in _lines(one, listed=True)]
        if self.unused:
            lines += ["", "# Left out:"]
            lines += [line for one in self.unused for line in _comment(one, "", "  ", "    ")]
        text = "\n".join(lines) + "\n"
        try:
            Adapters(parse_fleet(text))
        except LbekfError as error:
            raise LbekfError(f"{self.source} makes no valid fleet file: {error}") from error
        return text


def refuse_to_overwrite(out: Path) -> None:
    """Fail before any slow work is done."""
    if out.exists() or out.is_symlink():
        raise LbekfError(f"{out} exists, and is left as it is: choose another name with --out")


def write(draft: Draft, out: Path) -> list[str]:
    """Write a new file. Returns lines that tell the user what it holds, and what is left to do."""
    text = draft.text()
    refuse_to_overwrite(out)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        stream = out.open("x", encoding="utf-8")
        try:
            with stream:
                stream.write(text)
        except BaseException:
            out.unlink()  # Half a file could pass for a whole one.
            raise
    except OSError as error:
        raise LbekfError(f"cannot write {out}: {error.strerror}") from error
    fleet = parse_fleet(text)
    robots, anchors = len(fleet.roster.select(())), int(fleet.roster.is_station.sum())
    report = [f"wrote {out}: robots {robots}, anchors {anchors}, inputs {len(fleet.inputs)}"]
    for mark, what in ((FILL_IN, "to fill in"), (GUESS, "guesses to look over")):
        numbers = [str(k) for k, line in enumerate(text.split("\n"), 1) if f"# {mark}:" in line]
        if numbers:
            noun = "lines" if len(numbers) > 1 else "line"
            report.append(f"{what}: {noun} {', '.join(numbers)}")
    return report


def _lines(entry: Item | str, listed: bool) -> list[str]:
    """An entry as YAML: an item of a list if `listed`, or else keys of a mapping."""
    if isinstance(entry, str):
        return _comment(entry, "  ")
    lines = dump([flow(entry.values)]) if listed else [f"  {s}" for s in dump(block(entry.values))]
    if listed and len(lines[0]) > _WIDTH - 2:
        lines = dump([block(entry.values)])
    if not entry.active:
        lines = [f"  # {line[2:]}" for line in lines]
    note = _comment(entry.note or "")
    if len(lines) == len(note) == 1:
        beside = f"{lines[0]}  {note[0]}"
        if len(beside) <= _WIDTH:
            return [beside]
    return _comment(entry.note or "", "  ") + lines


def _comment(text: str, indent: str = "", first: str = "", later: str = "") -> list[str]:
    """Comment lines. No name from a log can break out of them."""
    text = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.wrap(
        text,
        _WIDTH,
        initial_indent=f"{indent}# {first}",
        subsequent_indent=f"{indent}# {later}",
        break_long_words=False,
        break_on_hyphens=False,
    )
