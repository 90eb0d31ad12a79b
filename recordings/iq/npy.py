"""NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

import io
import math
import tokenize
import warnings
from dataclasses import replace
from pathlib import Path

from numpy.lib import format as npy_format

from recordings.iq.archives import zip_members
from recordings.iq.arrays import StoredArray, read_array, read_variables, stored_in
from recordings.iq.recording import Hints, Recording
from recordings.iq.region import Region

_MAX_HEADER_BYTES = 1 << 14


def read_npy(path: Path, hints: Hints) -> Recording:
    """Open one array."""
    array = _array(Region.of(path))
    return read_array(array, f"NumPy array {path.name}", replace(hints, default_channels=1))


def read_npz(path: Path, hints: Hints) -> Recording:
    """Open named arrays."""
    members = zip_members(path).items()
    arrays = {name[:-4]: _array(region) for name, region in members if name.endswith(".npy")}
    what = f"NumPy file {path.name}"
    return read_variables(arrays, {}, what, replace(hints, default_channels=1))


def _array(region: Region) -> StoredArray:
    head = io.BytesIO(region.peek(0, _MAX_HEADER_BYTES))
    try:
        with warnings.catch_warnings(action="ignore"):  # about headers written by Python 2
            old = npy_format.read_magic(head)[0] == 1
            read = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
            shape, fortran, dtype = read(head)
        if min(shape, default=0) < 0:
            raise ValueError("negative length")
    except (ValueError, TypeError, SyntaxError, IndexError, RecursionError, tokenize.TokenError):
        raise ValueError(
            f"{region.name} has no valid .npy header; save it again with numpy.save"
        ) from None
    shape, data = shape or (1,), region.part(head.tell())
    claimed = math.prod(shape) * dtype.itemsize
    if claimed > data.size and not dtype.hasobject:
        shape = _held_shape(shape, fortran, data, claimed)
    return stored_in(data, shape, dtype, "F" if fortran else "C")


def _held_shape(
    shape: tuple[int, ...], fortran: bool, data: Region, claimed: int
) -> tuple[int, ...]:
    """The shape of what is left of a truncated array, which is of use only if time runs slowest."""
    axis = shape.index(max(shape))
    if math.prod(shape[axis + 1 :] if fortran else shape[:axis]) != 1:
        raise ValueError(
            f"{data.name} is truncated: {data.size} of {claimed} bytes are there, "
            "so its last channels are missing; copy it again"
        )
    data.warn_truncated(claimed)
    return (*shape[:axis], shape[axis] * data.size // claimed, *shape[axis + 1 :])
