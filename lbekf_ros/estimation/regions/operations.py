"""What happens in one region, wherever it runs.

Each function takes the region's covariance, and gives the next one and a reply. Replies are all
that leaves the region's host: marginals, and corrections to the mean.
"""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.estimation.covariance.band_and_modes import BandedCovariance
from lbekf_ros.estimation.covariance.bordered import BorderedCovariance, bordered
from lbekf_ros.estimation.covariance.interface import Covariance, Options, Statistics
from lbekf_ros.estimation.system import System


@dataclass(frozen=True)
class Summary:
    """A region's n members and K parameters, as the rest of the fleet sees them."""

    marginals: Floats  # (n, s, s)
    labels: Ints
    statistics: Statistics
    parameters: Floats  # (K,)
    parameter_covariance: Floats
    border: Floats  # (n, s, K)


def summarized(covariance: Covariance) -> tuple[Covariance, Summary]:
    """The covariance with its summary."""
    joint = bordered(covariance)
    shape = covariance.marginals, covariance.labels, covariance.statistics
    return covariance, Summary(*shape, joint.parameters, joint.parameter_covariance, joint.border)


def started(
    _: None, marginals: Floats, shared: Floats, parameters: tuple[Floats, Floats], options: Options
) -> tuple[Covariance, Summary]:
    """A new region, whose members have only the `shared` errors in common, as in `widen`."""
    covariance: Covariance = BandedCovariance(marginals, options)
    if shared.size:
        covariance.widen(shared)
    if len(parameters[0]):
        covariance = joint = BorderedCovariance(covariance)
        joint.append(*parameters)
    return summarized(covariance)


def changed(covariance: Covariance, method: str, *arguments: Any) -> tuple[Covariance, Summary]:
    """After one of the methods that work in place. Those about parameters add a border."""
    covariance = covariance if hasattr(covariance, method) else bordered(covariance)
    getattr(covariance, method)(*arguments)
    return summarized(covariance)


def widened(covariance: Covariance, columns: Floats) -> tuple[Covariance, Summary]:
    """With those of these common errors that its members have a part in."""
    if (shared := columns.any(axis=(0, 1))).any():
        covariance.widen(columns[:, :, shared])
    return summarized(covariance)


def asked(covariance: Covariance, method: str, *arguments: Any) -> tuple[Covariance, Any]:
    """The result of a method that changes nothing."""
    return covariance, getattr(covariance, method)(*arguments)


def moved(_: None, covariance: Covariance) -> tuple[Covariance, Summary]:
    """A covariance from another host."""
    return summarized(covariance)


def copied(covariance: Covariance) -> tuple[Covariance, None]:
    """Another that shares nothing with it."""
    return deepcopy(covariance), None


def fetched(covariance: Covariance) -> tuple[Covariance, Covariance]:
    """The covariance itself, for another host."""
    return covariance, covariance


def prepared(
    covariance: Covariance, points: Floats, i: Ints, j: Ints
) -> tuple[Covariance, Summary]:
    """Relabeled, if the links call for it."""
    return summarized(covariance.prepared(points, i, j))


def updated(
    covariance: Covariance, system: System, offsets: Floats, parameters: Floats, points: Floats
) -> tuple[Covariance, tuple[Summary, Floats]]:
    """The posterior, and the correction to the region's own mean.

    The rows were linearized at the fleet's mean x and `parameters` θ. The region's own are x + o
    and θ′, so its residuals are  r − H o − J (θ′ − θ).
    """
    residual = system.residual
    if offsets.any():
        residual = residual - np.einsum("cr,cr->r", system.values, offsets.take(system.columns()))
    apart = covariance.parameters - parameters
    if system.parameters is not None and system.slopes is not None and apart.any():
        residual = residual - (system.slopes * apart[system.parameters]).sum(axis=1)
    if not len(residual):
        return covariance, (summarized(covariance)[1], np.zeros_like(offsets))
    update = covariance.updated(replace(system, residual=residual), points)
    return update.posterior, (summarized(update.posterior)[1], update.correction)


def reindexed(
    covariance: Covariance, source: Ints, fresh: Floats, points: Floats
) -> tuple[Covariance, Summary]:
    """With other members."""
    same = np.array_equal(source, np.arange(len(covariance.marginals)))
    return summarized(covariance if same else covariance.reindexed(source, fresh, points))
