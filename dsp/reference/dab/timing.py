"""Find DAB's frames, and the receiver's carrier and clock against the transmitter's.

Transmitter time counts samples at `mode.RATE_HZ`, from the start of the first whole null symbol.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from dsp.reference.dab import mode
from dsp.reference.dab.resampling import resample_rows

#: The shortest interval that always holds two phase reference symbols, in transmitter time.
LEAST_SPAN = 2 * mode.FRAME + 2 * (mode.NULL + mode.SYMBOL)

_POWER_BLOCK = 32  # samples
_CARRIER_DOUBT = 24  # whole carriers by which the survey may be wrong
_FINE = 8  # delays tried per sample
_DELAYS = np.fft.fftfreq(mode.USEFUL * _FINE, 1 / mode.USEFUL)
_TAPER = np.hanning(len(mode.CARRIERS)).astype(np.float32)
_PEAK_OVER_MEAN = 60  # in power; noise gives about 12, and a lone path 1400
_STEADY_FRAMES = 12  # over more than these, a warming crystal bends the clock
_MAX_TIMING_ERROR = 0.3  # samples; more is a slip, or not DAB
_MAX_CLOCK_ERROR = 200e-6  # twice a poor crystal's
_EARLIER_PATH = 0.35**2  # in power, of the strongest; the same as the aligner asks
_LEAST_PATH = 1e-3  # in power, of the strongest, for the window to make room for it
_PATH_TAILS = 24  # samples of room on each side of a path


@dataclass(frozen=True, slots=True)
class Timing:
    """How the received samples lie against the transmitter's.

    Attributes
    ----------
    place
        From transmitter time to the received sample at which the direct path brings it.
    carrier
        The band's centre [cycles per received sample].
    early
        How long before the end of its guard a symbol's window starts.
    """

    place: Polynomial
    carrier: float
    early: int = mode.GUARD // 4

    def spectra(
        self, signal: NDArray[np.complex64], ends: NDArray[np.int64]
    ) -> NDArray[np.complex64]:
        """The transforms of the symbols that end at these times, shape (len(ends), USEFUL)."""
        places = self.place(np.array([ends - mode.USEFUL, ends]) - self.early)
        turns = -2 * np.pi * self.carrier * (places[1] - places[0]) / mode.USEFUL
        gains = np.exp(-2j * np.pi * self.carrier * places[0])
        windows = resample_rows(signal, places, gains, turns, mode.USEFUL)
        return np.asarray(scipy.fft.fft(windows, overwrite_x=True))


def find_timing(samples: NDArray[np.complex64], rate_hz: float, offset_hz: float) -> Timing | None:
    """The timing of the first of the channels, from its phase reference symbols, or None.

    The samples are at about unit power, and span `LEAST_SPAN` or more.
    """
    scale, reference = rate_hz / mode.RATE_HZ, samples[0]
    timing = Timing(Polynomial([_null_start(reference, scale), scale]), offset_hz / rate_hz)
    span = (len(reference) - timing.place(0)) / scale - mode.GUARD
    ends = np.arange(mode.NULL + mode.SYMBOL, span, mode.FRAME).astype(np.int64)
    shift = _whole_carriers(timing.spectra(reference, ends[:1])[0])
    if shift is None or len(ends) < 2:
        return None
    timing = replace(timing, carrier=timing.carrier + shift * mode.SPACING_HZ / rate_hz)
    followed = _follow_clock(reference, timing, ends)
    return followed and _on_direct_path(samples, followed, ends)


def _null_start(signal: NDArray[np.complex64], scale: float) -> float:
    """Where the quietest span of a null symbol's length starts, within the first frame."""
    width, count = (round(n * scale / _POWER_BLOCK) for n in (mode.NULL, mode.FRAME + mode.NULL))
    blocks = signal[: count * _POWER_BLOCK].view(np.float32).reshape(count, -1)
    sums = np.cumsum(np.append(0, np.einsum("ij,ij->i", blocks, blocks)), dtype=float)
    return float((sums[width:] - sums[:-width]).argmin() * _POWER_BLOCK)


