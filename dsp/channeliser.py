"""Pick one station out of a wider band: find it, shift it to zero and decimate."""

import math

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from numerics.jit import kernel

_TAPS_PER_OUTPUT = 24
_STATION_HZ = 200e3


class Channeliser:
    """A low-pass filter at `shift` [cycles per input sample] that keeps every `factor`-th sample.

    It is flat to 0.37 of the output rate, and over 65 dB down from 0.56. It has no state: output
    ``i`` is centred on input ``i * factor``, and needs `margin` inputs on each side.
    """

    def __init__(self, shift: float, factor: int) -> None:
        self.shift, self.factor = shift, factor
        self.margin = 0 if factor == 1 else _TAPS_PER_OUTPUT * factor // 2
        offsets = np.arange(-self.margin, self.margin + 1)
        taps = np.sinc(0.93 * offsets / factor) * np.kaiser(len(offsets), 6.8)
        shifted = taps / taps.sum() * np.exp(-2j * np.pi * shift * offsets)
        # Weights on interleaved I and Q that give the real and the imaginary part.
        self._taps = np.stack([shifted.conj(), 1j * shifted.conj()]).astype("c8").view(np.float32)

    def __call__(
        self, samples: NDArray[np.complex64], first: int, out: NDArray[np.complex64]
    ) -> None:
        """Fill `out` from output `first` on; `samples` start at ``first * factor - margin``."""
        needed = (len(out) - 1) * self.factor + 2 * self.margin + 1
        if len(samples) < needed:
            raise ValueError(f"{len(out)} outputs need {needed} samples, got {len(samples)}")
        per_output = self.shift * self.factor
        values = np.ascontiguousarray(samples, dtype=np.complex64).view(np.float32)
        _decimate(values, self._taps, self.factor, first * per_output % 1, per_output, out)


@kernel(fastmath={"reassoc", "contract"})
def _decimate(
    values: NDArray[np.float32],
    taps: NDArray[np.float32],
    factor: int,
    phase: float,
    per_output: float,
    out: NDArray[np.complex64],
) -> None:
    turn = complex(math.cos(math.tau * phase), -math.sin(math.tau * phase))
    step = complex(math.cos(math.tau * per_output), -math.sin(math.tau * per_output))
    to_real, to_imag = taps[0], taps[1]
    for i in range(len(out)):
        source = values[2 * i * factor :]
        real, imag = np.float32(0), np.float32(0)
        for k in range(len(to_real)):
            real += to_real[k] * source[k]
            imag += to_imag[k] * source[k]
        out[i] = complex(real, imag) * turn
        turn *= step


def find_station(reference: NDArray[np.complex64], rate_hz: float) -> float | None:
    """The offset [Hz] of the FM station to use, or None if the band holds no separate stations.

    The station at the centre wins unless another is 20 dB stronger.
    """
    size = 1 << math.ceil(math.log2(rate_hz / 4e3))
    count = len(reference) // size
    if count < 4 or not np.isfinite(reference).all():
        return None
    segments = (reference - reference.mean())[: count * size].reshape(count, size)
    spectra = scipy.fft.fft(segments * np.hanning(size).astype(np.float32))
    density = np.fft.fftshift(np.mean(np.abs(spectra) ** 2, axis=0)).astype(float)
    offsets_hz = np.fft.fftshift(np.fft.fftfreq(size, 1 / rate_hz))
    # A running median ignores spurs and the receiver's own carrier.
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(density, 3, "edge"), 7)
    smooth = np.median(windows, axis=1)
    inner = np.abs(offsets_hz) < 0.35 * rate_hz
    power = np.convolve(density, np.hanning(int(_STATION_HZ / rate_hz * size) | 1), "same")
    centre_hz = float(offsets_hz[power.argmax()])
    middle = np.abs(offsets_hz) < 40e3
    if power[middle].max() > max(
        0.01 * power.max(), power[~middle & (np.abs(offsets_hz) < 70e3)].max()
    ):
        centre_hz = 0.0
    distance = np.abs(offsets_hz - centre_hz)
    station, flanks = distance < _STATION_HZ / 2, (distance > 100e3) & (distance < 160e3)
    level = density[station].mean()
    if level < 8 * np.median(smooth[inner]) and level < 8 * np.median(smooth[flanks]):
        return None
    if level < 4 * smooth[flanks].mean():  # a wide signal's plateau
        return None
    return float(density[station] @ offsets_hz[station] / density[station].sum())
