"""Hosts for tests: network namespaces that reach each other and nothing else."""

import shutil
import subprocess
import uuid
from contextlib import contextmanager
from functools import cache


def shell(command, text=None):
    subprocess.run(command.split(), input=text, text=True, check=True, capture_output=True)


def inside(name):
    """What to put before a command, to run it on that host."""
    return ["ip", "netns", "exec", name]


@contextmanager
def namespaces(count):
    """The names of so many new hosts."""
    names = [f"lbekf-{uuid.uuid4().hex[:12]}" for _ in range(count)]
    try:
        for name in names:
            shell(f"ip netns add {name}")
            shell(f"ip -n {name} link set lo up")
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True, check=False)


def connect(names):
    """Join hosts by an interface `cable` each. Returns their addresses.

    The first has a cable to each of the others, which do not reach each other.
    """
    first, addresses = names[0], [f"192.0.2.{k + 1}" for k in range(len(names))]
    for k, (name, address) in enumerate(zip(names[1:], addresses[1:])):
        near = f"cable{k or ''}"
        shell(f"ip -n {first} link add {near} type veth peer name cable netns {name}")
        for host, device, own in ((first, near, addresses[0]), (name, "cable", address)):
            shell(f"ip -n {host} address add {own}/24 dev {device}")
            shell(f"ip -n {host} link set {device} up")
        shell(f"ip -n {first} route add {address} dev {near}")
    return addresses


@cache
def can_make_namespaces():
    """It takes root, and `ip`."""
    if not shutil.which("ip"):
        return False
    try:
        with namespaces(2) as names:
            connect(names)
    except subprocess.CalledProcessError:
        return False
    return True
