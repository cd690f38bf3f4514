"""Random envelopes, and dense counterparts of banded things, for checking the fast paths."""

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st

from lbekf_ros.banded.band import Band
from lbekf_ros.banded.envelope import Envelope

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=50)
generators = st.integers(0, 2**16).map(np.random.default_rng)


@st.composite
def envelopes(draw, unit=1):
    """Up to eight panels, whose heights and windows are multiples of `unit`."""
    panels = draw(st.lists(st.tuples(st.integers(1, 5), st.integers(0, 9)), min_size=1, max_size=8))
    heights, windows = np.array(panels).T
    stops = np.cumsum(heights)
    return Envelope(unit * np.append(0, stops), unit * np.minimum(stops + windows, stops[-1]))


def widened(envelope, rng, unit=1):
    ends = envelope.ends + unit * rng.integers(0, 4, len(envelope.ends))
    return Envelope(envelope.starts, np.minimum(ends, envelope.size))


def stored(envelope):
    """The (n, n) mask of the entries that `envelope` holds."""
    mask = np.zeros((envelope.size, envelope.size), dtype=bool)
    for start, stop, end in envelope.spans:
        mask[start:stop, start:end] = True
    return mask | mask.T


def band_of(matrix, envelope):
    band = Band(envelope)
    for panel, (start, stop, end) in zip(band.panels, envelope.spans):
        panel[:] = matrix[start:stop, start:end]
    return band


def upper_of(band):
    """The panels of `band`, in place in an (n, n) array of zeros."""
    matrix = np.zeros((band.envelope.size, band.envelope.size))
    for panel, (start, stop, end) in zip(band.panels, band.envelope.spans):
        matrix[start:stop, start:end] = panel
    return matrix


def assert_band(band, matrix, tolerance=1e-9):
    expected = band_of(matrix, band.envelope).data
    np.testing.assert_allclose(band.data, expected, rtol=0, atol=tolerance * np.abs(matrix).max())


def positive_definite(size, rng):
    root = rng.normal(size=(size, size + 2))
    return root @ root.T / size + 0.2 * np.eye(size)


def completed_information(matrix, envelope):
    """The inverse of the band's completion: each clique's inverse, less each separator's."""
    total = np.zeros(matrix.shape)
    for start, stop, end in envelope.spans:
        total[start:end, start:end] += np.linalg.inv(matrix[start:end, start:end])
        total[stop:end, stop:end] -= np.linalg.inv(matrix[stop:end, stop:end])
    return total


def algorithm_1(matrix, bandwidth):
    """L-banded matrix inversion, line by line as the paper prints it."""
    size = len(matrix)
    total = np.zeros((size, size))
    for first in range(size - bandwidth):
        window = slice(first, first + bandwidth + 1)
        total[window, window] += np.linalg.inv(matrix[window, window])
    for first in range(1, size - bandwidth):
        overlap = slice(first, first + bandwidth)
        total[overlap, overlap] -= np.linalg.inv(matrix[overlap, overlap])
    return total
