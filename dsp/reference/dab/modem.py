"""Decide every carrier of every symbol, and modulate them onto the receiver's clock and carrier.

Decisions are coherent. Differential ones would be 3 dB worse, and one error would turn its carrier
for the rest of the frame.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from dsp.reference.dab import mode
from dsp.reference.dab.resampling import HALF_TAPS, resample_rows
from dsp.reference.dab.timing import Timing
from numerics.jit import kernel

_NULL, _REFERENCE = -1, 0  # the symbols' numbers within a frame
_IDENTIFIER_OVER_NOISE = 12  # in power; noise passes on one carrier in a hundred null symbols
_PRIOR_SYMBOLS = 2  # the whole interval's channel counts as this many, in a frame's own
_MEDIAN_SQUARE = 0.455  # of a unit Gaussian
_GAIN_BINS, _GAIN_OVER_NOISE = 15, 2.0  # noise alone exceeds this in one bin of a hundred
_ROW = 256  # received samples over which the clock and the carrier are taken as steady


@dataclass(frozen=True, slots=True)
class Rebuilt:
    """The transmitted signal as the direct path brings it, at any level.

    Only `known` of the samples are rebuilt: the symbols that the interval's ends cut are not.
    """

    signal: NDArray[np.complex64]
    known: slice


def rebuild(received: NDArray[np.complex64], timing: Timing) -> Rebuilt:
    """Demodulate and modulate again. `received` is at about unit power."""
    frames, numbers, ends = _whole_symbols(timing, len(received))
    heard = np.ascontiguousarray(timing.spectra(received, ends).take(mode.CARRIERS, axis=1))
    values, gains = _demodulate(heard, frames, numbers)
    sent, start = _modulate(values, numbers), ends[0] - _length(numbers[0])
    edges = np.arange(0, len(received) + _ROW, _ROW)
    times = np.linspace(start - mode.FRAME, ends[-1] + mode.FRAME, 2 * len(ends))
    places = np.interp(edges, timing.place(times), times - start)
    # Each symbol's common gain holds what is left of the carrier, and the receiver's phase noise.
    middles = timing.place(ends - timing.early - mode.USEFUL / 2)[numbers != _NULL]
    strengths, angles = _without_noise(middles, gains[numbers != _NULL])
    phases = np.interp(edges, middles, angles) + 2 * np.pi * timing.carrier * edges
    firsts = np.interp(edges[:-1], middles, strengths) * np.exp(1j * phases[:-1])
    rows = resample_rows(
        sent, np.array([places[:-1], places[1:]]), firsts, np.diff(phases) / _ROW, _ROW
    )
    first, stop = timing.place(np.array([start + 2 * HALF_TAPS, ends[-1] - 2 * HALF_TAPS]))
    known = slice(max(int(first), 0), min(int(stop), len(received)))
    return Rebuilt(rows.reshape(-1)[: len(received)], known)


def _without_noise(
    times: NDArray[np.float64], gains: NDArray[np.complex128]
) -> NDArray[np.float64]:
    """The gains' strengths and unwrapped angles, through a Wiener filter.

    Their noise is slight, but all of it would land at range zero. The strength hardly changes by
    itself, so it shows how much there is.
    """
    level = np.abs(gains).mean() + 1e-30
    both = np.array([np.abs(gains) / level, np.unwrap(np.angle(gains))])
    noise = np.median(np.diff(both[0]) ** 2) / (2 * _MEDIAN_SQUARE)
    trends = np.array([Polynomial.fit(times, values, 1)(times) for values in both])
    spectra = scipy.fft.dct(both - trends, norm="ortho")
    powers = scipy.ndimage.uniform_filter1d(spectra**2, _GAIN_BINS)
    kept = np.maximum(1 - (_GAIN_OVER_NOISE * noise / np.maximum(powers, 1e-30)) ** 2, 0)
    return np.asarray((trends + scipy.fft.idct(spectra * kept, norm="ortho")) * [[level], [1]])


def _length(number: int) -> int:
    return mode.NULL if number == _NULL else mode.SYMBOL


def _whole_symbols(
    timing: Timing, n: int
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """The frame, number and end of each symbol whose window lies within `n` received samples."""
    n_frames = int(n / (timing.place(mode.FRAME) - timing.place(0))) + 2
    frames, numbers = (grid.ravel() for grid in np.mgrid[-2:n_frames, _NULL : mode.N_SYMBOLS])
    ends = frames * mode.FRAME + mode.NULL + (numbers + 1) * mode.SYMBOL
    first, last = timing.place(np.array([ends - mode.USEFUL, ends]) - timing.early)
    whole = (first > HALF_TAPS) & (last < n - HALF_TAPS - 1)
    return frames[whole], numbers[whole], ends[whole]


def _demodulate(
    heard: NDArray[np.complex64], frames: NDArray[np.int64], numbers: NDArray[np.int64]
) -> tuple[NDArray[np.complex64], NDArray[np.complex128]]:
    """Each carrier's expected value and each symbol's common gain.

    The first decisions rest on the phase reference symbols. They give each frame's own channel,
    with which it is decided again.
    """
    references = np.flatnonzero(numbers == _REFERENCE)
    responses = heard[references] * mode.PHASE_REFERENCE.conj()
    turns = np.exp(-1j * np.angle(responses @ responses[0].conj())).astype(np.complex64)
    channel = turns @ responses / np.float32(len(turns))
    values, gains = np.zeros_like(heard), np.ones(len(heard), complex)
    values[references] = mode.PHASE_REFERENCE
    for order in (np.arange(references[0], len(heard)), np.arange(references[0], -1, -1)):
        _follow(heard, channel, numbers, order, values, gains)
    for frame in np.unique(frames):
        rows = slice(*np.searchsorted(frames, [frame, frame + 1]))
        _decide_again(heard[rows], channel, numbers[rows], gains[rows], values[rows])
    return values, gains


def _decide_again(
    heard: NDArray[np.complex64],
    prior: NDArray[np.complex64],
    numbers: NDArray[np.int64],
    gains: NDArray[np.complex128],
    values: NDArray[np.complex64],
) -> None:
    """Replace one frame's hard `values` by soft ones, and find what its null symbol holds."""
    if (numbers == _NULL).all():
        return
    weights = np.where(numbers == _NULL, 0, gains).astype(np.complex64)
    total = np.float32(np.vdot(weights, weights).real + _PRIOR_SYMBOLS)
    channel = (weights.conj() @ (heard * values.conj()) + _PRIOR_SYMBOLS * prior) / total
    some = np.flatnonzero(numbers != _NULL)[::8]
    errors = heard[some] - weights[some, None] * channel * values[some]
    noise = float(np.median((np.abs(errors) ** 2).mean(axis=1))) + 1e-12
    for row, number in enumerate(numbers):
        if number > _REFERENCE:
            _decide(
                heard[row], channel, gains[row].conjugate() * 2**0.5 / noise, number, values[row]
            )
        elif number == _NULL:  # a few of its carriers identify the transmitter
            found = np.abs(heard[row]) ** 2 > _IDENTIFIER_OVER_NOISE * noise
            through = channel[found] * gains[row + 1]
            values[row, found] = heard[row, found] * through.conj() / (np.abs(through) ** 2 + noise)


