"""Each trouble is added to a scene whose noise is known, so the floor to expect is known too."""

import numpy as np
import pytest

from dsp import detect
from dsp.clutter.synthesis import ClutterModel
from dsp.correlation import MARGIN, plan_blocks
from dsp.radar.aligned import AlignedSamples
from dsp.radar.cancelling import cancel
from dsp.radar.plan import IntervalShape, Remedies, plan_radar
from dsp.samples import Samples
from numerics.codes import FloorLimit
from tests.dsp.signals import band_limited, delayed, echo, noise

RATE, N = 256e3, 128_000
T = np.arange(N) / RATE
LAG, DOPPLER_HZ, SNR_DB = 60, 77.0, 28.0


def programme(rng):
    return np.exp(1j * np.cumsum(0.5 * band_limited(noise(rng, N), 0.08).real))


class Scene:
    """A direct path 40 dB over unit noise, two hills and an aircraft."""

    def __init__(self, seed, elements=1):
        self.rng = rng = np.random.default_rng(seed)
        self.sent = x = programme(rng)
        self.heard = self.towards(elements) * 100 * x
        self.heard += self.towards(elements) * (15 * np.roll(x, 7) + 5j * np.roll(x, 23))
        self.heard += self.towards(elements) * echo(x, LAG, DOPPLER_HZ / RATE, SNR_DB)

    def towards(self, elements):
        return np.exp(2j * np.pi * self.rng.random((elements, 1)))

    def cancel(self, max_range_m=150e3, **remedies):
        """The report, and the aircraft's cell and the highest other one over the map's floor."""
        heard = self.heard + noise(self.rng, *self.heard.shape)
        plan = plan_radar(
            IntervalShape(rate_hz=RATE, n_samples=N, n_surveillance=len(heard)),
            max_range_m=max_range_m,
            remedies=Remedies(clean_reference=False, **remedies),
        )
        samples = np.vstack([self.sent, heard]).astype(np.complex64)
        correlations, report = cancel(plan, AlignedSamples(samples, np.zeros(len(heard))))
        power = (np.abs(plan.transform(correlations.cross)) ** 2).mean(axis=0)
        self.floor_db = 10 * np.log10(power[min(MARGIN + 2 * LAG, len(power) - 1) :].mean())
        power_db = 10 * np.log10(power / np.median(power) * (np.log(2) if len(heard) == 1 else 1))
        near = np.abs(plan.doppler_hz - DOPPLER_HZ) < 8
        return report, power_db[MARGIN + LAG, near].max(), power_db[:, ~near].max()


def hum(mains_hz, dbc):
    phase = 2 * np.pi * mains_hz * T
    return 1 + 2 * 10 ** (dbc / 20) * (np.cos(phase) + 0.5j * np.cos(2 * phase))


def wander(rng, deg_in_a_second):
    steps = rng.standard_normal(1001) * np.radians(deg_in_a_second) * np.sqrt(T[-1] / 1000)
    return np.interp(T, np.linspace(0, T[-1], 1001), np.cumsum(steps))


def sparks(rng, db):
    return (100 * T % 1 < 0.01) * noise(rng, N) * 10 ** (db / 20 + 1)


def add_hum(scene):
    scene.heard *= hum(50, -35)


def add_wander(scene):
    scene.heard *= np.exp(1j * wander(scene.rng, 30))


def add_step(scene):
    scene.heard *= np.where(T > 0.21, 1.1 * np.exp(0.2j), 1)


def add_far_hill(scene):
    scene.heard += 5 * delayed(scene.sent, 301.4) + 4j * delayed(scene.sent, 250)


def add_station(scene):
    scene.heard += 10 * scene.towards(len(scene.heard)) * programme(scene.rng)


def add_sparks(scene):
    scene.heard += sparks(scene.rng, 15)


TROUBLES = {
    "hum": (add_hum, "follow_gain", FloorLimit.CHANNEL),
    "wander": (add_wander, "follow_gain", FloorLimit.CHANNEL),
    "step": (add_step, "follow_gain", FloorLimit.CHANNEL),
    "far hill": (add_far_hill, "extend_clutter", FloorLimit.CLUTTER),
    "station": (add_station, "remove_interference", FloorLimit.INTERFERENCE),
    "sparks": (add_sparks, "blank_impulses", FloorLimit.IMPULSES),
}
WON = "gain_won_db", "far_clutter_won_db", "interference_won_db", "impulses_won_db"
NOISE_PEAK_DB = 13  # the highest of 40 000 cells of noise passes it once in 10 000 maps


