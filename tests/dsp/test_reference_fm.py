"""Cleaning an FM reference, judged against the signal that was sent."""

import numpy as np
import pytest

from dsp.radar.aligned import AlignedSamples
from dsp.radar.cancelled_samples import cancel_clutter
from dsp.radar.plan import IntervalShape, plan_radar
from dsp.reference.choice import clean_reference
from numerics.codes import ReferenceKind
from tests.dsp.signals import band_limited, delayed, fm, noise

N, RATE_HZ = 1 << 17, 256e3
REFLECTIONS = ((2.6, 0.3j), (7.3, -0.2), (10.1, 0.12))  # delay, gain: -8.4 dB in all


def db(ratio):
    return 10 * np.log10(ratio)


def reflected(signal, paths=REFLECTIONS):
    return signal + sum(gain * delayed(signal, delay) for delay, gain in paths)


def programme(rng, loudness=1.0):
    """Bass and wide treble, through a receiver's filter."""
    treble = band_limited(noise(rng, N), 0.15).real
    swing = loudness * (0.4 * np.sin(2 * np.pi * 90 * np.arange(N) / N) + 0.45 * treble)
    return band_limited(np.exp(1j * np.cumsum(swing - swing.mean())), 0.46)


def clean(*channels, delays=(0.0,), rate_hz=RATE_HZ):
    samples = np.array(channels, np.complex64)
    shape = IntervalShape(rate_hz=rate_hz, n_samples=samples.shape[1], n_surveillance=len(delays))
    aligned = AlignedSamples(samples, np.array(delays))
    before = samples.copy()
    cleaned = clean_reference(plan_radar(shape), aligned)
    np.testing.assert_array_equal(samples, before)
    assert (cleaned.aligned is aligned) == (cleaned.kind == ReferenceKind.RECEIVED)
    return cleaned


def error_db(reference, sent):
    """What one gain leaves between them, over the signal."""
    match = (
        abs(np.vdot(sent, reference)) ** 2
        / (np.vdot(sent, sent) * np.vdot(reference, reference)).real
    )
    return db(1 / match - 1)


def left_db(reference, other, rate_hz=RATE_HZ):
    return db(cancel_clutter(reference, other, rate_hz)[200:-200].var())


@pytest.mark.parametrize(
    ("rate_hz", "offset", "scale"), [(256e3, 0, 1), (200e3, 0.02, 1e-7), (479e3, -0.01, 1e5)]
)
def test_multipath_goes_and_range_zero_is_on_the_direct_path(rate_hz, offset, scale):
    rng = np.random.default_rng(1)
    sent = programme(rng) * np.exp(2j * np.pi * round(offset * N) * np.arange(N) / N)
    others = [100 * delayed(sent, late) + noise(rng, N) for late in (0.3, 0.1)]
    received = reflected(sent) + noise(rng, N) / 300

    # The aligner was pulled aside by 0.2 samples.
    cleaned = clean(*np.multiply([received, *others], scale), delays=(0.1, -0.1), rate_hz=rate_hz)

    first, second = cleaned.aligned.delays
    assert first - second == pytest.approx(0.2)
    assert error_db(delayed(cleaned.aligned.samples[0], first), delayed(sent, 0.3)) < -28
    assert cleaned.multipath_db == pytest.approx(-8.4, abs=1.5)
    assert abs(cleaned.won_db) < 0.5  # the canceller could undo these reflections by itself


def test_reflections_that_outweigh_the_direct_path_are_undone():
    rng = np.random.default_rng(2)
    sent = programme(rng)
    received = reflected(sent, ((2.0, -0.7), (5.4, 0.5j), (9.0, 0.3))) + noise(rng, N) / 1000
    other = 100 * sent + noise(rng, N)

    cleaned = clean(received, other)

    won_db = left_db(received, other) - left_db(cleaned.aligned.samples[0], other)
    assert won_db > 10
    assert cleaned.won_db == pytest.approx(won_db, abs=2)


