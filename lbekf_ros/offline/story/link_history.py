"""The residuals of each link over time. A robot's fixes or compass count as a link too."""

from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.fleet.columns import Columns, joined, row_keys
from lbekf_ros.fleet.tracking.reporting.activity import Misfits
from lbekf_ros.offline.story.time_bins import TimeBins

MOST_LINKS = 2000  # of one kind, whose history is kept
_BINS, _BUFFER_ROWS, _BUFFER_STEPS = 256, 50_000, 200
_USUAL, _WORST = 2.0, 10.0  # in sigmas: a residual counts by its square from the one to the other


@dataclass(frozen=True)
class LinkSeries:
    """One value of one link's readings, such as a range or an azimuth, in B bins of time."""

    kind: str
    slots: list[int]
    column: int
    badness: float
    kept_from_s: float  # if its earlier residuals gave way to worse links'; else zero
    edges: Floats  # (B + 1,)
    counts: Floats
    refused: Floats
    means: Floats  # these four are NaN in an empty bin
    lows: Floats
    highs: Floats
    sigmas: Floats


@dataclass
class _Rows(Columns):
    times: Floats
    ends: Ints  # (M, E + 1): the slots, and then the column
    values: Floats
    variances: Floats
    refused: Mask


class LinkHistory:
    """The links of one kind. Where there are too many, those that fit best are forgotten."""

    def __init__(self, kind: str, rate_hz: float) -> None:
        self._kind, self._bins = kind, TimeBins(_BINS, rate_hz)
        self._half_step_s = 0.5 / rate_hz
        merges = np.add, np.add, np.add, np.add, np.fmin, np.fmax
        self._arrays = [(self._bins.array(MOST_LINKS, merge), merge) for merge in merges]
        self._rows: dict[int, int] = {}  # by key
        self._ends: dict[int, list[int]] = {}  # these three are by row
        self._badness, self._kept_from_s = np.zeros((2, MOST_LINKS))
        self._has_forgotten = False
        self._buffer: list[_Rows] = []
        self._buffered = 0

    def add(self, now: float, misfits: Misfits) -> None:
        """Take a step's readings."""
        count, width = misfits.values.shape
        rows, columns = np.divmod(np.arange(count * width), width)
        ends = np.column_stack([misfits.slots[rows], columns])
        values, variances = misfits.values.ravel(), misfits.variances.ravel()
        times = np.full(len(rows), now)
        self._buffer.append(_Rows(times, ends, values, variances, ~misfits.accepted[rows]))
        self._buffered += len(rows)
        if self._buffered >= _BUFFER_ROWS or len(self._buffer) >= _BUFFER_STEPS:
            self._flush()

    def worst(self, most: int) -> list[LinkSeries]:
        """The links whose residuals were furthest beyond their noise, and for longest."""
        self._flush()
        found = []
        for row in sorted(self._ends, key=lambda row: -self._badness[row])[:most]:
            cells = (array[row, : self._bins.used].astype(float) for array, _ in self._arrays)
            counts, refused, sums, variances, lows, highs = cells
            *slots, column = self._ends[row]
            some = np.where(counts > 0, counts, np.nan)
            figures = counts, refused, sums / some, lows, highs, np.sqrt(variances / some)
            badness, kept_from_s = float(self._badness[row]), float(self._kept_from_s[row])
            link = self._kind, slots, column, badness, kept_from_s
            found.append(LinkSeries(*link, self._bins.edges, *figures))
        return found

    def _flush(self) -> None:
        if not self._buffer:
            return
        new, self._buffer, self._buffered = joined(self._buffer), [], 0
        self._bins.reach(new.times[-1])
        rows = self._rows_for(new)
        new, rows = new.take(rows >= 0), rows[rows >= 0]
        cells = rows, ((new.times + self._half_step_s) / self._bins.width_s).astype(np.intp)
        terms = 1.0, new.refused, new.values, new.variances, new.values, new.values
        for (array, merge), term in zip(self._arrays, terms):
            merge.at(array, cells, np.asarray(term, np.float32))

    def _rows_for(self, new: _Rows) -> Ints:
        """Each reading's row, or -1. This adds to the badness, and makes room by it."""
        keys, first, which = np.unique(row_keys(new.ends), return_index=True, return_inverse=True)
        squares = new.values**2 / new.variances
        # The small term orders the links that are all within their noise.
        excess = np.clip(squares, _USUAL**2, _WORST**2) - _USUAL**2 + 1e-3 * np.minimum(squares, 1)
        added = np.bincount(which, excess)
        rows = np.array([self._rows.get(key, -1) for key in keys.tolist()])
        self._badness[rows[rows >= 0]] += added[rows >= 0]

        strangers = np.flatnonzero(rows < 0)
        strangers = strangers[np.argsort(-added[strangers])][:MOST_LINKS]
        held = np.full(MOST_LINKS, -1.0)
        held[list(self._ends)] = self._badness[list(self._ends)]
        places = np.argsort(held, kind="stable")[: len(strangers)]
        wins = added[strangers] > held[places]
        strangers, places = strangers[wins], places[wins]
        self._kept_from_s[places] = new.times[0] * self._has_forgotten
        self._has_forgotten |= bool((held[places] >= 0).any() or len(places) < (rows < 0).sum())
        rows[np.isin(rows, places)] = -1
        rows[strangers], self._badness[places] = places, added[strangers]
        self._bins.clear(places)
        taken = set(places.tolist())
        self._rows = {key: row for key, row in self._rows.items() if row not in taken}
        self._rows.update(zip(keys[strangers].tolist(), places.tolist()))
        self._ends.update(zip(places.tolist(), new.ends[first[strangers]].tolist()))
        return np.asarray(rows[which])
