"""Compile the message packages in ``interfaces/``, so that tests can send them over DDS.

The build uses the ROS wheels of the running interpreter, or a sourced ROS installation, and
writes only to the cache folder.
"""

import fcntl
import hashlib
import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

INTERFACES = Path(__file__).resolve().parent / "interfaces"
BUILD_PACKAGES = ("ament_cmake", "rosidl_default_generators", "rosidl_generator_py")
PYTHON_FOLDER = "lib/python"


class ToolchainMissingError(RuntimeError):
    """This machine lacks a tool that compiles messages: a reason to skip a test."""


class BuildError(RuntimeError):
    """The tools are present but the build failed: a reason to fail a test."""


def build(cache_dir: str | os.PathLike[str]) -> dict[str, str]:
    """Compile ``vendor_msgs``, and ``tf2_msgs`` where the real one is absent.

    Returns the variables to lay over ``os.environ`` for a subprocess that uses the messages.
    The calling process cannot use them, because its library path was fixed when it started.
    Concurrent callers may share ``cache_dir``: one builds while the others wait.
    """
    _require_toolchain()
    cache = Path(cache_dir).resolve()
    packages = ["vendor_msgs"] if _has_real_tf2_msgs(cache) else ["vendor_msgs", "tf2_msgs"]
    workspace = cache / _fingerprint(packages)
    prefix = workspace / "install"
    finished = workspace / "finished"

    cache.mkdir(parents=True, exist_ok=True)
    with workspace.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not finished.exists():
            shutil.rmtree(workspace, ignore_errors=True)  # Left by an interrupted build.
            for package in packages:
                _compile(INTERFACES / package, workspace / "build" / package, prefix)
            finished.touch()

    return {
        "AMENT_PREFIX_PATH": _join([prefix, *_ros_prefixes()]),
        "LD_LIBRARY_PATH": _join([prefix / "lib", *_split("LD_LIBRARY_PATH")]),
        "PYTHONPATH": _join([prefix / PYTHON_FOLDER, *_split("PYTHONPATH")]),
    }


def _require_toolchain() -> None:
    missing = [program for program in ("cmake", "make", "cc", "c++") if not shutil.which(program)]
    missing += [package for package in BUILD_PACKAGES if _find_manifest(package) is None]
    if missing:
        raise ToolchainMissingError(f"cannot compile test messages without {', '.join(missing)}")


def _has_real_tf2_msgs(cache: Path) -> bool:
    spec = importlib.util.find_spec("tf2_msgs")
    if spec is None or spec.origin is None:
        return False
    return not Path(spec.origin).resolve().is_relative_to(cache)


def _fingerprint(packages: list[str]) -> str:
    """Name a build by its inputs, so that a change to any of them starts a new one."""
    manifests = [_find_manifest(package) for package in BUILD_PACKAGES]
    sources = sorted(path for path in INTERFACES.rglob("*") if path.is_file())
    inputs = (packages, sys.prefix, sys.version, np.__version__, manifests)
    digest = hashlib.sha256(repr(inputs).encode())
    for path in [Path(__file__), *sources, *filter(None, manifests)]:
        digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest()[:16]


def _compile(source: Path, build_dir: Path, prefix: Path) -> None:
    options = {
        "BUILD_TESTING": "OFF",
        "CMAKE_INSTALL_PREFIX": prefix,
        "CMAKE_PREFIX_PATH": ";".join(map(str, _ros_prefixes())),
        "CMAKE_PROJECT_INCLUDE": INTERFACES / "drop_missing_includes.cmake",
        "PYTHON_EXECUTABLE": sys.executable,  # Older distributions read this spelling too.
        "PYTHON_INSTALL_DIR": PYTHON_FOLDER,
        "Python3_EXECUTABLE": sys.executable,
    }
    definitions = [f"-D{name}={value}" for name, value in options.items()]
    _cmake("-S", str(source), "-B", str(build_dir), *definitions)
    _cmake("--build", str(build_dir), "--target", "install", "--parallel", "2")


def _cmake(*arguments: str) -> None:
    command = ["cmake", *arguments]
    result = subprocess.run(
        command,
        env={**os.environ, "AMENT_PREFIX_PATH": _join(_ros_prefixes())},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=False,
    )
    if result.returncode != 0:
        raise BuildError(f"{' '.join(command)} failed:\n{result.stdout}")


def _find_manifest(package: str) -> Path | None:
    candidates = (prefix / "share" / package / "package.xml" for prefix in _ros_prefixes())
    return next((path for path in candidates if path.is_file()), None)


def _ros_prefixes() -> list[Path]:
    """List where ROS packages live: any sourced installation, then the wheels' environment."""
    prefixes = _split("AMENT_PREFIX_PATH")
    if (Path(sys.prefix) / "share" / "ament_index").is_dir():
        prefixes.append(Path(sys.prefix))
    return prefixes


def _split(variable: str) -> list[Path]:
    return [Path(entry) for entry in os.environ.get(variable, "").split(os.pathsep) if entry]


def _join(paths: list[Path]) -> str:
    return os.pathsep.join(dict.fromkeys(map(str, paths)))
