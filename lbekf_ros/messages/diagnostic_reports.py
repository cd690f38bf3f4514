"""The statuses on `/diagnostics` that follow from the `Localizer`'s health, live or in a bag."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from lbekf_ros.fleet.phrases import listed
from lbekf_ros.fleet.reports import SILENCE, Health, Learned

SEPARATOR = " | "  # between the findings in one diagnostic message
Report = tuple[list[str], Mapping[str, object]]  # what is wrong, and the figures

_OK, _WARN, _ERROR = range(3)
_MOST_LEARNED = 100
_listed = partial(listed, most=20)


def of_health(health: Health) -> dict[str, Report]:
    """By the name of each part."""
    problems = [alarm.text for alarm in health.alarms if alarm.topic != SILENCE]
    return {
        "inputs": (problems, {f"refused/{cause}": n for cause, n in health.refused.items()}),
        "fleet": _fleet(health),
        "calibration": _calibration(health),
    }


def status(
    key_value: Callable[..., Any], node: str, part: str, report: Report, error: str | None = None
) -> dict[str, Any]:
    """The fields of a `DiagnosticStatus`, given the class `KeyValue`. Its level is a number."""
    problems, figures = report
    return {
        "level": _ERROR if error else _WARN if problems else _OK,
        "name": f"{node.lstrip('/')}: {part}",
        "message": error or _listed(problems, separator="; ") or "OK",
        "hardware_id": node,
        "values": [key_value(key=key, value=str(value)) for key, value in figures.items()],
    }


def deviation(one: Learned) -> float:
    """How far a value has moved from the declared one, in declared sigmas."""
    return abs(one.value - one.declared) / one.declared_sigma if one.declared_sigma else 0.0


def _fleet(health: Health) -> Report:
    figures = {
        **health.agents,
        "silent": _listed(n for a in health.alarms if a.topic == SILENCE for n in a.names),
        "suspect_links": _listed(f"{a} - {b}" for a, b in health.suspect_links),
        "suspect_beacons": _listed(health.suspect_beacons),
        "unpinned": _listed(health.unpinned),
        "ambiguous_because": _listed(
            (f"{n}: {why}" for n, why in health.ambiguous.items()), separator="; "
        ),
        "uncertain": _listed(health.uncertain),
        "unplaced": _listed(health.unplaced),
        "frame_of": health.reference or "",
        "relative_only": str(health.relative_only).lower(),
    }
    elsewhere = {*health.findings, *(a.text for a in health.alarms if a.topic != SILENCE)}
    problems = [text for text in health.warnings if text not in elsewhere]
    for what in ("suspect_beacons", "suspect_links", "unpinned"):
        if figures[what]:
            problems.append(f"{what.replace('_', ' ')}: {figures[what]}")
    problems += [
        f"{n} {status}" for status, n in health.agents.items() if n and status != "tracking"
    ]
    return problems, figures


def _calibration(health: Health) -> Report:
    figures: dict[str, object] = {"learned": len(health.calibration)}
    for one in sorted(health.calibration, key=deviation, reverse=True)[:_MOST_LEARNED]:
        name = f"{one.quantity}/{one.of}" if one.of else one.quantity
        figures[name] = f"{one.value:.4g} ± {one.sigma:.2g}"
    for kind, keys in health.noise.items():
        figures |= {f"noise/{kind}/{name}": f"{value:.3g}" for name, value in keys.items()}
    problems = [_listed(health.findings, separator=SEPARATOR)] if health.findings else []
    return problems, figures
