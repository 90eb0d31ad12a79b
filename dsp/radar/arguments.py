"""Check and convert what callers pass to the functions on arrays."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.radar.plan import IntervalShape

_MAX_CHANNELS = 63


@dataclass(frozen=True, slots=True)
class Channels:
    """A caller's channels as the kernels need them, whatever their type and scale.

    Attributes
    ----------
    samples : shape (1 + n_surveillance, n)
        Without DC, each divided by its `scales` entry, a power of two near its RMS.
    single
        Whether the surveillance channel came as a vector.
    """

    samples: NDArray[np.complex64]
    scales: NDArray[np.float64]
    single: bool

    @classmethod
    def of(cls, reference: ArrayLike, surveillance: ArrayLike) -> "Channels":
        """Convert, or refuse in one line."""
        first, others = _complex(reference, "reference"), _complex(surveillance, "surveillance")
        if first.ndim != 1 or not len(first):
            raise ValueError(f"reference must have shape (n,) with n above 0, got {first.shape}")
        rows, n = np.atleast_2d(others), len(first)
        if others.ndim not in (1, 2) or rows.shape[1] != n or not 0 < len(rows) <= _MAX_CHANNELS:
            raise ValueError(
                f"surveillance must have shape ({n},) or (n_channels, {n}), as long as the "
                f"reference and with at most {_MAX_CHANNELS} channels, got {others.shape}"
            )
        samples, scales = np.empty((1 + len(rows), n), np.complex64), np.empty(1 + len(rows))
        for i, row in enumerate([first, *rows]):
            scales[i] = _normalise(row, "surveillance" if i else "reference", samples[i])
        if not samples[0].any():
            raise ValueError("reference is constant throughout; it must hold the transmitter")
        return cls(samples, scales, others.ndim == 1)

    def shape(self, rate_hz: float) -> IntervalShape:
        """All of the samples as one interval."""
        n_channels, n = self.samples.shape
        return IntervalShape(rate_hz=float(rate_hz), n_samples=n, n_surveillance=n_channels - 1)


def _complex(values: ArrayLike, name: str) -> NDArray[Any]:
    array = np.asarray(values)
    if array.dtype.kind != "c":
        raise ValueError(
            f"{name} must hold complex samples, got {array.dtype}; join I and Q as i + 1j * q"
        )
    return array


def _normalise(row: NDArray[Any], name: str, out: NDArray[np.complex64]) -> float:
    finite = np.isfinite(row)
    if not finite.all():
        raise ValueError(
            f"{name} is NaN or infinite at sample {finite.argmin()}; cut that part out"
        )
    centred = row - row.dtype.type(row.mean(dtype=np.complex128))
    scale = 2.0 ** math.frexp(float(np.abs(centred).mean(dtype=np.float64)))[1]
    np.divide(centred, scale, out=out, casting="same_kind")
    return scale


def check_positive(**values: float | None) -> None:
    """Refuse any value that is not a finite number above zero. None is left to its default."""
    for name, value in values.items():
        if value is not None and not (isinstance(value, numbers.Real) and 0 < value < math.inf):
            raise ValueError(f"{name} must be a finite number above 0, got {value!r}")


def check_not_negative(**values: float | None) -> None:
    """The same, with zero allowed."""
    for name, value in values.items():
        if value is not None and not (isinstance(value, numbers.Real) and 0 <= value < math.inf):
            raise ValueError(f"{name} must be a finite number from 0 up, got {value!r}")
