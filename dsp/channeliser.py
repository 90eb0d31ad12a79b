"""Pick one station out of a wider band: find it, shift it to zero and decimate."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from dsp.checks import as_array, in_place
from numerics.jit import kernel

# A Kaiser design for 70 dB, with its transition from 0.37 to 0.56 of the output rate.
_TAPS_PER_OUTPUT = 24  # Kaiser's length, (70 - 8) / (2.285 * 2 pi * 0.19), rounded up to even
_KAISER_BETA = 6.8  # 0.1102 * (70 - 8.7)
_BANDWIDTH = 0.93  # of the output rate: each edge is in the middle of the transition

#: Beyond this share of the output rate from its centre, the filter is over 70 dB down.
STOPBAND = 0.6

#: The width of an FM broadcast channel.
FM_CHANNEL_HZ = 200e3
# The rest are empirical. They trade finding a weak station against taking noise for one.
_BIN_HZ = 4e3  # at most
_MIN_SEGMENTS = 4
_MEDIAN_BINS = 7  # wider than a spur's main lobe
_INNER = 0.35  # of the rate, each way; beyond it a receiver's own filter lowers the noise
_CENTRED_HZ = 40e3  # a peak this near the centre is the station that was tuned to
_SLOPE_HZ = 70e3  # unless the power still rises out to here
_CENTRED_SHARE = 0.01  # or it is 20 dB below the strongest
_FLANK_HZ = 160e3  # the flanks run from the channel's edge to here
_OVER_NOISE = 8  # a station's density over the median of the band, or of its flanks
_OVER_FLANKS = 4  # and over the mean of its flanks
_FLOOR_QUANTILE = 0.1  # of the density, which in a crowded band is mostly stations
_APART_HZ = 180e3  # a nearer peak is a stronger station's skirt, or its digital sideband
_LINE_BINS = 2  # on each side of a line, which the window spreads it over
_STRONGEST_SPUR = 300  # over a channel's noise; a stronger line is a station's quiet carrier
_CORE_HZ = 80e3  # from a station's carrier, within which nearly all its power lies


class Channeliser:
    """A low-pass filter at `shift` [cycles per input sample] that keeps every `factor`-th sample.

    It is flat to 0.37 of the output rate, and over 65 dB down from 0.56. It has no state: output
    ``i`` is centred on input ``i * factor``, and needs `margin` inputs on each side.

    Parameters
    ----------
    shift
        The station's offset from the centre [cycles per input sample].
    factor
        The decimation, 1 or more.

    Attributes
    ----------
    taps : shape (2 * margin + 1,)
        The weights of the inputs around an output, earliest first.
    """

    def __init__(self, shift: float, factor: int) -> None:
        if not (math.isfinite(shift) and factor >= 1 and factor == int(factor)):
            raise ValueError(f"need a finite shift and a whole factor >= 1, got {shift}, {factor}")
        factor = int(factor)
        self.shift, self.factor = shift, factor
        self.margin = 0 if factor == 1 else _TAPS_PER_OUTPUT * factor // 2
        offsets = np.arange(-self.margin, self.margin + 1)
        taps = np.sinc(_BANDWIDTH * offsets / factor) * np.kaiser(len(offsets), _KAISER_BETA)
        self.taps = shifted = taps / taps.sum() * np.exp(-2j * np.pi * shift * offsets)
        # Weights on interleaved I and Q that give the real and the imaginary part.
        self._taps = np.stack([shifted.conj(), 1j * shifted.conj()]).astype("c8").view(np.float32)

    def __call__(self, samples: ArrayLike, first: int, out: NDArray[np.complex64]) -> None:
        """Filter, shift and decimate one channel.

        Parameters
        ----------
        samples : array_like, shape (n,)
            From input ``first * factor - margin`` on, and reaching `margin` past the last output.
        first
            The index of the first output, which sets the mixer's phase.
        out : complex ndarray, shape (n_outputs,)
            Filled with the result.
        """
        wide = as_array("samples", samples, np.complex64, ("n",), allow_empty=True)
        with in_place("out", out, ("n_outputs",), allow_empty=True) as narrow:
            needed = (len(narrow) - 1) * self.factor + 2 * self.margin + 1
            if len(wide) < needed:
                raise ValueError(f"{len(narrow)} outputs need {needed} samples, got {len(wide)}")
            per_output = self.shift * self.factor
            phase = first * per_output % 1
            _decimate(wide.view(np.float32), self._taps, self.factor, phase, per_output, narrow)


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


def find_station(reference: ArrayLike, rate_hz: float) -> float | None:
    """The offset [Hz] of the FM station to use, or None if the band holds no separate stations.

    The station at the centre wins unless another is 20 dB stronger.

    Parameters
    ----------
    reference : array_like, shape (n,)
        Complex samples. Too few of them, or any that are not finite, give None.
    rate_hz
        Their rate [Hz].
    """
    spectrum = _density(reference, rate_hz)
    return None if spectrum is None else _station_offset(*spectrum, rate_hz)


class HeardStation(NamedTuple):
    """A station's offset from the centre [Hz], and its power over the noise in its channel."""

    offset_hz: float
    level_db: float


