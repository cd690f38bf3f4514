"""Real nodes on real DDS, for tests: a private domain, node processes, and a node of our own.

    with Rig(tmp_path) as rig:
        process = rig.start("localization", fleet=path)
        received = rig.listen(PointCloud2, "/fleet/estimates")
        rig.wait(lambda: received, "estimates")
        assert process.stop() == 0

Importing this module skips the test file where there is no rclpy.
"""

import fcntl
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from lbekf_ros.nodes.common.loopback import loopback_environment

rclpy = pytest.importorskip("rclpy")

ROOT = Path(__file__).resolve().parents[2]
DOMAINS = range(60, 90)
PATIENCE_S = 40.0  # Generous, for a busy machine: only a failing test waits this long.
# The discovery range LOCALHOST, without its shared memory: no multicast, and one peer.
_UDP_ON_LOOPBACK = """<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors><transport_descriptor>
    <transport_id>udp</transport_id><type>UDPv4</type>
    <maxInitialPeersRange>16</maxInitialPeersRange>
  </transport_descriptor></transport_descriptors>
  <participant profile_name="udp" is_default_profile="true"><rtps>
    <userTransports><transport_id>udp</transport_id></userTransports>
    <useBuiltinTransports>false</useBuiltinTransports>
    <builtin>
      <metatrafficUnicastLocatorList><locator><udpv4/></locator></metatrafficUnicastLocatorList>
      <initialPeersList>
        <locator><udpv4><address>127.0.0.1</address></udpv4></locator>
      </initialPeersList>
    </builtin>
  </rtps></participant>
</profiles>"""


@contextmanager
def private_domain():
    """A DDS domain that no other test on this machine holds."""
    for domain in DOMAINS:
        path = Path(tempfile.gettempdir()) / f"lbekf-test-domain-{domain}.lock"
        descriptor = os.open(path, os.O_RDONLY | os.O_CREAT, 0o644)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield domain
            return
        finally:
            os.close(descriptor)
    raise RuntimeError("every test domain is in use")


def node_command(name, *ros_arguments, **parameters):
    """The command line of one of the package's nodes."""
    command = [sys.executable, "-m", f"lbekf_ros.nodes.{name}", "--ros-args", *ros_arguments]
    for key, value in parameters.items():
        command += ["-p", f"{key}:={str(value).lower() if isinstance(value, bool) else value}"]
    return command


def no_shared_memory(folder):
    """The environment of a process that stands for another host, though it stays on loopback.

    One that is killed or stopped while it holds a lock in shared memory would stall the others.
    """
    (path := Path(folder) / "udp.xml").write_text(_UDP_ON_LOOPBACK)
    return {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
        "FASTRTPS_DEFAULT_PROFILES_FILE": str(path),
    }


def start_peer(rig, compiled):
    """Start `vendor_peer.py`, which listens to TF."""
    return rig.run([sys.executable, str(ROOT / "test" / "support" / "vendor_peer.py")], compiled)


def transforms_heard(peer, child=None):
    """What that program has heard so far, of one frame or of all."""
    lines = peer.output.splitlines()
    heard = [json.loads(line) for line in lines if line.startswith("{") and line.endswith("}")]
    return [each for each in heard if child in (None, each["child"])]


class Process(subprocess.Popen):
    """A child process whose output goes to a file."""

    def __init__(self, command, environment, log):
        self._log = log
        with log.open("wb") as stream:
            super().__init__(
                # A suite that runs in the background ignores SIGINT, and so would its children.
                ["env", "--default-signal=INT", *map(str, command)],
                env=environment,
                cwd=log.parent,
                stdout=stream,
                stderr=subprocess.STDOUT,
            )

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def stop(self, number=signal.SIGINT):
        """Signal it, and return its exit status."""
        self.send_signal(number)
        try:
            return self.wait(PATIENCE_S)
        finally:
            self.kill()


class Rig(ExitStack):
    """A private domain on loopback. `node` is the test's own; all is ended on leaving."""

    def __init__(self, folder):
        super().__init__()
        self.folder = Path(folder)
        self.processes = []

    def __enter__(self):
        from rclpy.executors import SingleThreadedExecutor

        self.domain = self.enter_context(private_domain())
        patch = self.enter_context(pytest.MonkeyPatch.context())
        for name, value in loopback_environment(self.domain).items():
            patch.setenv(name, value)
        patch.setenv("ROS_LOG_DIR", str(self.folder / "ros_log"))
        context = rclpy.Context()
        rclpy.init(args=[], context=context, domain_id=self.domain)
        self.callback(context.try_shutdown)
        self.node = rclpy.create_node("test", context=context, start_parameter_services=False)
        self.callback(self.node.destroy_node)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        self.callback(self._executor.shutdown)
        return self

    def start(self, name, *ros_arguments, environment=None, **parameters):
        """Start the node `lbekf_ros.nodes.NAME`."""
        return self.run(node_command(name, *ros_arguments, **parameters), environment)

    def run(self, command, environment=None):
        """Start any command in this domain, with `environment` laid over ours."""
        variables = {**os.environ, "OPENBLAS_NUM_THREADS": "1", **(environment or {})}
        paths = [str(ROOT), variables.get("PYTHONPATH")]
        variables["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
        process = Process(command, variables, self.folder / f"process{len(self.processes)}.log")
        self.processes.append(process)
        self.callback(process.stop)
        return process

    def listen(self, message_type, topic, qos=100):
        """A list that grows with each message on `topic` while the rig spins."""
        received = []
        self.node.create_subscription(message_type, topic, lambda m: received.append(m), qos)
        return received

    def spin(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def wait(self, condition, what="the condition", timeout=PATIENCE_S):
        """Spin until `condition()` is true, and return its value. Fails with the nodes' output."""
        end = time.monotonic() + timeout
        while not (result := condition()):
            if time.monotonic() > end:
                outputs = "\n".join(process.output[-4000:] for process in self.processes)
                pytest.fail(f"timed out waiting for {what}\n{outputs}")
            self.spin(0.02)
        return result

    def set_parameter(self, node, name, value):
        """Set another node's parameter, and return the result."""
        from rcl_interfaces.srv import SetParameters
        from rclpy.parameter import Parameter

        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        return self.call(SetParameters, f"/{node}/set_parameters", request).results[0]

    def call(self, service_type, name, request=None):
        """Call a service, and return its response."""
        client = self.node.create_client(service_type, name)
        self.wait(client.service_is_ready, name)
        future = client.call_async(request or service_type.Request())
        self.wait(future.done, f"an answer from {name}")
        return future.result()
