"""Samples in HDF5: passiveRadar's two layouts, MATLAB 7.3, and other plain arrays."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from recordings.iq.arrays import StoredArray, read_variables
from recordings.iq.recording import Hints, Recording

_MAX_OBJECTS = 1000
_MAX_CHUNK_BYTES = 1 << 28
_MAX_COMPRESSION = 1100  # deflate's limit is 1032


def read_hdf5(path: Path, hints: Hints) -> Recording:
    """Open a file's datasets."""
    with _opened(path) as file:
        datasets = dict(_datasets(file))
        arrays = {name: _array(path, name, dataset) for name, dataset in datasets.items()}
        numbers = {k: v for item in (file, *datasets.values()) for k, v in _numbers(item)}
        hollow = [name for name, dataset in datasets.items() if _is_hollow(dataset)]
    arrays = {name: array for name, array in arrays.items() if name not in hollow}
    if hollow and not any(math.prod(array.shape) > 1 for array in arrays.values()):
        raise ValueError(
            f"{hollow[0]} in {path} is unwritten, stored elsewhere, or in chunks of over 256 MiB; "
            "save it again as a plain dataset"
        )
    # passiveRadar's single dataset is the reference's I and Q, then the surveillance channel's.
    flat = arrays.get("data")
    both = flat is not None and len(flat.shape) == 1 and not flat.is_complex
    hints = replace(hints, default_channels=2 if both else 1)
    return read_variables(arrays, numbers, f"HDF5 file {path.name}", hints)


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except (OSError, RuntimeError, KeyError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{path} is not readable as HDF5 ({error}); copy it again") from None


def _datasets(file: h5py.File) -> Iterator[tuple[str, h5py.Dataset]]:
    names: list[str] = []

    def note(name: str) -> bool | None:
        names.append(name)
        return len(names) >= _MAX_OBJECTS or None

    file.visit(note)
    for name in names:
        if isinstance(name, str) and not name.startswith("#"):  # MATLAB's own tables
            item = file[name]
            if isinstance(item, h5py.Dataset) and item.shape is not None:
                yield name, item


def _is_hollow(dataset: h5py.Dataset) -> bool:
    """Whether a dataset claims more than the file can hold, or more than can be read at once."""
    item_bytes = dataset.dtype.itemsize
    stored = min(dataset.id.get_storage_size(), dataset.file.id.get_filesize())
    return bool(
        dataset.external
        or math.prod(dataset.shape) * item_bytes > _MAX_COMPRESSION * stored
        or math.prod(dataset.chunks or ()) * item_bytes > _MAX_CHUNK_BYTES
    )


def _numbers(item: h5py.HLObject) -> Iterator[tuple[str, float]]:
    for name in item.attrs:
        stored = item.attrs.get_id(name)
        if isinstance(name, str) and stored.shape in ((), (1,)) and stored.dtype.kind in "iuf":
            yield name, float(np.asarray(item.attrs[name]).item())


def _array(path: Path, name: str, dataset: h5py.Dataset) -> StoredArray:
    scalar = not dataset.shape

    def take(axis: int, start: int, n: int) -> NDArray[Any]:
        index = () if scalar else (*[slice(None)] * axis, slice(start, start + n))
        with _opened(path) as file:
            return np.atleast_1d(file[name][index])

    return StoredArray(dataset.shape or (1,), dataset.dtype, take)
