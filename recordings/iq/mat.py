"""MATLAB's .mat files of versions 5 to 7. Version 7.3 is HDF5.

SciPy's reader loads a whole variable at once, so the few structures that hold plain numeric
arrays are read here, and the samples stay on disk.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.iq.arrays import StoredArray, read_variables, stored_in
from recordings.iq.recording import Hints, Recording
from recordings.iq.region import Region

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_COMPLEX_FLAG = 0x0800
#: The types in which numbers are stored, and the classes as which MATLAB presents them.
_STORED = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), start=6))
_MAX_VARIABLES = 1000
_PIECE_BYTES = 1 << 20


def read_mat(path: Path, hints: Hints) -> Recording:
    """Open a file's numeric variables."""
    file = Region.of(path)
    order = {b"IM": "<", b"MI": ">"}.get(file.peek(_HEADER_BYTES - 2, 2))
    if order is None:
        raise ValueError(f"{path} is not a MAT-file of version 5 or later; save it again with -v7")
    arrays = {}
    try:
        for kind, body in _elements(file.part(_HEADER_BYTES), order):
            if kind == _COMPRESSED:
                unpacked = Region.unpacked(file.name, _inflate(body))
                kind, body = next(_elements(unpacked, order), (0, unpacked))
            if kind == _MATRIX and (variable := _variable(body, order)):
                arrays[variable[0]] = variable[1]
    except (zlib.error, struct.error):
        raise _damaged(file) from None
    what = f"MATLAB file {path.name}"
    return read_variables(arrays, {}, what, replace(hints, default_channels=1))


def _damaged(region: Region) -> ValueError:
    return ValueError(f"{region.name} is truncated or damaged; copy it or save it again")


def _elements(region: Region, order: str) -> Iterator[tuple[int, Region]]:
    position = 0
    for _ in range(_MAX_VARIABLES):
        if position + 8 > region.size:
            return
        kind, size = struct.unpack(order + "II", region.peek(position, 8))
        if kind >> 16:  # up to four bytes share their tag's second word
            yield kind & 0xFFFF, region.part(position + 4, min(kind >> 16, 4))
            position += 8
            continue
        if position + 8 + size > region.size:
            raise _damaged(region)
        yield kind, region.part(position + 8, size)
        position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _inflate(body: Region) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    for offset in range(0, body.size, _PIECE_BYTES):
        pending = body.peek(offset, _PIECE_BYTES)
        while pending and not inflater.eof:
            yield inflater.decompress(pending, _PIECE_BYTES)
            pending = inflater.unconsumed_tail
    yield inflater.flush()


def _variable(body: Region, order: str) -> tuple[str, StoredArray] | None:
    """A numeric variable and its name; None for text, cells, structures and the like."""
    elements = _elements(body, order)
    header = [next(elements, (0, body.part(0, 0)))[1].peek(0, 256) for _ in range(3)]
    flags = struct.unpack_from(order + "I", header[0])[0]
    if flags & 0xFF not in _CLASSES:
        return None
    shape = struct.unpack(f"{order}{len(header[1]) // 4}I", header[1])
    parts = []
    for _ in range(2 if flags & _COMPLEX_FLAG else 1):
        kind, data = next(elements, (0, body))
        stored = np.dtype(order + _STORED.get(kind, "u1"))
        if kind not in _STORED or not 2 <= len(shape) <= 32:
            raise _damaged(body)
        if data.size != math.prod(shape) * stored.itemsize:
            raise _damaged(body)
        parts.append(stored_in(data, shape, stored, "F"))
    name = header[2].decode("ascii", "replace")
    return name, _combined(parts, np.dtype(_CLASSES[flags & 0xFF]))


def _combined(parts: list[StoredArray], presented: np.dtype[Any]) -> StoredArray:
    """One array from its real part and, if there is one, its imaginary part."""
    pair = np.dtype([("real", presented), ("imag", presented)])

    def take(axis: int, start: int, n: int) -> NDArray[Any]:
        with np.errstate(invalid="ignore", over="ignore"):
            values = [part.take(axis, start, n).astype(presented, copy=False) for part in parts]
        return np.stack(values, axis=-1).view(pair)[..., 0] if len(parts) == 2 else values[0]

    return StoredArray(parts[0].shape, pair if len(parts) == 2 else presented, take)
