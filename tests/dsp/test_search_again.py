import numpy as np
import pytest

from dsp.cfar import Cfar
from dsp.correlation import MARGIN, correlate_blocks
from dsp.echoes.model import EchoPath
from dsp.echoes.spread import SIDE_TAPS, SpreadPath
from dsp.radar.cancelling import Correlations
from dsp.radar.centroiding import Centroider
from dsp.radar.mapping import HitFinder, form_maps
from dsp.radar.plan import IntervalShape, Remedies, plan_radar
from tests.dsp.signals import band_limited, delayed, echo, fm, noise

N = 1 << 16  # in one second, so that cycles are hertz
STEP_M = 299_792_458 / N
T = np.arange(N) / N - 0.5


def mapped(reference, *heard, search_again=True, frequency_hz=None, followed_hz=0):
    plan = plan_radar(
        IntervalShape(rate_hz=N, n_samples=N, n_surveillance=len(heard), frequency_hz=frequency_hz),
        max_range_m=100 * STEP_M,
        clutter_range_m=50 * STEP_M,
        max_doppler_hz=100,
        remedies=Remedies(search_again=search_again),
    )
    cross, auto = correlate_blocks(np.array([reference, *heard]), plan.grid)
    plan.canceller.cancel(cross, auto)
    direct = np.eye(1, plan.grid.n_lags, MARGIN, np.complex64)
    correlations = Correlations(cross, auto, 0.0, gain_cutoff=followed_hz / N, clutter=direct)
    return plan, correlations, form_maps(plan, correlations)


def detected(plan, correlations, maps, max_echoes=40):
    """Each detection's delay and Doppler, strongest first."""
    hits = HitFinder(plan, Cfar(pfa=1e-7, looks=len(maps.maps)))(maps)
    rows = Centroider(plan, max_echoes=max_echoes)(correlations, maps, hits, 0.0)
    return np.c_[rows["range_m"] / STEP_M, rows["doppler_hz"]]


def assert_subtracted(plan, hz, maps, plain, without):
    """All that may stay is due to the echo's turn within a block, whose variance is x^2 / 12."""
    share = (2 * np.pi * hz * plan.grid.short_block / N) ** 2 / 12
    least = without.noise_floors + share * (plain.noise_floors - without.noise_floors)
    assert (10 * np.log10(maps.noise_floors / least) < 0.7).all()  # a floor is known to 0.2 dB


def restless(reference, delay, hz, snr_db):
    """An echo that fades, accelerates, jerks, and is spread over three taps."""
    spread = reference + 0.1j * np.roll(reference, 1) - 0.05 * np.roll(reference, -2)
    gain = (1 + 0.8 * T - 1.5j * T**2) * np.exp(2j * np.pi * (1.2 * T**2 + 0.5 * T**3))
    return gain * echo(spread, delay, hz / N, snr_db)


@pytest.mark.parametrize(("hz", "snr_db"), [(23.3, 45), (-61.0, 55), (4.2, 55), (17.0, 60)])
def test_what_a_strong_echo_hid_is_found_and_nothing_else(hz, snr_db):
    rng = np.random.default_rng(0)
    x = fm(rng, N)
    rest = 30 * x + echo(x, 44, -33 / N, 19) + noise(rng, N)
    heard = rest + restless(x, 30.4, hz, snr_db)
    plain = mapped(x, heard, search_again=False)
    assert len(detected(*plain)) != 2
    plan, correlations, maps = mapped(x, heard)
    assert_subtracted(plan, hz, maps, plain[2], mapped(x, rest)[2])
    found = detected(plan, correlations, maps)
    np.testing.assert_allclose(found, [(30.4, hz), (44, -33)], atol=0.7)


def test_the_map_shows_the_echo_at_its_height_without_sidelobes():
    rng = np.random.default_rng(1)
    x = fm(rng, N)
    heard = echo(x, 30, 17 / N, 50) + noise(rng, N)
    plan, correlations, maps = mapped(x, heard)
    _, untouched, plain = mapped(x, heard, search_again=False)
    np.testing.assert_array_equal(correlations.cross, untouched.cross)
    peak = np.unravel_index(plain.power.argmax(), plain.power.shape)
    assert maps.maps[0][peak] == pytest.approx(plain.maps[0][peak], rel=0.05)
    away = np.abs(plan.doppler_hz - 17) > 3.5
    assert plain.power[:, away].max() > 100
    assert maps.power[:, away].max() < 16  # noise passes that in one of 200 such maps


