import numpy as np
import pytest
from scipy.signal import stft

from dsp.direction.covariance import METHODS, find_direction
from dsp.direction.isolation import isolate
from dsp.direction.spectrogram import analyse

RATE_HZ, COUNT = 16_000, 4000
TIME_S = np.arange(COUNT) / RATE_HZ
AROUND = 2 * np.pi * np.arange(5) / 5
RING = 0.35 * np.column_stack([np.sin(AROUND), np.cos(AROUND)])  # in wavelengths
LINE = np.column_stack([0.5 * np.arange(4), np.zeros(4)])
FREE = np.array([[0, 0], [0.4, 0], [0.75, 0.15], [0.1, 0.35]])


def noise(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def waveform(kind, rng):
    if kind == "noise":
        return noise(rng, COUNT)
    tone = np.exp(2j * np.pi * rng.uniform(-7e3, 7e3) * TIME_S)
    return tone * (abs(TIME_S - rng.uniform(0.03, 0.2)) < 0.01) if kind == "pulse" else tone


def arriving(positions, bearing, wave):
    return np.outer(np.exp(2j * np.pi * positions @ [np.sin(bearing), np.cos(bearing)]), wave)


def measure(samples, positions, band_hz=None, **options):
    signal = isolate(samples.astype(np.complex64), RATE_HZ, band_hz)
    return find_direction(signal.covariance, signal.n_snapshots, positions, 1.0, **options)


def miss(direction, bearing):
    return np.angle(np.exp(1j * (direction.bearing_rad - bearing)))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize(
    ("positions", "kind", "method"),
    [
        *[(RING, "noise", method) for method in METHODS],
        (RING, "tone", "music"),
        (RING, "pulse", "music"),
        (LINE, "tone", "capon"),
        (FREE, "pulse", "bartlett"),
    ],
)
def test_error_meets_the_bound_and_sigma_says_so_at_10_db(positions, kind, method):
    rng = np.random.default_rng(3)
    over_bound, over_sigma = [], []
    for bearing in np.linspace(-1, 1, 80) * (1.1 if positions is LINE else np.pi):
        wave = np.sqrt(10) * waveform(kind, rng)
        samples = arriving(positions, bearing, wave) + noise(rng, len(positions), COUNT)

        found = measure(samples, positions, method=method)

        slopes = 2 * np.pi * positions @ [np.cos(bearing), -np.sin(bearing)]
        bound = (2 * np.sum(abs(wave) ** 2) * len(slopes) * slopes.var()) ** -0.5
        over_bound.append(miss(found, bearing) / bound)
        over_sigma.append(miss(found, bearing) / found.sigma_rad)
    assert rms(over_bound) < 1.25  # 80 trials scatter by 8%
    assert 0.75 < rms(over_sigma) < 1.25


def test_a_pulse_under_the_noise_is_found_and_timed():
    rng = np.random.default_rng(0)
    wave = 0.5 * np.exp(2j * np.pi * -3210 * TIME_S) * (abs(TIME_S - 0.17) < 0.01)

    signal = isolate((arriving(RING, 2, wave) + noise(rng, 5, COUNT)).astype("c8"), RATE_HZ)

    assert signal.pulsed
    assert signal.offset_hz == pytest.approx(-3210, abs=100)
    assert signal.times_s @ signal.weights == pytest.approx(0.17, abs=0.003)


@pytest.mark.parametrize("passband", [0.5, 0.1])
def test_noise_gives_nothing_whatever_its_gains_and_filter(passband):
    rng = np.random.default_rng(1)
    shape = np.outer([1, 3, 0.5, 1, 2], abs(np.fft.fftfreq(COUNT)) <= passband)
    for _ in range(60):
        samples = np.fft.ifft(noise(rng, 5, COUNT) * shape).astype(np.complex64)
        assert isolate(samples, RATE_HZ) is None


def test_a_band_picks_a_weak_emitter_beside_a_strong_one():
    rng = np.random.default_rng(2)
    strong = arriving(RING, 1, 300 * np.exp(2j * np.pi * 1111 * TIME_S))
    weak = arriving(RING, 4, np.exp(2j * np.pi * -4000 * TIME_S))
    samples = strong + weak + noise(rng, 5, COUNT)

    assert abs(miss(measure(samples, RING), 1)) < 1e-3
    assert abs(miss(measure(samples, RING, (-5000, -3000)), 4)) < 0.02


def test_a_second_emitter_in_the_band_does_not_pull_the_bearing():
    rng = np.random.default_rng(4)
    samples = arriving(RING, 1, 3 * noise(rng, COUNT)) + arriving(RING, 2, 2 * noise(rng, COUNT))
    samples += noise(rng, 5, COUNT)

    counted, told_one = measure(samples, RING), measure(samples, RING, n_emitters=1)

    assert abs(miss(counted, 1)) < 3 * counted.sigma_rad < 0.01
    assert abs(miss(told_one, 1)) > 0.05


@pytest.mark.parametrize(("positions", "phase_error"), [(RING, 0.1), (1.8 * LINE, 0)])
def test_sigma_owns_up_to_bad_calibration_and_false_lobes(positions, phase_error):
    rng = np.random.default_rng(5)
    ratios = []
    for bearing in rng.uniform(-1, 1, 60):
        gains = np.exp(1j * phase_error * rng.normal(size=(len(positions), 1)))
        samples = gains * arriving(positions, bearing, 3 * noise(rng, COUNT))
        found = measure(samples + noise(rng, *samples.shape), positions)
        ratios.append(miss(found, bearing) / found.sigma_rad)
    # Not an RMS: phase errors that happen to form a tilt are a true bearing to any method.
    assert 1 < np.quantile(np.abs(ratios), 0.9) < 2  # 1.64 for a Gaussian


def test_samples_without_noise_give_the_exact_bearing():
    for method in METHODS:
        found = measure(arriving(RING, 6.2, np.exp(2j * TIME_S * 1e4)), RING, method=method)
        assert abs(miss(found, 6.2)) < 1e-5
        assert 0 < found.sigma_rad < 1e-4


def test_covariances_by_bin_match_scipys_spectrogram():
    samples = noise(np.random.default_rng(6), 3, 1000).astype(np.complex64)
    window = np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(32) + 0.5) / 32) ** 2)
    options = {"nperseg": 32, "boundary": None, "padded": False, "return_onesided": False}
    cells = np.fft.fftshift(stft(samples, window=window, **options)[2], 1) * window.sum()
    gate = np.arange(cells.shape[2]) % 3 == 0

    by_bin, power = analyse(samples, 32, slice(5, 20), gate)

    kept = cells[:, 5:20, gate]
    np.testing.assert_allclose(by_bin, np.einsum("ibt,jbt->bij", kept, kept.conj()), atol=1e-3)
    np.testing.assert_allclose(power, np.sum(abs(kept) ** 2, axis=0), rtol=1e-4)
