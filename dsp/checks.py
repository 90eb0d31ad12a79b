"""Convert a caller's arrays to what the kernels need, or refuse them. Kernels check no bounds.

A shape is given as in the docstrings: a number is a required length, and a name is any length.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Shape = tuple[int | str, ...]


def as_array(
    name: str,
    values: ArrayLike,
    dtype: DTypeLike,
    shape: Shape,
    *,
    allow_empty: bool = False,
    contiguous: bool = True,
) -> NDArray[Any]:
    """`values` as an aligned, C-contiguous array of `dtype`. One that already is so is not copied.

    Raises
    ------
    ValueError
        Naming `name`, if the shape is wrong, or if converting would drop an imaginary part.
    """
    array = np.asarray(values)
    check_shape(name, array, shape, allow_empty=allow_empty)
    if array.dtype != dtype:
        is_complex = np.dtype(dtype).kind == "c"
        if array.dtype.kind not in ("biufc" if is_complex else "biuf"):
            wanted = "numbers" if is_complex else "real numbers"
            raise ValueError(f"{name} must hold {wanted}, got {array.dtype}")
    elif array.flags.aligned and (array.flags.c_contiguous or not contiguous):
        return array
    return array.astype(dtype, order="C")


def check_shape(name: str, array: NDArray[Any], shape: Shape, *, allow_empty: bool = False) -> None:
    """Refuse an array of another shape, or an empty one."""
    fits = array.ndim == len(shape)
    for wanted, length in zip(shape, array.shape, strict=False):
        fits = fits and (isinstance(wanted, str) or wanted == length)
    if not fits:
        text = ", ".join(map(str, shape)) + "," * (len(shape) == 1)
        raise ValueError(f"{name} must have shape ({text}), got {array.shape}")
    if not (array.size or allow_empty):
        raise ValueError(f"{name} must not be empty, got shape {array.shape}")


@contextlib.contextmanager
def in_place(
    name: str, array: NDArray[Any], shape: Shape, *, allow_empty: bool = False
) -> Iterator[NDArray[np.complex64]]:
    """A complex array for a kernel to write to: itself, or a converted copy that is written back.

    Raises
    ------
    ValueError
        If it could not take the result: it is real, read-only, or not an array.
    """
    if not isinstance(array, np.ndarray):
        raise ValueError(f"{name} is written to, so must be an array, got {type(array).__name__}")
    if array.dtype.kind != "c":
        raise ValueError(f"{name} is written to, so must be complex, got {array.dtype}")
    if not array.flags.writeable:
        raise ValueError(f"{name} is written to, but is read-only; pass a copy")
    working = as_array(name, array, np.complex64, shape, allow_empty=allow_empty)
    yield working
    if working is not array and not np.may_share_memory(working, array):
        array[...] = working
