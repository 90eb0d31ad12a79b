"""Rebuilding a DAB reference, judged against a transmitter written from ETSI EN 300 401."""

import functools

import numpy as np
import pytest
import scipy.fft
import scipy.signal

from dsp.radar.aligned import AlignedSamples
from dsp.radar.cancelled_samples import cancel_clutter
from dsp.radar.plan import IntervalShape, plan_radar
from dsp.reference.choice import clean_reference
from dsp.reference.dab import mode
from numerics.codes import ReferenceKind
from tests.dsp.signals import noise

FRAMES, SECONDS = 3, 0.22
CARRIERS = np.array([k for k in range(-768, 769) if k])
H = ["0200001120002211", "0323013021232330", "0002021322022013", "0121033223212132"]
I_AND_N = (
    "01 12 20 31 03 12 22 33 02 11 22 33 01 12 23 33 02 12 22 31 01 13 21 32 "
    "03 31 21 11 02 32 21 10 02 32 23 13 00 32 21 13 03 33 23 10 03 30 21 11"
)
PHASES = (
    np.array([int(H[int(i)][j % 16]) + int(n) for i, n in I_AND_N.split() for j in range(32)])
    * np.pi
    / 2
)


def db(ratio):
    return 10 * np.log10(ratio)


@functools.cache
def frames(scrambled=False):
    """Whole frames at 2.048 MS/s, whose null symbols identify the transmitter."""
    rng, parts = np.random.default_rng(0), []
    first = rng.permutation(PHASES) if scrambled else PHASES
    for _ in range(FRAMES):
        steps = np.vstack([first, np.pi / 4 * rng.choice([1, 3, 5, 7], (75, 1536))])
        values = np.zeros((77, 2048), complex)
        values[1:, CARRIERS] = np.exp(1j * steps.cumsum(axis=0))
        values[0, CARRIERS] = values[1, CARRIERS] * (np.arange(1536) % 96 < 2)
        for number, body in enumerate(np.fft.ifft(values)):
            parts += [body[-504 if number else -608 :], body]
    signal = np.concatenate(parts)
    return (signal / signal.std()).astype(np.complex64)


def receive(
    rng,
    paths,
    *,
    rate_hz=2.048e6,
    ppm=0,
    offset_hz=0,
    error_db=-60,
    masked=False,
    start=70_000,
    scrambled=False,
    wander_rad=2e-4,
):
    """One channel for each list of (delay at 2.048 MS/s, gain), on one clock and carrier."""
    sent = frames(scrambled)
    spectrum = scipy.fft.fft(sent + (10 ** (error_db / 20) * noise(rng, len(sent))).astype("c8"))
    cycles = np.fft.fftfreq(len(sent))
    spectrum *= np.clip(((0.39 if masked else 0.45) - np.abs(cycles)) / 0.012, 0, 1).astype("f4")
    count, n = round(len(sent) * rate_hz / 2.048e6 * (1 + ppm * 1e-6)), round(SECONDS * rate_hz)
    wander = np.cumsum(rng.normal(size=n)) * wander_rad  # by default 16 degrees in a second
    turn = np.exp(1j * (2 * np.pi * offset_hz / rate_hz * np.arange(n) + wander))
    responses = (sum(g * np.exp(-2j * np.pi * cycles * d) for d, g in each) for each in paths)
    heard = (
        scipy.signal.resample((spectrum * r).astype("c8"), count, domain="freq") for r in responses
    )
    return [np.roll(x, -start)[:n] * turn for x in heard]


def clean(reference, other, rate_hz=2.048e6):
    plan = plan_radar(IntervalShape(rate_hz=rate_hz, n_samples=len(reference)))
    return clean_reference(plan, AlignedSamples(np.array([reference, other], "c8"), np.zeros(1)))


