import numpy as np
import pytest
from scipy.linalg import block_diag

from lbekf_ros import FleetFilter, Positions, Ranges, RelativePositions
from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.effects import Effect
from lbekf_ros.estimation.smoothing.tape import Tape


class TextbookRts:
    """A Kalman filter on explicit matrices, and the Rauch-Tung-Striebel pass over it."""

    def __init__(self, mean, covariance):
        self.mean, self.matrix, self.steps, self.marks = mean, covariance, [], []

    def predict(self, jacobian, shift, noise):
        mean, matrix = jacobian @ self.mean + shift, jacobian @ self.matrix @ jacobian.T + noise
        gain = self.matrix @ jacobian.T @ np.linalg.inv(matrix)
        self.steps.append((self.mean, self.matrix, gain, mean, matrix))
        self.mean, self.matrix = mean, matrix

    def update(self, jacobian, value, variance):
        spread = jacobian @ self.matrix @ jacobian.T + variance * np.eye(len(value))
        gain = self.matrix @ jacobian.T @ np.linalg.inv(spread)
        self.mean = self.mean + gain @ (value - jacobian @ self.mean)
        self.matrix = self.matrix - gain @ spread @ gain.T

    def mark(self):
        self.marks.append(len(self.steps))

    def smoothed(self):
        results = [(self.mean, self.matrix)]
        for mean, matrix, gain, predicted, spread in reversed(self.steps):
            later, covariance = results[-1]
            revised = matrix + gain @ (covariance - spread) @ gain.T
            results.append((mean + gain @ (later - predicted), revised))
        return [results[::-1][k] for k in self.marks]


def linear_run(method, tape, is_free, steps=30):
    """Agents come and go. The first has a velocity, and its receiver a lasting error.

    If the fleet `is_free`, its marginals are about its centre.
    Returns the filter's means at each mark, the outputs' slopes by z, and the textbook's smoother.
    """
    random = np.random.default_rng(0)
    filter_ = FleetFilter(random.normal(size=(3, 2)), 4.0, method)
    filter_.tape = tape
    filter_.add_parameters([0.0, 0.0, 0.0], [1.0, 1.0, 0.5])  # vx, vy and the error
    book = TextbookRts(np.append(filter_.mean, [0, 0, 0]), np.diag([4.0] * 6 + [1, 1, 0.5]))
    means, outputs = [], []
    for k in range(steps):
        count = len(filter_)
        n, size = 2 * count, 2 * count + 3
        way, first = random.normal(size=(count, 2)), np.arange(count)[:, None] == 0
        filter_.predict(way, 0.1, [Effect(j, 0.5 * first * np.eye(2)[j]) for j in (0, 1)])
        jacobian = np.eye(size)
        jacobian[[0, 1], [n, n + 1]] = 0.5
        book.predict(jacobian, np.append(way, [0, 0, 0]), np.diag([0.1] * n + [0] * 3))

        turn, noise = np.array([[0.9, 0.2], [-0.1, 0.8]]), random.normal(size=(n + 2, 2)) / 4
        velocity, shared = turn @ filter_.parameters[:2], noise[:n].reshape(count, 2, 2)
        filter_.move_parameters([0, 1], velocity, turn, noise[n:], shared)
        filter_.drift_parameters([2], 0.05, 0.9)
        book.predict(block_diag(np.eye(n), turn, 0.9), 0.0, block_diag(noise @ noise.T, 0.05))

        if k % 4:  # Some steps have no readings.
            fix, gaps = random.normal(size=(1, 2)), random.normal(size=(count - 1, 2))
            chain = RelativePositions(np.arange(count - 1), np.arange(1, count), gaps, 0.3)
            filter_.update(Positions([0], fix, 0.3, effects=[Effect(2)]), chain)
            slopes = np.eye(n, size) - np.eye(n, size, -2) * (np.arange(size) < n)
            slopes[:2, -1] = 1.0
            book.update(slopes, np.append(fix, gaps), 0.3)
        if k in (5, 6):  # A prior is narrowed, and widened again.
            filter_.reweigh_parameters([2], [information := 0.5 * (11 - 2 * k)], [0.2])
            book.update(np.eye(size)[-1:], np.array([0.2]), 1 / information)
        if k == 15:
            filter_.widen(noise[:n].reshape(count, 2, 2))
            book.predict(np.eye(size), 0.0, block_diag(noise[:n] @ noise[:n].T, np.zeros((3, 3))))

        lag = random.normal(size=(count, 2, 3)) / 10
        shifts = np.tile(np.eye(2), (count, 1, 1))
        filter_.mark(lag, [0, 1], (shifts, shifts / count) if is_free else None)
        book.mark()
        outputs.append(np.block([[np.eye(n), lag.reshape(n, 3)], [np.eye(2, size, n)]]))
        means.append(outputs[-1] @ np.append(filter_.mean, filter_.parameters))

        if k == 10:
            filter_.add([[1.0, 2.0]], 9.0)
            jacobian = np.insert(np.eye(size), [n, n], 0.0, axis=0)
            fresh = np.eye(size + 2)[n : n + 2]
            book.predict(jacobian, [1.0, 2.0] @ fresh, 9.0 * fresh.T @ fresh)
        if k == 20:
            filter_.remove([1])
            filter_.remove_parameters(filter_.add_parameters(0.0, 1.0))
            book.predict(np.delete(np.eye(size), [2, 3], axis=0), 0.0, 0.0)
    return means, outputs, book


