import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.band_matrices import (
    assert_band,
    band_of,
    completed_information,
    envelopes,
    generators,
    positive_definite,
    seeded,
    widened,
)

from lbekf_ros.banded import factor
from lbekf_ros.banded.band import Band
from lbekf_ros.banded.completion import information_roots
from lbekf_ros.banded.envelope import Envelope


def factored(envelope, rng):
    """The factor of a random prior plus random information, and the dense inverse of that sum."""
    prior, wider = positive_definite(envelope.size, rng), widened(envelope, rng)
    gained = completed_information(positive_definite(envelope.size, rng), wider)
    roots = information_roots(band_of(prior, envelope))
    inverse = np.linalg.inv(completed_information(prior, envelope) + gained)
    return factor.Factor(roots, band_of(np.triu(gained), wider)), inverse


@seeded
@given(envelopes(), generators, st.integers(0, 3))
def test_solve(envelope, rng, count):
    factors, inverse = factored(envelope, rng)
    right = rng.normal(size=(envelope.size, count))
    np.testing.assert_allclose(factors.solve(right), inverse @ right, atol=1e-10)


@seeded
@given(envelopes(), generators)
def test_inverse_band(envelope, rng):
    factors, inverse = factored(envelope, rng)
    assert_band(factors.inverse_band(), inverse)


@pytest.mark.parametrize("limit", [10**6, 0.7, -1], ids=["sweep", "both", "solves"])
@seeded
@given(envelopes(), generators, st.sampled_from([0.0, 2.0, 100.0]))
def test_permuted_inverse_band(limit, envelope, rng, disorder):
    factors, inverse = factored(envelope, rng)
    size = envelope.size
    source = np.argsort(rng.normal(np.arange(size), disorder))
    starts = np.unique([0, size, *rng.integers(0, size, 6)])
    target = widened(Envelope(starts, starts[1:]), rng)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(factor, "_WIDENING_LIMIT", limit)
        patch.setattr(factor, "_LEAST_SOLVE", 6)
        band = factors.permuted_inverse_band(target, source)
    assert_band(band, inverse[np.ix_(source, source)])


def test_a_row_that_moves_far_costs_solves_for_its_own_panels_alone(monkeypatch):
    starts = np.arange(0, 401, 4)
    envelope = Envelope(starts, np.minimum(starts[1:] + 4, 400))
    prior, source = positive_definite(400, np.random.default_rng(0)), np.arange(400)
    source[[50, 350]] = 350, 50
    factors = factor.Factor(information_roots(band_of(prior, envelope)), Band(envelope))
    solve, solved = factors.solve, []
    monkeypatch.setattr(factor, "_LEAST_SOLVE", 4)
    monkeypatch.setattr(factors, "solve", lambda right: solved.append(right) or solve(right))
    inverse = np.linalg.inv(completed_information(prior, envelope))
    assert_band(factors.permuted_inverse_band(envelope, source), inverse[np.ix_(source, source)])
    assert len(solved) == 4
