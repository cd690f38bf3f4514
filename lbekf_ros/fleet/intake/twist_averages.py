"""What each robot's recent twists show beyond their noise: whether it moves, and how steadily."""

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask, clipped, lengths
from lbekf_ros.estimation.motion import turned

_SMOOTHING_S = 0.5  # of the speeds that tell motion from noise
# The times within which motion must stand out: for a scale, and for a velocity.
_WITHIN_S = np.array([2 * _SMOOTHING_S, 0.25])[:, None, None]
_SPEED_AND_TURN = np.eye(2)[[0, 0, 0, 1]]  # sums a twist's squares to those of the two
_CRUISE_S = 5.0  # the longest that a steady velocity is averaged over
_BAND_SIGMAS = 3.5


class TwistAverages:
    """Arrays are by slot. Twists are rates of x, y, z and yaw.

    Scales and delays are learned in proportion to `moving` and `swift`. The noise of standing
    odometry would teach that its scale is zero, since the robot makes none of the steps that it
    reports.

    Args:
        least: (S, 2), the variance that a second at rest adds to the way and to the turn.

    Attributes:
        moving: (S, 2), how far its driving and its turning stand out from noise, from 0 to 1.
        swift: the same within the short time that a velocity is taken over.
    """

    def __init__(self, least: Floats) -> None:
        self._least, count = least, len(least)
        self.moving, self.swift = np.zeros((2, count, 2))
        self._smooth = np.zeros((count, 4))  # the twist as reported, averaged
        self._cruise = np.zeros((count, 4))  # as corrected, averaged for as long as it has held
        self._held_s = np.zeros(count)
        self._band = np.zeros(count)  # the speed that one message's noise can reach
        self._was_outside = np.zeros(count, dtype=bool)  # that band, in its last message

    def forget(self, slots: Ints) -> None:
        """Take these robots to be at rest."""
        self._smooth[slots] = self.moving[slots] = self.swift[slots] = 0.0

    def smooth(self, slots: Ints, reported: Floats, scale: Floats, seconds: Floats) -> None:
        """Take in twists that have lasted these `seconds`, before their distances' `scale`."""
        smooth = self._smooth.take(slots, axis=0)
        smooth -= np.expm1(seconds / -_SMOOTHING_S)[:, None] * (reported - smooth)
        self._smooth[slots], squares = smooth, np.square(smooth) @ _SPEED_AND_TURN
        # As reported too, or else a scale that passes zero would stay there.
        squares[:, 0] /= np.minimum(np.square(scale), 1.0)
        ratio = np.square(squares / self._least.take(slots, axis=0) * (_WITHIN_S / 9))
        shares = (clipped(ratio, 1.0, 9.0) - 1) / 8
        self.moving[slots], self.swift[slots] = shares[0], shares[1]

    def hold(self, slots: Ints, twists: Floats, variance: Floats, seconds: Floats) -> None:
        """Average those `twists` that hold within their noise, whose speed has this `variance`."""
        cruise = self._cruise.take(slots, axis=0)
        self._band[slots] = band = _BAND_SIGMAS * np.sqrt(variance)
        # One message just outside the band may still be noise. The next one tells.
        change = lengths((step := twists - cruise)[:, :3])
        holds = change < band * (2 - self._was_outside[slots])
        self._was_outside[slots] = holds & (change >= band)
        self._held_s[slots] = held = np.minimum(self._held_s[slots], _CRUISE_S) * holds + seconds
        self._cruise[slots] = cruise + (seconds / held)[:, None] * step

    def steadied(self, slots: Ints, twists: Floats, turns: Floats, newest: Mask) -> Floats:
        """Earlier or `newest` twists, at headings that lie these `turns` from the present ones.

        Where a robot was cruising, they get its mean velocity: one message's noise is in the
        estimate too, and would pass for a delay.
        """
        cruise = turned(self._cruise.take(slots, axis=0), turns)
        cruise[:, 3] = twists[:, 3]
        cruising = newest | (lengths(twists - cruise) < self._band[slots])
        return np.where(cruising[:, None], cruise, twists)
