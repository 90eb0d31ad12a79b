"""Weak peaks and persistent clutter, on peaks drawn from the textbook laws of a map's cells."""

import pickle

import numpy as np
import pytest
from scipy.stats import expon

from tracking.range_doppler import RangeDopplerTracker
from tracking.range_doppler.scenarios import straight_line
from tracking.range_doppler.weak_clutter import fade_likelihood
from tracking.range_doppler_filters import FILTERS

FIELDS = "range_m", "doppler_hz", "sigma_range_m", "sigma_doppler_hz", "snr_db"
PEAK = np.dtype([(name, "f8") for name in FIELDS])
WEAK, STRONG = -np.log([1e-3, 1e-5])  # the thresholds on exponential noise
N = 60
AIRCRAFT = straight_line(8e4, 60, 0.2, n_scans=N)


def peaks(rng, places, power):
    """Peaks near some places, with the errors of FM at their power over the noise."""
    rows = np.zeros(len(power), PEAK)
    rows["snr_db"] = 10 * np.log10(power)
    for axis, (name, scale) in enumerate((("range_m", 1400), ("doppler_hz", 0.4))):
        rows[f"sigma_{name}"] = scale / np.sqrt(power)
        rows[name] = rng.normal(places[:, axis], rows[f"sigma_{name}"])
    return rows


def noise(rng):
    count = rng.poisson(60)
    places = rng.uniform((0, -200), (250e3, 200), (count, 2))
    return peaks(rng, places, WEAK + rng.exponential(size=count))


def echo(rng, truth, snr_db, seen=range(10_000)):
    """Each scan's peak from a steady echo in complex noise, if it passes the lower threshold."""
    power = rng.noncentral_chisquare(2, 2 * 10 ** (snr_db / 10), len(truth)) / 2
    rows = peaks(rng, truth, power)
    return [rows[t : t + int(power[t] > WEAK and t in seen)] for t in range(len(truth))]


def farm(rng, n_scans=N, per_scan=16):
    """Strong detections from 15 to 18 km, and within 35 Hz."""
    counts = rng.poisson(per_scan, n_scans)
    places = [rng.uniform((15e3, -35), (18e3, 35), (count, 2)) for count in counts]
    return [peaks(rng, p, 10 ** rng.uniform(1.2, 2.4, len(p))) for p in places]


def scene(rng, *sources):
    return [np.concatenate([noise(rng), *parts]) for parts in zip(*sources, strict=True)]


def track(scans, *, weak=True, step_s=1.0, **options):
    options = {"live": False, "cpi_s": 1.0, "notch_hz": 2.0, "period_s": step_s} | options
    tracker = RangeDopplerTracker(89e6, **options)
    for t, rows in enumerate(scans):
        strong = rows["snr_db"] > 10 * np.log10(STRONG)
        tracker.update(t * step_s, rows[strong], weak=rows[~strong] if weak else None)
    tracker.finish()
    return tracker


def coverage(tracker, truth):
    """The share of scans in which the best track is within 2 km and 3 Hz."""
    counts = [0]
    for rows in tracker.tracks().values():
        errors = np.c_[rows["range_m"], rows["doppler_hz"]] - truth[rows["time_s"].astype(int)]
        counts.append((np.abs(errors) < (2000, 3)).all(axis=1).sum())
    return max(counts) / len(truth)


@pytest.mark.parametrize("live", [False, True])
def test_weak_peaks_reveal_echoes_that_detections_alone_do_not(live):
    rng = np.random.default_rng(1)
    flights = [
        straight_line(3e4 + 2e4 * i, hz, 0.1 * (i - 3.5), n_scans=N)
        for i, hz in enumerate((-90, 25, 140, -40, 70, -150, 45, 100))
    ]
    scans = scene(rng, *(echo(rng, truth, 8.0) for truth in flights))  # Pd is 0.49, and 0.13
    tracker, without = track(scans, live=live), track(scans, live=live, weak=False)
    assert len(tracker.tracks()) == len(flights)
    assert np.mean([coverage(tracker, truth) for truth in flights]) >= 0.9
    assert np.mean([coverage(without, truth) for truth in flights]) < 0.5


@pytest.mark.parametrize(
    "options",
    [
        *({"filter": name} for name in FILTERS),
        {"association": "jpda"},
        {"association": "nearest"},
        {"gate_box": (5e3, 5.0)},
    ],
    ids=str,
)
def test_every_scored_tracker_uses_weak_peaks(options):
    rng = np.random.default_rng(2)
    tracker = track(scene(rng, echo(rng, AIRCRAFT, 8.5)), **options)
    assert len(tracker.tracks()) == 1
    assert coverage(tracker, AIRCRAFT) >= 0.85


def test_m_of_n_passes_weak_peaks_over():
    rng = np.random.default_rng(3)
    scans = scene(rng, echo(rng, AIRCRAFT, 11.0))
    given, withheld = (track(scans, weak=weak, m_of_n=(3, 4)).tracks() for weak in (True, False))
    assert given
    assert pickle.dumps(given) == pickle.dumps(withheld)


