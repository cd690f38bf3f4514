"""`FleetFilter`: one Kalman filter over every agent of a fleet."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.banded.kernels import blas_threads
from lbekf_ros.banded.orderings import ORDERINGS
from lbekf_ros.errors import LbekfError, NumericalError
from lbekf_ros.estimation import validation
from lbekf_ros.estimation.batch import Batch
from lbekf_ros.estimation.covariance.band_and_modes import BandedCovariance
from lbekf_ros.estimation.covariance.bordered import bordered
from lbekf_ros.estimation.covariance.dense import DenseCovariance, PaperCovariance
from lbekf_ros.estimation.covariance.interface import Covariance, Options, Statistics
from lbekf_ros.estimation.effects import Effect, Terms, terms
from lbekf_ros.estimation.gating import Innovations
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.estimation.regions import strips
from lbekf_ros.estimation.regions.blend import RegionalCovariance
from lbekf_ros.estimation.regions.hosts import Hosts
from lbekf_ros.estimation.smoothing.records import Gauge
from lbekf_ros.estimation.smoothing.tape import Tape
from lbekf_ros.estimation.solver import Solver
from lbekf_ros.estimation.system import Linearized
from lbekf_ros.estimation.unscented import unscented

METHODS: dict[str, Callable[[Floats, Options], Covariance]] = {
    "banded": BandedCovariance,
    "paper": PaperCovariance,
    "dense": DenseCovariance,
    "regions": BandedCovariance,  # until the fleet is large enough to cut
}
LINEARIZATIONS = ("jacobian", "unscented")


class FleetFilter:
    """Estimates the states of N agents jointly. Agents are indices, always in the caller's order.

    Args:
        mean: (N, d) positions in 2-D or 3-D; with a heading after each for the pose models.
        covariance: one variance, (N,), (N, s) or (N, s, s). Agents start independent.
        method: `banded`, `regions` (a band for each strip of the site, in linear time), `paper`
            (Algorithm 2 as printed) or `dense` (the full EKF).
        model: `position2d`, `position3d`, `pose2d` or `pose3d`. The default is a position as wide
            as `mean`; or `pose3d`, for four columns.
        bandwidth: a fixed L, in scalar diagonals, which `banded` rounds up to whole panels.
            By default the band follows the links.
        ordering: `auto`, `sort` (Algorithm 3), `projection`, `rcm` or `none`.
        modes: slow modes beside the band. By default, as many as help.
        gate: the probability with which a good reading passes the chi-square gate, or None.
        robust: with a gate, also weigh down the readings that disagree with the rest of an update.
        linearization: `jacobian` or `unscented`.
        iterations: the most times that an update is linearized: anew at its own result, for as
            long as that differs from the linear prediction by more than the readings' noise.
        memory_limit_mb: a fleet whose step would need more is refused.
        threads: BLAS threads during an update.
        workers: the processes that share the regions, this one among them.
        scheduler: the address of a Dask scheduler, whose workers then run the regions: all of
            them, or at most `workers` if that is above 1.

    Attributes:
        tape: if one is set, it records every change, for smoothing.

    Every method raises `LbekfError` on a bad argument or a result that is not finite, and then
    leaves the filter as it was.
    """

    def __init__(
        self,
        mean: ArrayLike,
        covariance: ArrayLike,
        method: str = "banded",
        *,
        model: str | None = None,
        bandwidth: int | None = None,
        ordering: str = "auto",
        modes: int | None = None,
        gate: float | None = None,
        robust: bool = False,
        linearization: str = "jacobian",
        memory_limit_mb: float = 4096.0,
        threads: int = 1,
        iterations: int = 1,
        workers: int = 1,
        scheduler: str | None = None,
    ) -> None:
        states = validation.numbers("mean", mean)
        if states.ndim != 2 or states.shape[1] not in (2, 3, 4):
            raise LbekfError(f"mean must have shape (N, 2), (N, 3) or (N, 4), got {states.shape}")
        count, size = states.shape
        model = model or ("pose3d" if size == 4 else f"position{size}d")
        self.model = MODELS[_choice("model", model, tuple(MODELS))]
        if self.model.size != size:
            raise LbekfError(f"mean must have {self.model.size} columns for {model}, got {size}")
        gate = None if gate is None else float(validation.numbers("gate", gate, ()))
        if gate is not None and not 0 < gate < 1:
            raise LbekfError(f"gate must be a probability between 0 and 1, got {gate}")
        if robust and gate is None:
            raise LbekfError("robust needs a gate")
        memory_limit_mb = float(validation.numbers("memory_limit_mb", memory_limit_mb, ()))
        if memory_limit_mb <= 0:
            raise LbekfError(f"memory_limit_mb must be positive, got {memory_limit_mb}")
        options = Options(
            None if bandwidth is None else _whole("bandwidth", bandwidth, 0),
            _choice("ordering", ordering, ORDERINGS),
            None if modes is None else _whole("modes", modes, 0),
            memory_limit_mb,
            _whole("threads", threads, 1),
            _whole("workers", workers, 1),
            scheduler,
        )
        if not isinstance(scheduler, str | None):
            raise LbekfError(
                f"scheduler must be an address, such as tcp://HOST:8786: {scheduler!r}"
            )
        if (workers > 1 or scheduler is not None) and method != "regions":
            raise LbekfError("workers and a scheduler need the method `regions`")
        self._gate, self._robust = gate, robust
        self._linearization = _choice("linearization", linearization, LINEARIZATIONS)
        self._threads = options.threads
        self._iterations = _whole("iterations", iterations, 1)
        self._mean = self.model.wrapped(states)
        self._covariance: Covariance = METHODS[_choice("method", method, tuple(METHODS))](
            validation.covariances("covariance", covariance, count, size), options
        )
        self._hosts = Hosts(workers, scheduler, threads) if method == "regions" else None
        self._may_cut = True
        self._share_out()
        self.tape: Tape | None = None

    def _share_out(self) -> None:
        is_whole = not isinstance(self._covariance, RegionalCovariance)
        if self._hosts and self._may_cut and is_whole and len(self) >= strips.FEWEST_AGENTS:
            self._covariance = RegionalCovariance(self._covariance, self._hosts)

    def __len__(self) -> int:
        return len(self._mean)

    @property
    def mean(self) -> Floats:
        """The estimates, (N, s)."""
        return self._mean.copy()

    @property
    def marginals(self) -> Floats:
        """Each agent's own covariance, (N, s, s)."""
        marginals = self._covariance.marginals
        return (marginals + marginals.transpose(0, 2, 1)) / 2

    @property
    def labels(self) -> Ints:
        """Each agent's place in the internal order, (N,). For display only."""
        return self._covariance.labels.copy()

    @property
    def statistics(self) -> Statistics:
        """The bandwidth, the number of modes, relabelings, and readings outside the band."""
        return self._covariance.statistics

    @property
    def parameters(self) -> Floats:
        """The estimates of the calibration parameters, (K,)."""
        return self._covariance.parameters.copy()

    @property
    def parameter_covariance(self) -> Floats:
        """Their covariance, (K, K)."""
        return bordered(self._covariance).parameter_covariance.copy()

    @property
    def cross_covariance(self) -> Floats:
        """The covariance of each agent's state with the parameters, (N, s, K)."""
        return bordered(self._covariance).border.copy()

    def allow_regions(self, allowed: bool) -> None:
        """Whether the method `regions` may cut the fleet once that has grown. By default it may."""
        self._may_cut = allowed
        self._share_out()

    def add_parameters(self, mean: ArrayLike, variance: ArrayLike) -> Ints:
        """Estimate some more numbers beside the agents' states, such as a radio's offset.

        Returns their indices, for use in an `Effect`. They start independent of all else.
        """
        values = validation.numbers("mean", mean)
        if values.ndim > 1:
            raise LbekfError(f"mean must be one number or have shape (K,), got {values.shape}")
        spread = validation.variances("variance", variance, values.size, 1)[:, 0]
        joint, first = bordered(self._covariance), len(self._covariance.parameters)
        joint.append(values.reshape(-1), spread)
        self._covariance = joint
        if self.tape:
            self.tape.selected(joint, np.r_[:first, np.full(values.size, -1)], first)
        return first + np.arange(values.size)

    def drift_parameters(
        self, which: ArrayLike, variance: ArrayLike, decay: ArrayLike = 1, towards: ArrayLike = 0
    ) -> None:
        """Let parameters change: θ ← towards + decay (θ − towards) + noise of this `variance`.

        That is a random walk by default, a Gauss-Markov process with `decay` = exp(−Δt / τ), and
        a fresh start with `decay` = 0. Each argument is one number, or one for each parameter.
        """
        chosen = self._parameter_indices(which)
        noise = validation.variances("variance", variance, len(chosen), 1, zero_ok=True)[:, 0]
        kept, rest = (
            validation.numbers(name, value, () if np.ndim(value) == 0 else chosen.shape) + 0 * noise
            for name, value in (("decay", decay), ("towards", towards))
        )
        if len(chosen):
            with blas_threads(self._threads):
                bordered(self._covariance).drift(chosen, kept, rest, noise)
            if self.tape:
                self.tape.stepped(self._covariance, chosen, kept)

    def move_parameters(
        self,
        which: ArrayLike,
        values: ArrayLike,
        jacobian: ArrayLike,
        noise: ArrayLike,
        shared: ArrayLike | None = None,
    ) -> None:
        """A step of W parameters that have dynamics of their own, such as agents' velocities.

        They take these `values`, whose `jacobian`, (W, W), by the old ones must be invertible. The
        k columns of `noise`, (W, k), are how far they move for one standard deviation of each of k
        independent noises. `shared`, (N, s, k), is how far the same noises move the agents.
        """
        chosen = self._parameter_indices(which)
        values = validation.numbers("values", values, chosen.shape)
        slopes = validation.numbers("jacobian", jacobian, chosen.shape * 2)
        columns = validation.numbers("noise", noise)
        if columns.ndim != 2 or len(columns) != len(chosen):
            raise LbekfError(f"noise must have shape ({len(chosen)}, k), got {columns.shape}")
        shape = (*self._mean.shape, columns.shape[1])
        shared = np.zeros(shape) if shared is None else validation.numbers("shared", shared, shape)
        if not len(chosen):
            return
        if not np.linalg.slogdet(slopes)[0]:
            raise LbekfError("jacobian must be invertible")
        joint = bordered(self._covariance)
        with self._recording_motion(), blas_threads(self._threads):
            joint.transform(chosen, slopes, values - slopes @ joint.parameters[chosen])
            if columns.size:
                joint.disturb(chosen, columns, shared)
        if self.tape:
            self.tape.stepped(joint, chosen, slopes)

    def reweigh_parameters(
        self, which: ArrayLike, information: ArrayLike, towards: ArrayLike
    ) -> None:
        """Change parameters' priors in hindsight. Each argument has one number for each.

        A prior about the value `towards`, of variance v, becomes one of v′ by the `information`
        1 / v′ − 1 / v. That is exact for parameters that have not drifted.
        """
        chosen = self._parameter_indices(which)
        added = validation.numbers("information", information, chosen.shape)
        centre = validation.numbers("towards", towards, chosen.shape)
        if not len(chosen):
            return
        joint = bordered(self._covariance)
        pull = added * (centre - joint.parameters[chosen])
        try:
            with blas_threads(self._threads):
                joint.reweigh(chosen, added, centre)
        except NumericalError as error:
            raise NumericalError("that takes away more information than there is") from error
        change = joint.border[:, :, chosen] @ pull
        self._mean = self.model.plus(self._mean, change)
        if self.tape:
            self.tape.reweighed(joint, chosen, added, centre, change)

    def remove_parameters(self, which: ArrayLike) -> None:
        """Stop estimating parameters. The rest keep their order, and their indices close up."""
        if len(chosen := self._parameter_indices(which)):
            count = len(self._covariance.parameters)
            bordered(self._covariance).remove(chosen)
            if self.tape:
                self.tape.selected(self._covariance, np.delete(np.arange(count), chosen), count)

    def _parameter_indices(self, which: ArrayLike) -> Ints:
        chosen, count = validation.indices("which", which), len(self._covariance.parameters)
        if len(set(chosen.tolist())) < len(chosen) or chosen.max(initial=-1) >= count:
            raise LbekfError(f"which must name different ones of the {count} parameters")
        return chosen

    def predict(
        self,
        displacement: ArrayLike,
        variance: ArrayLike,
        effects: Sequence[Effect | Terms] = (),
        first_estimates: ArrayLike | None = None,
    ) -> None:
        """Move every agent by its `displacement`, (N, s), whose noise has this `variance`.

        With a heading both are in each agent's own frame: forward, left, (up,) turn. `effects` add
        to the displacement. `first_estimates`, (N, s), are the means before the last update: a
        Jacobian taken from those keeps relative readings from seeming to tell how the whole fleet
        is turned.
        """
        model, slopes = self.model, list[tuple[Ints, Floats]]()
        step = validation.numbers("displacement", displacement, self._mean.shape)
        noise = validation.covariances("variance", variance, len(self), model.size, zero_ok=True)
        first = self._mean
        if first_estimates is not None:
            first = validation.numbers("first_estimates", first_estimates, first.shape)
        for term in terms(effects, len(self)):
            if term.on != "value":
                raise LbekfError(f"an effect on a step cannot be on {term.on}")
            step += term.added(self._covariance.parameters, model.size)
            in_map = model.to_map(self._mean, term.widened(model.size).transpose(2, 0, 1))
            slopes += zip(term.parameters.T, in_map)
        moved = model.compose(self._mean, validation.numbers("displacement", step))
        jacobian = model.state_jacobian(first, moved)
        noise = model.in_map_frame(self._mean, noise)
        with self._recording_motion(jacobian, slopes):
            if slopes:
                bordered(self._covariance).move(jacobian, noise, slopes)
            else:
                self._covariance.predict(jacobian, noise)
        self._mean = moved

    @contextmanager
    def _recording_motion(
        self, jacobian: Floats | None = None, slopes: Sequence[tuple[Ints, Floats]] = ()
    ) -> Iterator[None]:
        before = self._covariance.marginals
        yield
        if self.tape:
            self.tape.moved(before, self._covariance, jacobian, slopes)

    def mark(
        self, slopes: ArrayLike | None = None, watched: ArrayLike = (), gauge: Gauge | None = None
    ) -> None:
        """Have the `tape` smooth the present states, and the `watched` parameters.

        With `slopes`, (N, s, K), it smooths the states plus those times the parameters. The
        marginals leave out the error of a `gauge`.
        """
        if self.tape is None:
            raise LbekfError("mark needs a tape")
        shape = (*self._mean.shape, len(self._covariance.parameters))
        slopes = None if slopes is None else validation.numbers("slopes", slopes, shape)
        self.tape.marked(self._covariance, slopes, self._parameter_indices(watched), gauge)

    def update(self, *batches: Batch, linearization: str | None = None) -> list[Innovations]:
        """Apply any number of batches at once. With a gate, returns how each of them fared.

        `linearization` overrides the filter's own for this update.
        """
        chosen = _choice("linearization", linearization or self._linearization, LINEARIZATIONS)
        for batch in batches:
            if not isinstance(batch, Batch):
                raise LbekfError(
                    f"batches must be measurements such as Ranges, got {type(batch).__name__}"
                )
        filled = [batch for batch in batches if len(batch)]
        try:
            with np.errstate(all="ignore"), blas_threads(self._threads):
                verdicts = iter(self._update(filled, chosen == "unscented") if filled else [])
        except np.linalg.LinAlgError as error:
            raise NumericalError(f"the update is ill-conditioned: {error}") from error
        if self._gate is None:
            return []
        return [next(verdicts) if len(batch) else Innovations.none(batch) for batch in batches]

    def _update(self, batches: list[Batch], by_sigma_points: bool) -> list[Innovations]:
        parameters = self._covariance.parameters
        parts = [Linearized.of(batch, self._mean, self.model, parameters) for batch in batches]
        points = self._mean[:, self.model.position]
        prior = self._covariance.prepared(points, *_links(parts))
        if by_sigma_points:
            parts = [unscented(batch, self._mean, self.model, prior) for batch in batches]
        solver = Solver(batches, parts, prior, self._mean, self.model, self._gate)
        update = solver.solve(1 if by_sigma_points else self._iterations, self._robust)
        correction, posterior = update.correction, update.posterior
        marginals = posterior.marginals
        sound = np.abs(correction).max() <= validation.LARGEST and np.isfinite(marginals.sum())
        if not (sound and marginals.diagonal(axis1=1, axis2=2).min() > 0):
            raise NumericalError("the update has no finite result")
        self._mean, self._covariance = self.model.plus(self._mean, correction), posterior
        if self.tape:
            self.tape.updated(update, parameters)
        return solver.verdicts

    def add(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        """Append agents, independent of the rest. They take the next indices."""
        states = validation.numbers("mean", mean)
        if states.shape == (0,):
            states = states.reshape(0, self.model.size)
        if states.ndim != 2 or states.shape[1] != self.model.size:
            raise LbekfError(f"mean must have shape (K, {self.model.size}), got {states.shape}")
        source = np.concatenate([np.arange(len(self)), np.full(len(states), -1)])
        self._reindex(source, np.concatenate([self._mean, states]), covariance)

    def remove(self, agents: ArrayLike) -> None:
        """Drop agents. The rest keep their order, and their indices close up."""
        source = np.delete(np.arange(len(self)), validation.indices("agents", agents, len(self)))
        self._reindex(source, self._mean[source], 1.0)

    def reset(self, agents: ArrayLike, mean: ArrayLike, covariance: ArrayLike) -> None:
        """Put agents somewhere else, forgetting all that tied them to the rest."""
        chosen = validation.indices("agents", agents, len(self))
        if len(np.unique(chosen)) < len(chosen):
            raise LbekfError("agents must not repeat")
        source, states = np.arange(len(self)), self.mean
        source[chosen] = -1
        states[chosen] = validation.numbers("mean", mean, (len(chosen), self.model.size))
        fresh = validation.covariances("covariance", covariance, len(chosen), self.model.size)
        self._reindex(source, states, fresh[np.argsort(chosen)])

    def _reindex(self, source: Ints, states: Floats, covariance: ArrayLike) -> None:
        fresh = validation.covariances(
            "covariance", covariance, int((source < 0).sum()), states.shape[1]
        )
        points = states[:, self.model.position]
        old, self._covariance = self._covariance, self._covariance.reindexed(source, fresh, points)
        if self.tape:
            self.tape.reindexed(old, source)
        self._mean = self.model.wrapped(states)
        self._share_out()

    def transform(self, agents: ArrayLike, pose: ArrayLike) -> None:
        """Put agents in another frame, in which their present one has this `pose`, (s,)."""
        chosen, model = validation.indices("agents", agents, len(self)), self.model
        frame = validation.numbers("pose", pose, (model.size,))
        jacobian = np.tile(np.eye(model.size), (len(self), 1, 1))
        jacobian[chosen] = model.to_map(frame, np.eye(model.size)).T
        with self._recording_motion(jacobian):
            self._covariance.predict(jacobian, np.zeros_like(jacobian))
        self._mean[chosen] = model.compose(frame, self._mean[chosen])

    def covariance_among(self, agents: ArrayLike) -> Floats:
        """The joint covariance of a few agents, (K, s, K, s).

        Between agents that are too far apart for the band, it has only the slow modes' part.
        """
        chosen, size = validation.indices("agents", agents, len(self)), self.model.size
        joint, (a, b) = np.zeros((len(chosen), size) * 2), np.triu_indices(len(chosen), 1)
        if len(a):
            joint[a, :, b] = self._covariance.cross(chosen[a], chosen[b])
        own = np.arange(len(chosen))
        joint[own, :, own] = self._covariance.marginals[chosen] / 2
        return np.asarray(joint + joint.transpose(2, 3, 0, 1))

    def covariance_times(self, columns: ArrayLike) -> Floats:
        """The whole covariance times k `columns`, (N, s, k), without forming it."""
        factor = self._columns("columns", columns)
        with blas_threads(self._threads):
            flat = factor.reshape(self._mean.size, factor.shape[2])
            return self._covariance.times(flat).reshape(factor.shape) if flat.size else factor

    def _columns(self, name: str, columns: ArrayLike) -> Floats:
        array = validation.numbers(name, columns)
        if array.ndim != 3 or array.shape[:2] != self._mean.shape:
            raise LbekfError(f"{name} must have shape {self._mean.shape} + (k,), got {array.shape}")
        return array

    def widen(self, shared: ArrayLike) -> None:
        """Add errors that agents have in common: each of the k columns of `shared`, (N, s, k),
        is how far every agent moves for one standard deviation of one such error."""
        if (columns := self._columns("shared", shared)).size:
            with self._recording_motion():
                self._covariance.widen(columns)


def _links(parts: list[Linearized]) -> tuple[Ints, Ints]:
    none = parts[0].agents[0][:0]
    first, second = zip((none, none), *(pair for part in parts for pair in part.links()))
    return np.concatenate(first), np.concatenate(second)


def _choice(name: str, value: str, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise LbekfError(f"{name} must be one of {', '.join(choices)}, got {value!r}")
    return value


def _whole(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise LbekfError(f"{name} must be a whole number, at least {least}, got {value!r}")
    return int(value)
