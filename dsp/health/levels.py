"""How one channel uses its converter's range."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.checks import check_shape

_PILE_UP = 4.0  # a sine's own top code is at most 2.4 times as common as the next
_LEAST_CODES = 32  # with fewer, a weak signal's own histogram is that steep; empirical


@dataclass(frozen=True, kw_only=True, slots=True)
class Levels:
    """The spread of a channel's values.

    Attributes
    ----------
    rms
        Of I or Q about its mean, in the values' own unit.
    rms_steps
        The same in steps of the converter, whatever type the values were later stored in.
    clipped
        The share of samples whose I or Q is at the converter's limit.
    """

    rms: float
    rms_steps: float
    clipped: float


def measure_levels(raw: ArrayLike) -> Levels:
    """Measure one channel's level and clipping.

    Parameters
    ----------
    raw : array_like, shape (n, 2)
        Finite I and Q, in the type in which they were recorded: its limits count as clipping.
    """
    raw = np.asarray(raw)
    check_shape("raw", raw, ("n", 2), allow_empty=True)
    if raw.dtype.kind not in "iuf" or not np.isfinite(raw).all():
        raise ValueError(f"raw must hold finite, real I and Q values, got {raw.dtype}")
    # I and Q are taken apart, since removing DC moves their grids of codes differently.
    histograms = [_histogram(part) for part in raw.T]
    steps = [np.diff(codes.astype(float)).min() for codes, _ in histograms if len(codes) > 1]
    if not steps:
        return Levels(rms=0.0, rms_steps=0.0, clipped=0.0)
    at_limit, variance = np.zeros(len(raw), bool), 0.0
    for part, (codes, counts) in zip(raw.T, histograms, strict=True):
        values, shares = codes.astype(float), counts / len(raw)
        variance += ((values - (values * shares).sum()) ** 2 * shares).sum() / 2
        for limit in _limits(codes, counts):
            at_limit |= part == limit
    rms = math.sqrt(variance)
    return Levels(
        rms=rms, rms_steps=rms / min(steps), clipped=np.count_nonzero(at_limit) / len(raw)
    )


def _histogram(values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """The codes that occur, in order, and how often. Bytes are counted faster than sorted."""
    if values.itemsize > 1:
        return np.unique(values, return_counts=True)
    least = np.iinfo(values.dtype).min
    counts = np.bincount(values.astype(np.intp) - least)
    seen = np.flatnonzero(counts)
    return (seen + least).astype(values.dtype), counts[seen]


def _limits(codes: NDArray[Any], counts: NDArray[np.intp]) -> list[Any]:
    """The outermost codes, where they are the type's own or where values pile up on them.

    A pile-up reveals a narrower converter: 12 bits stored in 16, or 8 bits stored as floats.
    """
    rails = (
        (np.iinfo(codes.dtype).min, np.iinfo(codes.dtype).max) if codes.dtype.kind != "f" else ()
    )
    return [
        codes[end]
        for end, inner in ((0, 1), (-1, -2))
        if codes[end] in rails
        or (len(codes) >= _LEAST_CODES and counts[end] > _PILE_UP * counts[inner])
    ]
