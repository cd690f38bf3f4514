"""The paper's Assumption 2: which agents the readings hold in place.

A motion that changes no reading, to first order, lies in the null space of H. A random motion
projected onto that space moves exactly the agents that some such motion moves, so a few
projections answer for the whole fleet, however many ways it can flex.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from lbekf_ros.arrays import Floats, Mask
from lbekf_ros.banded.kernels import blas_threads, sparse_factor
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.estimation.motion import Model
from lbekf_ros.estimation.system import Linearized, System

_PROBES = 3
_RIDGE = 1e-13  # of an agent's own stiffness: just clear of the rounding in HᵀH
_STILL = 1e-6  # of a probe's unit size: less is rounding, or the error of a numerical Jacobian
_MOST_ITERATIONS = 12


def unpinned(mean: Floats, model: Model, batches: Sequence[Batch]) -> Mask:
    """Which agents, (N,), could move from `mean`, (N, s), without changing any reading.

    Only the geometry counts, not the values or variances. An agent that can do no more than turn
    about its centre or one of its sensors is pinned, since driving reveals its heading.

    The test is local: ranges to two pinned peers pin an agent, although its mirror image fits too.
    A motion that changes the readings by under a millionth of its own size counts as free.
    """
    filled = [batch for batch in batches if len(batch)]
    if not filled:
        return np.ones(len(mean), dtype=bool)
    system = System.of([Linearized.of(batch, mean, model) for batch in filled])
    with blas_threads(1):
        motions = _free_motions(_unit_rows(system, mean.size), model.size)
    free = _moves(motions, model)
    for end in (end for batch in filled for end in batch.ends):
        if end.agents is not None and end.offset is not None:
            states = end.states(mean, model)
            arm = model.state_jacobian(states, end.sensors(states, model))
            if arm is not None:
                still = ~_moves(arm @ motions[end.agents], model) & (end.agents >= 0)
                free[end.agents[still]] = False
    return free


def _moves(motions: Floats, model: Model) -> Mask:
    return np.asarray(np.abs(motions[:, model.position]).max(axis=(1, 2)) > _STILL)


def _unit_rows(system: System, size: int) -> sparse.csr_matrix:
    """H with rows of unit length, so that precise and coarse sensors count alike."""
    system = system.select(np.asarray(system.values.any(axis=0)))
    system.values /= np.linalg.norm(system.values, axis=0)
    return system.matrix(size)


def _free_motions(rows: sparse.csr_matrix, size: int) -> Floats:
    """Random members, (N, size, probes), of the null space of `rows`, by inverse iteration.

    Each pass scales a motion of stiffness λ by ridge / (λ + ridge). The strain is taken from
    `rows` and not from their rounded product, so a pass also mends the error of the one before.
    """
    stiffness = (rows.T @ rows).tocsc()
    own = stiffness.diagonal().reshape(-1, size).sum(axis=1)
    ridge = sparse.diags(_RIDGE * np.maximum(own, 1.0).repeat(size))
    factor = sparse_factor((stiffness + ridge).tocsc())
    motions = np.random.default_rng(0).normal(size=(rows.shape[1], _PROBES))
    for _ in range(_MOST_ITERATIONS):
        resisted = factor.solve(rows.T @ (rows @ motions))
        motions -= resisted
        if np.abs(resisted).max() < _STILL / 10:
            break
    return motions.reshape(-1, size, _PROBES)
