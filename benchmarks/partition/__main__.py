"""Three robots on hosts of their own, through a cut in their network. It needs root and `ip`.

python -m benchmarks.partition [--central] [--scope robot] [--no-anchors] [--seconds 60]

Each host is a network namespace with its own shared memory. A switch joins them to each other, and
to nothing else. The cut takes their cables out of it.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.partition import site
from benchmarks.partition.scores import scores
from lbekf_ros import parse_fleet

PROFILE = Path(__file__).resolve().parents[2] / "config" / "non_blocking.xml"
LEAD_S, BEFORE_S, AFTER_S = 15, 15, 22  # for the processes to start; and around the cut


def ip(command: str) -> None:
    subprocess.run(["ip", *command.split()], check=True)


class Network(ExitStack):
    """The hosts, and the processes on them."""

    def __init__(self, count: int, environment: dict[str, str], folder: Path) -> None:
        super().__init__()
        self._environment, self._folder = environment, folder
        self._switch, *self._hosts = (f"lbekf-{os.getpid()}-{k}" for k in range(count + 1))

    def __enter__(self) -> "Network":
        for name in (self._switch, *self._hosts):
            ip(f"netns add {name}")
            self.callback(ip, f"netns delete {name}")
            ip(f"-n {name} link set lo up")
        ip(f"-n {self._switch} link add switch up type bridge mcast_snooping 0")
        for k, host in enumerate(self._hosts):
            ip(f"-n {self._switch} link add port{k} up type veth peer name wifi netns {host}")
            ip(f"-n {host} address add 198.51.100.{k + 1}/24 dev wifi")
            ip(f"-n {host} link set wifi up")
            ip(f"-n {host} route add 224.0.0.0/4 dev wifi")
        self.plug(True)
        return self

    def plug(self, is_in: bool) -> None:
        for k in range(len(self._hosts)):
            ip(f"-n {self._switch} link set port{k} {'master switch' if is_in else 'nomaster'}")

    def start(self, host: int, module: str, *arguments: object) -> subprocess.Popen:
        """Fast DDS tells hosts apart by their machine id, so each gets its own."""
        (memory := self._folder / f"shm{host}").mkdir(exist_ok=True)
        (identity := self._folder / f"id{host}").write_text(f"{host + 1:032x}\n")
        script = f"mount --bind {memory} /dev/shm; "
        script += f"[ ! -e /etc/machine-id ] || mount --bind {identity} /etc/machine-id; "
        command = ["ip", "netns", "exec", self._hosts[host], "sh", "-c", script + 'exec "$@"', "-"]
        command += [sys.executable, "-m", module, *map(str, arguments)]
        log = self.enter_context((self._folder / f"{host}-{module}.log").open("w"))
        process = subprocess.Popen(command, env=self._environment, stdout=log, stderr=log)
        self.callback(process.wait)
        self.callback(process.send_signal, signal.SIGTERM)
        return process


def figures(record: dict, cut: float, healed: float, lead_s: float) -> dict[str, float]:
    """Of the pose that a controller gets from TF: the newest transform, on the odometry."""
    path, transforms, ellipses = record["path"], record["transforms"], record["ellipses"]
    path = path[path[:, 0] > max(transforms[0, 0], ellipses[0, 0])]
    came, _, x, y, yaw = transforms[np.searchsorted(transforms[:, 0], path[:, 0]) - 1].T
    error = x + 1j * y + np.exp(1j * yaw) * (path[:, 3:] @ [1, 1j]) - path[:, 1:3] @ [1, 1j]
    # A step's pose goes out before its transform, so a transform has the ellipse that it follows.
    ellipse = ellipses[np.maximum(np.searchsorted(ellipses[:, 0], came) - 1, 0), 1:]
    heard, stamps = transforms[transforms[:, 0] > cut - BEFORE_S / 2, :2].T
    return {
        "gap_s": np.diff([*heard, path[-1, 0]]).max(),
        **scores(np.column_stack([path[:, 0], error.real, error.imag, ellipse]), cut, healed),
        # A central node dates its transforms further ahead.
        "from_central": np.count_nonzero(stamps - heard > lead_s + 0.1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--central", action="store_true", help="add a host with a central node")
    parser.add_argument("--scope", default="auto", help="of the robots' nodes")
    parser.add_argument("--no-anchors", action="store_true")
    parser.add_argument("--blocking", action="store_true", help="leave Fast DDS as it comes")
    parser.add_argument("--seconds", type=int, default=60, help="of the cut")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a folder for the logs")
    options = parser.parse_args()
    environment = os.environ | {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",  # which is the switch
        "ROS_LOCALHOST_ONLY": "",
        "FASTRTPS_DEFAULT_PROFILES_FILE": "" if options.blocking else str(PROFILE),
        "OPENBLAS_NUM_THREADS": "1",
    }
    has_anchors, count = not options.no_anchors, len(site.ROBOTS)
    with tempfile.TemporaryDirectory() as temporary:
        (folder := (options.keep or Path(temporary)).absolute()).mkdir(exist_ok=True)
        (fleet := folder / "fleet.yaml").write_text(site.fleet_file(has_anchors))
        node = "lbekf_ros.nodes.localization", "--ros-args", "-p", f"fleet:={fleet}"
        logs = site.logs(has_anchors, options.seed, BEFORE_S + options.seconds + AFTER_S)
        epoch = round(time.time()) + LEAD_S
        cut, healed = epoch + BEFORE_S, epoch + BEFORE_S + options.seconds
        with Network(count + options.central, environment, folder) as network:
            drivers = []
            for k, name in enumerate(site.ROBOTS):
                own = f"-r __node:=localization_{name} -p robot:={name} -p scope:={options.scope}"
                network.start(k, *node, *own.split())
                files = folder / f"{name}-sent.npz", folder / f"{name}.npz"
                np.savez(files[0], **logs[k])
                drivers.append(network.start(k, "benchmarks.partition.robot", name, epoch, *files))
            if options.central:
                network.start(count, *node)
            for when, is_in in ((cut, False), (healed, True)):
                time.sleep(max(when - time.time(), 0))
                network.plug(is_in)
            if any(driver.wait() for driver in drivers):
                raise SystemExit("a robot's drivers failed; see --keep. Is tf2_msgs installed?")
        lead_s = parse_fleet(site.fleet_file(has_anchors)).outputs.tf_robot_tolerance_s
        for name in site.ROBOTS:
            found = figures(dict(np.load(folder / f"{name}.npz")), cut, healed, lead_s)
            print(name, *(f"{key} {value:.3g}" for key, value in found.items()), sep="  ")


if __name__ == "__main__":
    main()
