"""The backward pass: the Rauch-Tung-Striebel smoother in the form of Bryson and Frazier.

At any moment, what later readings say of the state is an adjoint vector λ and matrix Λ:

    z_smoothed = z + P λ        P_smoothed = P − P Λ P

Both are zero at the end. Going back through a transition, and through a correction with the gain K,
the weights W and the remaining residuals r,

    λ ← Fᵀ λ                    Λ ← Fᵀ Λ F
    λ ← λ + Hᵀ (W r − Kᵀ λ)     Λ ← (I − K H)ᵀ Λ (I − K H) + Hᵀ W (I − H K) H

Nothing is inverted, so states may enter, leave, and be tied to each other without noise.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.estimation.smoothing.records import (
    Correction,
    Mark,
    Motion,
    Record,
    Reindexing,
    Transition,
    without,
)


class Revision(NamedTuple):
    """What later readings make of the outputs at one mark."""

    change: Floats  # (N, s), to add to the agents'
    filtered: Floats  # (N, s, s), their marginals as they were
    smoothed: Floats  # and as they are now
    parameters: Floats | None  # to add to the watched parameters; None in a large fleet


def jointly(records: Sequence[Record], size: int) -> Iterator[Revision]:
    """The exact revision at each mark, from the last to the first. z ends with `size` numbers."""
    vector, matrix = np.zeros((size, 1)), np.zeros((size, size))
    for record in reversed(records):
        if isinstance(record, Transition):
            vector, matrix = record.back(vector), record.back(record.back(matrix).T.copy())
        elif isinstance(record, Correction):
            assert record.gain is not None
            slopes, gain, weight = record.jacobian, record.gain, record.weight[:, None]
            vector += slopes.T @ (weight * record.remaining[:, None] - gain.T @ vector)
            pulled = gain.T @ matrix
            core = pulled @ gain + weight * (np.eye(len(weight)) - slopes @ gain)
            half = slopes.T @ ((slopes.T @ core).T / 2 - pulled)
            half += matrix / 2  # Rounding must not make it skew, which no reading would damp.
            matrix = half + half.T
        else:
            assert record.with_state is not None
            count, width = record.marginals.shape[:2]
            n, shape = count * width, (count, width, len(matrix))
            change, rows = (
                record.with_state @ vector[:, 0],
                without(record.gauge, record.with_state[:n]),
            )
            gained = (rows @ matrix).reshape(shape) @ rows.reshape(shape).swapaxes(1, 2)
            marginals = record.marginals, record.marginals - gained
            yield Revision(change[:n].reshape(count, width), *marginals, change[n:])


def by_agent(records: Sequence[Record], size: int, marginals: Floats) -> Iterator[Revision]:
    """The same without Λ, in time and memory that grow as the filter's do.

    The means still come from λ, at every update that can multiply by its covariance. In between,
    and for all covariances, each agent takes the Rauch-Tung-Striebel step of its own `marginals`:

        G = P Fᵀ P′⁻¹      δx ← G δx      P_smoothed ← P + G (P_smoothed − P′) Gᵀ
    """
    vector, change = np.zeros((size, 1)), np.zeros(marginals.shape[:2])
    has_adjoint, marks = True, list[Mark]()  # The marks wait for an update just before them.
    for record in reversed(records):
        if isinstance(record, Mark):
            marks.append(record)
            continue
        if isinstance(record, Correction):
            has_adjoint &= record.gain is not None or record.times is not None
            if has_adjoint and record.gain is not None:
                pull = record.gain.T @ vector
            elif has_adjoint and record.times is not None:
                whole = record.times(vector)
                pull, change = record.jacobian @ whole, whole[: change.size].reshape(change.shape)
        while marks:
            yield Revision(change, marks.pop(0).marginals, marginals, None)
        if isinstance(record, Correction):
            change = change + record.change
            if has_adjoint:
                vector += record.jacobian.T @ ((record.weight * record.remaining)[:, None] - pull)
            continue
        vector = record.back(vector)
        if isinstance(record, Motion):
            moved = record.before if record.jacobian is None else record.jacobian @ record.before
            gain = np.linalg.solve(record.after, moved).swapaxes(1, 2)
            change = np.einsum("nst,nt->ns", gain, change)
            marginals = record.before + gain @ (marginals - record.after) @ gain.swapaxes(1, 2)
        elif isinstance(record, Reindexing):
            kept, later = record.agents >= 0, (change, marginals)
            change, marginals = np.zeros(record.before.shape[:2]), record.before.copy()
            change[record.agents[kept]], marginals[record.agents[kept]] = (a[kept] for a in later)
    for mark in marks:
        yield Revision(change, mark.marginals, marginals, None)
