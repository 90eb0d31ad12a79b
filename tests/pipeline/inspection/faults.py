"""Healthy scenes, and the damage that gives each of them one fault."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
import scipy.signal

from hardware.simulated import Scene, SimulatedReceiver
from recordings.source import SAMPLE_TYPES, Block, Source, StreamInfo
from tests.recordings.iq.reading import samples


class InMemory(Source):
    """Raw samples in small blocks, with no stated length, as a receiver gives them."""

    def __init__(self, raw, sample_type, rate_hz, frequency_hz):
        self.raw = raw
        self.info = StreamInfo(
            rate_hz=rate_hz,
            n_channels=len(raw),
            sample_type=sample_type,
            description="a test stream",
            identity="test",
            frequency_hz=frequency_hz,
        )

    def blocks(self, start=0):
        return (
            Block(k, self.raw[:, k : k + 50_000]) for k in range(start, self.raw.shape[1], 50_000)
        )


@dataclass(frozen=True)
class Take:
    """Complex channels with full scale 1, and the type that they will be rounded to."""

    x: np.ndarray
    rate_hz: float
    frequency_hz: float
    sample_type: str

    @classmethod
    def of(cls, source):
        info = source.info
        return cls(samples(source), info.rate_hz, info.frequency_hz, info.sample_type)

    def raw(self):
        kind = SAMPLE_TYPES[self.sample_type]
        values = np.ascontiguousarray(self.x, "c8")[..., None].view("f4")
        if self.sample_type == "cf32_le":
            return values
        limits = np.iinfo(kind.dtype)
        return (
            np.rint(values * kind.full_scale + kind.zero)
            .clip(limits.min, limits.max)
            .astype(kind.dtype)
        )

    def source(self):
        return InMemory(self.raw(), self.sample_type, self.rate_hz, self.frequency_hz)

    def misread(self, sample_type):
        """The interleaved bytes, taken for another type."""
        data = self.raw().transpose(1, 0, 2).tobytes()
        raw = np.frombuffer(data[: len(data) // 960 * 960], SAMPLE_TYPES[sample_type].dtype)
        raw = raw.reshape(-1, len(self.x), 2).transpose(1, 0, 2)
        return InMemory(raw, sample_type, self.rate_hz, self.frequency_hz)

    def put(self, channel, values):
        x = self.x.copy()
        x[channel] = values
        return replace(self, x=x)

    def noise(self, level=0.06, seed=0):
        shape = (*self.x.shape, 2)
        return level * np.random.default_rng(seed).standard_normal(shape, "f4").view("c8")[..., 0]

    def turn(self, hz):
        return np.exp(2j * np.pi * hz / self.rate_hz * np.arange(self.x.shape[1])).astype("c8")


def simulated(seconds=3.0, **scene):
    return Take.of(SimulatedReceiver(Scene(aircraft=(), **scene), seconds))


def widened(take, factor=9, offset_hz=0.0):
    """An FM scene as one of three stations in a wide band."""
    x = scipy.signal.resample_poly(take.x - take.x.mean(axis=1, keepdims=True), factor, 1, axis=1)
    wide = replace(take, x=x.astype("c8"), rate_hz=take.rate_hz * factor)
    others = np.roll(wide.x[:, ::-1].conj(), 12_345, axis=1) * (
        0.5 * wide.turn(-700e3) + 0.3 * wide.turn(900e3)
    )
    x = 0.6 * (wide.x * wide.turn(offset_hz) + others) + wide.noise(1e-3) + 0.01
    return replace(wide, x=x)


def scaled(take, channel, rms):
    return take.put(channel, take.x[channel] * rms / take.x[channel].std())


def other_clock(take, ppm, carrier=True, rate=True):
    """Channel 1 as a receiver whose crystal is `ppm` fast would hear it."""
    y = take.x[1] - take.x[1].mean()
    if rate:
        fine = scipy.signal.resample_poly(y, 8, 1)
        y = np.interp(8 * np.arange(len(y)) / (1 + ppm * 1e-6), np.arange(len(fine)), fine)
    return take.put(1, y * take.turn(-ppm * 1e-6 * take.frequency_hz * carrier))


def slipped(take, at_s, count):
    first = int(at_s * take.rate_hz)
    y = np.delete(take.x[1], np.s_[first : first + count])
    return replace(take, x=take.x[:, : len(y)]).put(1, y)


def late(take, seconds):
    count = int(seconds * take.rate_hz)
    return replace(take, x=np.stack([take.x[0, :-count], take.x[1, count:]]))


def speech(take):
    """A carrier that is only lightly modulated."""
    rng = np.random.default_rng(1)
    swing = scipy.signal.lfilter([1], [1, -0.99], rng.normal(size=take.x.shape[1]))
    wave = np.exp(2j * np.pi * np.cumsum(2e3 * swing / swing.std()) / take.rate_hz)
    return replace(take, x=np.outer([0.4, *[0.2j] * (len(take.x) - 1)], wave) + take.noise(3e-3))


def wandering(take):
    """Channel 1 with a phase that jitters quickly about a steady mean."""
    phase = np.sin(2 * np.pi * 170 / take.rate_hz * np.arange(take.x.shape[1]))
    return take.put(1, take.x[1] * np.exp(0.8j * phase))


def with_nan(take, where=100_000):
    x = take.x.copy()
    x[1, where] = np.nan
    return replace(take, x=x, sample_type="cf32_le")


def steps(take):
    return 1 / SAMPLE_TYPES[take.sample_type].full_scale


#: Name: (a clock that the radar follows, words of the finding if it is told not to).
CLOCKS = {
    "30 ppm": (lambda t: other_clock(t, 30), "30 ppm fast"),
    "-1.5 ppm": (lambda t: other_clock(t, -1.5), "1.5 ppm slow"),
    "0.05 ppm": (lambda t: other_clock(t, 0.05), "ppm fast"),
    "carrier alone": (lambda t: other_clock(t, 80, rate=False), "80 ppm fast"),
    "rate alone": (lambda t: other_clock(t, -20, carrier=False), "ppm slow"),
}

#: Name: (damage, the one code that it should give, words that the finding should hold).
FAULTS = {
    "reference clips": (lambda t: scaled(t, 0, 1.3), "clipping", "Channel 0"),
    "surveillance clips hard": (lambda t: scaled(t, 1, 8), "clipping", "Channel 1"),
    "low gain": (lambda t: scaled(t, 1, 2 * steps(t)), "low_gain", "Channel 1"),
    "low reference gain": (lambda t: scaled(t, 0, 1.5 * steps(t)), "low_gain", "Channel 0"),
    "zeros": (lambda t: t.put(1, 0), "dead_channel", "Channel 1"),
    "no antenna": (lambda t: t.put(1, t.noise()[1]), "dead_channel", "Channel 1"),
    "no reference antenna": (lambda t: t.put(0, t.noise()[0]), "dead_channel", "Channel 0"),
    "no station": (
        lambda t: replace(t, x=t.noise() + 0.02 * t.turn(3e4) + 0.1),
        "no_illuminator",
        "flat",
    ),
    "off centre": (lambda t: replace(t, x=t.x * t.turn(-t.rate_hz / 4)), "off_centre", "below"),
    "speech": (speech, "narrow_bandwidth", "music"),
    "another station": (lambda t: t.put(1, t.x[1, ::-1].conj()), "not_coherent", "Channel 1"),
    "200 ppm": (lambda t: other_clock(t, 200), "separate_clocks", "200 ppm fast"),
    "slip": (lambda t: slipped(t, 1.4, 1200), "slips", "+1200 samples"),
    "swapped": (
        lambda t: replace(t, x=t.x[[1, 0, *range(2, len(t.x))]]),
        "swapped_channels",
        "--reference 1",
    ),
    "same file twice": (lambda t: t.put(1, t.x[0]), "identical_channels", "0 and 1"),
    "NaN": (with_nan, "invalid_samples", "--skip-invalid"),
    "NaN throughout": (lambda t: with_nan(t, np.s_[::999]), "invalid_samples", "0.00 s"),
    "one channel": (lambda t: replace(t, x=t.x[:1]), "one_channel", "second channel"),
    "short": (lambda t: replace(t, x=t.x[:, : int(0.6 * t.rate_hz)]), "too_short", "0.6 s"),
}
