"""Samples that are already in memory, as a source."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.iq.arrays import StoredArray, read_array
from recordings.iq.recording import FileSource, Hints
from recordings.source import Source

_NAME = "the array"


def open_arrays(
    samples: NDArray[Any] | Sequence[NDArray[Any]], rate_hz: float, frequency_hz: float | None
) -> Source:
    """Stream complex samples: an array with time along its longer axis, or one per channel."""
    if isinstance(samples, np.ndarray):
        upright = samples.ndim == 2 and len(samples) > samples.shape[1]
        samples = list(samples.T if upright else samples) if samples.ndim == 2 else [samples]
    channels = [np.asarray(row) for row in samples]
    shapes, kinds = {row.shape for row in channels}, {row.dtype.kind for row in channels}
    if len(shapes) != 1 or channels[0].ndim != 1 or not len(channels[0]) or kinds != {"c"}:
        seen = ", ".join(sorted({f"{row.dtype} of shape {row.shape}" for row in channels}))
        raise ValueError(
            f"each channel must be a complex vector of one length, got {seen or 'none'}; "
            "give (reference, surveillance), or one array of shape (n_channels, n)"
        )
    dtype = np.result_type(*channels)

    def take(axis: int, start: int, n: int) -> NDArray[Any]:
        return np.stack([row[start : start + n] for row in channels], axis=1, dtype=dtype)

    stored = StoredArray((len(channels[0]), len(channels)), dtype, take)
    recording = read_array(stored, _NAME, Hints())
    return FileSource(replace(recording, frequency_hz=frequency_hz), rate_hz)
