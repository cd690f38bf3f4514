"""A random site: its layout and sensors as they are, and as its user declares them."""

from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

KINDS = ("hall", "hall", "field", "yard", "drones")
DATUM = {"latitude_deg": 47.0, "longitude_deg": 8.0}


@dataclass
class Site:
    """`true` is a scenario, and `declared` a fleet file that says nothing of noise."""

    kind: str
    true: dict
    declared: dict
    receivers: list[str]
    faults: list[str] = field(default_factory=list)
    true_findings: list[str] = field(default_factory=list)  # patterns

    @property
    def robots(self) -> list[str]:
        return [robot["name"] for robot in self.true["robots"]]

    @property
    def anchors(self) -> list[str]:
        return [anchor["name"] for anchor in self.true["anchors"]]

    def inject(self, name: str, fault: dict) -> None:
        """Add an entry to one of the lists in `simulation.faults`."""
        self.true["simulation"]["faults"].setdefault(name, []).append(fault)


def draw_site(random: np.random.Generator) -> Site:
    """A hall or drones have anchors, a field has GPS, and a yard has RTK beside a hall."""
    kind = KINDS[random.integers(len(KINDS))]
    size = random.uniform([14, 10], [32, 22]) * (1.5 if kind == "field" else 1.0)
    count = int(random.integers(3 if kind in ("field", "yard") else 1, 7))
    names = [f"r{k + 1}" for k in range(count)]
    receivers = (
        names[: random.integers(2, count + 1)] if kind == "field" else names * (kind == "yard")
    )
    robot = {"antenna_m": [0, 0, 0.0 if kind == "drones" else 0.4]}
    robot |= {"start": "given"} if random.random() < 0.3 else {}
    declared = {
        "model": "pose3d" if kind == "drones" else "pose2d",
        "datum": DATUM,
        "robots": [{"name": name, **deepcopy(robot)} for name in names],
        "anchors": [] if kind == "field" else _anchors(size, kind == "drones", random),
        "inputs": [{"kind": name, "topic": name} for name in ("start", "odometry", "range")],
    }
    if receivers:
        declared["inputs"].append({"kind": "gps", "topic": "gps", "robots": receivers})
    simulation = {
        "size_m": size.tolist() + [5.0] * (kind == "drones"),
        "motion": str(random.choice(["waypoints", "random_walk"])),
        "speed_m_s": random.uniform(0.4, 1.5),
        "sensing_radius_m": 1.3 * size[0].item(),
        "faults": {},
    }
    if kind == "yard":
        simulation["size_m"][0] *= 2
        simulation["gps_denied"] = [{"from_m": [0, 0], "to_m": size.tolist()}]
    is_rtk = kind == "yard" or random.random() < 0.4
    true = deepcopy(declared) | {"simulation": simulation, "sensors": _noise(is_rtk, random)}
    return Site(kind, true, declared, receivers)


def _anchors(size: np.ndarray, in_space: bool, random: np.random.Generator) -> list[dict]:
    """Near the corners, and then the middles of the walls. For drones, high and low in turn."""
    places = [[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 1], [0.5, 0], [0, 0.5], [1, 0.5]]
    count = random.integers(6 if in_space else 4, 9)
    points = size * (np.array(places[:count]) + random.uniform(-0.05, 0.05, (count, 2)))
    heights = random.uniform(2, 4) + random.uniform(-0.3, 0.3, count)
    if in_space:
        heights = np.where(np.arange(count) % 2, 0.3, heights + 1.5)
    positions = np.column_stack([points, heights]).tolist()
    return [{"name": f"a{k + 1}", "position": at} for k, at in enumerate(positions)]


def _noise(is_rtk: bool, random: np.random.Generator) -> dict:
    """From half to one and a half times the defaults, or so."""
    factor = random.uniform(0.5, 1.5)
    gps = (0.02, 0.01) if is_rtk else (random.uniform(0.2, 0.6), random.uniform(0.5, 2.0))
    return {
        "range": {"sigma": random.uniform(0.03, 0.15), "bias_sigma": random.uniform(0.02, 0.08)},
        "odometry": {"sigma_m_per_root_m": 0.03 * factor, "sigma_rad_per_root_rad": 0.03 * factor},
        "gps": {"sigma": gps[0], "bias_sigma": gps[1], "bias_time_s": 60},
    }
