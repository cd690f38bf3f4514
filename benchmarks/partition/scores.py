"""What one robot saw of its own pose, against the truth."""

import numpy as np

INSIDE_95 = 5.991
_AFTER_S = 20.0  # from the reconnection, by when the nodes have found each other again


def scores(track: np.ndarray, cut: float, healed: float) -> dict[str, float]:
    """The worst error and the share inside through the cut, and the largest jump after it.

    A row of `track` has a time, the error in x and y, and the ellipse's xx, xy and yy. A jump is
    a change of that error from row to row. It is given in units of the 95% ellipse before it.
    """
    times, errors, spreads = track[:, 0], track[:, 1:3], track[:, [3, 4, 4, 5]].reshape(-1, 2, 2)

    def in_ellipses(ways: np.ndarray, covariances: np.ndarray) -> np.ndarray:
        squares = np.einsum("na,nab,nb->n", ways, np.linalg.inv(covariances), ways)
        return np.sqrt(squares / INSIDE_95)

    during, after = (times >= cut) & (times < healed), (times >= healed)[1:]
    after &= times[1:] < healed + _AFTER_S
    return {
        "error_m": float(np.linalg.norm(errors[during], axis=1).max()),
        "inside": float(np.mean(in_ellipses(errors[during], spreads[during]) <= 1)),
        "jump": float(in_ellipses(np.diff(errors, axis=0), spreads[:-1])[after].max()),
    }
