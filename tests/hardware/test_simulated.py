"""Each trouble of the simulated receiver, measured from its samples."""

import numpy as np
import pytest
import scipy.signal
import scipy.stats

from hardware.simulated import Aircraft, Scene, SimulatedReceiver, default_source
from hardware.simulated.interference import Turbine
from hardware.simulated.waveforms import Waveform
from pipeline.settings.scene import parse_scene
from pipeline.simulation.radar import RadarSimulation
from recordings.source import to_complex

RATE, CARRIER_HZ, C = 256_000, 98.8e6, 299_792_458.0
DC = 0.012 - 0.007j


def heard(seconds, start_s=0.0, **fields):
    """The channels of a plain scene in 16 bits, whose clutter is one with its direct path."""
    plain = {"aircraft": (), "bits": 16, "offset": 0, "pauses": False, "clutter_range_m": 1e-3}
    scene = Scene(**plain | {"direct_db": 70, "reference_db": 80} | fields)
    blocks = SimulatedReceiver(scene, start_s + seconds).blocks(round(start_s * scene.rate_hz))
    return np.hstack([to_complex(block.raw, "ci16_le") for block in blocks]).astype(complex) - DC


def gain_of(seconds, **trouble):
    """What a trouble multiplies the surveillance channel by."""
    return heard(seconds, **trouble)[1] / heard(seconds)[1]


def db(power):
    return 10 * np.log10(power)


def power(values):
    return np.mean(np.abs(values) ** 2, axis=-1)


@pytest.mark.parametrize(
    ("ppm", "drift", "start_s", "slip"),
    [(200, 0, 0, 0), (-60, 1, 0, 0), (60, 1, 3000, 0), (0, -5, 100, 0), (37, 0, 10, 700.5)],
)
def test_an_own_clock_moves_the_sample_times_and_the_carrier(ppm, drift, start_s, slip):
    rate, offset = 2.048e6, 1234.4
    scene = {"waveform": "ofdm", "rate_hz": rate, "offset": offset, "slip": (start_s + 0.01, slip)}
    _, surveillance = heard(0.04, start_s, clock_ppm=ppm, clock_drift_ppm_per_min=drift, **scene)
    picks = np.r_[0:20_000:97, 21_000:80_000:97]  # before and after the slip, across two blocks
    own_s = start_s + (picks + slip * (picks > 20_500)) / rate
    true_s = own_s
    for _ in range(8):
        true_s = own_s - 1e-6 * (ppm * true_s + drift / 60 * true_s**2 / 2)
    positions = offset + true_s * rate
    low = int(positions[0]) - 3000
    sent = Waveform("ofdm", rate, 0, pauses=False).samples(low, low + 90_000)
    near = np.rint(positions - low).astype(int)[:, None] + np.arange(-2000, 2001)
    expected = np.sum(sent[near] * np.sinc(positions[:, None] - low - near), axis=1)
    expected *= np.exp(2j * np.pi * CARRIER_HZ * (true_s - own_s))
    actual = surveillance[picks]
    error = actual - expected * np.vdot(expected, actual) / np.vdot(expected, expected)
    # What OFDM spills past 0.465 of the rate remains. A hundredth of a sample would give -37 dB.
    assert db(power(error) / power(actual)) < -42


def test_phase_noise_is_a_random_walk_without_jumps():
    phase_deg = np.degrees(np.unwrap(np.angle(gain_of(8, phase_noise_deg=20))))
    for lag, tolerance in ((256, 0.03), (40_000, 0.3)):  # three sigma for 8000 and 51 steps
        steps = np.diff(phase_deg[::lag])
        assert np.sqrt(power(steps) * RATE / lag) == pytest.approx(20, rel=tolerance)
    assert np.abs(np.diff(phase_deg)).max() < 7 * 20 / RATE**0.5


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_hum_has_sidebands_at_multiples_of_the_mains(mains_hz):
    lines = np.abs(np.fft.fft(gain_of(1, hum_dbc=-40, hum_harmonics=3, mains_hz=mains_hz))) / RATE
    for k in (1, 2, 3):
        assert lines[[k * mains_hz, -k * mains_hz]] == pytest.approx(0.01 / k, rel=0.01)
    assert lines[4 * mains_hz] < 1e-5


