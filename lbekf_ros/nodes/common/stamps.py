"""Stamps that strictly increase, as tf2, message filters and mappers need."""

import math

_LEAST_STEP_S = 2e-6  # a Unix time in a double tells these apart
_LONGEST_WAIT_S = 1.6  # for a clock that has gone back to pass the last stamp again


class Stamps:
    """The stamps of one topic, or of one frame on TF.

    When the clock steps back a little, messages are held back until it has passed the last stamp
    again. After a larger step the stamps follow it back.
    """

    def __init__(self) -> None:
        self.last = -math.inf

    def admit(self, stamp: float) -> bool:
        """Whether a message with this stamp may be published. If so, it must be."""
        if self.last - _LONGEST_WAIT_S < stamp < self.last + _LEAST_STEP_S / 2:
            return False
        self.last = stamp
        return True

    def next(self, stamp: float) -> float:
        """`stamp`, or the earliest that is allowed, for a message that cannot wait."""
        if not self.admit(stamp):
            self.last += _LEAST_STEP_S
        return self.last