@pytest.mark.parametrize(
    "method, is_free", [("banded", False), ("banded", True), ("dense", False), ("regions", False)]
)
def test_on_a_linear_problem_it_is_the_rauch_tung_striebel_smoother(method, is_free):
    means, outputs, book = linear_run(method, tape := Tape(), is_free)
    revisions = tape.revisions()
    assert tape.exact and len(revisions) == 30
    for mean, output, revision, (true, matrix) in zip(means, outputs, revisions, book.smoothed()):
        smoothed = mean + np.append(revision.change, revision.parameters)
        assert np.abs(smoothed - output @ true).max() < 1e-8
        count = len(revision.change)
        output = np.kron(np.eye(count) - is_free / count, np.eye(2)) @ output[:-2]
        blocks = (output @ matrix @ output.T).reshape(count, 2, count, 2)
        assert np.abs(revision.smoothed - np.einsum("asat->ast", blocks)).max() < 1e-8
    assert np.abs(revisions[0].change).max() > 0.1 and not revisions[-1].change.any()


def ranging_run(tape, count, steps, method="banded", each_step=lambda: None):
    """A grid of agents that wander, range to their neighbours, and of which a few have fixes."""
    random, side = np.random.default_rng(1), int(count**0.5)
    true = 5.0 * np.column_stack(np.divmod(np.arange(count), side))
    i, j = np.nonzero(np.triu(np.linalg.norm(true[:, None] - true, axis=2) < 8, 1))
    filter_ = FleetFilter(true + random.normal(0, 0.1, true.shape), 0.01, method)
    filter_.tape, beacons, errors = tape, np.arange(0, count, 7), []
    offset = Effect(filter_.add_parameters(0.0, 0.01))
    for _ in range(steps):
        true = true + random.normal(0, 0.05, true.shape)
        filter_.predict(0 * true, 0.05**2)
        ranges = np.linalg.norm(true[i] - true[j], axis=1) + random.normal(0.1, 0.2, len(i))
        fixes = Positions(beacons, random.normal(true[beacons], 0.5), 0.25)
        filter_.update(Ranges(i, j, ranges, 0.04, effects=[offset]), fixes)
        filter_.mark()
        errors.append(filter_.mean - true)
        each_step()
    return np.array(errors)


def columns(revisions):
    changes, _, marginals = (np.array([one[k] for one in revisions]) for k in range(3))
    return changes, np.einsum("...kk->...", marginals)


def test_overlapping_windows_give_nearly_what_one_does():
    ranging_run(whole := Tape(), 9, 240)
    tape, revisions, sizes = Tape(window_mb=1.5), [], []

    def drain():
        if tape.is_full:
            sizes.append(len(some := tape.revisions(final=False)))
            revisions.extend(some)

    ranging_run(tape, 9, 240, each_step=drain)
    assert len(sizes) >= 2 and max(sizes) < 100
    (changes, variances), exact = columns(revisions + tape.revisions()), columns(whole.revisions())
    assert np.std(changes - exact[0]) < 0.1 * np.std(exact[0])
    assert (variances / exact[1]).min() > 1 - 1e-9 and (variances / exact[1]).max() < 1.1


def test_a_banded_fleet_comes_close_to_the_exact_smoother():
    errors = ranging_run(banded := Tape(), 144, 15)
    ranging_run(dense := Tape(whole_size=1000), 144, 15, "dense")
    (changes, variances), exact = columns(banded.revisions()), columns(dense.revisions())
    assert dense.exact and not banded.exact
    assert np.std(changes - exact[0]) < 0.1 * np.std(exact[0])
    assert np.std(errors + changes) < 0.85 * np.std(errors)
    assert (variances / exact[1]).min() > 0.8 and (variances / exact[1]).max() < 1.25


def test_a_mark_needs_a_tape():
    with pytest.raises(LbekfError, match="needs a tape"):
        FleetFilter([[0, 0]], 1.0).mark()
