"""Separate clocks, on signals that are resampled exactly: by a longer or shorter transform."""

import functools

import numpy as np
import pytest
import scipy.signal

import dsp
from dsp.aligner import Aligner, LockState
from dsp.band import Band
from dsp.clock.correction import ClockCorrector
from dsp.clock.model import Clock
from dsp.clock.resampler import LONG, SHORT
from dsp.lock import Lock
from recordings.source import Block
from tests.dsp.signals import band_limited, delayed, echo, fm, noise

RATE, CARRIER = 200e3, 100e6
PERIOD = RATE / CARRIER
N, START, COUNT = 250_000, 25_000, 200_000


def on_clock(signal, ppm, shift_ppm=None, chirp_hz_s=0.0):
    """The signal as a receiver takes it whose crystal is `ppm` fast."""
    extra = round(len(signal) * ppm * 1e-6)
    assert extra == pytest.approx(len(signal) * ppm * 1e-6)
    taken = scipy.signal.resample(signal, len(signal) + extra)
    t = np.arange(len(taken)) / RATE / (1 + ppm * 1e-6)
    shift_hz = -CARRIER * 1e-6 * (ppm if shift_ppm is None else shift_ppm)
    return np.resize(taken * np.exp(2j * np.pi * (shift_hz + chirp_hz_s * t / 2) * t), len(signal))


def guess(ppm, error_hz=0.0):
    return Clock(-1e-6 * ppm / PERIOD + error_hz / RATE, -1e-6 * ppm)


def convert(channels, clocks, ppms, band=None):
    raw = np.array(channels, "c8")[..., None].view("f4")
    starts = [START, *(START + round(N / 2 * ppm * 1e-6) for ppm in ppms)]
    corrector = ClockCorrector(band or Band(), COUNT, RATE, CARRIER)
    return corrector([Block(0, raw)], dict(enumerate(starts)), clocks)


def left_db(samples, channel=1):
    """What a still filter of the reference leaves of a channel."""
    x, y = samples[:, :][[0, channel]].astype(complex)
    taps = np.lib.stride_tricks.sliding_window_view(x, 21)[::37]
    wanted = y[10:-10:37]
    rest = wanted - taps @ np.linalg.lstsq(taps, wanted)[0]
    return 10 * np.log10(np.mean(np.abs(rest) ** 2) / np.mean(np.abs(wanted) ** 2))


@functools.cache
def programme(kind):
    rng = np.random.default_rng(0)
    return {
        "fm": lambda: fm(rng, N),
        "dab": lambda: band_limited(noise(rng, N), 0.375),
        "full": lambda: noise(rng, N),
        "pause": lambda: np.where(np.arange(N) < 0.6 * N, fm(rng, N, loudness=1e-3), fm(rng, N)),
    }[kind]()


@pytest.mark.parametrize(("resampler", "edge"), [(SHORT, 0.435), (LONG, 0.465)])
@pytest.mark.parametrize("drift", [-1e-4, 3e-6])
def test_the_resampler_is_exact_on_tones(resampler, edge, drift):
    clock, out = Clock(drift=drift, bend=1e-10), np.empty(20_001, "c8")
    times = np.arange(len(out)) - len(out) / 2
    places = times - drift * times - 1e-10 * times**2 / 2
    for frequency in (-edge, 0.01, 0.3, edge):
        tone = np.exp(2j * np.pi * frequency * (np.arange(len(out) + 100) - 50 - len(out) / 2))
        resampler(tone.astype("c8"), clock, out)
        assert np.mean(np.abs(out - np.exp(2j * np.pi * frequency * places)) ** 2) < 10**-5.5


@pytest.mark.parametrize(
    ("kind", "ppm", "shift_ppm"),
    [("fm", 96, 96), ("fm", -8, -6.5), ("dab", -96, -96), ("full", 40, 40), ("fm", 0, 0.03)],
)
def test_a_corrected_channel_is_a_still_filter_of_the_reference(kind, ppm, shift_ppm):
    wave = programme(kind)
    heard = on_clock(wave + 0.3j * np.roll(wave, 5), ppm, shift_ppm, chirp_hz_s=2)
    start = guess(shift_ppm, error_hz=9) if ppm else Clock()

    done = convert([wave + 0.05, 7 * (heard - 0.1j)], [start], [ppm])

    assert done.clock_ppm == pytest.approx(ppm, abs=1e6 * 0.01 / COUNT)  # 0.01 sample in all
    assert left_db(done.samples) < -55


def test_a_silent_carrier_is_not_taken_for_dc():
    wave = band_limited(programme("pause"))
    assert abs(wave.mean()) > 0.3
    done = convert([wave + 0.05, on_clock(wave, 8) - 0.1j], [guess(8)], [8])
    np.testing.assert_allclose(done.samples[:, :][0], wave[START:][:COUNT], atol=2e-3)
    assert left_db(done.samples) < -55


