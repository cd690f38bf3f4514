"""`Tape`: the record of a filter's steps, which is smoothed in overlapping windows."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.banded.kernels import inverse
from lbekf_ros.estimation.covariance.bordered import bordered
from lbekf_ros.estimation.covariance.interface import Covariance, Update
from lbekf_ros.estimation.covariance.labeling import WHOLE_SIZE
from lbekf_ros.estimation.smoothing import backward
from lbekf_ros.estimation.smoothing.backward import Revision
from lbekf_ros.estimation.smoothing.records import (
    Correction,
    Gauge,
    Mark,
    Motion,
    ParameterStep,
    Record,
    Reindexing,
    Selection,
    without,
)

_OVERLAP = 1 / 4  # of a window's marks, which are smoothed again with the next one
_RECORD_BYTES = 1000  # Python's own, for one record and its arrays


class Tape:
    """Give it to a `FleetFilter` as its `tape`, and call the filter's `mark` after each step.

    Args:
        window_mb: the memory that a window may take.
        whole_size: the most numbers that the agents may have for the smoothing to be `exact`.

    Attributes:
        exact: whether it gives true marginals, at a cost of (n + K)² for each reading. If not, the
            means are as good as the filter's band, and each agent's covariance is smoothed alone.
    """

    def __init__(self, window_mb: float = 300.0, whole_size: int = WHOLE_SIZE) -> None:
        self.exact, self._window_bytes, self._whole_size = True, window_mb * 1e6, whole_size
        self._records: list[Record] = []
        self._bytes: list[int] = []
        self._total = 0
        self._end: tuple[int, Floats] = 0, np.zeros(0)  # at the last mark: n + K, and marginals
        self._dense: Floats | None = None  # the joint covariance, if it has not changed since

    @property
    def is_full(self) -> bool:
        """Whether the window is, so that it is time to take its `revisions`."""
        return self._total > self._window_bytes

    def revisions(self, final: bool = True) -> list[Revision]:
        """Those of the marks so far, in order, which are then forgotten.

        Unless the call is `final`, the newest marks wait for more readings.
        """
        marks = [k for k, record in enumerate(self._records) if isinstance(record, Mark)]
        if not (count := len(marks) - (0 if final else int(np.ceil(_OVERLAP * len(marks))))):
            return []
        records, (size, marginals) = self._records[: marks[-1] + 1], self._end
        if self.exact:
            revisions = list(backward.jointly(records, size))
        else:
            revisions = list(backward.by_agent(records, size, marginals))
        del self._records[: marks[count - 1] + 1], self._bytes[: marks[count - 1] + 1]
        self._total = sum(self._bytes)
        return revisions[::-1][:count]

    def reserve(self, size: int) -> None:
        """Count this many bytes against the window, for what is kept with the last mark."""
        self._bytes[-1] += size
        self._total += size

    def marked(
        self, now: Covariance, slopes: Floats | None, watched: Ints, gauge: Gauge | None
    ) -> None:
        """See `FleetFilter.mark`."""
        marginals, rows, shape = now.marginals, None, now.marginals.shape[:2]
        n = shape[0] * shape[1]
        self._end = _size(now), marginals
        self.exact &= n <= self._whole_size
        if self.exact:
            joint = _dense(now) if self._dense is None else self._dense
            rows = joint[np.concatenate([np.arange(n), n + watched])]
            if slopes is not None:
                rows[:n] += slopes.reshape(n, len(joint) - n) @ joint[n:]
            among = rows[:n, :n]
            if slopes is not None:
                among = among + rows[:n, n:] @ slopes.reshape(n, len(joint) - n).T
            among, agents = without(gauge, without(gauge, among).T), np.arange(shape[0])
            marginals = among.reshape(shape * 2)[agents, :, agents]
        self._add(Mark(marginals, rows, gauge))

    def moved(
        self,
        before: Floats,
        now: Covariance,
        jacobian: Floats | None,
        slopes: Sequence[tuple[Ints, Floats]],
    ) -> None:
        """After a step of the agents, whose marginals were these `before`."""
        which, columns = np.array([k for k, _ in slopes]), np.array([slope for _, slope in slopes])
        self._add(Motion(jacobian, which, columns, before, now.marginals))

    def stepped(self, now: Covariance, which: Ints, jacobian: Floats) -> None:
        """After a step of some parameters. See `ParameterStep`."""
        self._add(ParameterStep(_size(now) - len(now.parameters) + which, jacobian))

    def selected(self, now: Covariance, source: Ints, count: int) -> None:
        """After `count` parameters have been replaced by those at `source`, or new ones at -1."""
        n = _size(now) - len(source)
        rows = np.concatenate([np.arange(n), np.where(source < 0, -1, n + source)])
        self._add(Selection(rows, n + count))

    def reindexed(self, old: Covariance, source: Ints) -> None:
        """The same for the agents."""
        size, total = old.marginals.shape[1], _size(old)
        rows = np.where(source[:, None] < 0, -1, size * source[:, None] + np.arange(size)).ravel()
        rows = np.concatenate([rows, np.arange(total - len(old.parameters), total)])
        self._add(Reindexing(rows, total, source, old.marginals))

    def reweighed(
        self, now: Covariance, which: Ints, information: Floats, towards: Floats, change: Floats
    ) -> None:
        """After `FleetFilter.reweigh_parameters`, which gave the agents this `change`."""
        joint, count = bordered(now), len(which)
        slopes = np.zeros((count, _size(now)))
        slopes[np.arange(count), change.size + which] = 1.0
        columns = joint.border[..., which].reshape(change.size, count)
        gain = np.vstack([columns, joint.parameter_covariance[:, which]]) * information
        self._add(Correction(slopes, information, towards - now.parameters[which], change, gain))

    def updated(self, update: Update, parameters: Floats) -> None:
        """After an update, before which the parameters had these values."""
        system, now, change = update.applied, update.posterior, update.correction
        count, joint = len(parameters), None
        slopes, by_parameters = system.jacobians(change.size, max(count, 1))
        if count and sparse.issparse(slopes):
            slopes = sparse.hstack([slopes, by_parameters], format="csr")
        elif count:
            slopes = np.hstack([slopes, by_parameters])
        remaining = system.residual - slopes @ np.append(change, now.parameters - parameters)
        record, held = Correction(slopes, np.ones(len(system)), remaining, change), 0
        self.exact &= change.size <= self._whole_size
        if self.exact:
            joint = _dense(now)
            record.gain = (slopes @ joint).T
        elif update.lasting:
            border, covariance = bordered(now).border, bordered(now).parameter_covariance
            columns = border.reshape(change.size, count).copy()
            record.times = partial(_joint_times, update.lasting(), columns, covariance.copy())
            held = 8 * _size(now) * (now.statistics.bandwidth + now.statistics.modes + count)
        self._add(record, held + (12 * slopes.nnz if sparse.issparse(slopes) else 0))
        self._dense = joint

    def _add(self, record: Record, more_bytes: int = 0) -> None:
        arrays = (value for value in vars(record).values() if isinstance(value, np.ndarray))
        self._records.append(record)
        self._bytes.append(_RECORD_BYTES + more_bytes + sum(array.nbytes for array in arrays))
        self._total += self._bytes[-1]
        self._dense = None


def _size(covariance: Covariance) -> int:
    count, size = covariance.marginals.shape[:2]
    return int(count * size + len(covariance.parameters))


def _dense(covariance: Covariance) -> Floats:
    """The covariance of z, as one matrix."""
    (count, size), joint = covariance.marginals.shape[:2], bordered(covariance)
    n, matrix = count * size, np.empty((_size(covariance),) * 2)
    if count:
        blocks = covariance.cross(*np.divmod(np.arange(count**2), count))
        matrix[:n, :n] = blocks.reshape(count, count, size, size).swapaxes(1, 2).reshape(n, n)
    matrix[:n, n:] = joint.border.reshape(n, len(matrix) - n)
    matrix[n:, :n], matrix[n:, n:] = matrix[:n, n:].T, joint.parameter_covariance
    return matrix


def _joint_times(
    given: Callable[[Floats], Floats], border: Floats, covariance: Floats, columns: Floats
) -> Floats:
    """The covariance of z times `columns`, from that of the agents `given` the parameters."""
    n = len(border)
    if not len(covariance):
        return given(columns)
    parameters = border.T @ columns[:n] + covariance @ columns[n:]
    agents = given(columns[:n]) + border @ (inverse(covariance) @ parameters)
    return np.vstack([agents, parameters])
