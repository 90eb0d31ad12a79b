"""The functions on plain arrays, against direct sums and least squares in double precision."""

import logging
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import dsp
from tests.dsp.signals import noise

RATE, N, C = 200e3, 150_000, 299_792_458.0
CLUTTER = {0: 300, 3: 40j, 11: -20, 25: 8}


def scene(seed, lag=40, doppler_hz=75.0, n=N, rate=RATE, level=0.05):
    """White reference, and clutter, an echo and unit noise in the surveillance channel."""
    rng = np.random.default_rng(seed)
    wave = noise(rng, n + 200).astype(complex)
    late = lambda by: wave[200 - by : 200 - by + n]  # noqa: E731
    echo = level * late(lag) * np.exp(2j * np.pi * doppler_hz * np.arange(n) / rate)
    return late(0), sum(gain * late(by) for by, gain in CLUTTER.items()) + echo + noise(rng, n)


def least_squares_residual(reference, surveillance, lags):
    copies = np.stack([np.roll(reference, lag) for lag in lags], axis=1)[100:-100]
    target = surveillance[100:-100]
    return target - copies @ np.linalg.lstsq(copies, target, rcond=None)[0]


@pytest.mark.parametrize("canceller", ["eca-p", "ls", "eca-s"])
def test_cancelled_samples_match_least_squares(canceller):
    reference, surveillance = scene(1)
    clean = dsp.cancel_clutter(
        reference, surveillance, RATE, clutter_range_m=40e3, canceller=canceller
    )
    expected = least_squares_residual(reference, surveillance, range(28))
    assert 10 * np.log10(np.mean(np.abs(clean[100:-100] - expected) ** 2)) < -15


def test_a_long_array_is_cancelled_across_its_joins():
    reference, surveillance = scene(2, n=190_001, rate=20e3)
    clean = dsp.cancel_clutter(reference, surveillance, 20e3, clutter_range_m=400e3)
    assert np.abs(clean[100:-100]).max() < 5  # the largest of so many unit noises is about 3.5


@pytest.mark.parametrize("seed", range(4))
def test_three_calls_put_the_peak_at_the_right_metres_and_hertz(seed):
    rng = np.random.default_rng(seed)
    lag, doppler_hz = int(rng.integers(5, 150)), rng.choice([-1, 1]) * rng.uniform(10, 190)
    reference, surveillance = scene(seed, lag, doppler_hz)
    clean = dsp.cancel_clutter(reference, surveillance, RATE, clutter_range_m=40e3)
    found = dsp.cross_ambiguity(reference, clean, RATE, max_range_m=250e3, max_doppler_hz=200)
    assert found.power_db.shape == found.values.shape == (len(found.range_m), len(found.doppler_hz))
    cells = dsp.cfar(found, pfa=1e-8)
    assert np.all(cells["range_m"] == pytest.approx(lag * C / RATE))
    assert cells["doppler_hz"][0] == pytest.approx(doppler_hz, abs=0.5 * RATE / N / 1.5)
    # The sine window costs 0.9 dB, and straddling and the blocks up to 1.3 dB more.
    assert found.power_db.max() == pytest.approx(10 * np.log10(0.05**2 * N) - 1.5, abs=1.5)
    assert (
        found.power_db[cells["range_index"][0], cells["doppler_index"][0]] == found.power_db.max()
    )


def test_values_are_the_direct_sum_in_the_callers_units():
    rng = np.random.default_rng(5)
    reference = 1e-12 * noise(rng, 40_000).astype(complex)
    time_s = (np.arange(40_000) - 19_999.5) / RATE
    options = {"max_range_m": 30e3, "window": "none", "edge_loss_db": 0.003}
    doppler_hz = dsp.cross_ambiguity(reference, reference, RATE, **options).doppler_hz[20]
    echo = 3e20j * np.roll(reference, 7) * np.exp(2j * np.pi * doppler_hz * time_s)
    expected = np.vdot(reference * np.exp(2j * np.pi * doppler_hz * time_s), np.roll(echo, -7))
    found = dsp.cross_ambiguity(reference, echo, RATE, **options)
    assert found.values[7, 20] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    "saved",
    [
        lambda x: x.astype("c8"),
        lambda x: x.astype(">c16"),
        lambda x: np.repeat(x, 2)[::2],
        lambda x: x * 1e-25,
        lambda x: (x + 500 - 200j) * 1e30,
        list,
    ],
)
def test_any_complex_array_gives_the_same_detection(saved):
    reference, surveillance = scene(3)
    expected = dsp.detect(reference, surveillance, RATE, 98.8e6)
    rows = dsp.detect(saved(reference), saved(surveillance), RATE, frequency_hz=98.8e6)
    assert rows["range_m"][0] == pytest.approx(40 * C / RATE, abs=150)
    assert rows["doppler_hz"][0] == pytest.approx(75, abs=0.15)
    assert rows["snr_db"] == pytest.approx(expected["snr_db"], abs=0.01)


