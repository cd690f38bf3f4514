"""Finds the files that ship with the package: scenarios, example fleets and the RViz config."""

from pathlib import Path
from xml.etree import ElementTree

from lbekf_ros.errors import LbekfError

DEFAULT_SCENARIO = "rovers"


def config_directory() -> Path:
    """The `config` folder: a checkout's own, or the copy that pip or colcon installed."""
    folders = Path(__file__).resolve().parents
    if (folders[1] / "package.xml").is_file() and (folders[1] / "config").is_dir():
        return folders[1] / "config"
    # Every installer puts share/ in a prefix above the modules, but at a depth of its own.
    for prefix in folders:
        if (installed := prefix / "share" / "lbekf_ros" / "config").is_dir():
            return installed
    raise LbekfError(f"share/lbekf_ros/config is missing above {folders[0]}; install again")


def version() -> str:
    """The package's version, from the package.xml beside its `config` folder."""
    return ElementTree.parse(config_directory().parent / "package.xml").findtext("version", "")


def scenario_names() -> list[str]:
    """The scenarios that ship with the package."""
    return sorted(path.stem for path in (config_directory() / "scenarios").glob("*.yaml"))


def find_scenario(name: str) -> Path:
    """The absolute path of a scenario, given a shipped one's name or a file's path."""
    names = scenario_names()
    if name.lower() in names:
        return config_directory() / "scenarios" / f"{name.lower()}.yaml"
    try:
        if (path := Path(name).expanduser()).is_file():
            return path.resolve()
    except (OSError, RuntimeError) as error:
        raise LbekfError(f"cannot read the scenario {name[:200]!r}: {error}") from error
    raise LbekfError(f"no scenario {name!r}: give a file's path, or one of {', '.join(names)}")
