"""The state that a restarted node resumes from, and its file.

The file is a NumPy `.npz` archive of plain arrays, read with pickle off; the archive's checksums
catch damage. It holds each robot's own covariance only, so it stays small, and does not depend on
how the band is laid out.
"""

import io
import itertools
import os
import zipfile
import zlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lbekf_ros.arrays import Floats, Mask
from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.file.agents_section import FARTHEST_M, MOST_AGENTS

FORMAT_VERSION = 2  # version 1 lacks what was learned, and frames of the fleet's own
_LARGEST_BYTES = 1000 * MOST_AGENTS
_READ_ERRORS = (
    OSError,
    ValueError,
    KeyError,
    TypeError,
    EOFError,
    RuntimeError,
    MemoryError,
    zipfile.BadZipFile,
    zlib.error,
)


@dataclass(frozen=True)
class Snapshot:
    """N located robots at one time. Poses are (x, y, z, yaw)."""

    time: float
    datum: Floats  # latitude, longitude, altitude; NaN if there is none
    names: list[str]
    poses: Floats  # (N, 4)
    covariances: Floats  # (N, 4, 4)
    oriented: Mask
    odometry: Floats  # (N, 4), the pose in the odom frame that `poses` belongs to, or NaN
    stamps: Floats  # (N,), of that odometry
    # What was learned: K pairs of names, and a pair of numbers for each.
    #   (a key of `calibration`, its owner): value, variance. Odometry's scales are true / reported.
    #   ("noise", a kind of reading):        the variances of its white noise and of its bias.
    #   ("odometry_noise", a robot):         its noise factors in position and in yaw.
    #   ("agility", "imu_noise" or "usual_speed", a robot): level and vertical, each a square.
    learned_keys: NDArray[np.str_] = field(default_factory=lambda: np.zeros((0, 2), dtype=str))
    learned: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    reference: str = ""  # the robot that started the poses' frame, unless that is the map
    levelled: bool = False  # whether that frame's z is the map's


def encode_snapshot(snapshot: Snapshot) -> bytes:
    """The content of a checkpoint file."""
    arrays: dict[str, Any] = vars(snapshot) | {"names": np.array(snapshot.names, dtype=str)}
    content = io.BytesIO()
    np.savez(content, version=FORMAT_VERSION, **arrays)
    return content.getvalue()


def decode_snapshot(content: bytes) -> Snapshot:
    """The snapshot in the content of a checkpoint file."""
    try:
        return _read(io.BytesIO(content))
    except _READ_ERRORS as error:
        raise LbekfError(f"the snapshot is unusable ({error})") from error


def save_checkpoint(path: str | Path, snapshot: Snapshot) -> None:
    """Replace the file at `path` atomically. If that fails, the old file stays whole."""
    path = Path(path)
    partial = path.with_name(path.name + ".partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.write(encode_snapshot(snapshot))
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise LbekfError(f"cannot save the checkpoint {path}: {error.strerror or error}") from error


def load_checkpoint(path: str | Path) -> Snapshot | None:
    """The snapshot at `path`, or None if there is no file.

    A file that cannot be used is renamed, so that no later save overwrites it, and reported.
    """
    path = Path(path)
    if not path.exists():
        return None
    if not path.is_file():
        raise LbekfError(f"the checkpoint {path} is not a file")
    try:
        return _read(path)
    except _READ_ERRORS as error:
        names = (path.with_name(f"{path.name}.damaged-{n}") for n in itertools.count(1))
        aside = next(name for name in names if not name.exists())
        try:
            outcome = f"set aside as {path.rename(aside)}"
        except OSError as failure:
            outcome = f"and cannot be set aside: {failure.strerror}"
        raise LbekfError(f"the checkpoint {path} is unusable ({error}); {outcome}") from error


def _read(path: Path | io.BytesIO) -> Snapshot:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _LARGEST_BYTES:
            raise ValueError("it is too large")
        if archive.testzip() is not None:
            raise ValueError("a checksum is wrong")
    if isinstance(path, io.BytesIO):
        path.seek(0)
    with np.load(path, allow_pickle=False) as arrays:
        version = int(arrays["version"])
        if not 1 <= version <= FORMAT_VERSION:
            raise ValueError(
                f"its format is version {version}; this release reads up to {FORMAT_VERSION}"
            )
        names = [str(name) for name in arrays["names"]]
        count = len(names)
        snapshot = Snapshot(
            time=float(arrays["time"]),
            datum=arrays["datum"].astype(float).reshape(3),
            names=names,
            poses=arrays["poses"].astype(float).reshape(count, 4),
            covariances=arrays["covariances"].astype(float).reshape(count, 4, 4),
            oriented=arrays["oriented"].astype(bool).reshape(count),
            odometry=arrays["odometry"].astype(float).reshape(count, 4),
            stamps=arrays["stamps"].astype(float).reshape(count),
        )
        if version > 1:
            keys = arrays["learned_keys"].astype(str).reshape(-1, 2)
            snapshot = replace(
                snapshot,
                learned_keys=keys,
                learned=arrays["learned"].astype(float).reshape(keys.shape),
                reference=str(arrays["reference"]),
                levelled=bool(arrays["levelled"]),
            )
    if not _is_plausible(snapshot):
        raise ValueError("it holds impossible values")
    return snapshot


def _is_plausible(snapshot: Snapshot) -> bool:
    poses = np.hstack([snapshot.poses, np.nan_to_num(snapshot.odometry)])
    return bool(
        np.isfinite(snapshot.time + snapshot.covariances.sum() + snapshot.stamps.sum())
        and (np.abs(poses) <= 10 * FARTHEST_M).all()
        and (np.abs(snapshot.learned) < 1e12).all()
        and len(set(snapshot.names)) == len(snapshot.names)
    )
