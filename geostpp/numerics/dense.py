"""In-place inversion of a positive definite block.

SciPy's LAPACK is called through its C pointers, because its Python wrappers hold the interpreter's lock and
cannot work on part of a matrix.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address

_At = ctypes.c_void_p
_LEAF = 96
"""Triangles above this size are halved: OpenBLAS inverts large ones far slower than it multiplies."""


def invert(block: np.ndarray) -> float:
    """Replace the upper triangle of a C-ordered matrix by that of its inverse; return its log determinant."""
    size, address, status = len(block), block.ctypes.data, ctypes.c_int(0)
    _call("lapack.dpotrf", b"L", size, _At(address), size, status)
    if status.value or not np.isfinite(block.diagonal()).all():
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    log_determinant = 2 * float(np.log(block.diagonal()).sum())
    _invert_triangle(address, size, size)
    _call("lapack.dlauum", b"L", size, _At(address), size, status)
    return log_determinant


def _invert_triangle(address: int, size: int, stride: int) -> None:
    if size <= _LEAF:
        _call("lapack.dtrtri", b"L", b"N", size, _At(address), stride, ctypes.c_int(0))
        return
    half = size // 2
    below, second = address + 8 * half, address + 8 * half * (stride + 1)
    _invert_triangle(address, half, stride)
    _invert_triangle(second, size - half, stride)
    for side, sign, triangle in ((b"R", -1.0, address), (b"L", 1.0, second)):
        shape = (size - half, half, ctypes.c_double(sign))
        _call("blas.dtrmm", side, b"L", b"N", b"N", *shape, _At(triangle), stride, _At(below), stride)


def _call(name: str, *arguments: bytes | int | ctypes.c_void_p | ctypes.c_int | ctypes.c_double) -> None:
    """Pass every argument by reference, as Fortran expects."""
    values = [ctypes.c_int(each) if isinstance(each, int) else each for each in arguments]
    _routine(name, len(values))(
        *(each if isinstance(each, bytes | _At) else ctypes.byref(each) for each in values)
    )


@cache
def _routine(name: str, count: int) -> Callable[..., None]:
    library, routine = name.split(".")
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", routine)
    return ctypes.CFUNCTYPE(None, *[_At] * count)(address)
