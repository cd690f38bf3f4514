"""The built-in kinds of measurement. `Batch` documents the arguments that they share."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lbekf_ros.arrays import Floats, squared_lengths
from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation import validation
from lbekf_ros.estimation.batch import Anchors, Batch
from lbekf_ros.estimation.motion import Model
from lbekf_ros.estimation.states import YAW

Who = ArrayLike | Anchors

# Coincident sensors have no direction. Below this distance, in metres, Jacobians fade to zero.
_NEAR = 1e-9


def _offset(a: Floats, b: Floats, model: Model) -> Floats:
    return (b - a)[..., model.position]


def _length(vectors: Floats) -> Floats:
    return np.sqrt(squared_lengths(vectors) + _NEAR**2)[..., None]


def _opposed(by_b: Floats, model: Model) -> tuple[Floats, Floats]:
    """Both Jacobians of a function of b - a, from the one by b's position, (..., m, d)."""
    if spare := model.size - model.dimension:
        by_b = np.concatenate([by_b, np.zeros((*by_b.shape[:-1], spare))], axis=-1)
    return -by_b, by_b


def _selecting(a: Floats, part: slice) -> tuple[Floats, Floats]:
    """Both Jacobians of a reading that is a `part` of the first end's state."""
    rows = np.eye(a.shape[-1])[part]
    by_a = np.empty((*a.shape[:-1], *rows.shape))
    by_a[:] = rows
    return by_a, np.zeros(by_a.shape)


class Ranges(Batch):
    """Distances in metres. `height`, (M,), is the vertical gap between a planar fleet's radios."""

    value_name = "distance"
    needs_j = True

    def __init__(
        self,
        i: Who,
        j: Who,
        distance: ArrayLike,
        variance: ArrayLike,
        *,
        height: ArrayLike | None = None,
        **options: Any,
    ) -> None:
        super().__init__(i, j, distance, variance, **options)
        self.height = None if height is None else validation.numbers("height", height, (len(self),))

    def _distance(self, offset: Floats) -> Floats:
        level = _length(offset)
        return level if self.height is None else np.hypot(level, self.height[:, None])

    def spheres(self, peers: Floats) -> tuple[Floats, Floats | None]:
        return peers, np.abs(self.value[:, 0])

    def expect(self, a: Floats, b: Floats, model: Model) -> Floats:
        return self._distance(_offset(a, b, model))

    def jacobians(self, a: Floats, b: Floats, model: Model) -> tuple[Floats, Floats]:
        offset = _offset(a, b, model)
        return _opposed((offset / self._distance(offset))[..., None, :], model)


class RangeDifferences(Batch):
    """The distance from `i` to `j` less that to `k`, in metres: a time difference of arrival.

    `heights`, (M, 2), are those of `j` and `k` above `i`, in a planar fleet.
    """

    value_name = "difference"
    needs_j = True

    def __init__(
        self,
        i: Who,
        j: Who,
        k: Who,
        difference: ArrayLike,
        variance: ArrayLike,
        *,
        heights: ArrayLike | None = None,
        **options: Any,
    ) -> None:
        super().__init__(i, j, difference, variance, more=[k], **options)
        shape = len(self), 2
        self.heights = validation.numbers(
            "heights", np.zeros(shape) if heights is None else heights, shape
        )

    def _legs(self, a: Floats, b: Floats, c: Floats, model: Model) -> list[tuple[Floats, Floats]]:
        """The offset to each of the two peers, and its length."""
        offsets = _offset(a, b, model), _offset(a, c, model)
        heights = self.heights.T[..., None]
        return [(way, np.hypot(_length(way), rise)) for way, rise in zip(offsets, heights)]

    def expect(self, *states_and_model: Any) -> Floats:
        (_, plus), (_, minus) = self._legs(*states_and_model)
        return plus - minus

    def jacobians(self, *states_and_model: Any) -> Sequence[Floats]:
        plus, minus = (
            _opposed((way / length)[..., None, :], states_and_model[-1])[1]
            for way, length in self._legs(*states_and_model)
        )
        return minus - plus, plus, -minus


def signal_distance(power: Floats, power_at_1m: float, exponent: float) -> Floats:
    """The distance at which `SignalStrengths` expects this power, from 0.1 m to 1000 km."""
    return np.asarray(10 ** np.clip((power_at_1m - power) / (10 * exponent), -1, 6))