@kernel(fastmath=True, forceinline=True)
def _decide(
    heard: NDArray[np.complex64],
    channel: NDArray[np.complex64],
    scale: complex,
    number: int,
    out: NDArray[np.complex64],
) -> None:
    """One symbol's values. A large `scale` makes them hard; doubtful ones shrink to zero."""
    # Odd symbols lie on the diagonals, and even ones on the axes.
    turn = np.complex64(1 if number % 2 else np.exp(0.25j * np.pi))
    into, back, one = (
        np.complex64(scale) * turn,
        turn.conjugate() * np.float32(0.5**0.5),
        np.float32(1),
    )
    for k in range(len(heard)):
        value = heard[k] * channel[k].conjugate() * into
        real, imag = min(max(value.real, -one), one), min(max(value.imag, -one), one)
        out[k] = np.complex64(complex(real, imag)) * back


@kernel(fastmath=True)
def _follow(
    heard: NDArray[np.complex64],
    channel: NDArray[np.complex64],
    numbers: NDArray[np.int64],
    order: NDArray[np.int64],
    values: NDArray[np.complex64],
    gains: NDArray[np.complex128],
) -> None:
    """Decide symbols in `order`, from a phase reference on, each by the gain of the one before."""
    power, gain = (np.abs(channel) ** 2).sum() + 1e-30, 1 + 0j
    for row in order:
        if numbers[row] == _NULL:
            continue
        if numbers[row] > _REFERENCE:
            _decide(heard[row], channel, gain.conjugate() * 1e6, numbers[row], values[row])
        total = np.complex64(0)
        for k in range(len(channel)):
            total += heard[row, k] * (channel[k] * values[row, k]).conjugate()
        gain = gains[row] = total / power


def _modulate(values: NDArray[np.complex64], numbers: NDArray[np.int64]) -> NDArray[np.complex64]:
    """The symbols one after another, each behind its guard."""
    spectra = np.zeros((len(values), mode.USEFUL), np.complex64)
    spectra[:, -mode.EDGE :], spectra[:, 1 : mode.EDGE + 1] = np.split(values, 2, axis=1)
    bodies = scipy.fft.ifft(spectra, norm="ortho", overwrite_x=True)
    guards = (
        body[mode.USEFUL - _length(number) :] for body, number in zip(bodies, numbers, strict=True)
    )
    return np.concatenate([part for pair in zip(guards, bodies, strict=True) for part in pair])
