"""Which files make up a bag."""

import re
from pathlib import Path

import yaml

from lbekf_ros.offline.logs.bags.storage import ros1

METADATA = "metadata.yaml"

_STORAGE = re.compile(r"(.*)\.(?:(?:db3|mcap)(?:\.zstd?)?|bag(?:\.active)?)", re.IGNORECASE)
_COMPRESSED = re.compile(r"\.zstd?$")


def bag_parts(path: Path) -> list[Path]:
    """The files to read, in order, for a bag. Empty if `path` is none.

    A file that the bag's metadata lists is among them even if it is missing.
    """
    if path.name == METADATA and not path.is_dir():
        path = path.parent
    if not path.is_dir():
        return [path] if _STORAGE.fullmatch(path.name) or _is_ros1(path) else []
    # A name with a dot in front is some other program's, such as macOS's `._x.bag`.
    names = {file.name for file in path.iterdir() if file.is_file() and file.name[0] != "."}
    names = {name for name in names if _STORAGE.fullmatch(name)}
    names -= {name for name in names if _original(name) != name and _original(name) in names}
    if listed := _listed(path / METADATA):
        # The metadata may be older than the last files of a recording.
        series = set(map(_series, listed))
        names = {name for name in names if _series(name) in series}
        present = set(map(_original, names))
        names |= {name for name in listed if _original(name) not in present}
    return [path / name for name in sorted(names, key=_zero_padded)]


def lacks_metadata(path: Path, parts: list[Path]) -> bool:
    """Whether `path` is a ROS 2 bag's folder, without the metadata that is written last."""
    is_ros2 = any(re.search(r"\.(db3|mcap)", part.name.lower()) for part in parts)
    return path.is_dir() and is_ros2 and not _listed(path / METADATA)


def _is_ros1(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(len(ros1.MAGIC)) == ros1.MAGIC


def _original(name: str) -> str:
    """The file that this one would repeat, if both were there.

    A recorder deletes a file once it has compressed all of it, and `rosbag reindex` and
    `rosbag compress` keep a backup, with `.orig` before its last suffix.
    """
    return re.sub(r"\.orig(\.bag|\.active)$", r"\1", _COMPRESSED.sub("", name))


def _series(name: str) -> str:
    """What a split recording's files share: rosbag2 names them `NAME_N` or `N_NAME_TIME`."""
    name = _COMPRESSED.sub("", name)
    timed = re.fullmatch(r"\d+_(.*?)_?\d{4}_\d\d_\d\d-\d\d_\d\d_\d\d(\.\w+)", name)
    return timed[1] + timed[2] if timed else re.sub(r"_\d+(?=\.\w+$)", "", name)


def _listed(metadata: Path) -> list[str]:
    """The files that the metadata names. Empty if it is absent or damaged."""
    try:
        loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
        information = yaml.load(metadata.read_bytes(), loader)["rosbag2_bagfile_information"]
        names = [Path(name).name for name in information["relative_file_paths"]]
    except (OSError, yaml.YAMLError, LookupError, TypeError):
        return []
    return names if all(map(_STORAGE.fullmatch, names)) else []


def _zero_padded(name: str) -> str:
    """A key that sorts `bag_2` before `bag_10`."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name)
