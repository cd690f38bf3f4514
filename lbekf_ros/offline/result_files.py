"""Result files that appear whole or not at all, so that a failed run keeps the older ones."""

import contextlib
import fcntl
import json
import math
import os
import shutil
import signal
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lbekf_ros.errors import LbekfError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STAGING_PREFIX = ".lbekf-partial-"


@contextlib.contextmanager
def staged(out: Path, make_room: Callable[[list[Path]], None] | None = None) -> Iterator[Path]:
    """A hidden folder to write in. Its files move into `out` unless the block raises.

    Otherwise `out` keeps what it held. A full disk or a missing permission is an `LbekfError`.

    Args:
        make_room: is called just before the files move, with the paths that they will get.
    """
    try:
        out.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(out)
        with (
            tempfile.TemporaryDirectory(prefix=_STAGING_PREFIX, dir=out) as name,
            _locked(Path(name)),
        ):
            yield Path(name)
            _move_into_place(Path(name), out, make_room)
    except OSError as error:
        cause = "it is a file" if out.is_file() else error.strerror or error
        raise LbekfError(f"cannot write to the folder {out}: {cause}") from error


def write_summary(path: Path, summary: Mapping[str, Any]) -> None:
    """Write strict JSON: NumPy values become plain ones, and what is not finite becomes null."""
    text = json.dumps(_plain_data(summary), indent=2, ensure_ascii=False)
    with staged(path.parent) as folder:
        (folder / path.name).write_text(text + "\n", encoding="utf-8")


def save_figure(path: Path, figure: "Figure", dpi: int = 150) -> None:
    """Write a figure, in the format that the path's suffix names."""
    from lbekf_ros.offline.drawing.fonts import add_fallback_fonts  # loads Matplotlib

    add_fallback_fonts(figure)
    with staged(path.parent) as folder:
        figure.savefig(folder / path.name, dpi=dpi)


def cell_text(text: str) -> str:
    """Escape a user's text for a CSV cell, so that a spreadsheet does not run it as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _plain_data(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain_data(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[bool]:
    """Whether this process got the folder's lock, which the system frees when its holder dies."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            held = True
        except OSError:
            held = False
        yield held
    finally:
        os.close(descriptor)


def _remove_abandoned(out: Path) -> None:
    """Remove killed runs' staging folders. An empty one may be a new run's, not yet locked."""
    for folder in out.glob(_STAGING_PREFIX + "*"):
        with contextlib.suppress(OSError), _locked(folder) as abandoned:
            if abandoned and any(folder.iterdir()):
                shutil.rmtree(folder)


def _move_into_place(
    folder: Path, out: Path, make_room: Callable[[list[Path]], None] | None
) -> None:
    # The summary goes last, so that a new summary means that all other files are new too.
    files = [path for path in folder.rglob("*") if path.is_file()]
    files.sort(key=lambda path: path.name == "summary.json")
    targets = [out / path.relative_to(folder) for path in files]
    for path, target in zip(files, targets):
        if target.is_dir():
            raise LbekfError(f"cannot write {target}: it is a folder")
        if target.parent.is_file():
            raise LbekfError(f"cannot write to the folder {target.parent}: it is a file")
        with path.open("rb") as stream:
            os.fsync(stream.fileno())  # a full disk may show only now
    # Signals wait until every file has moved, so that old and new results are never mixed.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
    try:
        if make_room is not None:
            make_room(targets)
        for path, target in zip(files, targets):
            target.parent.mkdir(exist_ok=True)
            path.replace(target)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
