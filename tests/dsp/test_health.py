import numpy as np
import pytest
import scipy.signal
import scipy.stats

from dsp.health import better_sample_type, measure_levels, measure_spectrum, pair_channels


def noise(n, seed=0):
    return np.random.default_rng(seed).standard_normal((n, 2), "f4").view("c8")[:, 0]


@pytest.mark.parametrize(("dtype", "step"), [("i1", 1), ("i2", 16), ("f4", 1 / 128)])
def test_clipping_of_gaussian_noise_is_the_normal_tail_in_any_container(dtype, step):
    codes = np.rint(noise(200_000)[:, None].view("f4") * 50).clip(-128, 127)
    inside = scipy.stats.norm.cdf(126.5 / 50) - scipy.stats.norm.cdf(-127.5 / 50)

    levels = measure_levels((codes * step).astype(dtype))

    assert levels.clipped == pytest.approx(1 - inside**2, rel=0.05)  # 3 sigma of the count
    assert levels.rms_steps == pytest.approx(50, rel=0.02)  # clipping takes 1%


@pytest.mark.parametrize("amplitude", np.linspace(60, 61, 5))
def test_a_clean_tone_is_not_clipped(amplitude):
    tone = amplitude * np.exp(0.7j * np.arange(50_000))

    assert measure_levels(np.rint([tone.real, tone.imag]).T.astype("i1")).clipped == 0


@pytest.mark.parametrize("centre", [0.0, 0.2, -0.46])
def test_centre_and_width_of_filtered_noise(centre):
    band = scipy.signal.fftconvolve(noise(1 << 17), scipy.signal.firwin(501, 0.2), "same")
    samples = band * np.exp(2j * np.pi * centre * np.arange(len(band))) + 0.01 * noise(1 << 17, 1)

    spectrum = measure_spectrum(samples.astype("c8"))

    assert spectrum.has_signal
    assert spectrum.centre == pytest.approx(centre, abs=0.003)
    assert spectrum.width == pytest.approx(0.9 * 0.2, abs=0.005)
    assert spectrum.envelope_spread == pytest.approx(1, abs=0.05)  # exponential power


def test_flat_noise_is_a_signal_only_with_guard_intervals():
    symbols = noise(1 << 16).reshape(-1, 1024)

    assert not measure_spectrum(symbols.ravel()).has_signal
    assert measure_spectrum(np.hstack([symbols[:, -128:], symbols]).ravel()).has_signal


@pytest.mark.parametrize("seed", range(4))
def test_a_copy_is_found_at_any_lag_and_carrier_offset(seed):
    rng = np.random.default_rng(seed)
    place, shift = rng.integers(30_000), rng.uniform(-0.4, 0.4)
    wave = noise(100_000, seed + 10)
    stretch = (wave * np.exp(2j * np.pi * shift * np.arange(len(wave)))).astype("c8")

    pairing = pair_channels(wave[place:][:60_000], stretch + 0.5 * noise(len(wave), 99), 0)

    assert pairing.place == place
    assert pairing.shift == pytest.approx(shift, abs=0.02 / 60_000)
    assert abs(pairing.drift) < 2e-6
    assert pair_channels(wave[:60_000], noise(len(wave), 99), 0) is None


@pytest.mark.parametrize("dtype", ["u1", "i1", "<i2", "<f4"])
def test_the_true_type_is_never_doubted_from_faint_to_clipped(dtype):
    rng = np.random.default_rng(3)
    top = 127 if dtype.endswith("1") else 32767
    for _ in range(60):
        steady = np.exp(1j * np.cumsum(rng.normal(0, 0.5, (2, 8192)), axis=1))
        wave = steady if rng.random() < 0.5 else noise(2 * 8192, rng.integers(99)).reshape(2, -1)
        gains = np.exp(rng.uniform(np.log(0.5), np.log(10 * top), (2, 1)))
        values = (gains * wave).astype("c16")[..., None].view("f8") + rng.normal(0, 1, (2, 1, 2))
        values = np.rint(values + rng.normal(0, 0.5, values.shape)).clip(-top - 1, top)

        assert better_sample_type((values + 128 * (dtype == "u1")).astype(dtype)) is None, gains


@pytest.mark.parametrize(
    ("name", "dtype", "zero"), [("cs16_be", ">i2", 0), ("cu16", "<u2", 32768), ("cf64", "<f8", 0)]
)
def test_rarer_types_are_recognised(name, dtype, zero):
    stored = (noise(8192).view("f4").astype(float) * 2000 + zero).astype(dtype)

    assert better_sample_type(stored.view("<i2").reshape(1, -1, 2)) == name


@pytest.mark.parametrize("tilt_db", [6, 15, 25, -40, "null"])
def test_a_tilted_signal_that_fills_the_band_is_not_off_centre(tilt_db):
    cycles = np.fft.fftfreq(1 << 16)
    white = np.random.default_rng(2).normal(size=(len(cycles), 2)).view(complex)[:, 0]
    if tilt_db == "null":
        shape = 1 + 0.9j * np.exp(-2j * np.pi * cycles)
    else:
        shape = 10 ** (tilt_db * cycles / 20)
    assert measure_spectrum(np.fft.ifft(white * shape)).centre == 0
    cut = np.where(cycles > -0.2, 10, 0.3) * (shape if tilt_db == 6 else 1)
    assert measure_spectrum(np.fft.ifft(white * cut)).centre == pytest.approx(0.15, abs=0.02)
