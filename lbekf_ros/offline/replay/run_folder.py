"""A replay's folder: a new run takes the place of the old one, and of nothing else."""

import contextlib
import itertools
import json
import logging
import os
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from lbekf_ros.fleet.phrases import listed
from lbekf_ros.offline.result_files import staged

_LOGGER = logging.getLogger(__name__)
_SUMMARY = "summary.json"
_OF_EARLIER_RELEASES = ("estimates.csv", "map.png", "errors.png", "calibration.png")
_OWN_NAME = re.compile(r"(\w+/)?\w[\w.-]*", re.ASCII)


def staged_run(out: Path, inputs: Sequence[Path]) -> contextlib.AbstractContextManager[Path]:
    """As `staged`. The older run's files go too, unless they are among this run's `inputs`."""
    return staged(out, partial(_make_room, out, [path.resolve() for path in inputs]))


def sizes(folder: Path) -> dict[str, int]:
    """The summary's `files`: the size of each, by which a later run knows that it is unchanged."""
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.stat().st_size for path in files}


def _make_room(out: Path, inputs: list[Path], targets: list[Path]) -> None:
    for path in _own_files(out):
        is_in_subfolder = path.parent != out
        if path.resolve() in inputs or (is_in_subfolder and path.parent.resolve() in inputs):
            continue
        path.unlink()
        if is_in_subfolder and not any(path.parent.iterdir()):
            path.parent.rmdir()
    kept = []
    for path in filter(os.path.lexists, targets):
        backups = (path.with_name(f"{path.name}.~{number}~") for number in itertools.count(1))
        backup = next(itertools.filterfalse(os.path.lexists, backups))
        path.rename(backup)
        kept.append(str(backup))
    if kept:
        _LOGGER.warning("other files had the names of results, and are now %s", listed(kept, 4))


def _own_files(out: Path) -> list[Path]:
    """The files that the folder's summary shows to be a replay's, and then that summary."""
    try:
        summary = json.loads((out / _SUMMARY).read_text(encoding="utf-8"))
        if not {"per_agent", "received", "refused"} <= summary.keys():
            return []
        listing = dict(summary["files"]) if "files" in summary else _unlisted(summary)
    except (OSError, ValueError, TypeError, AttributeError):  # none, or somebody else's
        return []
    own = []
    for name, size in listing.items():
        path = out / name
        is_plain = _OWN_NAME.fullmatch(name) and path.resolve() == out.resolve() / name
        if is_plain and name != _SUMMARY and path.is_file() and size in (None, path.stat().st_size):
            own.append(path)
    return [*own, out / _SUMMARY]


def _unlisted(summary: dict[str, Any]) -> dict[str, None]:
    """What a release wrote whose summaries have no `files`."""
    trajectories = (f"{name}.tum" for name in summary["per_agent"] if "/" not in name)
    return dict.fromkeys([*_OF_EARLIER_RELEASES, *trajectories])
