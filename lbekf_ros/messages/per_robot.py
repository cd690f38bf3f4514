"""What holds for each robot's own topics, whether the live node or a replay's bag has them."""

from dataclasses import replace

from lbekf_ros.fleet.reports import Estimates
from lbekf_ros.messages.cdr import UNESTIMATED_VARIANCE

MOST_ROBOTS = 1000  # with topics and frames of their own: DDS discovery grows with their number


def with_unknown_height(estimates: Estimates) -> Estimates:
    """A planar fleet's estimates for its messages, in which a variance of zero means exact."""
    covariances, variances = estimates.covariances.copy(), estimates.twist_variances.copy()
    covariances[:, 2, 2] = variances[:, 2] = UNESTIMATED_VARIANCE
    return replace(estimates, covariances=covariances, twist_variances=variances)
