"""The changes that the stages of a step ask for. `manager.py` alone applies them.

A stage is a generator of changes. Each takes effect before the stage goes on.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.fleet.columns import Columns
from lbekf_ros.fleet.sensors.observations import Observations
from lbekf_ros.fleet.tracking.states import MAP, Transition


@dataclass
class Entries(Columns):
    """States for K robots."""

    slots: Ints
    states: Floats  # (K, size)
    covariances: Floats  # (K, size, size)
    heading_known: Mask


@dataclass(frozen=True)
class Tie:
    """How the error of a fit depends on the filter's errors:  Σ slopes δx + Σ effects δθ = e.

    The sums are over the members in `slots`, the fitted ones among them, and over the rows of the
    calibration in `calibration`. The rest, e, has this `covariance`.
    """

    slots: Ints  # (P,)
    slopes: Floats  # (P, size, size)
    covariance: Floats  # (size, size)
    calibration: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))  # (C,)
    effects: Floats = field(default_factory=lambda: np.zeros((0, 1)))  # (C, size)
    # By kind, the radios of each reading that it used, and the time of that.
    used: dict[str, tuple[Ints, Floats]] = field(default_factory=dict)

    @classmethod
    def independent(cls, slot: int, covariance: Floats) -> "Tie":
        """For an error that is the robot's alone."""
        return cls(np.array([slot]), np.eye(len(covariance))[None], covariance)


@dataclass(frozen=True)
class Fitted:
    """New values for some `axes`, (size,), of one robot's state, in a frame."""

    slot: int
    state: Floats
    axes: Mask
    tie: Tie
    frame: int = MAP


@dataclass(frozen=True)
class Transit:
    """Take those of the `robots` whose state allows it through a transition."""

    transition: Transition
    robots: Ints | Mask


@dataclass(frozen=True)
class Enter:
    """Put robots in the filter, independent of the rest; then apply `readings`, if any."""

    transition: Transition
    entries: Entries
    frame: int = MAP
    readings: dict[str, Observations] = field(default_factory=dict)
    map_height: bool | None = None  # for a new frame: whether its z is the map's


@dataclass(frozen=True)
class Place:
    """Adopt fits: robots enter the filter, move in it, or get their headings."""

    fits: list[Fitted]


@dataclass(frozen=True)
class Move:
    """Put members at `states`, and add `variances`, (K, size), for an update to start from."""

    slots: Ints
    states: Floats
    variances: Floats


@dataclass(frozen=True)
class Guess:
    """Set the best that can be said of robots that are not members."""

    slots: Ints
    states: Floats
    covariances: Floats | float = 0.0  # zero for a mere hint where to look


@dataclass(frozen=True)
class MoveFrame:
    """Move the members of the frame `body` into `target`, so that `centre` comes to `pose`."""

    body: int
    target: int
    centre: Floats
    pose: Floats
    tie: Tie


@dataclass(frozen=True)
class ShowFrame:
    """Make a frame the one that poses are reported in."""

    frame: int


@dataclass(frozen=True)
class Loosen:
    """Add `covariances`, (K, d, d), to the positions of members that may have been displaced."""

    slots: Ints
    covariances: Floats


@dataclass(frozen=True)
class LoosenTogether:
    """Let members shift and turn as one body, by about `sigma` metres."""

    slots: Ints
    sigma: float


@dataclass(frozen=True)
class Reopen:
    """Add to the variance of calibration values that may have jumped."""

    quantities: tuple[str, ...]
    owners: Ints
    variance: Floats | float


@dataclass(frozen=True)
class Discount:
    """Multiply the variances of calibration values by `factor`, up to the declared ones."""

    quantities: tuple[str, ...]
    factor: float


@dataclass(frozen=True)
class Relearn:
    """Start calibration values afresh, at `sign` times the declared ones."""

    quantities: tuple[str, ...]
    owners: Ints
    sign: float = 1.0


@dataclass(frozen=True)
class TrustOdometry:
    """Take these robots' odometry to be as noisy as declared: another fault made it seem worse."""

    slots: Ints


@dataclass(frozen=True)
class TrustImu:
    """Likewise for their IMUs."""

    slots: Ints


@dataclass(frozen=True)
class RefuseRadios:
    """Use no ranges of these slots, and of no others, since two radios have each one's id."""

    shared: Mask


@dataclass(frozen=True)
class ExchangeRadios:
    """From now on, take the ranges of each of these two slots for the other's."""

    pair: Ints


@dataclass(frozen=True)
class FreeSurvey:
    """Start to learn how the anchors as a whole are shifted and turned against GPS."""


@dataclass(frozen=True)
class AssumeNoise:
    """Start the learning of white noise from these variances, by kind."""

    white: dict[str, float]


@dataclass(frozen=True)
class Explain:
    """Clear the misses of these slots' streams, since another fault explains them.

    That is for one `kind`, or by default for all that bear on a position. The odometry of the
    robots in `slipped` is that fault.
    """

    slots: Ints
    slipped: Ints | None = None
    kind: str | None = None


Change: TypeAlias = (
    Transit
    | Enter
    | Place
    | Move
    | Guess
    | MoveFrame
    | ShowFrame
    | Loosen
    | LoosenTogether
    | Reopen
    | Discount
    | Relearn
    | TrustOdometry
    | TrustImu
    | RefuseRadios
    | ExchangeRadios
    | FreeSurvey
    | AssumeNoise
    | Explain
)
Changes: TypeAlias = Iterator[Change]