class SignalStrengths(Ranges):
    """Received power in dBm, by the log-distance model `power_at_1m - 10 exponent log10(d)`."""

    value_name = "power"
    _NEAR_FIELD = 0.1  # metres; closer than this the model's power would grow without bound

    def __init__(
        self,
        i: Who,
        j: Who,
        power: ArrayLike,
        variance: ArrayLike,
        *,
        power_at_1m: float = -40.0,
        exponent: float = 2.0,
        **options: Any,
    ) -> None:
        super().__init__(i, j, power, variance, **options)
        self.power_at_1m = float(validation.numbers("power_at_1m", power_at_1m, ()))
        self.exponent = float(validation.numbers("exponent", exponent, ()))
        if self.exponent <= 0:
            raise LbekfError(f"exponent must be positive, got {exponent}")

    def spheres(self, peers: Floats) -> tuple[Floats, Floats | None]:
        return peers, signal_distance(self.value[:, 0], self.power_at_1m, self.exponent)

    def expect(self, a: Floats, b: Floats, model: Model) -> Floats:
        distance = np.maximum(super().expect(a, b, model), self._NEAR_FIELD)
        return self.power_at_1m - 10 * self.exponent * np.log10(distance)

    def jacobians(self, a: Floats, b: Floats, model: Model) -> tuple[Floats, Floats]:
        offset = _offset(a, b, model)
        distance = self._distance(offset)
        slope = np.where(distance > self._NEAR_FIELD, -10 * self.exponent / np.log(10), 0.0)
        return _opposed((slope * offset / distance**2)[..., None, :], model)


class Bearings(Batch):
    """Directions from `i` to `j` in radians: an azimuth, (M,), or with an elevation in 3-D, (M, 2).

    Azimuths run counter-clockwise from `i`'s heading, or from east if the model has none.
    """

    value_name = "bearing"
    needs_j = True
    angular = True

    def __init__(
        self, i: Who, j: Who, bearing: ArrayLike, variance: ArrayLike, **options: Any
    ) -> None:
        super().__init__(i, j, bearing, variance, **options)

    def expect(self, a: Floats, b: Floats, model: Model) -> Floats:
        offset = _offset(a, b, model)
        azimuth = np.arctan2(offset[..., 1:2], offset[..., :1]) - model.heading(a)[..., None]
        if model.dimension == 2:
            return azimuth
        elevation = np.arctan2(offset[..., 2:], _length(offset[..., :2]))
        return np.concatenate([azimuth, elevation], axis=-1)

    def jacobians(self, a: Floats, b: Floats, model: Model) -> tuple[Floats, Floats]:
        offset = _offset(a, b, model)
        level = _length(offset[..., :2])
        slopes = np.zeros((*offset.shape[:-1], model.dimension - 1, model.dimension))
        slopes[..., 0, :2] = offset[..., 1::-1] * [-1.0, 1.0] / level**2
        if model.dimension == 3:
            square = _length(offset) ** 2
            slopes[..., 1, :2] = -offset[..., :2] * offset[..., 2:] / (level * square)
            slopes[..., 1, 2:] = (level - _NEAR) / square
        by_a, by_b = _opposed(slopes, model)
        by_a[..., 0, model.yaw] = (_NEAR / level) ** 2 - 1.0
        return by_a, by_b


class RelativePositions(Batch):
    """Where `i` sees `j`, (M, d): in `i`'s own frame, or in the map's if it has no heading."""

    value_name = "position"
    needs_j = True

    def __init__(
        self, i: Who, j: Who, position: ArrayLike, variance: ArrayLike, **options: Any
    ) -> None:
        super().__init__(i, j, position, variance, **options)

    def spheres(self, peers: Floats) -> tuple[Floats, Floats | None]:
        return peers, np.linalg.norm(self.value, axis=1)

    def expect(self, a: Floats, b: Floats, model: Model) -> Floats:
        return model.between(a, b)[..., model.position]

    def jacobians(self, a: Floats, b: Floats, model: Model) -> tuple[Floats, Floats]:
        seen = self.expect(a, b, model)
        axes = np.broadcast_to(np.eye(model.dimension), (*seen.shape, model.dimension))
        by_a, by_b = _opposed(model.to_map(a[..., None, :], axes), model)
        by_a[..., :2, model.yaw] = (seen[..., 1::-1] * [1.0, -1.0])[..., None]
        return by_a, by_b


