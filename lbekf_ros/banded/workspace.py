"""A square that slides along the diagonal of a matrix, and BLAS that works on it in place.

SciPy's Python wrappers copy any array that is not contiguous, which would cost a tenth of a large
fleet's step. Its Cython interface exports the same routines with their leading dimensions.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas

from lbekf_ros.arrays import Floats

_SYRK = {"f": "ssyrk", "d": "dsyrk"}


class Slider:
    """Holds one `square` at a time, in a space with some room to slide before it must be copied."""

    def __init__(
        self, largest: int, matrix_size: int, backward: bool, kind: "np.dtype[Any]"
    ) -> None:
        self._size = min(largest + largest // 4, matrix_size)
        self._rows = (self._size + 15) // 32 * 32 + 16  # whole cache lines, but no power of two
        self._space = np.zeros((self._rows, self._size), kind, order="F")
        self._address, self._syrk = self._space.ctypes.data, _routine(_SYRK[kind.char])
        self._corner = self._size if backward else 0
        self.square = self._square(0)

    def back(self, added: int, kept: int) -> None:
        """To `added` unset rows and columns, then the first `kept` of the last square."""
        if self._corner < added:
            self._move(kept, self._size - kept)
        self._corner -= added
        self.square = self._square(added + kept)

    def forward(self, dropped: int, kept: int, size: int) -> None:
        """To a square of this size: `kept` rows and columns of the last one, after its first
        `dropped`, then columns of zeros."""
        self._corner += dropped
        if self._corner + size > self._size:
            self._move(kept, 0)
        self.square = self._square(size)
        self.square[:, kept:] = 0.0

    def add_gram(self, first: int, factor: Floats, sign: float) -> None:
        """Add `sign` AᵀA to the square's upper triangle, from row and column `first` on.

        The `factor` A is in Fortran's order.
        """
        (count, size), kind = factor.shape, self._space.dtype
        assert (
            factor.flags.f_contiguous and factor.dtype == kind and first + size <= len(self.square)
        )
        corner = self._address + kind.itemsize * (self._corner + first) * (self._rows + 1)
        source = _real(sign, kind.char), factor.ctypes.data, _int(max(count, 1))
        target = _real(1.0, kind.char), corner, _int(self._rows)
        self._syrk(b"U", b"T", _int(size), _int(count), *source, *target)

    def _square(self, size: int) -> Floats:
        span = slice(self._corner, self._corner + size)
        return self._space[span, span]

    def _move(self, size: int, corner: int) -> None:
        old, self._corner = self._square(size), corner
        self._square(size)[:] = old


def keep_heap(entries: int) -> None:
    """Have the C library keep the memory of so many numbers, once a step has freed it.

    glibc gives back to the system all but twice the largest block that it has seen freed, up to
    32 MB. The next step would fault those pages in again.
    """
    np.empty(min(entries // 2, 4_000_000))


_CONSTANTS: list[object] = []  # Fortran takes every argument by address, so these must live on.


@cache
def _int(value: int) -> int:
    _CONSTANTS.append(number := ctypes.c_int(value))
    return ctypes.addressof(number)


@cache
def _real(value: float, kind: str) -> int:
    _CONSTANTS.append(number := ctypes.c_float(value) if kind == "f" else ctypes.c_double(value))
    return ctypes.addressof(number)


@cache
def _routine(name: str) -> Any:
    capsule, api = cython_blas.__pyx_capi__[name], ctypes.pythonapi
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = label(capsule)
    assert b"char *, int *, int *" in signature, "SciPy's BLAS has 64-bit integers"
    prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * signature.count(b"*,"), ctypes.c_void_p)
    return prototype(address(("PyCapsule_GetPointer", api))(capsule, signature))