@pytest.fixture(scope="module")
def clean_db():
    return Scene(1).cancel()[1]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("elements", [1, 3])
def test_a_clean_scene_is_left_alone(seed, elements):
    report, _, _ = Scene(seed, elements).cancel()
    assert np.isnan([getattr(report, name) for name in WON]).all()
    assert report.floor_db < 0.7 and report.floor_limit == FloorLimit.RECEIVER


@pytest.mark.parametrize("name", TROUBLES)
def test_a_remedy_gives_back_the_clean_scene(name, clean_db):
    scene = Scene(1)
    TROUBLES[name][0](scene)
    report, aircraft_db, other_db = scene.cancel()
    loss_db = 3 if name == "station" else 0  # half of the echo goes with the station's phase
    assert aircraft_db == pytest.approx(clean_db - loss_db, abs=1.5)
    assert other_db < NOISE_PEAK_DB + 1
    assert report.floor_db == pytest.approx(loss_db, abs=1.5)


@pytest.mark.parametrize("name", TROUBLES)
def test_without_its_remedy_a_trouble_is_named(name):
    add, switch, limit = TROUBLES[name]
    add(scene := Scene(2))
    left = scene.cancel(**{switch: False})[0]
    assert left.floor_limit == limit and left.floor_db > 6


@pytest.mark.parametrize("name", ["hum", "far hill", "station", "sparks"])
def test_a_remedy_claims_what_the_map_gains(name):
    """Wander and steps are left out: they raise the map's near ranges far more than the rest."""
    add, switch, _ = TROUBLES[name]
    with_it, without = Scene(2), Scene(2)
    add(with_it), add(without)
    mended, _ = with_it.cancel()[0], without.cancel(**{switch: False})
    won_db = np.nanmax([getattr(mended, name) for name in WON])
    assert won_db == pytest.approx(without.floor_db - with_it.floor_db, abs=1.5)


@pytest.mark.parametrize("seed", range(3))
def test_all_troubles_at_once(seed, clean_db):
    scene = Scene(seed)
    for add in add_far_hill, add_station, add_hum, add_wander, add_sparks:
        add(scene)
    _, aircraft_db, other_db = scene.cancel()
    assert aircraft_db > clean_db - 6 and other_db < NOISE_PEAK_DB + 2


@pytest.mark.parametrize("mains_hz", [49.97, 60.04])
def test_hum_and_wander_are_measured(mains_hz):
    scene, phase = Scene(3), wander(np.random.default_rng(4), 10)
    scene.heard *= hum(mains_hz, -40) * np.exp(1j * phase)
    report, _, _ = scene.cancel()
    assert report.mains_hz == pytest.approx(mains_hz, abs=0.3)
    assert report.hum_dbc == pytest.approx(-40, abs=2)
    assert report.wander_deg == pytest.approx(np.degrees(phase.std()), rel=0.15)


def test_the_blind_zone_ends_where_the_signal_is_half_unlike_itself():
    scene = Scene(3)
    add_hum(scene)
    lags = scene.cancel()[0].blind_range_m * RATE / 299_792_458
    likeness = abs(np.vdot(scene.sent, delayed(scene.sent, lags))) / N
    assert likeness**2 == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("snr_db", [24, 36, 50])