def find_stations(reference: ArrayLike, rate_hz: float) -> list[HeardStation]:
    """Every FM station whose channel lies in the band, lowest first. See `find_station`."""
    spectrum = _density(reference, rate_hz)
    if spectrum is None:
        return []
    density, offsets_hz = spectrum
    floor = np.quantile(density[np.abs(offsets_hz) < _INNER * rate_hz], _FLOOR_QUANTILE) + 1e-30
    power = _channel_power(density, rate_hz)
    peaks = np.flatnonzero((power >= np.roll(power, 1)) & (power > np.roll(power, -1)))
    found: list[HeardStation] = []
    for peak in sorted(peaks, key=lambda each: -power[each]):
        offset_hz = float(offsets_hz[peak])
        for _ in range(2):  # the centroid of what lies around the last one
            core = np.abs(offsets_hz - offset_hz) < _CORE_HZ
            offset_hz = float(np.average(offsets_hz[core], weights=density[core] + 1e-30))
        own = density[core]
        line = own[max(own.argmax() - _LINE_BINS, 0) : own.argmax() + _LINE_BINS + 1]
        is_line = own.sum() - line.sum() < 2 * floor * len(own)
        is_spur = is_line and own.mean() < _STRONGEST_SPUR * floor
        apart = all(abs(offset_hz - each.offset_hz) > _APART_HZ for each in found)
        if apart and own.mean() > _OVER_NOISE * floor and not is_spur:
            found.append(HeardStation(offset_hz, 10 * math.log10(own.mean() / floor)))
    return sorted(each for each in found if abs(each.offset_hz) < rate_hz / 2 - _CORE_HZ)


def _density(
    reference: ArrayLike, rate_hz: float
) -> tuple[NDArray[np.float64], NDArray[np.floating]] | None:
    """The power density and its frequencies [Hz], lowest first; None if it cannot show stations."""
    samples = as_array("reference", reference, np.complex64, ("n",), allow_empty=True)
    if not 0 < rate_hz < math.inf:
        raise ValueError(f"rate_hz must be positive and finite, got {rate_hz}")
    if rate_hz <= FM_CHANNEL_HZ:  # no room for a station's flanks
        return None
    size = 1 << math.ceil(math.log2(rate_hz / _BIN_HZ))
    count = len(samples) // size
    if count < _MIN_SEGMENTS or not np.isfinite(samples).all():
        return None
    segments = (samples - samples.mean())[: count * size].reshape(count, size)
    spectra = scipy.fft.fft(segments * np.hanning(size).astype(np.float32))
    density = np.fft.fftshift(np.mean(np.abs(spectra) ** 2, axis=0)).astype(float)
    return density, np.fft.fftshift(np.fft.fftfreq(size, 1 / rate_hz))


def _channel_power(density: NDArray[np.float64], rate_hz: float) -> NDArray[np.float64]:
    return np.convolve(density, np.hanning(int(FM_CHANNEL_HZ / rate_hz * len(density)) | 1), "same")


def _station_offset(
    density: NDArray[np.float64], offsets_hz: NDArray[np.floating], rate_hz: float
) -> float | None:
    # A running median ignores spurs and the receiver's own carrier.
    padded = np.pad(density, _MEDIAN_BINS // 2, "edge")
    smooth = np.median(np.lib.stride_tricks.sliding_window_view(padded, _MEDIAN_BINS), axis=1)
    inner = np.abs(offsets_hz) < _INNER * rate_hz
    power = _channel_power(density, rate_hz)
    centre_hz = float(offsets_hz[power.argmax()])
    middle = np.abs(offsets_hz) < _CENTRED_HZ
    slopes = ~middle & (np.abs(offsets_hz) < _SLOPE_HZ)
    if power[middle].max() > max(_CENTRED_SHARE * power.max(), power[slopes].max()):
        centre_hz = 0.0
    distance = np.abs(offsets_hz - centre_hz)
    station = distance < FM_CHANNEL_HZ / 2
    flanks = (distance > FM_CHANNEL_HZ / 2) & (distance < _FLANK_HZ)
    level = density[station].mean()
    if level <= _OVER_NOISE * min(np.median(smooth[inner]), np.median(smooth[flanks])):
        return None
    if level < _OVER_FLANKS * smooth[flanks].mean():  # a wide signal's plateau
        return None
    return float(density[station] @ offsets_hz[station] / density[station].sum())
