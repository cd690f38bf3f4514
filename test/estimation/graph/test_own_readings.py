"""The fits' prepared readings against the filter's own linearization."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.measurement_kinds import PAIRED, SIZES, batch_of, expected, kinds_of

from lbekf_ros import Anchors, Effect, LbekfError, Ranges
from lbekf_ros.estimation.graph.own_readings import OwnReadings
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.estimation.system import linearized


@pytest.mark.parametrize(("name", "kind"), [(m, k) for m in SIZES for k in kinds_of(m)])
def test_rows_are_those_of_the_filter_with_the_agent_at_either_end(name, kind):
    model, rng, paired = MODELS[name], np.random.default_rng(0), kind in PAIRED
    points, offset_i, offset_j = rng.normal(0, 3, (3, 6, model.size))
    width = len(expected(kind, *points[:2], model.has_heading))
    first = np.arange(6) % 2 * paired
    options = {"offset_i": offset_i} | ({"offset_j": offset_j} if paired else {})
    options["effects"] = [Effect(np.arange(6) % 2, rng.normal(size=(6, width)), at=0.3)]
    ends = Anchors(points, -first), Anchors(points, first - 1)
    batch = batch_of(kind, *ends, rng.normal(size=(6, width)), 1.0, **options)
    values = rng.normal(size=(1, model.size + 2))
    rows = OwnReadings(batch, model, 1, 2).rows(values)[0]

    def residual(at):
        return linearized(batch, at[None, : model.size], model, at[model.size :])[0]

    assert_allclose(rows[..., -1], residual(values[0]), atol=1e-9)
    for k, nudge in enumerate(1e-6 * np.eye(values.shape[1])):
        slope = (residual(values[0] - nudge) - residual(values[0] + nudge)) / 2e-6
        assert_allclose(rows[..., k], slope, atol=1e-5)


def test_an_effect_on_a_state_is_refused():
    batch = Ranges([0], Anchors([[1, 2]]), [3], 1, effects=[Effect(0, [[1, 0]], on="i")])
    with pytest.raises(LbekfError, match="effect on i"):
        OwnReadings(batch, MODELS["position2d"], 1, 1)
