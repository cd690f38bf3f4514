"""`lbekf demo`: a scenario as separate ROS 2 processes, scored and drawn by listening to them."""

import os
import signal
from pathlib import Path
from typing import Any

from tqdm import tqdm

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.nodes.common import runtime
from lbekf_ros.nodes.common.loopback import isolated_environment, shell_line
from lbekf_ros.nodes.demo.node import DemoNode
from lbekf_ros.nodes.demo.processes import NodeProcess, running
from lbekf_ros.nodes.launching.domains import demo_domain
from lbekf_ros.nodes.launching.node_specs import scenario_nodes
from lbekf_ros.offline.drawing.demo_figure import draw_animation, draw_figure
from lbekf_ros.offline.result_files import staged, write_summary
from lbekf_ros.simulation.scenario import load_scenario


def demo(
    path: Path,
    duration_s: float,
    out: Path,
    seed: int | None = None,
    overlay_dense: bool = False,
    animation: bool = False,
    domain: int | None = None,
    allow_network: bool = False,
) -> dict[str, Any]:
    """Run a scenario for `duration_s` from its first estimate, and return the summary.

    Writes summary.json, fleet.png, nodes.log and, with `animation`, fleet.gif. This puts the
    calling process in the demo's domain, and on loopback unless `allow_network`.
    """
    scenario = load_scenario(path)
    specs = scenario_nodes(path, scenario.fleet, seed, overlay_dense)
    # The folder comes first, so that a run is not wasted on a place that cannot be written.
    with staged(out) as folder:
        with demo_domain(domain) as domain:
            environment = isolated_environment(domain, allow_network, "--allow-network")
            place = "the network" if allow_network else "loopback"
            how = f"in another terminal: {shell_line(environment)}"
            print(f"{path.stem}: {len(specs)} nodes on {place}; to see them {how}", flush=True)
            os.environ.update(environment)
            with running(specs) as nodes:
                demo_node = _spin_demo_node(scenario.fleet, nodes, duration_s)
                log = "".join(f"--- {node.name}\n{node.output()}" for node in nodes)
        if demo_node.failure:
            (out / "failure.log").write_text(log, encoding="utf-8")
            raise LbekfError(f"{demo_node.failure} (see {out / 'failure.log'})")
        if not demo_node.complete:
            raise KeyboardInterrupt
        summary = {
            "scenario": path.stem,
            "seed": scenario.simulation.seed if seed is None else seed,
            **demo_node.summary(),
        }
        title = f"{path.stem}: {summary['agents']:,} agents, localized live over ROS 2"
        draw_figure(folder / "fleet.png", demo_node.history, title, _subtitle(summary))
        if animation:
            draw_animation(folder / "fleet.gif", demo_node.history)
        (folder / "nodes.log").write_text(log, encoding="utf-8")
        write_summary(folder / "summary.json", summary)
    return summary


def _spin_demo_node(fleet: Fleet, nodes: list[NodeProcess], duration_s: float) -> DemoNode:
    """Run the demo's own node until it ends, and return it. Signal handlers are restored."""
    made: list[DemoNode] = []
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    bar_format = "{bar} {n:.0f} of {total:g} s{postfix}"
    with tqdm(total=duration_s, bar_format=bar_format, leave=False, disable=None) as bar:

        def make() -> DemoNode:
            made.append(DemoNode(fleet, nodes, duration_s, bar))
            return made[0]

        try:
            if runtime.run(make):  # It has printed the cause.
                raise SystemExit(1)
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
    return made[0]


def _subtitle(summary: dict[str, Any]) -> str:
    phrases = {
        "method": "method {}",
        "steps": "{} steps",
        "rate_hz": "{:.3g} Hz",
        "step_time_ms": "{:,.1f} ms a step",
        "rmse_m": "RMSE {:.2f} m",
        "nees_per_dof": "NEES per degree of freedom {:.2f}",
    }
    known = (key for key in phrases if summary[key] is not None)
    return "  ·  ".join(phrases[key].format(summary[key]) for key in known)
