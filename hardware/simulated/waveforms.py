"""Broadcast waveforms of unit power, made in independent chunks so that any part can be had."""

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from hardware.simulated import dab
from hardware.simulated.resampling import MARGIN, resample

_Chunks = Callable[[int], NDArray[np.complex64]]

_BEAT_S = 0.25
_AUDIO_SAMPLES = 8192  # per beat
# Stereo FM deviates by 75 kHz at most: 90% for the programme, and 9% for the pilot.
_PEAK_DEVIATION_HZ = 67_500.0
_PILOT_DEVIATION_HZ = 6_750.0
_PILOT_HZ = 19_000.0
_AUDIO_TOP_HZ = 15e3
_SCALE_SEMITONES = (0, 3, 5, 7, 10)  # minor pentatonic
_SYMBOL, _PREFIX, _CARRIERS = dab.USEFUL, dab.GUARD, dab.CARRIERS
_SYMBOLS_PER_CHUNK = 64
_PROGRAMME_SEEDS, _PROGRAMME_LEAD_S = 2**32, 3.37  # beyond any scene's seed, and off the beat


class Waveform:
    """A stereo FM programme, DAB, or unframed OFDM with DAB's symbols.

    Each `programme` of one seed has its own contents, and its pauses at other times.
    """

    def __init__(
        self, kind: str, rate_hz: float, seed: int, *, pauses: bool, programme: int = 0
    ) -> None:
        seed += programme * _PROGRAMME_SEEDS
        self._lead = round(programme * _PROGRAMME_LEAD_S * rate_hz)
        if kind == "fm":
            self._length = round(_BEAT_S * rate_hz)
            make = functools.partial(_fm_beat, self._length, seed, pauses)
        elif kind == "dab":
            self._length = dab.FRAME
            frames = functools.lru_cache(maxsize=4)(functools.partial(dab.dab_frame, seed))
            lead = int(np.random.default_rng([seed, 16]).integers(dab.FRAME))
            make = functools.partial(_dab_chunk, frames, lead, dab.RATE_HZ / rate_hz)
        else:
            self._length = _SYMBOLS_PER_CHUNK * (_SYMBOL + _PREFIX)
            make = functools.partial(_ofdm_symbols, seed)
        self._chunk = functools.lru_cache(maxsize=6)(make)

    def samples(self, start: int, stop: int) -> NDArray[np.complex64]:
        """Samples `start` to `stop`, which may be negative."""
        return _joined(self._chunk, self._length, start + self._lead, stop + self._lead)


def _joined(chunk: _Chunks, n: int, start: int, stop: int) -> NDArray[np.complex64]:
    numbers = range(start // n, (stop - 1) // n + 1)
    return np.concatenate([chunk(k)[max(start - k * n, 0) : stop - k * n] for k in numbers])


def _dab_chunk(frames: _Chunks, lead: int, stride: float, number: int) -> NDArray[np.complex64]:
    """DAB from `lead` samples into a frame, with `stride` of its own samples to each of ours."""
    if stride == 1:
        return _joined(
            frames, dab.FRAME, lead + number * dab.FRAME, lead + (number + 1) * dab.FRAME
        )
    positions = lead + stride * (number * dab.FRAME + np.arange(dab.FRAME))
    low, high = math.floor(positions[0]) - MARGIN, math.ceil(positions[-1]) + MARGIN + 1
    return resample(_joined(frames, dab.FRAME, low, high), positions - low)


def _loudness(beat: int) -> float:
    """Every 12 s a quiet second, and a silent one in which only the pilot is left."""
    return {4: 0.2, 9: 0.0}.get(beat // 4 % 12, 1.0)


def _music(rng: np.random.Generator, beat: int) -> NDArray[np.float64]:
    """Left and right, shape (2, _AUDIO_SAMPLES): a bass note, a chord and a cymbal."""
    t = np.arange(_AUDIO_SAMPLES) * _BEAT_S / _AUDIO_SAMPLES
    bass_hz = 55 * 2 ** (_SCALE_SEMITONES[beat // 8 % 5] / 12)
    audio = np.tile(0.45 * np.exp(-4 * t) * np.sin(math.tau * bass_hz * t), (2, 1))
    for pitch_hz in 220 * 2 ** (rng.choice(_SCALE_SEMITONES, 4) / 12 + np.arange(4)):
        pan = rng.random()
        audio += 0.3 * np.outer([pan, 1 - pan], np.sin(math.tau * pitch_hz * t))
    audio += (0.08 + 0.2 * np.exp(-25 * t)) * rng.standard_normal(audio.shape)
    fade = np.clip(np.minimum(t, _BEAT_S - t) / 0.004, 0, 1)
    return np.tanh(1.2 * audio) * fade


def _fm_beat(length: int, seed: int, pauses: bool, beat: int) -> NDArray[np.complex64]:
    left, right = _music(np.random.default_rng([seed, 2, beat % 2**32]), beat)
    level = _PEAK_DEVIATION_HZ * (_loudness(beat) if pauses else 1.0)
    top, pilot = round(_AUDIO_TOP_HZ * _BEAT_S), round(_PILOT_HZ * _BEAT_S)
    mono, side = scipy.fft.rfft([left + right, left - right], norm="forward")[:, :top] * level / 2
    deviation = np.zeros(length // 2 + 1, np.complex64)  # the multiplex, in bins of 1 / _BEAT_S
    deviation[:top] = mono
    deviation[2 * pilot + 1 - top : 2 * pilot + top] = np.r_[side[:0:-1].conj(), side] / 2
    deviation[pilot] = _PILOT_DEVIATION_HZ / 2
    deviation[0] = 0  # so that the phase ends where it began, and beats join up
    deviation[1:] *= (-1j * _BEAT_S / np.arange(1, len(deviation))).astype(np.complex64)
    phase = scipy.fft.irfft(deviation, length, norm="forward")
    phase -= phase[0]
    return np.stack([np.cos(phase), np.sin(phase)], axis=1).view(np.complex64)[:, 0]


def _ofdm_symbols(seed: int, number: int) -> NDArray[np.complex64]:
    rng = np.random.default_rng([seed, 3, number % 2**32])
    carriers = np.zeros((_SYMBOLS_PER_CHUNK, _SYMBOL), np.complex64)
    points = np.array([1, 1j, -1, -1j], np.complex64) / math.sqrt(_CARRIERS)
    half = _CARRIERS // 2
    chosen = points[rng.integers(0, 4, (2, _SYMBOLS_PER_CHUNK, half))]
    carriers[:, 1 : half + 1], carriers[:, -half:] = chosen
    symbols = scipy.fft.ifft(carriers, norm="forward")
    return np.hstack([symbols[:, -_PREFIX:], symbols]).ravel()
