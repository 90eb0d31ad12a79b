"""The channel from the rebuilt signal to the received one."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.typing import NDArray

from dsp.reference.dab import mode
from dsp.samples import Samples
from dsp.stretches import spread_starts

#: The responses are given at this many frequencies.
SIZE = 16384

_STRETCHES = 6
_PATH_OVER_MEDIAN, _WEAKEST_PATH = 15, 1e-5  # in power; the second is of the strongest path
_TAILS = 6  # taps on each side of a path
_MAX_TAPS = 256
_NEAR = 2  # lags from the direct path within which the receiver's filter lies, and no reflection
_LOADING = 1e-3  # carries the response smoothly beyond the band
_SKIRT_BINS = 128  # about 16 kHz
_MAX_SKIRT = 1.5


@dataclass(frozen=True, slots=True)
class Paths:
    """``received = multipath * shape * rebuilt``, and noise.

    Attributes
    ----------
    multipath : shape (SIZE,)
        The reference antenna's own response, about 1 for the direct path.
    shape : shape (SIZE,)
        A constant within the band. Outside it, what the transmitter's and the receiver's filters
        leave of the symbols' skirts, which every channel shares.
    direct
        That constant.
    reflected, error
        The power of the reflections over the direct path, and of the noise over the signal.
    """

    multipath: NDArray[np.complex64]
    shape: NDArray[np.complex64]
    direct: complex
    reflected: float
    error: float


def find_paths(
    received: NDArray[np.complex64], rebuilt: NDArray[np.complex64], carrier: float, rate_hz: float
) -> Paths:
    """Fit taps where there are paths. `carrier` is the band's centre [cycles per sample]."""
    starts = spread_starts(len(received), _STRETCHES, SIZE, SIZE)
    window = np.hanning(SIZE).astype(np.float32)
    heard, sent = (
        scipy.fft.fft(Samples.of(x[None]).stretches(starts, SIZE)[0] * window)
        for x in (received, rebuilt)
    )
    cross, density = (
        (heard * sent.conj()).sum(axis=0),
        (np.abs(sent) ** 2).sum(axis=0) + np.float32(1e-20),
    )
    # From the band's centre, in half widths of the band.
    across = (
        ((np.fft.fftfreq(SIZE) - carrier + 0.5) % 1 - 0.5) * rate_hz / (mode.EDGE * mode.SPACING_HZ)
    )
    inside = np.abs(across) <= 1
    taper = inside * np.cos(np.pi / 2 * across) ** 2
    profile = np.abs(scipy.fft.ifft(taper * cross / density)) ** 2
    lags = _path_lags(profile, round(mode.GUARD * rate_hz / mode.RATE_HZ))
    direct = complex(cross[inside].sum() / density[inside].sum()) + 1e-20
    multipath = _fit_taps(inside * cross / direct, inside * density, lags)
    skirts = _smooth(cross * multipath.conj() / direct) / _smooth(density * np.abs(multipath) ** 2)
    shape = direct * np.where(inside, 1, skirts / np.maximum(np.abs(skirts) / _MAX_SKIRT, 1))
    through = (multipath * shape).astype(np.complex64)
    error = np.linalg.norm(heard - through * sent) ** 2 / (density @ np.abs(through) ** 2 + 1e-30)
    far = np.abs(lags) > _NEAR * rate_hz / mode.RATE_HZ + 1
    reflected = profile[lags[far]].sum() / (profile[lags[~far]].sum() + 1e-30)
    return Paths(
        multipath.astype(np.complex64),
        shape.astype(np.complex64),
        direct,
        float(reflected),
        float(error),
    )


def _path_lags(profile: NDArray[np.float64], reach: int) -> NDArray[np.int64]:
    """The lags within `reach` of the direct path that are at a path, or beside one."""
    lags = np.arange(-reach, reach + 1)
    least = max(_PATH_OVER_MEDIAN * float(np.median(profile[lags])), _WEAKEST_PATH * profile.max())
    near = scipy.ndimage.maximum_filter1d(np.where(lags, profile[lags], np.inf), 2 * _TAILS + 1)
    strongest = np.argsort(-near, kind="stable")[:_MAX_TAPS]
    return np.asarray(lags[strongest[near[strongest] > least]])


def _fit_taps(
    cross: NDArray[np.complex128], density: NDArray[np.float32], lags: NDArray[np.int64]
) -> NDArray[np.complex128]:
    """The least-squares response with taps at `lags`, drawn towards 1."""
    auto = scipy.fft.ifft(density.astype(float))
    gram = auto[lags[:, None] - lags] + _LOADING * auto[0].real * np.eye(len(lags))
    taps = np.zeros(SIZE, complex)
    taps[lags] = np.linalg.solve(gram, scipy.fft.ifft(cross - density)[lags])
    return np.asarray(1 + scipy.fft.fft(taps))


def _smooth(values: NDArray[np.inexact]) -> NDArray[np.inexact]:
    for _ in range(2):
        values = scipy.ndimage.uniform_filter1d(values, _SKIRT_BINS + 1, mode="wrap")
    return values + 1e-20
