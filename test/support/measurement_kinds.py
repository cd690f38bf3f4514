"""Random readings of every kind, each as a batch and as the textbook filter takes it."""

import numpy as np

from lbekf_ros import (
    Anchors,
    Bearings,
    Headings,
    Heights,
    Pairwise,
    Positions,
    Ranges,
    RelativePositions,
    SignalStrengths,
)
from support.textbook_ekf import atan2, rotation

SIZES = {"position2d": 2, "position3d": 3, "pose2d": 3, "pose3d": 4}
PAIRED = (Ranges, SignalStrengths, Bearings, RelativePositions, Pairwise)
HEIGHT, POWER, EXPONENT = 0.7, -38.0, 2.4


def covariances(count, size, rng, scale=1.0):
    roots = rng.normal(size=(count, size, size))
    return scale * (roots @ roots.transpose(0, 2, 1) / size + 0.3 * np.eye(size))


def kinds_of(model):
    return (*PAIRED, Positions, *[Headings] * ("pose" in model), *[Heights] * ("3d" in model))


def expected(kind, a, b, heading):
    """What a sensor in state `a` reads of one in state `b`."""
    offset = (b - a)[:-1] if heading else b - a
    if kind is Ranges:
        return [np.sqrt(offset @ offset + HEIGHT**2)]
    if kind is SignalStrengths:
        return [POWER - 5 * EXPONENT * np.log10(offset @ offset)]
    if kind is Bearings:
        azimuth = atan2(offset[1], offset[0]) - (a[-1] if heading else 0.0)
        return [azimuth, *(atan2(up, np.sqrt(offset[:2] @ offset[:2])) for up in offset[2:])]
    if kind is RelativePositions:
        return [*(rotation(a[-1]).T @ offset[:2]), *offset[2:]] if heading else offset
    if kind is Pairwise:
        return [0.05 * offset[0] * offset[1]]
    return {Headings: a[-1:], Heights: a[2:3]}.get(kind, a[: len(offset)])


def batch_of(kind, i, j, values, noise, **options):
    if kind in (Positions, Headings, Heights):
        return kind(i, values, noise, **options)
    if kind is Pairwise:
        return kind(lambda a, b: 0.05 * (b - a)[:, :2].prod(axis=1), i, j, values, noise, **options)
    if kind is Ranges:
        options["height"] = np.full(len(values), HEIGHT)
    if kind is SignalStrengths:
        options.update(power_at_1m=POWER, exponent=EXPONENT)
    return kind(i, j, values, noise, **options)


def random_readings(kind, ekf, i, j, rng, anchor=None, arms=False):
    """A batch near the estimate of `ekf`, and its readings. `anchor` fixes the end "i" or "j"."""
    count, paired = len(i), kind in PAIRED
    fixed = ekf.mean[i if anchor == "i" else j] + rng.normal(size=(count, ekf.size))
    offsets = arms * rng.normal(0, 0.3, (2, count, ekf.size))

    def reading(m):
        def function(states):
            a = fixed[m] if anchor == "i" else states[: ekf.size]
            b = fixed[m] if anchor == "j" else states[-ekf.size :]
            sensors = ekf.moved(a, offsets[0, m]), ekf.moved(b, offsets[1, m])
            return np.array(expected(kind, *sensors, ekf.heading))

        agents = [j[m]] if anchor == "i" else [i[m], j[m]] if paired and not anchor else [i[m]]
        value = rng.normal(function(ekf.mean[agents].ravel()).real, 0.1)
        noise = covariances(1, len(value), rng, 0.1)[0]
        return function, agents, value, noise, kind in (Bearings, Headings)

    readings = [reading(m) for m in range(count)]
    _, _, values, noise, _ = zip(*readings)
    options = dict(zip(["offset_i", "offset_j"][: 1 + paired], offsets)) if arms else {}
    ends = Anchors(fixed) if anchor == "i" else i, Anchors(fixed) if anchor == "j" else j
    return batch_of(kind, *ends, values, noise, **options), readings
