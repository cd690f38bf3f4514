import numpy as np
from hypothesis import given
from support.band_matrices import envelopes, generators, seeded, stored

from lbekf_ros.banded.envelope import Envelope


@seeded
@given(envelopes())
def test_describes_the_entries_of_its_panels(envelope):
    mask = stored(envelope)
    rows, columns = np.indices(mask.shape)
    assert (envelope.holds(rows, columns) == mask).all()
    assert envelope.bandwidth == (columns - rows)[mask].max()
    assert envelope.is_full == mask.all()


@seeded
@given(envelopes())
def test_every_place_in_the_buffer_belongs_to_one_entry(envelope):
    rows, columns = np.nonzero(stored(envelope))
    panel = np.searchsorted(envelope.starts, [rows, columns], "right")
    own = panel[0] <= panel[1]
    where = envelope.locate_upper(rows[own], columns[own])
    assert sorted(where) == list(range(envelope.entries))


@seeded
@given(envelopes(), generators)
def test_stretching_adds_the_entries_asked_for_and_loses_none(envelope, rng):
    low, high = np.sort(rng.integers(0, envelope.size, (2, 3)), axis=0)
    wider = envelope.stretched(low, high + 1)
    assert wider.holds(low, high).all()
    assert stored(wider)[stored(envelope)].all()


def test_ends_never_decrease_and_cover_the_diagonal_blocks():
    assert Envelope([0, 2, 4, 6], [5, 3, 0]).ends.tolist() == [5, 5, 6]
