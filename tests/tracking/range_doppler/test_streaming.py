import doctest
import inspect
import pickle

import numpy as np
import pytest

from tracking.range_doppler import RangeDopplerTracker, estimation, models, streaming
from tracking.range_doppler.scenarios import Radar, flight, straight_line
from tracking.range_doppler_filters import FILTERS, FilterSettings

CARRIER_HZ = 89e6
SHARP = Radar(pd=1, false_per_scan=0, sigma_range_m=100.0)
STATED = {"sigma_range_m": 100.0, "sigma_doppler_hz": 0.1}
TRUTH = straight_line(8e4, 60, 0.1, n_scans=40)
SCANS = [z[:, :2] for z in SHARP.scans(np.random.default_rng(1), [TRUTH])]


def fields(**columns):
    return np.rec.fromarrays(np.broadcast_arrays(*columns.values()), names=list(columns))


def follow(scans, **options):
    tracker = RangeDopplerTracker(CARRIER_HZ, **options)
    for t, scan in enumerate(scans):
        tracker.update(t, scan)
    tracker.finish()
    return tracker


@pytest.mark.parametrize("module", [streaming, estimation])
def test_the_examples(module):
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed


@pytest.mark.parametrize("live", [True, False])
@pytest.mark.parametrize("name", FILTERS)
def test_every_filter_follows_an_aircraft(name, live):
    (rows,) = follow(SCANS, filter=name, live=live, **STATED).tracks().values()
    assert rows["time_s"].tolist() == list(range(40))
    errors = np.column_stack([rows["range_m"], rows["doppler_hz"]]) - TRUTH
    assert (np.sqrt(np.mean(errors[10:] ** 2, axis=0)) < (100, 0.1)).all()  # one detection's noise


@pytest.mark.parametrize("name", FILTERS)
def test_an_entry_passes_its_filter_every_keyword_with_the_same_default(name):
    _, *taken = inspect.signature(getattr(models, FILTERS[name].function)).parameters.values()
    passed = {keyword: getattr(FilterSettings(), keyword) for keyword in FILTERS[name].keywords}
    assert passed == {parameter.name: parameter.default for parameter in taken}


def test_fields_are_read_by_name_and_bearings_in_degrees():
    scans = [
        fields(snr_db=20, bearing_deg=-10, doppler_hz=z[:, 1], other=1, range_m=z[:, 0], **STATED)
        for z in SCANS
    ]
    rows, plain = follow(scans).tracks()[1], follow(SCANS, **STATED).tracks()[1]
    np.testing.assert_allclose(rows["range_m"], plain["range_m"])
    for name, value in (
        ("snr_db", 20),
        ("bearing_deg", 350),
        ("echo_bearing_deg", 350),
        ("sigma_echo_bearing_deg", 3),
    ):
        np.testing.assert_allclose(rows[name], value)
        assert np.isnan(plain[name]).all()


def test_rows_come_in_their_own_scan_though_no_noise_is_stated():
    tracker = RangeDopplerTracker(CARRIER_HZ)
    assert tracker.tracks() == {}
    returned = [tracker.update(t, z) for t, z in enumerate(SCANS)]
    assert [rows["time_s"].tolist() for rows in returned[8:]] == [[t] for t in range(8, 40)]
    assert len(tracker.finish()) == len(tracker.finish()) == 0
    assert tracker.tracks()[1].tobytes() == np.concatenate(returned).tobytes()
    with pytest.raises(ValueError, match="has finished"):
        tracker.update(40, [])


@pytest.mark.parametrize("live", [True, False])
@pytest.mark.parametrize("noise", [(1874.0, 0.1), (60.0, 0.8), (20.0, 2.0)])
def test_unstated_noise_is_learnt_in_clutter(noise, live):
    rng = np.random.default_rng(2)
    flights = [flight(rng, nearest_m=45e3) for _ in range(5)]
    scans = Radar(sigma_range_m=noise[0], sigma_doppler_hz=noise[1]).scans(rng, flights)
    tracker = follow([z[:, :2] for z in scans], live=live)
    # Some 200 samples give 5%, and the estimate errs wide by 7%.
    np.testing.assert_allclose(tracker.estimated_sigmas, noise, rtol=0.25)
    assert sum(len(rows) >= 80 for rows in tracker.tracks().values()) == len(tracker.tracks()) == 5


