"""Made-up readings stay on this machine, or are not published at all."""

import os

import pytest

from lbekf_ros import cli
from lbekf_ros.errors import LbekfError
from lbekf_ros.nodes.common.loopback import isolated_environment, range_was_chosen, shell_line
from lbekf_ros.resources import find_scenario

pytest.importorskip("rclpy")


@pytest.fixture
def shell(monkeypatch):
    variables = {}
    monkeypatch.setattr(os, "environ", variables)
    return variables


@pytest.mark.parametrize("chosen", ["LOCALHOST", "OFF", "SYSTEM_DEFAULT"])
def test_humble_gets_the_variable_that_it_obeys(shell, chosen):
    shell.update(ROS_DISTRO="humble", ROS_AUTOMATIC_DISCOVERY_RANGE=chosen)
    assert not range_was_chosen()
    assert isolated_environment(0, False, "--go")["ROS_LOCALHOST_ONLY"] == "1"


@pytest.mark.parametrize("command", [["demo"], ["replay", "FLEET", "log.csv", "--publish"]])
@pytest.mark.parametrize("middleware", ["rmw_zenoh_cpp", "rmw_connextdds"])
def test_other_middlewares_are_refused(shell, command, middleware, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shell.update(RMW_IMPLEMENTATION=middleware, ROS_AUTOMATIC_DISCOVERY_RANGE="OFF")
    fleet = str(find_scenario("rovers"))
    assert cli.main([fleet if word == "FLEET" else word for word in command]) == 1
    error = capsys.readouterr().err
    assert middleware in error and "--allow-network" in error


def test_the_flag_overrides_the_refusal(shell):
    shell.update(RMW_IMPLEMENTATION="rmw_zenoh_cpp")
    assert isolated_environment(51, True, "--go") == {"ROS_DOMAIN_ID": "51"}


def test_static_peers_are_shut_out_only_by_another_domain(shell):
    shell.update(ROS_STATIC_PEERS="127.0.0.2", ROS_DOMAIN_ID="7")
    with pytest.raises(LbekfError, match=r"ROS_STATIC_PEERS.*--go"):
        isolated_environment(7, False, "--go")
    assert shell_line(isolated_environment(51, False, "--go")) == (
        "export ROS_DOMAIN_ID=51 ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST ROS_STATIC_PEERS="
    )
