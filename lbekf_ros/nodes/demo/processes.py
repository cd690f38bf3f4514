"""Runs nodes as child processes that cannot outlive their parent. For Linux."""

import ctypes
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from lbekf_ros.nodes.launching.node_specs import NodeSpec

_PR_SET_PDEATHSIG = 1
_GRACE_S = 3.0


class NodeProcess:
    """One running node. Its output goes to a nameless file, which cannot be left behind."""

    def __init__(self, spec: NodeSpec, stack: ExitStack) -> None:
        self.name = spec.name
        self._log = stack.enter_context(tempfile.TemporaryFile("ab+"))  # noqa: SIM115
        parent, prctl = os.getpid(), ctypes.CDLL(None).prctl

        def tie_to_parent() -> None:
            os.setpgid(0, 0)  # Ctrl-C reaches the parent alone, which then ends the nodes.
            prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)  # This holds even for `kill -9`.
            if os.getppid() != parent:
                os._exit(1)

        self.process = subprocess.Popen(
            _command(spec),
            # `-m` looks in the working folder first: the children run the same code as the parent.
            cwd=Path(__file__).resolve().parents[3],
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "RCUTILS_COLORIZED_OUTPUT": "0"},
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=subprocess.STDOUT,
            preexec_fn=tie_to_parent,
        )

    def output(self) -> str:
        """All that the node has written."""
        self._log.seek(0)
        return self._log.read().decode(errors="replace")

    def failure(self) -> str | None:
        """Why the node has ended, in one line; None while it runs."""
        if (status := self.process.poll()) is None:
            return None
        if status < 0:
            return (
                f"the {self.name} node was ended by signal {-status}: {signal.strsignal(-status)}"
            )
        last_line = self.output().strip().rpartition("\n")[2].removeprefix("error: ")
        cause = last_line if status and last_line else f"status {status}"
        return f"the {self.name} node ended: {cause}"

    def cpu_time(self) -> float:
        """Seconds of CPU so far, over all its threads."""
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        user_ticks, system_ticks = int(fields[11]), int(fields[12])  # utime and stime in proc(5)
        return (user_ticks + system_ticks) / os.sysconf("SC_CLK_TCK")


@contextmanager
def running(specs: Sequence[NodeSpec]) -> Iterator[list[NodeProcess]]:
    """Start the nodes, and end them on leaving. For the main thread, before rclpy starts."""
    nodes: list[NodeProcess] = []
    with ExitStack() as stack:
        try:
            nodes.extend(NodeProcess(spec, stack) for spec in specs)
            yield nodes
        finally:
            _stop([node.process for node in nodes])


def _command(spec: NodeSpec) -> list[str]:
    command = [sys.executable, "-m", f"lbekf_ros.nodes.{spec.executable}", "--ros-args"]
    command += ["--disable-external-lib-logs", "-r", f"__node:={spec.name}"]
    for name, value in spec.parameters.items():
        # ROS reads the value as YAML, so a path is quoted.
        command += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
    for old, new in spec.remappings.items():
        command += ["-r", f"{old}:={new}"]
    return command


def _stop(processes: Sequence[subprocess.Popen[bytes]]) -> None:
    deadline = time.monotonic() + _GRACE_S
    try:
        for process in processes:
            process.terminate()
        while time.monotonic() < deadline and any(p.poll() is None for p in processes):
            time.sleep(0.02)
    finally:  # Also after a second Ctrl-C.
        for process in processes:
            process.kill()
        for process in processes:
            process.wait()
