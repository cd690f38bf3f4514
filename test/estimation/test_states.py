import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from lbekf_ros import Bearings, Headings, Positions, Ranges, RelativePositions
from lbekf_ros.estimation.motion import MODELS, Model
from lbekf_ros.estimation.states import POSITION, YAW, Angles, Block

LONGER = Model((Block(POSITION, 2), Block("velocity", 2), Angles(YAW, 1), Block("bias", 1)))


@pytest.mark.parametrize("model", [*MODELS.values(), LONGER])
@given(seed=st.integers(0, 1000))
def test_minus_undoes_plus_and_between_undoes_compose(model, seed):
    state, change = np.random.default_rng(seed).uniform(-3, 3, (2, 5, model.size))
    assert_allclose(model.minus(model.plus(state, change), state), change, atol=1e-12)
    assert_allclose(model.between(state, model.compose(state, change)), change, atol=1e-12)
    assert (np.abs(model.plus(state, change)[:, model.yaw]) <= np.pi).all()


def test_a_block_that_is_absent_is_an_empty_slice():
    model, state = MODELS["position2d"], np.array([1.0, 2.0])
    state[model[YAW]] = 9.0
    assert state.tolist() == [1, 2] and YAW not in model and model.heading(state) == 0
    assert LONGER.filled(7, velocity=1, yaw=2).tolist() == [7, 7, 1, 1, 2, 7]


@pytest.mark.parametrize(
    ("kind", "width"),
    [(Ranges, 1), (Bearings, 1), (RelativePositions, 2), (Positions, 2), (Headings, 1)],
)
def test_the_measurements_find_their_blocks_in_a_longer_state(kind, width):
    a, b = np.random.default_rng(0).uniform(-3, 3, (2, 4, LONGER.size))
    ends = [np.arange(4), np.arange(4, 8)][: 1 + kind.needs_j]
    batch = kind(*ends, np.zeros((4, width)), 1.0, offset_i=np.full((4, 2), 0.3))
    _, by_a, _ = batch.linearize(a, b, LONGER)
    for axis, step in enumerate(1e-6 * np.eye(LONGER.size)):
        change = batch.residual(a - step, b, LONGER) - batch.residual(a + step, b, LONGER)
        assert_allclose(by_a[..., axis], change / 2e-6, atol=1e-6)
