"""Writes docs/fleet-file.md from the dataclasses that define the fleet file.

python -m scripts.fleet_reference
"""

import dataclasses
from pathlib import Path
from typing import get_args

from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file import agents_section, calibration_section, document, text
from lbekf_ros.fleet.file.schema import hints
from lbekf_ros.simulation.settings import Simulation

PAGE = Path(__file__).resolve().parents[1] / "docs" / "fleet-file.md"
HEAD = f"""\
# Fleet file reference

<!-- Written by scripts/fleet_reference.py. Change the dataclasses, not this page. -->

One YAML file describes the robots, their sensors and the filter. [The guide](connect.md) builds one
up, and `lbekf check FILE` validates it. Only `robots` is required.

- Units are SI unless a key says otherwise. Yaw runs counter-clockwise from east.
- A list of one may be written without its brackets. Quote text that starts with `{{`, and inside
  `{{...}}` or `[...]` any text that holds braces or brackets.
- Keys, choices, names and ids may be in any letter case. `1e-3` is a number, and `no` or `010` as a
  name is text. UTF-8 and UTF-16 are read, with any line ends.
- A file may have {document.LARGEST_FILE:,} characters, {text.LONGEST_LINE:,} of them on one line, \
{document.DEEPEST_NESTING} levels,
  {document.MOST_VALUES:,} values with its aliases expanded, and \
{agents_section.MOST_AGENTS:,} robots and anchors.
"""


def section_in(kind, name=None):
    """The dataclass inside a type such as `tuple[Robots, ...] | None`, if there is one."""
    if kind is document.Entry:
        return Simulation if name == "simulation" else None
    if dataclasses.is_dataclass(kind):
        return kind
    return next(filter(None, (section_in(part, name) for part in get_args(kind))), None)


def shown(value):
    if isinstance(value, tuple):
        return f"[{', '.join(map(shown, value))}]"
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def prior(name):
    parts = calibration_section.DEFAULTS[name]._asdict().items()
    return f"`{{{', '.join(f'{key}: {shown(part)}' for key, part in parts if part is not None)}}}`"


def allowed(kind, rules):
    if rules["choices"]:
        return ", ".join(f"`{choice}`" for choice in rules["choices"])
    if not {kind, *get_args(kind)} & {int, float} or rules["low"] == -1e9:
        return ""
    low, high = (f"{rules[end]:.10g}" for end in ("low", "high"))
    return f"{low} to {high}" if rules["high"] != 1e9 else f"≥ {low}"


def pages(section, path, defaults=None, outer=()):
    """The Markdown of a section, and then of the sections inside it.

    The fields that it shares with the `outer` section are only named.
    """
    rows, inner, fields = [], [], dataclasses.fields(section)
    if shared := [field.name for field in fields if field in outer]:
        rows.append(f"| `{shared[0]}` to `{shared[-1]}` |  |  | As in the table above. |")
    for field in (field for field in fields if field not in outer):
        kind = hints(section)[field.name]
        default = getattr(defaults, field.name) if defaults else field.default
        name, cell = f"`{field.name}`", ""
        if child := section_in(kind, field.name):
            where = f"{path}.{field.name}".lstrip(".")
            name = f"[{name}](#{where.replace('.', '')})"
            inner += pages(child, where, default if isinstance(default, child) else None, fields)
        elif isinstance(default, calibration_section.Prior):
            cell = prior(field.name)
        elif default not in (None, (), dataclasses.MISSING):
            cell = f"`{shown(default)}`"
        if default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING:
            cell = "required"
        rows.append(
            f"| {name} | {cell} | {allowed(kind, field.metadata)} | {field.metadata['doc']} |"
        )
    summary = " ".join(section.__doc__.split())
    title = f"{'###' if '.' in path else '##'} {path}\n\n{summary}" if path else "## Top level"
    return [
        f"{title}\n\n| key | default | allowed | meaning |\n|---|---|---|---|",
        *rows,
        "",
        *inner,
    ]


def reference():
    return "\n".join([HEAD, *pages(Fleet, "")])


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
