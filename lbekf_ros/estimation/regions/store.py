"""What every host is: a store of regions' covariances, which runs jobs on them."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from lbekf_ros.banded.kernels import blas_threads
from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.covariance.interface import Covariance

# One of the `operations`, the keys to read and to write, and its arguments.
Job = tuple[Callable[..., Any], int | None, int, tuple[Any, ...]]

_LOGGER = logging.getLogger(__name__)


class Store:
    """One host's covariances, by key. A step that fails leaves the old ones as they were."""

    def __init__(self) -> None:
        self._covariances: dict[int, Covariance] = {}

    def run(self, jobs: list[Job], unused: list[int], threads: int) -> list[Any] | Exception:
        """Each job's reply; or the error that one raised, lest it be taken for the host's."""
        for key in unused:
            self._covariances.pop(key, None)
        replies = []
        try:
            with np.errstate(all="ignore"), blas_threads(threads):
                for function, old, new, arguments in jobs:
                    before = None if old is None else self._covariances[old]
                    self._covariances[new], reply = function(before, *arguments)
                    replies.append(reply)
        except (LbekfError, np.linalg.LinAlgError) as error:
            return error
        return replies


class Host(ABC):
    """A place with a `Store`."""

    def __init__(self, name: str) -> None:
        self.name, self.is_lost = name, False
        self.unused: list[int] = []  # keys that nothing refers to any more

    def lose(self, cause: str) -> None:
        """Give it up for good, and say so once."""
        if not self.is_lost:
            self.is_lost = True
            _LOGGER.warning("lost %s (%.200s); its regions are rebuilt", self.name, cause)

    @abstractmethod
    def start(self, *arguments: Any) -> Callable[[], Any]:
        """Begin `Store.run`. What is returned waits for its result."""
