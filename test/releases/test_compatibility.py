"""What users wrote or stored for an earlier release still works.

Each folder here is one release, and is never edited. It has those of these that were new in it:

    fleet_files/        those that it shipped, and its manual's. A fragment has a robot added.
    fleet_values.json   every value that it read from each of them
    checkpoint.npz      a robot `a` at (10, 10), whose odometry was at the origin
    learned.npz         a checkpoint of that robot, after a minute with miscalibrated sensors
    learned.json        the values and sigmas that it resumed from that
    examples/           the Python examples of its manual, and a user's subclasses of `Batch`
    arguments.json      its public names, each with its arguments in order
    flags.json          its commands' flags
"""

import dataclasses
import inspect
import json
import runpy
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from support.localizer_rig import Rig

from lbekf_ros import cli, load_checkpoint, load_fleet
from lbekf_ros.simulation.scenario import load_scenario

HERE = Path(__file__).parent


def each(pattern):
    paths = sorted(HERE.glob(f"*/{pattern}"))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda path: str(path.relative_to(HERE)))


def assert_holds(new, old, where):
    """`new` has every value of `old`, and may have keys besides."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value, f"{where}.{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for k, pair in enumerate(zip(new, old)):
            assert_holds(*pair, f"{where}[{k}]")
    else:
        assert new == old, where


@each("fleet_files/*.yaml")
def test_a_fleet_file_opens_with_the_same_values(path):
    fleet = load_fleet(path)
    values = dataclasses.asdict(dataclasses.replace(fleet, simulation=None))
    released = json.loads((path.parents[1] / "fleet_values.json").read_text())[path.name]
    assert_holds(json.loads(json.dumps(values, default=repr)), released, path.name)
    if fleet.simulation is not None:
        assert load_scenario(path).fleet.roster.names == fleet.roster.names


@each("checkpoint.npz")
def test_a_checkpoint_resumes(path):
    rig = Rig(robots=[{"name": "a"}])
    rig.localizer.resume(load_checkpoint(path))
    rig.now += 5
    for _ in rig.steps(1):
        rig.odometry(2, 0)
    assert_allclose(rig.pose(), [12, 10, 0], atol=1e-6)


@each("learned.npz")
def test_a_checkpoint_brings_back_what_was_learned(path):
    localizer, stored = Rig(robots=[{"name": "a"}]).localizer, load_checkpoint(path)
    localizer.resume(stored)
    resumed = {f"{one.quantity} of {one.of or 'all'}": one for one in localizer.calibration()}
    for name, released in json.loads(path.with_suffix(".json").read_text()).items():
        assert_allclose([resumed[name].value, resumed[name].sigma], released, 0, 1e-6, err_msg=name)
    before, after = (
        snapshot.learned[snapshot.learned_keys.tolist().index(["noise", "range"])]
        for snapshot in (stored, localizer.snapshot())
    )
    assert_allclose(after, before)


@each("examples/*.py")
def test_an_example_runs(path):
    """Most make assertions of their own."""
    names = runpy.run_path(str(path))
    assert "assert " in path.read_text() or names["message"].width == 2


@each("arguments.json")
def test_public_names_take_their_arguments_in_the_same_order(path):
    for name, arguments in json.loads(path.read_text()).items():
        module, attributes = name.split(":")
        found = reduce(getattr, attributes.split("."), import_module(module))
        if not arguments:
            continue
        parameters = inspect.signature(found).parameters.values()
        named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        positional = [p.name for p in named if p.kind is not p.KEYWORD_ONLY]
        assert set(arguments) <= {p.name for p in named}, name
        assert positional[: len(arguments)] == arguments[: len(positional)], name
        assert all(p.default is not p.empty for p in named if p.name not in arguments), name


@each("flags.json")
def test_commands_take_their_flags(path, capsys):
    for command, flags in json.loads(path.read_text()).items():
        with pytest.raises(SystemExit):
            cli.main([command, "--help"])
        words = capsys.readouterr().out.split()
        assert [flag for flag in flags if flag not in words] == []