def left(reference, other, rate_hz=2.048e6):
    """The power that still taps leave, in runs of 1024 samples."""
    rest = cancel_clutter(reference, other, rate_hz, canceller="ls", clutter_range_m=40e3)
    return (np.abs(rest[: len(rest) // 1024 * 1024]) ** 2).reshape(-1, 1024).mean(axis=1)


def test_the_phase_reference_is_the_standards():
    np.testing.assert_allclose(mode.PHASE_REFERENCE, np.exp(1j * PHASES), atol=1e-6)
    assert mode.FRAME / mode.RATE_HZ == 0.096


@pytest.mark.parametrize(
    "receiver",
    [
        {"start": 1000},  # within a null symbol
        {"ppm": 100, "offset_hz": -22_400, "masked": True},
        {"rate_hz": 2.4e6, "ppm": -60, "offset_hz": 113_500, "masked": True},
        {"rate_hz": 2e6, "ppm": 30, "offset_hz": 6_700, "start": 195_000},
    ],
)
def test_a_noisy_reference_is_rebuilt_on_the_receivers_clock_and_carrier(receiver):
    rng, rate_hz = np.random.default_rng(1), receiver.get("rate_hz", 2.048e6)
    received, other = receive(rng, [[(0, 1), (23.4, 0.3j), (61.7, -0.2)], [(0.3, 30)]], **receiver)
    received, other = received + noise(rng, len(other)) / 8, other + noise(rng, len(other))

    cleaned = clean(received, other, rate_hz)

    assert cleaned.kind == ReferenceKind.REBUILT
    assert cleaned.multipath_db == pytest.approx(db(0.3**2 + 0.2**2), abs=0.5)
    assert cleaned.aligned.delays[0] == pytest.approx(0.3 * rate_hz / 2.048e6, abs=0.05)
    before, after = left(received, other, rate_hz), left(cleaned.aligned.samples[0], other, rate_hz)
    assert db(after.mean()) < 1.2  # over the receiver's noise, from 12 dB
    assert db(after[4:-4].max()) < 4  # no symbol is wrong, the null ones included
    assert cleaned.won_db == pytest.approx(db(before.mean() / after.mean()), abs=1)


@pytest.mark.parametrize("ppm", [0, 40])
def test_rebuilding_makes_no_copy_of_a_strong_direct_signal(ppm):
    rng = np.random.default_rng(5)
    [heard] = receive(rng, [[(0, 1)]], ppm=ppm, error_db=-80, masked=True, wander_rad=0)
    other = 100 * heard + noise(rng, len(heard))

    reference = clean(heard + noise(rng, len(heard)) / 20, other).aligned.samples[0]

    rest = cancel_clutter(reference, other, 2.048e6, clutter_range_m=5e3) * np.hanning(len(other))
    blocks = [
        (rest * np.roll(reference, lag).conj()).reshape(-1, 512).sum(axis=1)
        for lag in range(-20, 21)
    ]
    cells = np.abs(np.fft.fft(blocks)[:, 3:-2]) ** 2  # without the notch
    assert db(cells.max() / np.median(cells)) < 14  # noise exceeds this in one map of a thousand


def test_a_networks_other_masts_go_and_the_transmitters_error_stays():
    rng = np.random.default_rng(2)
    masts = [(0, 1), (88.2, 0.6j), (241.5, 0.3)], [(0, 100), (88.2, -80), (241.5, 70j)], [(0, 1)]
    received, other, first = receive(rng, masts, error_db=-30)

    cleaned = clean(received + noise(rng, len(first)) / 500, other + noise(rng, len(first)))

    reference = cleaned.aligned.samples[0]
    assert cleaned.kind == ReferenceKind.EQUALISED
    assert abs(cleaned.aligned.delays[0]) < 0.05
    assert db(1 - abs(np.corrcoef(reference, first)[0, 1]) ** 2) < -33  # so under that error


def test_a_good_reference_is_untouched():
    rng = np.random.default_rng(3)
    received, other = receive(
        rng, [[(0, 1), (30, 0.015)], [(0, 100)]], ppm=50, offset_hz=10_300, error_db=-33
    )
    assert clean(received, other + noise(rng, len(other))).kind == ReferenceKind.RECEIVED


@pytest.mark.parametrize("name", ["noise", "tone", "other OFDM", "slip", "zeros", "short"])
def test_what_is_not_steady_dab_is_left_as_received(name):
    rng = np.random.default_rng(4)
    sent = frames(name == "other OFDM")[50_000:]
    sent = {
        "noise": lambda: noise(rng, len(sent)),
        "tone": lambda: np.exp(0.3j * np.arange(len(sent))),
        "slip": lambda: np.delete(sent, np.arange(250_000, 250_700)),
        "zeros": lambda: 0 * sent,
        "short": lambda: sent[:200_000],
    }.get(name, lambda: sent)()
    received = sent + noise(rng, len(sent)) / 8 * sent.std()
    assert clean(received, 30 * sent + noise(rng, len(sent))).kind == ReferenceKind.RECEIVED
