import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.measurement_kinds import covariances

from lbekf_ros.arrays import wrap
from lbekf_ros.estimation.motion import MODELS, tilted


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_between_undoes_compose(model):
    state, step = np.random.default_rng(0).uniform(-3, 3, (2, 20, model.size))
    np.testing.assert_allclose(model.between(state, model.compose(state, step)), step, atol=1e-12)


@pytest.mark.parametrize("model", [MODELS["pose2d"], MODELS["pose3d"]])
def test_the_pose_jacobians_match_finite_differences(model):
    nudges, random = 1e-6 * np.eye(model.size), np.random.default_rng(0)
    state, step = random.uniform(-3, 3, (2, 20, model.size))

    def slopes(function):
        return np.stack([wrap(function(d) - function(-d)) / 2e-6 for d in nudges], axis=-1)

    by_state = slopes(lambda d: model.compose(state + d, step))
    by_step = slopes(lambda d: model.compose(state, step + d))
    noise = covariances(20, model.size, random)
    moved = model.compose(state, step)
    np.testing.assert_allclose(model.state_jacobian(state, moved), by_state, atol=1e-8)
    slopes = np.arange(2.0 * model.size).reshape(2, model.size)
    np.testing.assert_allclose(model.chained(slopes, state, moved), slopes @ by_state, atol=1e-7)
    np.testing.assert_allclose(
        model.in_map_frame(state, noise), by_step @ noise @ by_step.transpose(0, 2, 1), atol=1e-8
    )


def test_a_tilt_is_roll_and_then_pitch():
    vectors, tilts = (np.random.default_rng(0).normal(size=(9, k)) for k in (3, 2))
    np.testing.assert_allclose(
        tilted(vectors, tilts), Rotation.from_euler("xy", tilts).apply(vectors)
    )