def test_noise_makes_no_track_marks_no_range_and_fills_no_memory():
    rng, tracker, sizes = np.random.default_rng(4), RangeDopplerTracker(89e6, cpi_s=1.0), []
    for t in range(1500):
        assert not len(tracker.update(t, [], weak=noise(rng)))
        if t in (700, 1499):
            sizes.append(len(pickle.dumps(tracker)))
    assert tracker.persistent_ranges_m == ()
    assert sizes[1] < 1.1 * sizes[0]


def test_noise_that_overlapping_intervals_repeat_makes_no_track():
    rng = np.random.default_rng(5)
    drawn = [noise(rng)[:10] for _ in range(400)]
    drawn = [rows[rows["snr_db"] < 10.5] for rows in drawn]
    scans = [np.concatenate(drawn[t : t + 6]) for t in range(len(drawn))]  # each lasts 6 scans
    assert track(scans, step_s=0.1).tracks() == {}


def test_weak_peaks_neither_move_a_strong_track_nor_prolong_a_dead_one():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        scans = scene(rng, echo(rng, AIRCRAFT, 25.0, seen=range(10, 35)))
        (rows,), (alone,) = (track(scans, weak=weak).tracks().values() for weak in (True, False))
        assert rows["time_s"].tolist() == list(range(10, 35))
        np.testing.assert_allclose(rows["range_m"], alone["range_m"])


def test_a_track_goes_on_when_its_echo_fades_below_the_threshold():
    rng = np.random.default_rng(6)
    loud, faded = echo(rng, AIRCRAFT, 25.0, range(15)), echo(rng, AIRCRAFT, 8.0, range(15, N))
    tracker = track(scene(rng, loud, faded))
    assert len(tracker.tracks()) == 1
    assert coverage(tracker, AIRCRAFT) >= 0.9


@pytest.mark.parametrize("doppler_hz", [6, 20, 50, 100])
def test_a_weak_steady_spur_is_no_track(doppler_hz):
    rng = np.random.default_rng(7)
    spur = echo(rng, np.tile([6e4, doppler_hz], (150, 1)), 7.5)
    assert track(scene(rng, spur), live=True).tracks() == {}


def test_weak_peaks_strewn_along_one_doppler_are_no_track():
    rng = np.random.default_rng(12)
    places = [np.c_[rng.uniform(2e3, 14e3, 2), [59, 59]] for _ in range(200)]
    line = [peaks(rng, pair, rng.uniform(WEAK, STRONG, 2)) for pair in places]
    assert track(scene(rng, line), live=True).tracks() == {}


@pytest.mark.parametrize("offset", [(15.8e3, 0), (0, 50), (0, -7), (500, 1.5)])
def test_a_weak_copy_of_an_aircraft_is_no_track(offset):
    rng = np.random.default_rng(8)
    copy = echo(rng, AIRCRAFT + offset, 7.5)
    assert len(track(scene(rng, echo(rng, AIRCRAFT, 30.0), copy)).tracks()) == 1


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("per_scan", [2, 16])
def test_a_wind_farm_is_named_and_makes_no_track(live, per_scan):
    rng = np.random.default_rng(9)
    tracker = track(scene(rng, farm(rng, 200, per_scan)), live=live)
    assert tracker.tracks() == {}
    ((near_m, far_m),) = tracker.persistent_ranges_m
    assert (near_m, far_m) == pytest.approx((15e3, 18e3), abs=1000)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize(("doppler_hz", "hidden"), [(70, False), (30, False), (30, True)])
def test_an_aircraft_keeps_its_track_through_a_wind_farm(doppler_hz, hidden, live):
    rng = np.random.default_rng(10)
    truth = straight_line(16.5e3, doppler_hz, 0.05, n_scans=80)
    seen = np.flatnonzero(~(hidden & (np.abs(truth[:, 0] - 16.5e3) < 1500)))
    tracker = track(scene(rng, farm(rng, 80), echo(rng, truth, 20.0, seen)), live=live)
    assert len(tracker.tracks()) == 1
    assert coverage(tracker, truth) >= 0.95


def test_a_strong_echo_whose_range_ignores_its_doppler_is_no_track():
    rng = np.random.default_rng(11)
    tracker = track(scene(rng, echo(rng, np.tile([4e4, 25.0], (200, 1)), 16.0)))
    assert tracker.tracks() == {}
    assert [near <= 4e4 <= far for near, far in tracker.persistent_ranges_m] == [True]


def test_bad_weak_peaks_are_refused_and_change_nothing():
    tracker = RangeDopplerTracker(89e6)
    with pytest.raises(ValueError, match="NaN, infinite"):
        tracker.update(0, [], weak=[[np.nan, 1.0]])
    assert not len(tracker.update(0, [], weak=[[1e4, 1.0]]))  # which states no sigmas


@pytest.mark.parametrize(("snr_db", "usual_db"), [(9, 12), (10, 25), (14.9, 15)])
def test_a_fade_is_weighed_by_rayleighs_law(snr_db, usual_db):
    power, usual = 10 ** (snr_db / 10), 10 ** (usual_db / 10)
    expected = expon.pdf(power, scale=usual) / expon.pdf(power, scale=power)
    assert fade_likelihood(snr_db, usual_db) == pytest.approx(expected)