def test_noise_is_learnt_from_a_target_that_comes_late_and_memory_stays_bounded():
    rng, tracker = np.random.default_rng(3), RangeDopplerTracker(CARRIER_HZ, keep_rows=False)
    truth, sizes = straight_line(8e5, 60, 0, n_scans=1600), []
    for t, target in enumerate(truth):
        tracker.update(t, rng.normal([target], (100, 0.1)) if t > 330 else [[1e3 * (t % 97), -t]])
        if t in (1000, 1599):
            sizes.append(len(pickle.dumps(tracker)))
    np.testing.assert_allclose(tracker.estimated_sigmas, (100, 0.1), rtol=0.25)
    assert sizes[1] - sizes[0] < 10_000  # the rows alone would add 50 kB
    with pytest.raises(ValueError, match="keep_rows=True"):
        tracker.tracks()


def test_an_intervals_length_puts_a_floor_under_the_sigmas():
    scans = [
        fields(range_m=[r], doppler_hz=f, sigma_range_m=0, sigma_doppler_hz=0) for r, f in TRUTH
    ]
    first = follow(scans, cpi_s=0.5, smooth=False).tracks()[1][0]
    assert first["sigma_range_m"] == pytest.approx(5)
    assert first["sigma_doppler_hz"] == pytest.approx(np.hypot(0.04, 0.025 / 3.3685), rel=1e-4)


@pytest.mark.parametrize(
    ("gap", "count"), [({}, 2), ({"skipped": True}, 1), ({"bandwidth_hz": 1e3}, 1)]
)
def test_misses_count_for_less_when_the_radar_is_blind_or_the_programme_silent(gap, count):
    tracker = RangeDopplerTracker(CARRIER_HZ, m_of_n=(3, 4), **STATED)
    for t, z in enumerate(SCANS):
        tracker.update(t, [], **gap) if 15 <= t < 22 else tracker.update(t, z, bandwidth_hz=3e4)
    assert len(tracker.tracks()) == count


@pytest.mark.parametrize("live", [True, False])
@pytest.mark.parametrize(
    ("time_s", "scan", "message"),
    [
        (19, [], "must rise"),
        (np.nan, [], "finite"),
        (20, [[1e4, np.nan]], "NaN"),
        (20, [[np.inf, 1]], "infinite"),
        (20, [1e4, 5], r"\(n, 2\)"),
        (20, np.ones((2, 3)), r"\(2, 3\)"),
        (20, [[1, 2], [3]], "unequal"),
        (20, [[1j, 2]], "complex"),
        (20, None, "object"),
        (20, fields(range_km=[1], doppler_hz=1), "range_km"),
        (20, fields(range_m=[[1]], doppler_hz=1), r"\(1, 1\)"),
        (20, fields(range_m=[1], doppler_hz=1, sigma_range_m=-1), "negative"),
    ],
)
def test_a_bad_scan_is_refused_in_one_line_and_changes_nothing(time_s, scan, message, live):
    tracker = RangeDopplerTracker(CARRIER_HZ, live=live)
    for t, z in enumerate(SCANS[:20]):
        tracker.update(t, z)
    before = pickle.dumps(tracker)
    with pytest.raises(ValueError, match=message) as refusal:
        tracker.update(time_s, scan)
    assert "\n" not in str(refusal.value)
    assert pickle.dumps(tracker) == before


@pytest.mark.parametrize(
    "bad",
    [
        {"frequency_hz": 0},
        {"frequency_hz": None},
        {"filter": "particle"},
        {"smooth": True, "filter": "polynomial"},
        {"sigma_range_m": np.nan},
        {"cpi_s": -1},
        {"notch_hz": -1},
        {"jerk_sigma": 0},
        {"period_s": np.inf},
        {"forgetting": 1.1},
        {"fading": 1},
        {"degree": 3},
        {"degree": 2.0},
    ],
)
def test_bad_settings_are_refused_by_name(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        RangeDopplerTracker(**{"frequency_hz": CARRIER_HZ} | bad)
