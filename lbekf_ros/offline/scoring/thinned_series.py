"""A time series of bounded size, so that plotting a long log does not take ever more memory."""

from typing import Generic, TypeVar

Sample = TypeVar("Sample")


class ThinnedSeries(Generic[Sample]):
    """Drops every second sample whenever their total size exceeds `most`.

    Args:
        fewest: this many samples are never thinned, however large they are.

    Attributes:
        stride: doubles at each thinning. To keep the samples evenly spaced, the caller appends
            only every `stride`-th one.
    """

    def __init__(self, most: int, fewest: int = 1) -> None:
        self.samples: list[Sample] = []
        self.stride = 1
        self._most, self._fewest = most, fewest
        self._sizes: list[int] = []
        self._total_size = 0

    def append(self, sample: Sample, size: int = 1) -> None:
        """Add the newest sample."""
        self.samples.append(sample)
        self._sizes.append(size)
        self._total_size += size
        while self._total_size > self._most and len(self.samples) > self._fewest:
            self.samples = self.samples[::2]
            self._sizes = self._sizes[::2]
            self._total_size = sum(self._sizes)
            self.stride *= 2
