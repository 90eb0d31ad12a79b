"""Follow the complex gain between the channels: mains hum, phase noise and gain steps.

The clutter is a strong and known signal, so its ratio to the clutter's model gives the gain
thousands of times a second. Whatever else looks like the direct path is taken for gain too, which
weakens an echo near it: see `dsp.echoes.near`.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from numerics.jit import kernel

MAINS_HZ = (50.0, 60.0)

_SEGMENT_RATE_HZ = 4000  # gains per second; phase noise beyond half of it is far under the noise
_LEAST_SEGMENT = 32  # samples; a gain for fewer would take away too much of the echoes
_MAINS_TOLERANCE_HZ = 0.5  # grids keep well within this
_HARMONICS = np.arange(1, 5)  # those that stand out in recordings from real dongles

# The test on the map. Two cells of noise both exceed 8 once in 9 million, and one exceeds 13 once
# in 400 000. The lesser of two has a mean of 1/2, so that of 16 pairs stays well under 2.
_PAIR_LEVEL, _MAINS_LEVEL, _BROAD_LEVEL, _BROAD_BINS = 8.0, 13.0, 2.0, 16
_FAR_COLUMNS = 7
# A near echo's own sidelobes lie on both sides, at up to these shares of it; empirical.
_ECHO_PAIR_SHARE, _ECHO_BROAD_SHARE = 0.06, 0.015

# A pause: so small a share of the greatest bandwidth squared, over one such part of the interval.
_PAUSE_WIDTH, _PAUSE_PARTS = 0.3, 16
_LEAST_LOUD = 0.2  # of the window's energy, for a test without the pauses to be trusted
_SWAY_LEVEL = 8.0  # over the floor: what taps that are held back in a pause leave of the clutter

# The low-pass filter. These are empirical.
_LEAST_CUTOFF_HZ = 30.0
_LINE_BINS, _LINE_LEVEL = 4, 8.0  # coefficients that a line fills, and their power over noise
_BAND_BINS, _BAND_LEVEL = 128, 2.0  # the same for a continuous spectrum
_ROLL_OFF = 0.3  # of the cutoff
_FIRST_GUESS_SEGMENTS = 8  # wider than DAB's null symbol, and narrower than a mains cycle
_WEAK_SEGMENT = 0.5  # of the mean energy; a weaker one leans on its neighbours
_ROUNDS = 3
_GAIN_LIMIT = 8.0  # either way; beyond it the signal has gone, and its noise is not to be raised
_HUM_LEVEL = 20.0  # of a line over the spectrum around it
_HUM_NEIGHBOURS_HZ = 15.0


@dataclass(frozen=True, slots=True)
class Gain:
    """A gain for each `segment` samples, low-passed at `cutoff` [cycles per sample]."""

    values: NDArray[np.complex128]
    segment: int
    cutoff: float

    @property
    def reach(self) -> float:
        """Where the low-pass filter is half way down [cycles per sample]."""
        return self.cutoff * (1 + _ROLL_OFF / 2)

    def times(self, other: "Gain") -> "Gain":
        """Both gains together."""
        return Gain(self.values * other.values, self.segment, max(self.cutoff, other.cutoff))

    def plus_one(self) -> "Gain":
        """The gain of a signal, where this is that of its residual."""
        return Gain(1 + self.values, self.segment, self.cutoff)


@dataclass(frozen=True, slots=True)
class GainSpectrum:
    """What a gain is made of. NaN stands for no hum."""

    hum_dbc: float
    mains_hz: float
    wander_deg: float


def gain_varies(
    cross: NDArray[np.complex64],
    direct: int,
    window: NDArray[np.float32],
    span_s: float,
    sway_cycles: int = 0,
) -> bool:
    """Whether the direct path has sidebands in the cancelled block correlations.

    An aircraft lies on one side of zero Doppler, and modulation on both. `direct` is its column.
    Up to `sway_cycles`, a little may be clutter that the taps could not follow.
    """
    far = np.linspace(direct, cross.shape[2] - 1, _FAR_COLUMNS + 1).astype(int)
    spectra = scipy.fft.fft(cross[:, :, far].transpose(0, 2, 1) * window)
    power = np.square(np.abs(spectra), dtype=float)
    floors = np.median(power[:, 1:, ::3], axis=(1, 2)) / math.log(2) + 1e-60
    levels = (power[:, 0] / floors[:, None]).mean(axis=0)
    half = len(levels) // 2
    above, below = levels[1:half], levels[:-half:-1]
    both = np.minimum(above, below)
    echo = (np.maximum(above, below) - both).max()
    both[:sway_cycles] /= _SWAY_LEVEL
    if both.max() > _PAIR_LEVEL + _ECHO_PAIR_SHARE * echo:
        return True
    if uniform_filter1d(both, _BROAD_BINS).max() > _BROAD_LEVEL + _ECHO_BROAD_SHARE * echo:
        return True
    mains = np.rint(np.outer(MAINS_HZ, _HARMONICS).ravel() * span_s).astype(int) - 1
    mains = mains[(mains >= 0) & (mains < len(both))]
    # On one side alone, only what is stronger here than at the next lags counts.
    beside = np.abs(scipy.fft.fft(cross[:, :, direct + 2] * window)) ** 2 / floors[:, None]
    bins = np.r_[mains + 1, -1 - mains]
    least = np.maximum(_MAINS_LEVEL + _ECHO_PAIR_SHARE * echo, beside.mean(axis=0)[bins])
    return bool((levels[bins] > least).any())


def without_pauses(
    window: NDArray[np.float32], auto: NDArray[np.complex64]
) -> NDArray[np.float32] | None:
    """A window that leaves out the programme's pauses; None if there are none, or little else.

    In a pause every echo reaches to the direct path's range, so that two of opposite Doppler pass
    for sidebands.
    """
    middle, smoothing = auto.shape[1] // 2, len(window) // _PAUSE_PARTS
    widths = uniform_filter1d(np.abs(auto[:, middle]) - np.abs(auto[:, middle + 1]), smoothing)
    is_loud = widths > _PAUSE_WIDTH * widths.max()
    loud = window * uniform_filter1d(is_loud.astype(np.float32), smoothing) * is_loud
    return loud if _LEAST_LOUD * (window @ window) < loud @ loud and not is_loud.all() else None


def follow_gain(
    clutter: NDArray[np.complex64],
    signal: NDArray[np.complex64],
    rate_hz: float,
    *,
    least: float = 0.0,
    weights: NDArray[np.float32] | None = None,
) -> Gain:
    """The gain, one for all channels, by which `clutter` best matches `signal`.

    Parameters
    ----------
    clutter, signal : shape (n_channels, n_samples)
    least
        The fastest change that shows is followed, and at least this [cycles per sample].
    weights : shape (n_samples,), optional
        How far each sample is to be trusted, from 0 to 1.
    """
    segment = max(round(rate_hz / _SEGMENT_RATE_HZ), _LEAST_SEGMENT)
    trust = np.ones(clutter.shape[1], np.float32) if weights is None else weights
    products, energies = _segment_sums(clutter, signal, trust, segment)
    energies += 1e-9 * energies.mean() + 1e-60
    values = gaussian_filter1d(products, _FIRST_GUESS_SEGMENTS)
    values /= gaussian_filter1d(energies, _FIRST_GUESS_SEGMENTS)
    scales = 1 / np.maximum(energies, _WEAK_SEGMENT * energies.mean())
    cycles = np.arange(len(values)) / (2 * len(values) * segment)
    cutoff = max(least, _LEAST_CUTOFF_HZ / rate_hz)
    for step in range(_ROUNDS):
        spectrum = scipy.fft.dct(values + (products - values * energies) * scales)
        if not step:
            cutoff = max(cycles[_last_coefficient(spectrum)], cutoff)
        values = scipy.fft.idct(spectrum * low_pass(cycles, cutoff))
    return Gain(values, segment, float(cutoff))


def low_pass(cycles: NDArray[np.float64], cutoff: float) -> NDArray[np.float64]:
    """The response of the filter that a gain goes through."""
    return np.cos(np.pi / 2 * np.clip((np.abs(cycles) / cutoff - 1) / _ROLL_OFF, 0, 1)) ** 2


def divide_out(signal: NDArray[np.complex64], gain: Gain) -> None:
    """Divide every channel by a gain, in place, keeping their mean level and phase."""
    sizes = np.abs(gain.values)
    usual = np.median(sizes) + 1e-30
    turns = np.exp(-1j * (np.angle(gain.values) - np.angle(gain.values.sum())))
    inverse = turns / np.clip(sizes / usual, 1 / _GAIN_LIMIT, _GAIN_LIMIT)
    _add_scaled(signal, signal, (inverse - 1).astype(np.complex64), gain.segment)


def subtract_scaled(
    residual: NDArray[np.complex64], clutter: NDArray[np.complex64], gain: Gain
) -> None:
    """Take `clutter` times a gain from `residual`, in place."""
    _add_scaled(residual, clutter, -gain.values.astype(np.complex64), gain.segment)


def describe_gain(gain: Gain, rate_hz: float) -> GainSpectrum:
    """Tell mains hum from the wander of the phase."""
    n, step_s = len(gain.values), gain.segment / rate_hz
    phase = np.unwrap(np.angle(gain.values))
    swing = np.log(np.abs(gain.values) + 1e-30) + 1j * phase
    window, size = np.hanning(n + 2)[1:-1], scipy.fft.next_fast_len(8 * n)
    spectrum = np.abs(scipy.fft.fft((swing - swing.mean()) * window, size) / window.sum()) ** 2
    stronger, step_hz = np.maximum(spectrum, np.roll(spectrum[::-1], 1)), 1 / (size * step_s)
    offsets_hz = np.linspace(-_MAINS_TOLERANCE_HZ, _MAINS_TOLERANCE_HZ, 51)
    trials_hz = np.add.outer(MAINS_HZ, offsets_hz).ravel()
    lines = np.interp(np.outer(trials_hz, _HARMONICS) / step_hz, np.arange(size), stronger)
    best = lines.sum(axis=1).argmax()
    around_hz = trials_hz[best] * _HARMONICS[:, None] + np.linspace(-1, 1, 31) * _HUM_NEIGHBOURS_HZ
    around = np.median(np.interp(around_hz / step_hz, np.arange(size), stronger), axis=1)
    followed = trials_hz[best] * _HARMONICS < gain.reach * rate_hz
    hum = lines[best] * (followed & (lines[best] > _HUM_LEVEL * around))
    slow = gaussian_filter1d(phase, 0.5 / (MAINS_HZ[0] * step_s))  # 43 dB down at the mains
    wander_deg = math.degrees(slow.std())
    if not hum.any():
        return GainSpectrum(math.nan, math.nan, wander_deg)
    return GainSpectrum(10 * math.log10(hum.max()), float(trials_hz[best]), wander_deg)


def _last_coefficient(spectrum: NDArray[np.complex128]) -> int:
    """The last one that stands above the noise, which the upper half is taken to be."""
    power = np.abs(spectrum) ** 2
    noise = np.median(power[len(power) // 2 :]) / math.log(2)
    lines = uniform_filter1d(power, _LINE_BINS) > _LINE_LEVEL * noise
    band = uniform_filter1d(power, _BAND_BINS) > _BAND_LEVEL * noise
    return int(np.flatnonzero(lines | band).max(initial=0))


@kernel(fastmath=True)
def _segment_sums(
    clutter: NDArray[np.complex64],
    signal: NDArray[np.complex64],
    weights: NDArray[np.float32],
    segment: int,
) -> tuple[NDArray[np.complex128], NDArray[np.float64]]:
    count = -(-clutter.shape[1] // segment)
    products, energies = np.zeros(count, np.complex128), np.zeros(count)
    for channel in range(len(clutter)):
        for k in range(count):
            part = slice(k * segment, (k + 1) * segment)
            model, values, trust = clutter[channel, part], signal[channel, part], weights[part]
            real = imag = energy = np.float32(0)
            for i in range(len(model)):
                a, b = model[i].real * trust[i], model[i].imag * trust[i]
                real += a * values[i].real + b * values[i].imag
                imag += a * values[i].imag - b * values[i].real
                energy += a * model[i].real + b * model[i].imag
            products[k] += complex(real, imag)
            energies[k] += energy
    return products, energies


@kernel(fastmath=True)
def _add_scaled(
    target: NDArray[np.complex64],
    source: NDArray[np.complex64],
    gains: NDArray[np.complex64],
    segment: int,
) -> None:
    """``target += source * gains``, with straight lines between the segments' middles."""
    ramp, line = np.empty(segment, np.float32), np.empty(segment, np.complex64)
    for i in range(segment):
        ramp[i] = (i + (1 - segment % 2) / 2) / segment
    for k in range(-1, len(gains)):
        before, after = gains[max(k, 0)], gains[min(k + 1, len(gains) - 1)]
        first, slope = k * segment + segment // 2, after - before
        part = slice(max(first, 0), first + segment)
        for channel in range(len(target)):
            values, out = source[channel, part], target[channel, part]
            for i in range(len(values)):
                line[i] = values[i] * (before + complex(slope.real * ramp[i], slope.imag * ramp[i]))
            for i in range(len(out)):
                out[i] += line[i]
