"""How calibration parameters enter a measurement or a motion step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation import validation

_END_NAMES = tuple("ijklmnopqrstuvwxyz")


def end_name(number: int) -> str:
    """What a measurement's end is called: i, j, k and so on."""
    return _END_NAMES[number] if number < len(_END_NAMES) else f"end {number}"


@dataclass(frozen=True)
class Effect:
    """Adds `slope` × (θ − `at`) to each of M rows, for a parameter θ of the filter.

    Args:
        parameter: one index from `FleetFilter.add_parameters`, or (M,) with -1 for none.
        slope: one number, (M,), or (M, m) for rows of m numbers.
        at: one number or (M,), the value of θ at which nothing is added.
        on: what is added to. `value` is a reading's expected value, or a step's displacement.
            `i`, `j`, `k` and so on are the state at that end of a reading, in the map frame.

    Example:
        `Effect(k)` is an offset on ranges, and `Effect(k, distances, at=1)` a scale.
    """

    parameter: ArrayLike
    slope: ArrayLike = 1.0
    at: ArrayLike = 0.0
    on: str = "value"


class Term:
    """An `Effect` on `count` rows, checked."""

    def __init__(self, effect: Effect, count: int) -> None:
        if not isinstance(effect, Effect):
            raise LbekfError(f"effects must hold Effect objects, got {type(effect).__name__}")
        if effect.on not in ("value", *_END_NAMES):
            raise LbekfError(f"an effect is on value, i or j, or a later end, got {effect.on!r}")
        index = validation.indices("parameter", effect.parameter, least=-1)
        slope, at = validation.numbers("slope", effect.slope), validation.numbers("at", effect.at)
        slope = slope.reshape(-1, 1) if slope.ndim < 2 else slope
        if slope.ndim > 2 or at.ndim > 1 or {len(index), len(slope), at.size} - {1, count}:
            raise LbekfError(f"an effect needs one parameter, slope and `at`, or {count} of each")
        self.on, self._at = effect.on, at
        self.end = None if effect.on == "value" else _END_NAMES.index(effect.on)
        index = index if len(index) == count else index.repeat(count)
        self.parameter: Ints = np.maximum(index, 0)
        self._slope: Floats = slope * (index >= 0)[:, None]
        self._needed = int(index.max(initial=-1)) + 1

    def slope(self, width: int) -> Floats:
        """(M, width)."""
        if self._slope.shape[1] == width:
            return self._slope
        if self._slope.shape[1] > 1:
            raise LbekfError(f"slope must have {width} columns, got {self._slope.shape[1]}")
        return self._slope.repeat(width, axis=1)

    def added(self, parameters: Floats, width: int) -> Floats:
        """What the effect adds, (..., M, width), at these values of the parameters, (..., K)."""
        if self._needed > (count := parameters.shape[-1]):
            raise LbekfError(f"an effect names parameter {self._needed - 1}, but there are {count}")
        change = parameters.take(self.parameter, axis=-1) - self._at
        return np.asarray(self.slope(width) * change[..., None])

    def __bool__(self) -> bool:
        return self._needed > 0


def terms(effects: Sequence[Effect], count: int) -> list[Term]:
    """Those of `effects` that name any parameter, checked."""
    if not isinstance(effects, Sequence):
        raise LbekfError(f"effects must be a list, got {type(effects).__name__}")
    return [term for effect in effects if (term := Term(effect, count))]
