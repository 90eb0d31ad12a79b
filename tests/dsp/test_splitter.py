"""Several stations from one band: finding them, splitting them, and their shared lock."""

import numpy as np
import pytest
import scipy.signal

from dsp.aligner import LockState
from dsp.band import Band
from dsp.channeliser import find_stations
from dsp.lock import Lock
from dsp.shared_aligner import SharedAligner, StationPair
from dsp.splitter import Splitter
from recordings.source import Block


def noise(rng, n):
    return (rng.normal(size=(n, 2)) @ [1, 1j]).astype(np.complex64) / np.float32(2**0.5)


def fm(rng, n, rate_hz, offset_hz, deviation_hz=25e3):
    audio = scipy.signal.sosfilt(
        scipy.signal.butter(4, 5e3, fs=rate_hz, output="sos"), rng.normal(size=n)
    )
    return np.exp(2j * np.pi * np.cumsum(offset_hz + deviation_hz * audio / audio.std()) / rate_hz)


@pytest.mark.parametrize("factor", [2, 5, 8, 41])
def test_each_station_is_scipys_mixing_filtering_and_decimation(factor):
    rng, n = np.random.default_rng(factor), 4000 * factor
    shifts, wide = [*rng.uniform(-0.5, 0.5, 3), 0.0, -0.499], [noise(rng, n), noise(rng, n)]
    raw = np.stack(wide).view(np.float32).reshape(2, n, 2)
    blocks = [Block(0, raw[:, :777]), Block(777, raw[:, 777:])]
    spans = {1: range(-30, 2500), 0: range(1301, 4000)}

    split = Splitter([Band(shift, factor) for shift in shifts])(blocks, spans)

    taps = scipy.signal.firwin(24 * factor + 1, 0.93 / factor, window=("kaiser", 6.8))
    for shift, stretches in zip(shifts, split, strict=True):
        for channel, span in spans.items():
            mixed = wide[channel] * np.exp(-2j * np.pi * shift * np.arange(n))
            first = max(span.start, 0)
            expected = scipy.signal.fftconvolve(mixed, taps, "same")[::factor][first : span.stop]
            error = stretches.view(channel, first, span.stop - first) - expected
            assert error.std() < 10 ** (-70 / 20) * expected.std()  # the stopband that is left out
    with pytest.raises(ValueError, match="were not split"):
        split[0].view(0, 1300, 10)


@pytest.mark.parametrize("seed", range(4))
def test_every_station_is_found_and_no_spur(seed):
    rng, n, rate_hz = np.random.default_rng(seed), 1 << 18, 2.4e6
    offsets_hz = np.array([-1000e3, -600e3, -400e3, 0, 300e3, 900e3])
    levels = 10 ** (rng.uniform(10, 25, 6) / 20)
    band = noise(rng, n) + 0.5 + 2 * np.exp(2j * np.pi * 610e3 / rate_hz * np.arange(n))
    band += sum(a * fm(rng, n, rate_hz, f) for a, f in zip(levels, offsets_hz, strict=True))

    found = find_stations(band, rate_hz)

    assert [each.offset_hz for each in found] == pytest.approx(offsets_hz, abs=8e3)
    over_noise_db = 20 * np.log10(levels) + 10 * np.log10(rate_hz / 160e3)
    assert [each.level_db for each in found] == pytest.approx(over_noise_db, abs=1.5)
    assert find_stations(noise(rng, n), rate_hz) == []


N, RATE_HZ, CARRIERS_HZ = 40_000, 256e3, (88e6, 96e6, 104e6)


def pair(rng, frequency_hz, offset_of, *, ppm=0.0, silent=(), lag=0):
    """A station whose channel has heard ``n + offset_of(n)`` at its sample ``n``."""
    n = np.arange(6 * N)
    sent = noise(rng, 8 * N)
    for number in silent:
        sent[number * N - 2000 : (number + 1) * N + 2000] = np.exp(0.3j * np.arange(N + 4000))
    heard = sent[n + offset_of(n) + lag] * np.exp(-2e-6j * np.pi * ppm * frequency_hz / RATE_HZ * n)
    rows = [np.pad(x + 0.03 * noise(rng, 6 * N), 2 * N).astype("c8") for x in (sent[n], heard)]
    readers = [lambda first, count, x=x: x[2 * N + first :][:count] for x in rows]
    return StationPair(*readers, frequency_hz)


def test_a_slip_in_the_best_stations_silence_is_found_on_the_next():
    rng = np.random.default_rng(1)

    def offset_of(n):
        return 300 + 500 * (n > 2.5 * N)

    pairs = [pair(rng, f, offset_of, silent=[2, 3] * (f < 90e6)) for f in CARRIERS_HZ[:2]]
    pairs.append(pair(rng, CARRIERS_HZ[2], offset_of, lag=3))  # by a path of its own
    aligner = SharedAligner(pairs, [0, 1, 2], 1500, Lock())

    checks = [aligner.check(number, number * N, (number + 1) * N) for number in (1, 2, 3)]

    assert [each.state for each in checks] == [LockState.LOCKED, LockState.SLIP, LockState.LOCKED]
    assert checks[1].slip == pytest.approx(500, abs=0.05)
    assert aligner.check_of(0).state == LockState.HELD
    assert [aligner.lock_of(i).offset for i in range(3)] == pytest.approx([800, 800, 803], abs=0.05)


def test_a_silent_station_hides_no_loss_of_lock_and_a_dead_one_causes_none():
    def states(offset_of, dead):
        rng = np.random.default_rng(3)
        pairs = [pair(rng, f, offset_of, silent=[2] * (f < 90e6)) for f in CARRIERS_HZ[:2]]
        if dead:
            pairs[1] = pairs[1]._replace(channel=lambda first, count: noise(rng, count))
        aligner = SharedAligner(pairs, [0, 1], 1500, Lock())
        return [aligner.check(number, number * N, (number + 1) * N).state for number in (1, 2)]

    assert states(lambda n: 300 + 9000 * (n > 2.5 * N), False)[1] == LockState.LOST  # too far
    assert states(lambda n: 300, True) == [LockState.LOCKED, LockState.HELD]


def test_a_silent_station_gets_the_carrier_offset_of_its_own_frequency():
    rng, ppm = np.random.default_rng(2), 2.0
    pairs = [
        pair(rng, f, lambda n: 300, ppm=ppm, silent=range(1, 4) if f > 100e6 else ())
        for f in CARRIERS_HZ
    ]
    aligner = SharedAligner(pairs, [2, 1, 0], 1500, Lock(period=RATE_HZ / CARRIERS_HZ[0]))

    aligner.check(1, N, 2 * N)

    shifts_hz = [aligner.lock_of(i).shift * RATE_HZ for i in range(3)]
    assert shifts_hz == pytest.approx([-1e-6 * ppm * f for f in CARRIERS_HZ], abs=0.5)
