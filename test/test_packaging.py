import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from lbekf_ros import cli, resources

ROOT = Path(__file__).resolve().parents[1]


def test_the_manifest_is_valid():
    package = pytest.importorskip("catkin_pkg.package")
    warnings = []
    manifest = package.parse_package(str(ROOT), warnings=warnings)
    assert not warnings and manifest.get_build_type() == "ament_python"


def test_rosdep_needs_no_pip_and_the_command_knows_its_version(capsys):
    manifest = ElementTree.parse(ROOT / "package.xml")
    assert not [key.text for key in manifest.iter("exec_depend") if key.text.endswith("-pip")]
    with pytest.raises(SystemExit):
        cli.main(["--version"])
    assert capsys.readouterr().out == f"lbekf {manifest.findtext('version')}\n"


def test_what_rosdep_cannot_install_is_optional(tmp_path):
    (tmp_path / "fleet.yaml").write_text("robots: {name: a}\nlog: {kind: position}")
    (tmp_path / "log.csv").write_text(
        "t,agent,x,y\n" + "".join(f"{t / 10},a,1,2\n" for t in range(30))
    )
    (tmp_path / "bag.mcap").touch()
    code = (
        "import sys; sys.modules.update(rosbags=None, threadpoolctl=None); "
        "from lbekf_ros import cli; "
        "print(*(cli.main(['replay', 'fleet.yaml', log]) for log in ('log.csv', 'bag.mcap')))"
    )
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "2"}
    result = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert result.stdout.splitlines()[-1] == "0 1"
    assert "python3-threadpoolctl" in result.stderr and "pip install" in result.stderr


@pytest.mark.parametrize(
    "modules", ["lib/python3.12/site-packages", "local/lib/python3.10/dist-packages", "."]
)
def test_an_installed_copy_finds_its_own_scenarios(modules, tmp_path):
    (tmp_path / modules / "lbekf_ros").mkdir(parents=True)
    copy = shutil.copy(resources.__file__, tmp_path / modules / "lbekf_ros")
    shutil.copytree(ROOT / "config", tmp_path / "share/lbekf_ros/config")
    found = runpy.run_path(str(copy))["find_scenario"]("Drones")
    assert found == tmp_path.resolve() / "share/lbekf_ros/config/scenarios/drones.yaml"


def test_a_scenario_may_be_a_relative_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.yaml").touch()
    assert resources.find_scenario("mine.yaml") == tmp_path.resolve() / "mine.yaml"


@pytest.mark.parametrize(("prefix", "cause"), [("", "wheels"), ("/opt/ros/none", "is sourced")])
def test_the_scripts_say_when_python_will_not_do(prefix, cause, tmp_path):
    shutil.copytree(ROOT / "scripts", tmp_path / "a b/scripts")
    for name in ("setup.py", "package.xml"):
        shutil.copy(ROOT / name, tmp_path / "a b")
    environment = {**os.environ, "PYTHON": "false", "AMENT_PREFIX_PATH": prefix}
    result = subprocess.run(
        [tmp_path / "a b/scripts/lbekf"], env=environment, cwd="/", capture_output=True, text=True
    )
    assert result.returncode == 1 and cause in result.stderr.splitlines()[-1]
    assert not list((tmp_path / "a b").glob(".venv*"))
