"""Random settings and random sequences of calls, which must never fail or lose definiteness."""

import numpy as np
import pytest
from support.measurement_kinds import SIZES

from benchmarks.moving_fleet import links, ranges
from lbekf_ros import FleetFilter, Positions


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(30))
def test_any_sequence_of_calls(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    model, gate, spread = pick(*SIZES), pick(None, 0.999), pick(1e-6, 1.0, 1e6)
    size, range_variance, noise = SIZES[model], pick(1e-4, 1.0), pick(0.0, 1e-6, 0.02)

    def newcomers(count):
        states = rng.uniform(0, [80, 80, 3, 3][:size], (count, size))
        return states, np.tile([spread, spread, 0.01, 0.01][:size], (count, 1))

    estimator = FleetFilter(
        *newcomers(pick(1, 5, 70, 130)),
        model=model,
        bandwidth=pick(None, None, None, 0, 30),
        ordering=pick("auto", "auto", "sort", "projection", "rcm", "none"),
        modes=pick(None, None, 0, 1, 500),
        gate=gate,
        robust=pick(False, gate is not None),
        linearization=pick("jacobian", "jacobian", "unscented"),
    )
    for _ in range(20):
        count, points = len(estimator), estimator.mean[:, : estimator.model.dimension]
        some = rng.permutation(count)[: pick(1, count // 2, count - 1)]
        action = pick("range", "range", "range", "range", "fix", "add", "remove", "reset", "widen")
        if action == "add" or not count:
            estimator.add(*newcomers(pick(1, 10, 70)))
        elif action == "remove":
            estimator.remove(some)
        elif action == "reset":
            estimator.reset(some, *newcomers(len(some)))
        elif action == "widen":
            estimator.widen(np.tile(np.eye(size, 2), (count, 1, 1)))
        elif action == "fix":
            estimator.update(Positions(some, points[some], 1.0))
        else:
            estimator.predict(np.zeros((count, size)), noise)
            estimator.update(ranges(points, *links(points), range_variance, rng))
        assert (np.linalg.eigvalsh(estimator.marginals) > 0).all()