def test_dc_is_found_where_tuning_has_put_it():
    wave, beside = programme("fm"), np.exp(2j * np.pi * 0.02 * np.arange(N))
    channels = [wave * beside + 0.1, on_clock(wave * beside, 8) + 0.2j]
    assert left_db(convert(channels, [guess(8)], [8], Band(0.02)).samples) < -55


def test_a_shared_clock_is_left_alone():
    rng, wave = np.random.default_rng(1), programme("fm")
    wander = np.exp(1j * np.cumsum(rng.normal(0, np.radians(40) / RATE**0.5, N)))
    channels = [wave, wave * wander + 0.01 * noise(rng, N)]
    plain = convert(channels, [None], [0])
    for start in (Clock(), guess(0, error_hz=20)):
        done = convert(channels, [start], [0])
        assert np.isnan(done.clock_ppm)
        np.testing.assert_array_equal(done.samples[:, :], plain.samples[:, :])


def test_channels_on_one_clock_keep_their_phases():
    rng, wave = np.random.default_rng(2), programme("fm")
    gains = np.array([1, 0.5j, -0.01, 0])
    heard = np.outer(gains, on_clock(wave, 64)) + 0.01 * noise(rng, 4, N)
    clocks = [guess(64, 3), guess(64, -2), guess(64, 5), None]

    done = convert([wave, *heard], clocks, [64] * 4)

    first, *others = done.samples[:, :][1:]
    assert done.n_clocks == 1
    np.testing.assert_allclose(others @ first.conj() / np.vdot(first, first), gains[1:], atol=3e-4)


@pytest.mark.parametrize(("ppm", "shift_ppm"), [(8, 8.02), (-40, -40), (0, 0)])
def test_channels_on_different_clocks_are_told_apart(ppm, shift_ppm):
    wave = programme("fm")
    heard = on_clock(wave, 8), on_clock(wave, ppm, shift_ppm)
    done = convert([wave, *heard], [guess(8), guess(shift_ppm)], [8, ppm])
    assert done.n_clocks == 2
    assert max(left_db(done.samples, 1), left_db(done.samples, 2)) < -55


@pytest.mark.parametrize(
    ("ppm", "shift_ppm", "slip"), [(100, 100, 1), (-100, -100, -3000), (-20, 0, 50), (2, 60, 0)]
)
def test_the_aligner_follows_a_clock_across_a_slip(ppm, shift_ppm, slip):
    n, late, rng = 1_000_000, 30_000, np.random.default_rng(3)
    wave = fm(rng, n, bass_cycles=173)
    places = np.arange(n) + late + slip * (np.arange(n) > 370_000)
    heard = on_clock(wave, ppm, shift_ppm, 2).take(places, mode="wrap") + 0.1 * noise(rng, n)

    def reader(samples):
        padded = np.pad(samples, n).astype(np.complex64)
        return lambda first, count: padded[n + first :][:count]

    aligner = Aligner(reader(wave), reader(heard), 50_000, Lock(period=PERIOD))
    for number in range(1, 6):
        stop = 160_000 * (number + 1)
        check = aligner.check(number, stop - 160_000, stop)
        assert check.state == (LockState.SLIP if slip and number == 2 else LockState.LOCKED)
        true = late + slip * (number >= 2) - ppm * 1e-6 * (stop - 4096)
        assert aligner.lock.offset_at(stop - 4096) == pytest.approx(true, abs=0.1)


def with_echo():
    wave = programme("dab")
    return wave, 100 * delayed(wave, 0.3) + echo(wave, 40.3, 75 / RATE, 30)


@pytest.mark.parametrize(
    ("ppm", "frequency_hz", "late", "slip"),
    [(60, CARRIER, 0, 0), (-96, None, 1234, 0), (96, CARRIER, -5000, 183)],
)
def test_detect_corrects_a_clock(ppm, frequency_hz, late, slip):
    wave, heard = with_echo()
    n = np.arange(COUNT) + START
    heard = on_clock(heard, ppm)[n + late + slip * (n > 55_000)]
    rows = dsp.detect(wave[n], heard + noise(np.random.default_rng(4), COUNT), RATE, frequency_hz)
    assert rows["range_m"][0] == pytest.approx(40 * 299_792_458 / RATE, abs=150)
    assert rows["doppler_hz"][0] == pytest.approx(75, abs=0.2)
    assert rows["snr_db"][0] > 25  # 30 dB, less the window, the span that is cut, and noise


def test_detect_gives_no_bearings_from_different_clocks():
    wave, heard = with_echo()
    channels = [on_clock(heard, 8), on_clock(heard, 12)]
    with pytest.raises(ValueError, match="differ in clock"):
        dsp.detect(wave, channels, RATE, CARRIER, element_positions_m=[[0, 0], [1, 0]])
