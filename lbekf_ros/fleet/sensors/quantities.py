"""The calibration values that sensors have, and how readings depend on them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from lbekf_ros.arrays import Floats, Ints


@dataclass(frozen=True)
class Quantity:
    """A key of the fleet file's `calibration` section, which has its prior.

    Attributes:
        hourly_sigma: how far it wanders in an hour, with temperature, load and wear.
        material: how far it must be from what was declared, to be worth a finding.
        words: that finding, from the value less a perfect sensor's.
        family: a name under which values share one size, which is learned from them all.
    """

    hourly_sigma: float = 0.0
    material: float = np.inf
    words: Callable[[float], str] = str
    family: str = ""


class Slope(NamedTuple):
    """How M readings or steps depend on their owners' values of a quantity, as in `Effect`."""

    quantity: str
    owners: Ints | int  # radios or robots; the fleet as a whole is owner 0
    slope: Floats
    on: str = "value"


class Values(Protocol):
    """The present calibration: `values(quantity, owners)`."""

    def __call__(self, name: str, owners: Ints | int = 0) -> Floats: ...


def either(amount: float, more: str, less: str) -> str:
    """The word that suits the sign of `amount`."""
    return more if amount > 0 else less


def delay(subject: str) -> Quantity:
    """How much too late some readings are stamped. `subject` is such as "ranges are"."""
    return Quantity(
        0.01, 0.05, lambda s: f"{subject} stamped {abs(s):.2f} s {either(s, 'late', 'early')}"
    )
