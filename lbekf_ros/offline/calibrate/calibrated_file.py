"""A fleet file's text with learned calibration and noise written into it."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.calibration_section import Calibration, Prior
from lbekf_ros.fleet.file.document import Entry
from lbekf_ros.fleet.file.schema import parse
from lbekf_ros.fleet.reports import Learned
from lbekf_ros.offline.calibrate.yaml_edits import YamlText, child, one_line, quoted, with_comment

UNDETERMINED = "the log could not determine this"
_GENERATED = "calibrate: "  # starts the comments that the next calibration replaces
_Row = tuple[str, str]  # `key: value`, and its comment


def is_writable(one: Learned) -> bool:
    """Whether a fleet file may hold this value."""
    try:
        prior = Prior(float(f"{one.value:.6g}"), one.sigma)
        replace(Calibration(), **{one.quantity: prior})  # type: ignore[arg-type]
    except LbekfError:
        return False
    return math.isfinite(one.value) and abs(one.value) <= 1e4 and 0 <= one.sigma <= 1e4


def calibrated_text(
    document: YamlText,
    learned: Sequence[Learned],
    noise: Mapping[str, Mapping[str, float]],
    remarks: Sequence[str] = (),
) -> str:
    """The text with `calibration` and `sensors` updated. `remarks` become comments.

    The result is read back, and must differ from the input in nothing else.
    """
    fleet = parse(Fleet, document.root)
    sensors = fleet.sensors
    try:
        document = document.unshared("sensors") if noise else document
        for kind, keys in noise.items():
            written = {name: float(f"{value:.4g}") for name, value in keys.items()}
            sensors = replace(sensors, **{kind: replace(getattr(sensors, kind), **written)})
            for name, value in written.items():
                document = document.with_value(("sensors", kind, name), f"{value:g}")
        document = document.unshared("calibration")
        document = document.with_section(
            "calibration", _calibration_lines(document, fleet, learned, remarks)
        )
        result = parse(Fleet, document.root)
    except LbekfError as error:
        raise LbekfError(f"the calibrated file would not be valid: {error}") from error
    expected = replace(fleet, sensors=sensors, calibration=result.calibration, simulation=None)
    if replace(result, simulation=None) != expected:
        raise LbekfError("cannot update the fleet file safely: write it without aliases")
    return document.text


def _calibration_lines(
    document: YamlText, fleet: Fleet, learned: Sequence[Learned], remarks: Sequence[str]
) -> list[str]:
    """The section: what was declared and not learned, and then what was learned."""
    section = child(document.root, "calibration")
    comments = document.comments("calibration")
    roster = fleet.roster
    by_owner: dict[str, list[_Row]] = {}
    for one in learned:
        pair = f"{one.quantity}: {{value: {one.value:.6g}, sigma: {one.sigma:.3g}}}"
        by_owner.setdefault(one.of, []).append((pair, "" if one.determined else UNDETERMINED))
    covered = {(one.quantity, roster.devices.find(one.of)) for one in learned if one.of}

    def kept(entry: Entry | None, dropped: set[str]) -> list[_Row]:
        """The entry's keys but for `dropped`. Each takes its comment out of `comments`."""
        pairs = {} if entry is None or entry.is_empty else entry.mapping()
        return [
            (f"{name}: {one_line(value.node)}", comments.pop(value.node.start_mark.line, ""))
            for name, value in pairs.items()
            if name.lower() not in dropped and not value.is_empty
        ]

    top = kept(section, {"each", *(one.quantity for one in learned if not one.of)})
    top += by_owner.pop("", [])
    # A declared key goes only if a value was learned for every device that its entry selects.
    each = []
    listed = child(section, "each")
    for entry, declared in zip(listed.items() if listed else (), fleet.calibration.each):
        devices = roster.select_devices(declared.of).tolist()
        names = {name.lower() for name in entry.mapping()}
        replaced = {n for n in names if all((n, device) in covered for device in devices)}
        if names - replaced - {"of"}:
            each.append(kept(entry, replaced - {"of"}))
    each += [[(f"of: {quoted(owner)}", ""), *rows] for owner, rows in by_owner.items()]

    # The user's remaining comments move to the top of the section.
    notes = [text for text in comments.values() if not text.startswith(_GENERATED)]
    notes = [text for text in notes if text != UNDETERMINED]
    for remark in remarks:
        printable = "".join(c if c.isprintable() else "?" for c in remark)
        notes += [
            _GENERATED + part for part in textwrap.wrap(printable, 84, break_on_hyphens=False)
        ]
    rows = _flow_style(top, each) if document.is_flow("calibration") else _block_style(top, each)
    return [f"# {note}" for note in notes] + [with_comment(*row) for row in rows]


def _block_style(top: list[_Row], each: list[list[_Row]]) -> list[_Row]:
    rows = list(top)
    if each:
        rows.append(("each:", ""))
    for entry in each:
        for number, (pair, comment) in enumerate(entry):
            head = "  - " if number == 0 else "    "
            rows.append((head + pair, comment))
    return rows


def _flow_style(top: list[_Row], each: list[list[_Row]]) -> list[_Row]:
    rows = [(pair + ",", comment) for pair, comment in top]
    if each:
        rows.append(("each: [", ""))
        for entry in each:
            for number, (pair, comment) in enumerate(entry):
                head = "  { " if number == 0 else "    "
                tail = " }," if number == len(entry) - 1 else ","
                rows.append((head + pair + tail, comment))
        rows.append(("]", ""))
    return rows