@pytest.mark.parametrize("range_m", [2500, 4000, 7000])
def test_following_the_gain_neither_moves_nor_repeats_a_near_echo(range_m, snr_db):
    rng = np.random.default_rng([range_m, snr_db])
    bass = band_limited(noise(rng, N), 0.002).real
    treble = band_limited(noise(rng, N), 0.08).real
    sent = np.exp(1j * np.cumsum(0.35 * bass / bass.std() + 0.25 * treble / treble.std()))
    heard = 100 * sent + echo(sent, range_m / 299_792_458 * RATE, 33 / RATE, snr_db)
    heard += 15 * np.roll(sent, 14) + 12j * np.roll(sent, 29)  # hills, which would cast ghosts
    heard = heard * hum(50, -40) * np.exp(1j * wander(rng, 20)) + noise(rng, N)
    rows = detect(sent, heard, RATE, frequency_hz=100e6)
    (row,) = rows[rows["snr_db"] > NOISE_PEAK_DB]
    assert row["doppler_hz"] == pytest.approx(33, abs=0.5)
    assert row["range_m"] == pytest.approx(range_m, abs=3 * row["sigma_range_m"])
    assert row["sigma_range_m"] < 600


def test_an_array_nulls_noise_that_has_no_steady_envelope():
    scene = Scene(5, elements=4)
    clean_db = Scene(5, elements=4).cancel()[1]
    scene.heard += 30 * scene.towards(4) * noise(scene.rng, N)
    report, aircraft_db, _ = scene.cancel()
    assert aircraft_db > clean_db - 3.5  # the null takes one of four dimensions, and a little more
    assert report.interference_won_db == pytest.approx(30 - 1.2, abs=1.5)


def test_an_array_keeps_an_aircraft_in_the_direction_of_a_station():
    def aircraft_db(station):
        scene = Scene(5, elements=4)
        towards = scene.towards(4)
        scene.heard = 100 * scene.towards(4) * scene.sent + station * towards * programme(scene.rng)
        scene.heard += towards * echo(scene.sent, LAG, DOPPLER_HZ / RATE, SNR_DB)
        return scene.cancel()[1]

    assert aircraft_db(10) > aircraft_db(0) - 5  # 3 dB go with the station; a null would take 26


def test_a_very_strong_echo_is_not_taken_for_a_station():
    scene = Scene(6)
    scene.heard += echo(scene.sent, LAG, DOPPLER_HZ / RATE, 68)
    report, _, _ = scene.cancel()
    assert np.isnan(report.interference_won_db) and np.isnan(report.far_clutter_won_db)
    assert report.floor_limit == FloorLimit.ECHOES


def test_blanking_makes_no_copies_of_a_strong_echo():
    scene = Scene(7)
    scene.sent = x = band_limited(noise(scene.rng, N))  # which has no copies of its own
    gaps = (100 * T % 1 < 0.08) * noise(scene.rng, N) * 30  # plain gaps would give -21 dB
    scene.heard = (100 * x + echo(x, LAG, DOPPLER_HZ / RATE, 45) + gaps)[None]
    _, aircraft_db, other_db = scene.cancel()
    assert aircraft_db > 41 and other_db < aircraft_db - 23  # the sine window's own sidelobes


@pytest.mark.parametrize("extend", [True, False])
def test_clutter_beyond_a_short_map_is_cancelled(extend):
    scene = Scene(8)
    scene.heard += 10 * np.roll(scene.sent, 110)  # 129 km, within the default clutter range
    report, aircraft_db, _ = scene.cancel(max_range_m=80e3, extend_clutter=extend)
    assert report.far_clutter_m > 128e3 and report.floor_db < 1 and aircraft_db > SNR_DB - 8


def test_the_clutter_model_is_the_direct_sum():
    rng, grid = np.random.default_rng(9), plan_blocks(20_000, 30, 1e-3, 0.3)
    x, taps = noise(rng, 20_000), noise(rng, 2, 2, 25)
    functions = np.c_[np.ones(grid.n_blocks), grid.times].astype(np.float32)
    model, samples = ClutterModel(grid, functions, taps), Samples.of(np.array([x, x, x]))
    span = grid.n_blocks * grid.block
    t = (np.arange(len(x)) + 0.5 - grid.first_sample) / span - 0.5
    each = [[np.convolve(x, h)[MARGIN : MARGIN + len(x)] for h in pair] for pair in taps]
    expected = np.array([still + t * moving for still, moving in each])

    assert np.abs(model.whole(samples) - expected)[:, 1100:-1100].max() < 1e-3
    stretches = model.stretches(samples, np.array([5000]), 3)[1]
    assert stretches[:, 0, 1] == pytest.approx(expected[:, 5001], abs=1e-3)