def _profiles(responses: NDArray[np.complex64], fine: int = _FINE) -> NDArray[np.float32]:
    """The power at each delay, of responses at the carriers."""
    padded = np.zeros((len(responses), mode.USEFUL * fine), np.complex64)
    padded[:, mode.CARRIERS] = responses * _TAPER
    return np.asarray(np.abs(scipy.fft.ifft(padded, overwrite_x=True)) ** 2)


def _whole_carriers(spectrum: NDArray[np.complex64]) -> int | None:
    """By how many carriers a phase reference symbol is shifted; None if it is no such symbol."""
    shifts = np.arange(-_CARRIER_DOUBT, _CARRIER_DOUBT + 1)
    profiles = _profiles(spectrum[mode.CARRIERS + shifts[:, None]] * mode.PHASE_REFERENCE.conj(), 1)
    # The symbol half resembles itself 16 carriers away, but that spreads over several delays.
    peaks = profiles.max(axis=1)
    return int(shifts[peaks.argmax()]) if peaks.max() > _PEAK_OVER_MEAN * profiles.mean() else None


def _responses(
    signal: NDArray[np.complex64], timing: Timing, ends: NDArray[np.int64]
) -> NDArray[np.complex64]:
    """The channel at the carriers, in each phase reference symbol."""
    early = np.exp(2j * np.pi * mode.CARRIERS * timing.early / mode.USEFUL)
    known = (early * mode.PHASE_REFERENCE.conj()).astype(np.complex64)
    return np.asarray(timing.spectra(signal, ends)[:, mode.CARRIERS] * known)


def _peak_delay(profile: NDArray[np.float32], at: int) -> float:
    before, top, after = np.log(
        profile.take([at - 1, at, at + 1], mode="wrap").astype(float) + 1e-30
    )
    return float(_DELAYS[at] + (after - before) / (2 * (2 * top - before - after) + 1e-12) / _FINE)


def _follow_clock(
    signal: NDArray[np.complex64], timing: Timing, ends: NDArray[np.int64]
) -> Timing | None:
    """Fit the clock to how the channel moves from frame to frame: first over one, then over all."""
    nominal = timing.place
    for count in (2, len(ends)):
        responses = _responses(signal, timing, ends[:count])
        moves = _profiles(responses * responses[0].conj())
        delays = np.array([_peak_delay(move, int(move.argmax())) for move in moves])
        places = timing.place(ends[:count] + delays)
        place = Polynomial.fit(ends[:count], places, 1 + (count > _STEADY_FRAMES)).convert()
        error = np.abs(place(ends[:count]) - places).max()
        stretch = np.diff(places) / np.diff(nominal(ends[:count])) - 1
        if not (error < _MAX_TIMING_ERROR and np.abs(stretch).max() < _MAX_CLOCK_ERROR):
            return None
        timing = replace(timing, place=place)
    return timing


def _on_direct_path(
    samples: NDArray[np.complex64], timing: Timing, ends: NDArray[np.int64]
) -> Timing:
    """Time to the first strong path that both antennas hear, and fit the window to all paths."""
    own, other = (_profiles(_responses(x, timing, ends[:2])).sum(axis=0) for x in samples[:2])
    # The channels are in step to a sample or so, which is not yet the same delay.
    near = np.max([np.roll(other, k * _FINE) for k in range(-2, 3)], axis=0)
    both = own.astype(float) * near if other.max() > _PEAK_OVER_MEAN * other.mean() else own
    peaks = (own >= np.roll(own, 1)) & (own >= np.roll(own, -1))
    strong = np.flatnonzero(peaks & (both >= _EARLIER_PATH * both[peaks].max()))
    direct = _peak_delay(own, int(strong[_DELAYS[strong].argmin()]))
    paths = peaks & (own >= _LEAST_PATH * own.max())
    earlies = np.arange(0, mode.GUARD, 8)
    middle = _DELAYS[paths] - direct + earlies[:, None] - mode.GUARD / 2
    spills = np.maximum(np.abs(middle) - (mode.GUARD / 2 - _PATH_TAILS), 0) @ own[paths]
    return Timing(
        timing.place(Polynomial([direct, 1])), timing.carrier, int(earlies[spills.argmin()])
    )
