"""Filter by a frequency response, in overlapping transforms."""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from dsp.fft import Plan, batch_plan, copy, execute
from dsp.samples import Layout, Samples, read
from numerics.jit import kernel

_MARGIN_SHARE = 8  # this part of a transform is discarded at each end


def frequency_response(
    taps: NDArray[np.complexfloating], first: int, size: int
) -> NDArray[np.complex64]:
    """The response at `size` frequencies of taps whose first has a delay of `first` samples."""
    padded = np.zeros(size, np.complex64)
    padded[np.arange(first, first + len(taps))] = taps
    return np.asarray(scipy.fft.fft(padded))


def inverse_response(response: NDArray[np.complex64], floor: float) -> NDArray[np.complex64]:
    """``1 / response``, held back where its power is near `floor` or below."""
    return np.asarray(response.conj() / (np.abs(response) ** 2 + np.float32(floor)))


def filtered_stretches(
    samples: Samples, response: NDArray[np.complex64], starts: NDArray[np.int64], length: int
) -> NDArray[np.complex64]:
    """Stretches of the first channel, filtered, shape (len(starts), length).

    The channel is zero beyond its ends. The filter must die away within half of what `length`
    leaves of ``len(response)``.
    """
    size = len(response)
    if not 0 <= length <= size:
        raise ValueError(f"length must be from 0 to {size}, got {length}")
    plans = batch_plan("reference", 1, size), batch_plan("reference", 1, size, inverse=True)
    out = np.empty((len(starts), length), np.complex64)
    _filter(samples.layout, (response / size).astype(np.complex64), starts, *plans, out)
    return out


def filtered(samples: Samples, response: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """The first channel, through a filter that dies away within an eighth of ``len(response)``."""
    n, step = samples.shape[1], len(response) - 2 * (len(response) // _MARGIN_SHARE)
    return filtered_stretches(samples, response, np.arange(0, n, step), step).reshape(-1)[:n]


@kernel(fastmath=True)
def _filter(
    layout: Layout,
    response: NDArray[np.complex64],
    starts: NDArray[np.int64],
    forward: Plan,
    inverse: Plan,
    out: NDArray[np.complex64],
) -> None:
    margin = (len(response) - out.shape[1]) // 2
    spectrum, product = forward.target[0], inverse.source[0]
    for row in range(len(starts)):
        read(layout, 0, starts[row] - margin, forward.source[0])
        execute(forward)
        for k in range(len(response)):
            product[k] = spectrum[k] * response[k]
        execute(inverse)
        copy(inverse.target[0, margin:], out[row])
