"""How long the check of the paper's Assumption 2 takes, in the plane and in space.

python -m benchmarks.observability [--agents 10000]
"""

import argparse
import time

import numpy as np
from scipy.spatial import cKDTree

from lbekf_ros import Positions, Ranges
from lbekf_ros.banded.graphs import geometric_links
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.estimation.observability import unpinned

NEIGHBOURS = 13
AREA_M2 = 53.3  # for each agent, as in the paper


def seconds_to_check(points: np.ndarray) -> float:
    """The median of three checks. Every tenth agent is a beacon."""
    radius = float(np.median(cKDTree(points).query(points, NEIGHBOURS + 1)[0][:, -1]))
    i, j = geometric_links(points, radius)
    beacons = np.arange(0, len(points), 10)
    batches = [Ranges(i, j, np.ones(len(i)), 1.0), Positions(beacons, points[beacons], 1.0)]
    times = []
    for _ in range(3):
        began = time.process_time()
        unpinned(points, MODELS[f"position{points.shape[1]}d"], batches)
        times.append(time.process_time() - began)
    return float(np.median(times))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--agents", type=int, default=10_000)
    agents = parser.parse_args().agents
    side = (agents * AREA_M2) ** 0.5
    sites = {"plane": [side, side], "layer 20 m high": [side, side, 20], "cube": [side] * 3}
    for name, sides in sites.items():
        points = np.random.default_rng(0).uniform(0, sides, (agents, len(sides)))
        print(f"{name}: {seconds_to_check(points):.2f} s", flush=True)


if __name__ == "__main__":
    main()
