"""A user's own kinds of measurement, as subclasses of `Batch`."""

import numpy as np
from numpy.testing import assert_allclose

from lbekf_ros import Anchors, Batch, Effect, FleetFilter, Headings, LbekfError, Ranges

SOUND_M_S = 340.0


class Echoes(Batch):
    """The time that sound takes from i to j. It has only `expect`."""

    value_name = "delay"
    needs_j = True

    def expect(self, a, b, model):
        gap = (b - a)[..., : model.dimension]
        return np.linalg.norm(gap, axis=-1, keepdims=True) / SOUND_M_S


class ExactEchoes(Echoes):
    """The same, with its own Jacobians."""

    calls = 0

    def jacobians(self, a, b, model):
        self.calls += 1
        gap = (b - a)[..., : model.dimension]
        by_b = np.zeros((*gap.shape[:-1], 1, model.size))
        by_b[..., 0, : model.dimension] = gap / np.linalg.norm(gap, axis=-1, keepdims=True)
        return -by_b / SOUND_M_S, by_b / SOUND_M_S


class Compass(Batch):
    """One agent's heading, clockwise from north."""

    angular = True

    def __init__(self, i, course, variance, **options):
        super().__init__(i, None, course, variance, **options)

    def expect(self, a, b, model):
        assert model.has_heading and a.shape[-1] == model.size == model.dimension + 1
        self.model = model
        return np.pi / 2 - a[..., -1:]


class Fixes(Batch):
    """One agent's position: several numbers in each reading."""

    def expect(self, a, b, model):
        self.model = model
        return a[..., : model.dimension]


def after(model, size, *batches, **options):
    fleet = FleetFilter(STATES[:, :size], 0.25, model=model, **options)
    assert all(result.accepted.all() for result in fleet.update(*batches))
    return np.column_stack([fleet.mean, fleet.marginals.reshape(3, -1)])


# They update every model, by every method, as the package's own kinds do.
STATES = np.array([[0.0, 0.0, 0.5, 0.1], [3.0, 4.0, 1.0, 3.0], [6.0, 0.0, -1.0, -2.0]])
MODELS = {"position2d": (2, 2), "position3d": (3, 3), "pose2d": (2, 3), "pose3d": (3, 4)}
i, j, metres = [0, 1], [1, 2], np.array([5.3, 4.9])
for name, (dimension, size) in MODELS.items():
    arms = {"offset_i": np.full((2, dimension), 0.2), "weight": [1.0, 0.5]}
    for options in ({}, {"method": "dense"}, {"linearization": "unscented"}):
        wanted = after(name, size, Ranges(i, j, metres, 0.01, **arms), **options)
        for kind in (Echoes, ExactEchoes):
            echoes = kind(i, j, metres / SOUND_M_S, 0.01 / SOUND_M_S**2, **arms)
            assert_allclose(after(name, size, echoes, **options), wanted, atol=1e-6)
        assert echoes.calls or "linearization" in options

    fixes = Fixes([2], None, [STATES[2, :dimension] + 1], 0.25)
    assert_allclose(after(name, size, fixes)[2, :dimension], STATES[2, :dimension] + 0.5)
    assert (fixes.model.dimension, fixes.model.size) == (dimension, size)
    assert fixes.model.has_heading == (size > dimension)

compass = Compass([1], [np.pi / 2 + 3.1], 0.01)  # a yaw of -3.1, across the wrap from 3.0
assert_allclose(
    after("pose3d", 4, compass), after("pose3d", 4, Headings([1], [-3.1], 0.01)), 0, 1e-6
)

# What they inherit.
model = compass.model
assert len(compass) == 1 and compass.j is None and compass.weight is None and not compass.needs_j
assert_allclose(compass.difference(np.array([3.0]), np.array([-3.0])), [6 - 2 * np.pi])
a, b = compass.states(STATES, model)
assert_allclose([a, b], [STATES[[1]], STATES[[1]]])
assert_allclose(compass.residual(a, b, model), [[6.1 - 2 * np.pi]])
assert_allclose(compass.linearize(a, b, model)[1:], [[[[0, 0, 0, -1]]], [[[0, 0, 0, 0]]]], 0, 1e-6)

echoes = Echoes(i, j, [0.02, 0.01], 1e-6, weight=[1.0, 0.5])
assert len(echoes) == 2 and list(echoes.i) == i and list(echoes.j) == j and not echoes.angular
assert echoes.value.tolist() == [[0.02], [0.01]] and echoes.weight.tolist() == [1.0, 0.5]
assert_allclose(np.ravel(echoes.variance), 1e-6)
a, b = echoes.states(STATES, model)
assert_allclose([a, b], [STATES[i], STATES[j]])
exact = ExactEchoes(i, j, [0.02, 0.01], 1e-6).jacobians(a, b, model)
assert_allclose(echoes.jacobians(a, b, model), exact, atol=1e-9)
residual, by_a, by_b = echoes.linearize(a, b, model)
assert_allclose(residual, echoes.value - np.sqrt([[25.25], [29.0]]) / SOUND_M_S)
assert_allclose(residual, echoes.residual(a, b, model))
assert_allclose([by_a, by_b], exact, atol=1e-9)

# Anchors, and a parameter: every echo comes 1 ms late.
tag = FleetFilter([[4, 3]], 1.0)
(late,) = tag.add_parameters(0.0, 0.01**2)
corners = Anchors([[0, 0], [8, 0], [0, 6], [8, 6]])
tag.update(Echoes([0] * 4, corners, [5 / SOUND_M_S + 0.001] * 4, 1e-8, effects=[Effect(late)]))
assert_allclose(tag.parameters[late], 0.001, atol=1e-6)

# Their errors use their own words.
for other, delays, words in ((None, [0.1, 0.1], "j must name"), (j, [0.1], "delay must have")):
    try:
        Echoes(i, other, delays, 1e-6)
    except LbekfError as error:
        assert words in str(error)
    else:
        raise AssertionError(words)
