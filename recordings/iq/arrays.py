"""Arrays of samples, however they are shaped: the common part of .npy, .mat and HDF5 files.

The longest axis is time. The others hold channels and, in a real array, I and Q.
"""

import logging
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.iq.encoding import Encoding
from recordings.iq.joining import join
from recordings.iq.names import natural_order
from recordings.iq.recording import MAX_CHANNELS, CaptureSegment, Hints, Recording, check_channels
from recordings.iq.region import Region

_RATE_NAMES = ("fs", "rate", "ratehz", "samplerate", "samprate", "samplingrate", "samplingfreq")
_FREQUENCY_NAMES = ("fc", "frequency", "frequencyhz", "centerfreq", "centerfrequency", "freq")
_REFERENCE = re.compile(r"ref", re.IGNORECASE)
_SURVEILLANCE = re.compile(r"sur|srv|mes|obs|echo", re.IGNORECASE)
_NUMBERED = re.compile(r"(.*?)\d+(\D*)")
_LEAST_SAMPLES = 16

#: Takes an axis, a start and a count; returns that slice of the array.
Take = Callable[[int, int, int], NDArray[Any]]


@dataclass(frozen=True, slots=True)
class StoredArray:
    """An array that is still in its file."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    take: Take

    @property
    def part_dtype(self) -> np.dtype[Any] | None:
        """The type of I or Q; None if the array does not hold numbers that could be samples."""
        part = self.dtype
        if part.names and len(part.names) == 2 and part[0] == part[1]:
            part = part[0]
        elif part.kind == "c":
            part = np.dtype(f"{part.byteorder}f{part.itemsize // 2}")
        return part if part.kind in "iuf" else None

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind in "cV"


def stored_in(
    region: Region, shape: Sequence[int], dtype: np.dtype[Any], order: str
) -> StoredArray:
    """An array that lies in `region` in C or Fortran ("F") order."""
    stored = tuple(shape)[:: -1 if order == "F" else 1]

    def take(axis: int, start: int, n: int) -> NDArray[Any]:
        axis = len(stored) - 1 - axis if order == "F" else axis
        step = math.prod(stored[axis + 1 :]) * dtype.itemsize
        out = np.empty((math.prod(stored[:axis]), n, *stored[axis + 1 :]), dtype)
        for index, row in enumerate(out):
            region.fill((index * stored[axis] + start) * step, row)
        out = out.reshape(*stored[:axis], n, *stored[axis + 1 :])
        return out.T if order == "F" else out

    return StoredArray(tuple(shape), dtype, take)


def read_array(array: StoredArray, name: str, hints: Hints) -> Recording:
    """One array as one or more channels."""
    if array.part_dtype is None or not array.shape:
        raise ValueError(f"{name} holds {array.dtype} with shape {array.shape}, not IQ samples")
    stored = array.part_dtype
    encoding = _encoding(stored, hints.encoding, name)
    axis = array.shape.index(max(array.shape)) if min(array.shape) else array.shape.index(0)
    across = [size for index, size in enumerate(array.shape) if index != axis and size != 1]
    width = math.prod(across) * (2 if array.is_complex else 1)
    # Along a lone axis the channels take turns, as in a raw file.
    rows_each = 1 if across else 2 * (hints.channels or hints.default_channels) // width
    too_many = len(across) > (1 if array.is_complex else 2) or width > 2 * MAX_CHANNELS
    if too_many or (width * rows_each) % 2 or (len(across) == 2 and 2 not in across):
        raise ValueError(
            f"{name} has shape {array.shape} of {array.dtype}; it needs one axis of time and "
            f"one of at most {MAX_CHANNELS} channels, as complex numbers or as pairs of I and Q"
        )
    n_channels = check_channels(width * rows_each // 2, name)
    parts_first = len(across) == 2 and across[1] != 2

    def read(offset: int, n: int) -> NDArray[Any]:
        values = array.take(axis, offset * rows_each, n * rows_each)
        if values.dtype.names:
            values = np.stack([values[field] for field in values.dtype.names], axis=-1)
        elif array.is_complex:
            values = values[..., None].view(stored)
        if encoding.dtype != stored:
            values = _narrowed(values, encoding.dtype, name)
        values = np.moveaxis(values, axis, 0)
        if parts_first:
            values = values.reshape(n, 2, n_channels).swapaxes(1, 2)
        return encoding.decode(values.reshape(n, n_channels, 2)).transpose(1, 0, 2)

    return Recording(
        description=name,
        n_channels=n_channels,
        sample_type=encoding.sample_type,
        segments=[CaptureSegment(0, array.shape[axis] // rows_each, read)],
    )


def _encoding(stored: np.dtype[Any], told: Encoding | None, name: str) -> Encoding:
    """The user's type, if that is an integer that the array's numbers can hold."""
    if told is None or told.dtype == stored:
        return Encoding(stored)
    if told.dtype.kind in "iu" and told.dtype.itemsize <= stored.itemsize:
        return told
    logging.getLogger(__name__).warning(f"{name} holds {stored}, so --format is ignored")
    return Encoding(stored)


def _narrowed(values: NDArray[Any], to: np.dtype[Any], name: str) -> NDArray[Any]:
    """Integers of one size keep their bits, and others must keep their value."""
    with np.errstate(invalid="ignore"):
        narrow = values.astype(to)
    same_bits = values.dtype.kind in "iu" and values.dtype.itemsize == to.itemsize
    if not (same_bits or np.array_equal(narrow, values)):
        raise ValueError(f"{name} holds values that do not fit {to}; leave --format out")
    return narrow


def read_variables(
    arrays: Mapping[str, StoredArray], numbers: Mapping[str, float], what: str, hints: Hints
) -> Recording:
    """A file of named arrays, with any rate and frequency among its named `numbers`."""
    numbers = {**numbers, **_scalars(arrays)}
    names = _named(arrays, hints.variables, what) or _chosen(arrays, what)
    each = replace(hints, channels=None, default_channels=1) if len(names) > 1 else hints
    parts = [read_array(arrays[name], f"{name} in {what}", each) for name in names]
    known = {re.sub(r".*/|[^a-z]", "", name.lower()): value for name, value in numbers.items()}
    known = {name: value for name, value in known.items() if 0 < value < math.inf}
    return replace(
        join(parts, f"{what} ({', '.join(names)})"),
        rate_hz=next((known[name] for name in _RATE_NAMES if name in known), None),
        frequency_hz=next((known[name] for name in _FREQUENCY_NAMES if name in known), None),
    )


def _scalars(arrays: Mapping[str, StoredArray]) -> dict[str, float]:
    return {
        name: float(array.take(0, 0, 1).item())
        for name, array in arrays.items()
        if array.shape and math.prod(array.shape) == 1 and array.dtype.kind in "iuf"
    }


def _named(arrays: Mapping[str, StoredArray], wanted: Sequence[str], what: str) -> list[str]:
    names = []
    for name in wanted:
        found = [key for key in arrays if f"/{key}".endswith("/" + name.lstrip("/"))]
        if len(found) != 1 and name not in arrays:
            raise ValueError(f"{what} has no array named {name}; it has {_listed(list(arrays))}")
        names.append(name if name in arrays else found[0])
    return names


def _chosen(arrays: Mapping[str, StoredArray], what: str) -> list[str]:
    """The arrays that hold the channels, in order, where their sizes and names leave no doubt."""
    numeric = {name: array for name, array in arrays.items() if array.part_dtype is not None}
    longest = max((max(array.shape, default=0) for array in numeric.values()), default=0)
    if longest < _LEAST_SAMPLES:
        raise ValueError(f"{what} holds no array of samples; save them as a plain numeric array")
    long = {n: array for n, array in numeric.items() if 2 * max(array.shape, default=0) > longest}
    names = [name for name, array in long.items() if array.is_complex] or list(long)
    names.sort(key=natural_order)
    references = [name for name in names if _REFERENCE.search(name.rpartition("/")[2])]
    others = [name for name in names if name not in references]
    if len(references) == 1:
        watching = [name for name in others if _SURVEILLANCE.search(name.rpartition("/")[2])]
        return references + (watching or others)
    stems = {match and match.groups() for match in map(_NUMBERED.fullmatch, names)}
    if len(names) == 1 or (len(stems) == 1 and None not in stems):
        return names
    raise ValueError(
        f"{what} holds several arrays ({_listed(names)}); name the channels, reference first, "
        f"as in --variables {','.join(names[:2])}"
    )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:10]) + (" and more" if len(names) > 10 else "") or "none"