def test_the_callers_arrays_are_left_alone_and_keep_their_shape_and_type():
    reference, surveillance = (each.astype("c8") for each in scene(4))
    both = np.stack([surveillance, 2j * surveillance])
    before = both.copy()
    clean = dsp.cancel_clutter(reference, both, RATE)
    assert (clean.shape, clean.dtype) == (both.shape, both.dtype)
    np.testing.assert_array_equal(both, before)
    np.testing.assert_allclose(clean[1], 2j * clean[0], atol=0.02)
    assert dsp.cross_ambiguity(reference, clean, RATE).values.ndim == 3


@pytest.mark.parametrize(("at", "lost"), [(0.02, 300), (0.2, 1), (0.35, -5000), (0.8, 40)])
def test_detect_uses_the_longer_side_of_a_slip(at, lost, caplog):
    reference, surveillance = scene(6, n=N + 10_000)
    heard = np.arange(N) + 700
    heard[int(at * N) :] += lost
    with caplog.at_level(logging.WARNING):
        rows = dsp.detect(reference[:N], surveillance[heard], RATE, 98.8e6, pfa=1e-8)
    assert len(rows) == 1
    assert rows["range_m"][0] == pytest.approx(40 * C / RATE, abs=200)
    assert rows["doppler_hz"][0] == pytest.approx(75, abs=0.3)
    assert "using" in caplog.text
    assert at != 0.2 or "slip by +1 samples near 0.1" in caplog.text


def test_detect_refuses_channels_that_keep_step_for_under_half():
    reference, surveillance = scene(7, n=N + 1000)
    heard = np.arange(N) + 300 * (np.arange(N) * 3 // N)
    with pytest.raises(ValueError, match="keep step for only"):
        dsp.detect(reference[:N], surveillance[heard], RATE)


def test_cfar_keeps_its_false_alarm_rate_on_a_plain_array():
    cells = dsp.cfar(noise(np.random.default_rng(8), 500 * 400).reshape(500, 400) * 1e-20, pfa=1e-3)
    assert len(cells) == pytest.approx(200, abs=3 * 200**0.5)


def test_the_plot_has_the_peak_where_the_axes_say():
    reference, surveillance = scene(9)
    found = dsp.cross_ambiguity(reference, dsp.cancel_clutter(reference, surveillance, RATE), RATE)
    image = found.plot(Figure().subplots()).images[0]
    left, right, low, high = image.get_extent()
    rows, columns = image.get_array().shape
    row, column = np.unravel_index(image.get_array().argmax(), (rows, columns))
    assert left + (column + 0.5) / columns * (right - left) == pytest.approx(40 * C / RATE / 1e3)
    assert low + (row + 0.5) / rows * (high - low) == pytest.approx(75, abs=0.5)


GOOD = np.exp(1j * np.random.default_rng(0).uniform(0, 7, 20_000))


@pytest.mark.parametrize("function", ["cancel_clutter", "cross_ambiguity", "detect"])
@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ((GOOD.real, GOOD, RATE), "reference must hold complex samples"),
        ((GOOD, GOOD[:-1], RATE), r"shape \(20000,\)"),
        ((GOOD, np.c_[GOOD, GOOD], RATE), r"\(n_channels, 20000\)"),
        ((GOOD[:0], GOOD[:0], RATE), "n above 0"),
        ((GOOD, np.r_[GOOD[1:], np.nan], RATE), "NaN or infinite at sample 19999"),
        ((0 * GOOD, GOOD, RATE), "reference is constant"),
        ((GOOD, GOOD, -1), "rate_hz must be"),
        ((GOOD[:300], GOOD[:300], RATE), "too short"),
    ],
)
def test_bad_input_is_refused_in_one_line(function, arguments, said):
    with pytest.raises(ValueError, match=said) as refusal:
        getattr(dsp, function)(*arguments)
    assert "\n" not in str(refusal.value)
    assert "--" not in str(refusal.value)


@pytest.mark.parametrize("first", ["from dsp.cfar import Cfar", "import dsp; dsp.cfar"])
def test_cfar_is_both_the_function_and_the_package(first):
    script = f"{first}\nimport dsp.cfar, inspect\nfrom dsp.cfar import Cfar\n"
    script += "assert inspect.isfunction(dsp.cfar) and dsp.cfar.Cfar is Cfar"
    subprocess.run([sys.executable, "-c", script], check=True)
