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


@dataclass
class Terms:
    """T effects on the same M rows, and `on` the same thing. The code that makes them is trusted.

    A row that lacks a parameter has any other in its place, and a slope of zero.
    """

    parameters: Ints  # (M, T)
    slopes: Floats  # (M, w, T); a w of 1 stands for every column
    at: Floats  # (M, T)
    on: str = "value"

    @property
    def end(self) -> int | None:
        """The number of the end that they are on, if any."""
        return None if self.on == "value" else _END_NAMES.index(self.on)

    @property
    def parameter(self) -> Ints:
        """Of the first, (M,). In `Batch.terms`, each `Effect` is the first and only one."""
        return self.parameters[:, 0]

    def slope(self, width: int) -> Floats:
        """Likewise, (M, width)."""
        return self.widened(width)[..., 0]

    def widened(self, width: int) -> Floats:
        """The `slopes`, (M, width, T)."""
        if self.slopes.shape[1] == width:
            return self.slopes
        if self.slopes.shape[1] > 1:
            raise LbekfError(f"slope must have {width} columns, got {self.slopes.shape[1]}")
        return self.slopes.repeat(width, axis=1)

    def added(self, parameters: Floats, width: int) -> Floats:
        """What they add, (..., M, width), at these values of the parameters, (..., K)."""
        try:
            change = parameters.take(self.parameters, axis=-1) - self.at
        except IndexError:
            raise LbekfError(
                f"an effect names parameter {self.parameters.max()}, "
                f"but there are {parameters.shape[-1]}"
            ) from None
        return np.asarray(np.einsum("mwt,...mt->...mw", self.widened(width), change))


def stacked(parameters: Ints, slopes: Floats, at: Floats, on: str = "value") -> list[Terms]:
    """Those of T effects that name any parameter. Arrays are (T, M, ...), with -1 for none."""
    held = parameters >= 0
    if np.count_nonzero(held) < held.size:
        used = np.flatnonzero(held.any(axis=1))
        parameters, at = np.maximum(parameters[used], 0), at[used]
        slopes = slopes[used] * held[used, :, None]
    return [Terms(parameters.T, slopes.transpose(1, 2, 0), at.T, on)] if parameters.size else []


def terms(effects: Sequence[Effect | Terms], count: int) -> list[Terms]:
    """Those of `effects` that name any parameter, on `count` rows."""
    if not isinstance(effects, Sequence):
        raise LbekfError(f"effects must be a list, got {type(effects).__name__}")
    found: list[Terms] = []
    for effect in effects:
        found += [effect] if isinstance(effect, Terms) else _checked(effect, count)
    return found


def _checked(effect: Effect, count: int) -> list[Terms]:
    if not isinstance(effect, Effect):
        raise LbekfError(f"effects must hold Effect objects, got {type(effect).__name__}")
    if effect.on not in ("value", *_END_NAMES):
        raise LbekfError(f"an effect is on value, i or j, or a later end, got {effect.on!r}")
    index = validation.indices("parameter", effect.parameter, least=-1)
    slope, at = validation.numbers("slope", effect.slope), validation.numbers("at", effect.at)
    slope = slope.reshape(-1, 1) if slope.ndim < 2 else slope
    if slope.ndim > 2 or at.ndim > 1 or {len(index), len(slope), at.size} - {1, count}:
        raise LbekfError(f"an effect needs one parameter, slope and `at`, or {count} of each")
    rows = np.zeros((1, count), dtype=np.intp)
    return stacked(rows + index, rows[..., None] + slope, rows + at, effect.on)