class Positions(Batch):
    """Position fixes, (M, d), in the map frame: the paper's beacons."""

    value_name = "position"

    def __init__(
        self, i: ArrayLike, position: ArrayLike, variance: ArrayLike, **options: Any
    ) -> None:
        super().__init__(i, None, position, variance, **options)

    def spheres(self, peers: Floats) -> tuple[Floats, Floats | None]:
        return self.value, np.sqrt(self.variance.reshape(len(self), -1)[:, 0])

    def expect(self, a: Floats, b: Floats, model: Model) -> Floats:
        return a[..., model.position]

    def jacobians(self, a: Floats, b: Floats, model: Model) -> tuple[Floats, Floats]:
        return _selecting(a, model.position)


class Headings(Batch):
    """Headings in radians, (M,), counter-clockwise from east."""

    value_name = "heading"
    angular = True

    def __init__(
        self, i: ArrayLike, heading: ArrayLike, variance: ArrayLike, **options: Any
    ) -> None:
        super().__init__(i, None, heading, variance, **options)

    def expect(self, a: Floats, b: Floats, model: Model) -> Floats:
        if YAW not in model:
            raise LbekfError("Headings need a model with a heading: pose2d or pose3d")
        return a[..., model.yaw]

    def jacobians(self, a: Floats, b: Floats, model: Model) -> tuple[Floats, Floats]:
        return _selecting(a, model.yaw)


class Heights(Batch):
    """Heights in metres, (M,): the map's z."""

    value_name = "height"

    def __init__(
        self, i: ArrayLike, height: ArrayLike, variance: ArrayLike, **options: Any
    ) -> None:
        super().__init__(i, None, height, variance, **options)

    def expect(self, a: Floats, b: Floats, model: Model) -> Floats:
        if model.dimension < 3:
            raise LbekfError("Heights need a 3-D model: position3d or pose3d")
        return a[..., 2:3]

    def jacobians(self, a: Floats, b: Floats, model: Model) -> tuple[Floats, Floats]:
        return _selecting(a, slice(2, 3))


class Pairwise(Batch):
    """Measurements by your own function of two agents: the paper's φ.

    `function(a, b)` takes their states, each (K, size), and returns (K,) or (K, m). Each row of
    its result must depend on that row of `a` and `b` alone. Set `angular` if it returns angles.
    """

    needs_j = True

    def __init__(
        self,
        function: Callable[[Floats, Floats], ArrayLike],
        i: Who,
        j: Who,
        value: ArrayLike,
        variance: ArrayLike,
        *,
        angular: bool = False,
        **options: Any,
    ) -> None:
        if not callable(function):
            raise LbekfError("function must be callable")
        super().__init__(i, j, value, variance, **options)
        self.function, self.angular = function, angular

    def expect(self, a: Floats, b: Floats, model: Model) -> Floats:
        a, b = np.broadcast_arrays(a, b)
        rows = a.size // model.size
        values = self.function(a.reshape(rows, -1).copy(), b.reshape(rows, -1).copy())
        result = validation.numbers("the result of function", values)
        if result.shape[:1] != (rows,):
            raise LbekfError(f"function must return {rows} rows, got shape {result.shape}")
        return result.reshape(*a.shape[:-1], -1)


class Linear(Batch):
    """Values that are linear in the states at E ends:  Σₑ slopes[e] (xₑ ⊟ at[e]).

    `slopes` is (M, E, m, size), and `at` is (M, E, size).
    """

    def __init__(
        self,
        ends: Sequence[Who],
        slopes: Floats,
        at: Floats,
        value: ArrayLike,
        variance: ArrayLike,
        **options: Any,
    ) -> None:
        second = ends[1] if len(ends) > 1 else None
        super().__init__(ends[0], second, value, variance, more=ends[2:], **options)
        self.slopes, self.at = slopes, at

    def expect(self, *states_and_model: Any) -> Floats:
        *states, model = states_and_model
        changes = (model.minus(states[e], self.at[:, e])[..., None] for e in range(len(self.ends)))
        return np.asarray(sum(self.slopes[:, e] @ change for e, change in enumerate(changes)))[
            ..., 0
        ]

    def jacobians(self, *states_and_model: Any) -> Sequence[Floats]:
        slopes = list(self.slopes.swapaxes(0, 1))
        return slopes + [0 * slopes[0]] * (len(slopes) == 1)