def test_the_gain_steps_once_in_every_two_seconds():
    level_db = db(np.abs(gain_of(6, gain_step_db=2)) ** 2)
    assert set(level_db.round(1)) == {0, -2}
    assert list(np.flatnonzero(np.abs(np.diff(level_db)) > 1) // (2 * RATE)) == [0, 1, 2]


def test_the_reference_has_its_snr():
    reference = heard(0.5, reference_db=25)[0]
    # A constant envelope shows only the half of the noise that is in phase with it.
    assert db(power(reference) / (2 * np.var(np.abs(reference)))) == pytest.approx(25, abs=0.1)


def test_the_reference_has_three_reflections():
    scene = {"waveform": "ofdm", "rate_hz": 2.048e6}
    clean, actual = heard(0.1, **scene)[0], heard(0.1, reference_multipath_db=-10, **scene)[0]
    response = np.abs(
        scipy.signal.resample(
            np.fft.ifft(np.fft.fft(actual) * np.fft.fft(clean).conj())[:512], 4096
        )
    )
    peaks = np.sort(response[scipy.signal.find_peaks(response[80:1000], distance=24)[0] + 80])
    assert 2 * db(peaks[-3:] / response[0]) == pytest.approx([-20, -15, -10], abs=1)


def test_another_station_has_its_level_bearing_and_constant_envelope():
    scene = {"direct_db": -40, "elements": 4, "co_channel_bearing_deg": 70}
    reference, north, east, south, west = heard(1, co_channel_db=20, **scene)
    assert db(power(north) / (2 * np.var(np.abs(north)))) == pytest.approx(20, abs=0.3)
    across = 2 * np.pi * 0.6 * np.array([np.cos(np.radians(70)), np.sin(np.radians(70))])
    measured = np.array([np.vdot(south, north), np.vdot(west, east)])
    assert np.angle(measured * np.exp(-1j * across)) == pytest.approx(0, abs=0.01)
    assert abs(np.vdot(reference, north)) ** 2 / RATE**2 < 1e-3 * power(reference) * power(north)


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_sparks_have_their_mean_power_and_come_twice_a_cycle(mains_hz):
    powers = np.abs(heard(4, direct_db=-40, impulses_db=12, mains_hz=mains_hz)[1]) ** 2
    noise = np.percentile(powers.reshape(-1, 256).mean(axis=1), 40)  # between the sparks
    assert db(powers.mean() / noise - 1) == pytest.approx(12, abs=0.4)  # 400 sparks of any size
    assert (np.abs(np.fft.rfft(powers))[1:].argmax() + 1) / 4 == 2 * mains_hz


def test_a_turbine_stays_at_its_range_and_spreads_to_the_doppler_of_its_tips():
    turbine = Turbine(Scene(aircraft=()), 0)
    echo = turbine.amplitudes(0, 10 * RATE)
    assert db(power(echo) * RATE) == pytest.approx(35, abs=0.5)
    hz, density = scipy.signal.periodogram(echo[::256], 1000, "hann", return_onesided=False)
    tip_hz = 2 * np.pi * turbine.rotor_hz * turbine.tip_wavelengths
    assert 10 < tip_hz < 2 * (2 * np.pi * 50 * 16 / 60) * CARRIER_HZ / C
    shares = [density[np.abs(hz) > part * tip_hz].sum() / density.sum() for part in (0.7, 1.2)]
    assert shares[0] > 0.1 and shares[1] < 1e-3

    reference, surveillance = heard(2, direct_db=-40, turbines=1)
    matched = surveillance * echo[: 2 * RATE].conj()
    lag = np.abs(np.fft.ifft(np.fft.fft(matched) * np.fft.fft(reference).conj())).argmax()
    assert lag == pytest.approx(turbine.range_m * RATE / C, abs=1)


def test_fading_is_rayleigh_and_the_truth_follows_it():
    aircraft = Aircraft(name="A", east_m=2e4, north_m=0, snr_db=90)
    scene = Scene(aircraft=(aircraft,), fading=True)
    powers = np.abs(scene.fade(aircraft, 7.3 * np.arange(2000))) ** 2
    assert scipy.stats.kstest(powers, "expon").statistic < 0.04  # 12 scatterers are not infinity

    table = {"east_m": 2e4, "north_m": 0, "snr_db": 57}
    simulation = RadarSimulation(parse_scene({"aircraft": [table], "fading": True, "seconds": 6}))
    (truth,) = simulation.tables()[".truth.csv"].pieces
    surveillance = heard(6, aircraft=simulation.scene.aircraft, fading=True, direct_db=-40)[1]
    measured = power(surveillance.reshape(24, -1)[:, :4000])
    expected = 1 + 10 ** (truth["snr_1s_db"][:24] / 10) / RATE
    assert np.ptp(db(expected)) > 5
    assert np.ptp(db(measured / expected)) < 0.6


def test_dab_has_the_frames_of_mode_1():
    samples = Waveform("dab", 2.048e6, 3, pauses=False).samples(0, 3 * 196_608)
    assert power(samples) == pytest.approx(1, abs=0.01)
    silent = np.flatnonzero(samples == 0)
    starts = silent[np.flatnonzero(np.diff(silent) > 1)] + 1
    assert starts[1] - starts[0] == 196_608 and len(silent) == 3 * 2656
    frames = np.array([samples[n : n + 76 * 2552].reshape(76, 2552) for n in starts[:2]])
    np.testing.assert_array_equal(frames[..., :504], frames[..., -504:])
    spectra = np.fft.fft(frames[..., 504:])
    assert np.abs(spectra[..., np.r_[0, 769:1280]]).max() < 1e-3
    used = spectra[..., np.r_[-768:0, 1:769]] / np.abs(spectra[0, 0, 1])
    np.testing.assert_allclose((used[:, 1:] / used[:, :-1]) ** 4, -1, atol=1e-3)
    np.testing.assert_allclose(used[0, 0], used[1, 0], atol=1e-3)
    # Quarter turns h + n of the standard's tables, at carriers -768, -1, 1, 33, 98 and 768.
    np.testing.assert_allclose(
        used[0, 0, [0, 767, 768, 800, 865, 1535]], 1j ** np.array([1, 4, 3, 1, 4, 1]), atol=1e-3
    )


def test_dab_keeps_its_timing_at_another_rate():
    own = Waveform("dab", 2.048e6, 3, pauses=False).samples(0, 256_000)
    faster = Waveform("dab", 2.4e6, 3, pauses=False).samples(0, 300_000)
    np.testing.assert_allclose(faster[::75], own[::64], atol=1e-3)


def test_a_troubled_stream_can_start_anywhere():
    troubles = {"clock_ppm": 9, "phase_noise_deg": 30, "hum_dbc": -30, "gain_step_db": 1}
    troubles |= {"co_channel_db": 9, "impulses_db": 9, "turbines": 1, "reference_multipath_db": -9}
    np.testing.assert_array_equal(
        heard(0.25, 0.5, **troubles), heard(0.75, **troubles)[:, RATE // 2 :]
    )


def test_flags_win_over_the_rooftop_and_the_nearest_two_are_strong():
    keys = {"rooftop": True, "hum": -30, "fading": False, "clock_ppm": 0, "clutter_reach_km": 90}
    tables = [{"east_m": east_m, "north_m": 0} for east_m in (5e4, 1e4, 9e4, 3e4)]
    scene = RadarSimulation(parse_scene(keys | {"strong": 50, "aircraft": tables})).scene
    assert (scene.hum_dbc, scene.fading, scene.clock_ppm) == (-30, False, 0)
    assert (scene.phase_noise_deg, scene.offset, scene.clutter_range_m) == (10, 9000, 90e3)
    assert [each.snr_db for each in scene.aircraft] == [24, 50, 24, 50]
    assert default_source(1, rooftop=True).scene.has_own_clock
