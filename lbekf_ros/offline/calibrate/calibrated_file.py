"""A fleet file's text with learned calibration and noise written into it."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ruamel.yaml.comments import CommentedSeq

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.calibration_section import Calibration, Prior
from lbekf_ros.fleet.file.schema import parse
from lbekf_ros.fleet.file.sensors_section import Sensors
from lbekf_ros.fleet.reports import Learned
from lbekf_ros.offline.calibrate.fleet_text import (
    GENERATED,
    UNDETERMINED,
    FleetText,
    child,
    meaning,
    spelling,
)
from lbekf_ros.offline.yaml_writer import add, block, flow

_UNKNOWN_BIAS = "unknown_bias_sigma"


def is_writable(one: Learned) -> bool:
    """Whether a fleet file may hold this value."""
    try:
        prior = Prior(float(f"{one.value:.6g}"), one.sigma)
        replace(Calibration(), **{one.quantity: prior})  # type: ignore[arg-type]
    except LbekfError:
        return False
    return math.isfinite(one.value) and abs(one.value) <= 1e4 and 0 <= one.sigma <= 1e4


def calibrated_text(
    document: FleetText,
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
        section = document.copy(child(document.root, "sensors"))
        for kind, keys in noise.items():
            written = {name: float(f"{value:.4g}") for name, value in keys.items()}
            sensors = _with_keys(sensors, kind, written)
            if not isinstance(section.get(key := spelling(section, kind)), dict):
                section[key] = flow({})
            section[key].update({spelling(section[key], n): f"{v:g}" for n, v in written.items()})
        document = document.with_section("sensors", section) if noise else document
        document = document.with_section(
            "calibration", _calibration(document, fleet, learned), _comments(remarks)
        )
        result = parse(Fleet, document.root)
    except LbekfError as error:
        raise LbekfError(f"the calibrated file would not be valid: {error}") from error
    # A slow error that has been written is no longer unknown.
    for kind in noise:
        if (unknown := getattr(getattr(result.sensors, kind), _UNKNOWN_BIAS, None)) is not None:
            sensors = _with_keys(sensors, kind, {_UNKNOWN_BIAS: unknown})
    if meaning(result) != meaning(replace(fleet, sensors=sensors, calibration=result.calibration)):
        raise LbekfError("cannot update the fleet file safely: write it without aliases")
    return document.text


def _with_keys(sensors: Sensors, kind: str, keys: Mapping[str, float]) -> Sensors:
    return replace(sensors, **{kind: replace(getattr(sensors, kind), **keys)})


def _calibration(document: FleetText, fleet: Fleet, learned: Sequence[Learned]) -> Any:
    """The section: what was declared and not learned, and then what was learned."""
    section, roster = child(document.root, "calibration"), fleet.roster
    shared = {one.quantity for one in learned if not one.of}
    top, each = document.copy(section, {"each", *shared}, unfold=True), CommentedSeq()
    # A declared key goes only if a value was learned for every device that its entry selects.
    covered = {(one.quantity, roster.devices.find(one.of)) for one in learned if one.of}
    listed = child(section, "each")
    for entry, declared in zip(listed.items() if listed else (), fleet.calibration.each):
        devices = roster.select_devices(declared.of).tolist()
        names = {name.lower() for name in entry.mapping()} - {"of"}
        replaced = {n for n in names if all((n, device) in covered for device in devices)}
        if names - replaced:
            document.add(each, None, document.copy(entry, replaced, unfold=True), entry.node)
    owners = {one.of: block({"of": one.of}) for one in learned if one.of}
    for one in learned:
        prior = flow({"value": f"{one.value:.6g}", "sigma": f"{one.sigma:.3g}"})
        add(owners.get(one.of, top), one.quantity, prior, "" if one.determined else UNDETERMINED)
    each.extend(owners.values())
    if each:
        top["each"] = each
    return top


def _comments(remarks: Sequence[str]) -> list[str]:
    texts = ("".join(c if c.isprintable() else "?" for c in remark) for remark in remarks)
    parts = (part for text in texts for part in textwrap.wrap(text, 84, break_on_hyphens=False))
    return [GENERATED + part for part in parts]