def test_an_echo_that_walks_in_range_is_subtracted_in_every_channel():
    rng = np.random.default_rng(2)
    x, hz, walk = band_limited(noise(rng, N)), 80, -3.0
    nodes = np.linspace(-0.5, 0.5, 49)
    walking = sum(
        np.clip(1 - 48 * np.abs(T - t), 0, None) * delayed(x, 40 + walk * t) for t in nodes
    )
    strong = echo(walking, 0, hz / N, 55)
    heard = [phase * strong + noise(rng, N) for phase in (1, 0.5j)]
    plan, correlations, maps = mapped(x, *heard, frequency_hz=-N * hz / walk)
    plain = mapped(x, *heard, search_again=False)[2]
    assert_subtracted(plan, hz, maps, plain, mapped(x, *noise(rng, 2, N))[2])
    peaks = maps.maps[:, 40 + MARGIN, np.abs(plan.doppler_hz - hz).argmin()]
    assert peaks[1] / peaks[0] == pytest.approx(0.5j, abs=0.01)
    np.testing.assert_allclose(detected(plan, correlations, maps), [(40, hz)], atol=0.3)


@pytest.mark.parametrize(("delay", "hz"), [(30, 26), (45, 20)])
def test_a_weaker_neighbour_is_not_swallowed(delay, hz):
    rng = np.random.default_rng(3)
    x = fm(rng, N)
    heard = echo(x, 30, 20 / N, 50) + echo(x, delay, hz / N, 30) + noise(rng, N)
    np.testing.assert_allclose(detected(*mapped(x, heard)), [(30, 20), (delay, hz)], atol=0.7)


def test_multipath_in_the_reference_gives_a_strong_echo_no_ghost():
    rng = np.random.default_rng(4)
    x = band_limited(noise(rng, N))
    found = detected(*mapped(x + 0.02 * np.roll(x, 4), echo(x, 70, 31 / N, 55) + noise(rng, N)))
    np.testing.assert_allclose(found, [(70, 31)], atol=0.2)


def test_what_following_the_gain_took_leaves_no_ghost_at_the_direct_path():
    rng = np.random.default_rng(5)
    x = fm(rng, N)
    heard = echo(x, 9, 21 / N, 50) + noise(rng, N)
    slow = np.abs(np.fft.fftfreq(N, 1 / N)) < 150
    heard -= x * np.fft.ifft(np.fft.fft(heard * x.conj()) * slow)
    plan, correlations, maps = mapped(x, heard, followed_hz=150)
    assert maps.power[:, np.abs(plan.doppler_hz - 21) > 3.5].max() < 20
    np.testing.assert_allclose(detected(plan, correlations, maps), [(9, 21)], atol=0.7)


def test_clutter_in_the_notch_does_not_use_up_the_echoes():
    rng = np.random.default_rng(6)
    x = band_limited(noise(rng, N))
    hills = sum(echo(x, delay, 0, 26 + delay / 20) for delay in (65, 72, 80, 88, 95))
    heard = hills + echo(x, 20, 40 / N, 22) + echo(x, 35, -15 / N, 19) + noise(rng, N)
    found = detected(*mapped(x, heard), max_echoes=3)
    np.testing.assert_allclose(found, [(20, 40), (35, -15)], atol=0.3)


def test_a_map_without_sidelobes_is_left_alone():
    rng = np.random.default_rng(7)
    x = band_limited(noise(rng, N))
    heard = echo(x, 20, 40 / N, 22) + noise(rng, N)
    plain = mapped(x, heard, search_again=False)[2]
    np.testing.assert_array_equal(mapped(x, heard)[2].maps, plain.maps)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_scale_of_the_samples_does_not_matter(scale):
    rng = np.random.default_rng(8)
    x = fm(rng, N)
    heard = restless(x, 30.4, 23, 55) + echo(x, 44, -33 / N, 19) + noise(rng, N)
    found = detected(*mapped(scale * x, scale * heard))
    np.testing.assert_allclose(found, [(30.4, 23), (44, -33)], atol=0.7)


def test_a_strong_tone_is_not_taken_for_strong_echoes():
    rng = np.random.default_rng(9)
    x = band_limited(noise(rng, N)) + 0.3 * np.exp(2j * np.pi * 900 * T)  # with a pilot
    heard = 3 * np.exp(2j * np.pi * 931 * T) + noise(rng, N)
    maps = mapped(x, heard)[2]
    assert maps.power.max() > 3000
    assert maps.search is None


def test_a_spread_path_follows_a_swept_carrier():
    rng = np.random.default_rng(8)
    x, hz, sweep = np.exp(2j * np.pi * rng.random(N)), 20.0, 9.0
    heard = np.roll(x, 30) * np.exp(2j * np.pi * (hz * T + sweep * T**2 / 2))
    plan = mapped(x, heard, search_again=False)[0]
    cross, _ = correlate_blocks(np.array([x, heard]), plan.grid)
    path = EchoPath(30 + MARGIN, hz * plan.span_s, sweep * plan.span_s**2, 0.0)
    middle = SpreadPath(path, plan.transform).read(cross, 0)[0, 2:-2, SIDE_TAPS]
    assert np.abs(np.angle(middle / middle.mean())).max() < 0.1