@pytest.mark.parametrize("troubled", [False, True])
def test_limiting_wins_at_least_the_envelopes_half_of_the_noise(troubled):
    rng = np.random.default_rng(3)
    sent = programme(rng)
    received, other = sent + noise(rng, N) * 10 ** (-25 / 20), 300 * sent + noise(rng, N)
    if troubled:  # by what later steps mend
        t = np.arange(N) / RATE_HZ
        wander = np.exp(1j * np.cumsum(rng.normal(size=N)) * 1e-3)
        other = other * wander * (1 + 0.02 * np.cos(2 * np.pi * 50 * t))
        other += 1000 * noise(rng, N) * (100 * t % 1 < 0.01)

    cleaned = clean(received, other)

    assert cleaned.kind == ReferenceKind.LIMITED
    assert np.isnan(cleaned.multipath_db)
    left = error_db(delayed(cleaned.aligned.samples[0], cleaned.aligned.delays[0]), sent)
    assert left < -28
    assert cleaned.noise_db == pytest.approx(left, abs=2)


def test_a_good_reference_is_untouched_and_its_noise_is_known():
    rng = np.random.default_rng(4)
    sent = fm(rng, N)
    cleaned = clean(sent + noise(rng, N) * 10 ** (-46 / 20), 100 * sent + noise(rng, N))
    assert cleaned.kind == ReferenceKind.RECEIVED
    assert cleaned.noise_db == pytest.approx(-46, abs=2)


def test_skirts_that_both_receivers_clip_are_not_limited():
    rng = np.random.default_rng(5)
    sent = band_limited(programme(rng, 1.5), 0.3)
    received, other = sent + noise(rng, N) / 1000, 300 * sent + noise(rng, N)
    cleaned = clean(received, other)
    assert cleaned.kind != ReferenceKind.LIMITED
    assert left_db(cleaned.aligned.samples[0], other) < left_db(received, other) + 0.5


def test_a_pause_and_the_ends_of_the_interval_leave_no_glitch():
    rng = np.random.default_rng(6)
    sent = programme(rng, np.where(np.arange(N) < N // 3, 1, 0.01))
    received, other = reflected(sent) + noise(rng, N) / 500, 100 * sent + noise(rng, N)

    cleaned = clean(received - received.mean(), other - other.mean())

    assert cleaned.kind != ReferenceKind.RECEIVED
    before, after = (
        db((np.abs(cancel_clutter(x, other, RATE_HZ)) ** 2).reshape(-1, 256).mean(axis=1))
        for x in (received, cleaned.aligned.samples[0])
    )
    assert (after - before).max() < 0.5


def impostor(name, rng):
    t = np.arange(N)
    return {
        "noise": lambda: band_limited(noise(rng, N), 0.3),
        "tone": lambda: np.exp(0.3j * t),
        "am": lambda: (1 + 0.5 * band_limited(noise(rng, N), 0.02).real) * np.exp(0.1j * t),
        "neighbour": lambda: (
            fm(rng, N, loudness=0.5) + 0.5 * fm(rng, N, loudness=0.5) * np.exp(2j * t)
        ),
        "zeros": lambda: np.zeros(N),
        "short": lambda: reflected(programme(rng))[:9000],
    }[name]()


@pytest.mark.parametrize("name", ["noise", "tone", "am", "neighbour", "zeros", "short"])
def test_what_is_not_one_fm_station_is_left_as_received(name):
    rng = np.random.default_rng(7)
    sent = impostor(name, rng)
    received = sent + noise(rng, len(sent)) / 300 * sent.std()
    assert clean(received, 100 * sent + noise(rng, len(sent))).kind == ReferenceKind.RECEIVED


def test_a_surveillance_channel_without_the_direct_path_keeps_its_delay():
    rng = np.random.default_rng(8)
    sent = programme(rng)
    cleaned = clean(reflected(sent), noise(rng, N), delays=(0.25,))
    assert cleaned.aligned.delays == [0.25]
    assert error_db(cleaned.aligned.samples[0], sent) < -20
