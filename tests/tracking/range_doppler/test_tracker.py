import pickle
from collections import defaultdict

import numpy as np
import pytest

from tracking.range_doppler import Rules, Segment, Stretch, Tracker, models
from tracking.range_doppler.noise import estimate_noise
from tracking.range_doppler.scenarios import WAVELENGTH_M, Radar, flight, straight_line

IMM = models.imm(WAVELENGTH_M)
SHARP = Radar(pd=1, false_per_scan=0, sigma_range_m=100.0)


def track(scans, rules=None, pd_scale=None, **options):
    """Each track's rows of time, range and Doppler."""
    tracker = Tracker(IMM, rules or Rules(), wavelength_m=WAVELENGTH_M, **options)
    pd_scale = np.ones(len(scans)) if pd_scale is None else pd_scale
    segments = [p for t, z in enumerate(scans) for p in tracker.step(t, z, pd_scale=pd_scale[t])]
    rows = defaultdict(list)
    for segment in segments + tracker.finish():
        rows[segment.track_id].extend(np.column_stack([segment.time_s, segment.state[:, :2]]))
    return [np.array(parts) for parts in rows.values()]


def errors(rows, truth):
    return rows[:, 1:] - truth[rows[:, 0].astype(int)]


def seconds_on(rows, truth, gate=(2000, 3)):
    return int((np.abs(errors(rows, truth)) < gate).all(axis=1).sum())


def held(tracks, truth, gate=(2000, 3)):
    return max(seconds_on(rows, truth, gate) for rows in tracks) >= 80


@pytest.mark.parametrize("association", ["global", "jpda"])
def test_thesis_scenario_is_held_accurately(association):
    rng = np.random.default_rng(1)
    kept, late, n_tracks = [], [], 0
    for _ in range(6):
        flights = [flight(rng, turn_deg_s=1.5 * (i % 2)) for i in range(10)]
        tracks = track(Radar().scans(rng, flights), Rules(association=association))
        n_tracks += len(tracks)
        for truth in flights:
            best = max(tracks, key=lambda rows, truth=truth: seconds_on(rows, truth))
            kept.append(held([best], truth))
            late.extend(errors(best, truth)[best[:, 0] >= 50, 0])
    assert np.mean(kept) >= 0.9
    assert np.sqrt(np.mean(np.square(late))) <= 300
    assert n_tracks <= 62


def test_clutter_alone_makes_no_track_even_when_it_is_bunched():
    rng = np.random.default_rng(2)
    scans = [Radar().scan(rng, np.zeros((0, 2))) for _ in range(1000)]
    for z in scans:
        z[:8, :2] = rng.uniform((0, -20), (25e3, 20), z[:8, :2].shape)
    assert track(scans) == []


@pytest.mark.parametrize("slope", [0.5, 0.1])
def test_crossing_targets_keep_their_identities(slope):
    rng = np.random.default_rng(3)
    flights = [straight_line(8e4, 50, sign * slope) for sign in (1, -1)]
    runs = [track(Radar().scans(rng, flights)) for _ in range(20)]
    assert np.mean([all(held(run, truth, (2000, 1)) for truth in flights) for run in runs]) >= 0.95


@pytest.mark.parametrize("told", [True, False])
def test_a_target_keeps_its_identity_through_20_s_in_the_notch(told):
    rng = np.random.default_rng(4)
    truth, radar = straight_line(8e4, 0, 0.5), Radar(notch_hz=5)
    runs = [track(radar.scans(rng, [truth]), notch_hz=5 * told) for _ in range(20)]
    assert np.mean([held(run, truth) for run in runs]) >= 0.95


def test_a_sharp_roll_does_not_break_a_track():
    rng = np.random.default_rng(5)
    truth = np.vstack([straight_line(8e4, 50, 0)[:50], straight_line(8e4, 50, -5)[50:]])
    assert held(track(SHARP.scans(rng, [truth])), truth)


def test_a_target_that_appears_where_another_left_gets_its_own_track():
    rng = np.random.default_rng(6)
    truth = np.vstack([straight_line(8e4, 50, 0.2)[:50], straight_line(84e3, 50, 0.2)[50:]])
    tracks = track(Radar(pd=1, false_per_scan=0).scans(rng, [truth]))
    assert [len(rows) for rows in tracks] == pytest.approx([50, 50], abs=4)


@pytest.mark.parametrize("prompt", [False, True])
def test_rows_run_from_first_detection_to_last_across_a_blind_spell(prompt):
    scans = SHARP.scans(np.random.default_rng(7), [straight_line(3e5, 60, 0.01, n_scans=900)])
    pd_scale = np.ones(900)
    pd_scale[240:280] = 0
    for t in [*range(5), *range(240, 280), 511, 512, *range(870, 900)]:
        scans[t] = np.zeros((0, 4))
    (rows,) = track(scans, pd_scale=pd_scale, prompt=prompt)
    assert rows[:, 0].tolist() == list(range(5, 870))


def test_prompt_rows_come_in_their_own_scan():
    tracker = Tracker(IMM, Rules(), wavelength_m=WAVELENGTH_M, prompt=True)
    scans = SHARP.scans(np.random.default_rng(8), [straight_line(8e4, 60, 0.1, n_scans=20)])
    told = [[t for p in tracker.step(now, z) for t in p.time_s] for now, z in enumerate(scans)]
    assert told == [[]] * 5 + [list(range(6))] + [[t] for t in range(6, 20)]


@pytest.mark.parametrize(
    ("pattern", "spans"),
    [("1101", [(0, 3)]), ("11001", []), ("1110001", [(0, 6)]), ("1110000111", [(0, 2), (7, 9)])],
)
@pytest.mark.parametrize("gate_box", [None, (5e3, 5.0)])
def test_three_of_four_confirms_and_four_misses_delete(pattern, spans, gate_box):
    scans = SHARP.scans(np.random.default_rng(9), [straight_line(8e4, 60, 0.1, n_scans=10)])
    scans = [z[: int(seen)] for z, seen in zip(scans, pattern, strict=False)]
    tracks = track(scans, Rules(association="nearest", m_of_n=(3, 4), gate_box=gate_box))
    assert [(rows[0, 0], rows[-1, 0]) for rows in tracks] == spans


@pytest.mark.parametrize(("step", "count"), [((4900, 4.9), 1), ((5100, 0), 0), ((0, 5.1), 0)])
def test_the_rectangular_gate_has_corners(step, count):
    scans = [[[5e4, 0, 100, 0.1]], [[5e4 + step[0], step[1], 100, 0.1]]]
    assert len(track(scans, Rules(m_of_n=(2, 2), gate_box=(5e3, 5.0)))) == count


def test_bearings_tell_apart_two_aircraft_at_one_range_and_doppler():
    rng = np.random.default_rng(10)
    tracker = Tracker(IMM, Rules(), wavelength_m=WAVELENGTH_M)
    for t, z in enumerate(SHARP.scans(rng, [straight_line(8e4, 60, 0.1)] * 2)):
        bearings = rng.normal((0.0, 2.0), 0.02) % (2 * np.pi)
        tracker.step(t, np.column_stack([z, [20, 20], bearings, [0.02, 0.02]]))
    segments = tracker.finish()
    pointers = [np.exp(1j * segment.detections[:, 5]).mean() for segment in segments]
    np.testing.assert_allclose(sorted(pointers, key=np.angle), np.exp([0, 2j]), atol=0.02)


@pytest.mark.parametrize(("is_sidelobe", "count"), [(True, 1), (False, 2)])
def test_a_sidelobe_at_another_doppler_is_no_track_but_a_weak_aircraft_is(is_sidelobe, count):
    rng = np.random.default_rng(11)
    strong, weak = (straight_line(8e4, doppler_hz, 0.3) for doppler_hz in (60, 110))
    weak[:, 0] = strong[:, 0] if is_sidelobe else weak[:, 0]
    scans = Radar(pd=1, false_per_scan=0, sigma_range_m=300.0).scans(rng, [strong, weak])
    assert len(track([np.column_stack([z, [35, 12]]) for z in scans])) == count


def test_what_is_left_beside_a_strong_echo_is_no_track():
    rng, strong = np.random.default_rng(13), straight_line(8e4, 60, 0.3)
    left = strong.copy()
    left[:, 1] += 4 + 2 * np.sin(np.arange(len(left)) / 4)
    scans = Radar(pd=1, false_per_scan=0, sigma_range_m=300.0).scans(rng, [strong, left])
    assert len(track([np.column_stack([z, [45, 18]]) for z in scans])) == 1


def test_blurred_detections_keep_a_track_but_cannot_make_one():
    rng, rules = np.random.default_rng(12), Rules(blurred_m=2500)
    truth = straight_line(8e4, 60, 0.1)
    blurred = Radar(pd=1, false_per_scan=0, sigma_range_m=1e4).scans(rng, [truth])
    assert track(blurred, rules) == []
    (rows,) = track(SHARP.scans(rng, [truth])[:20] + blurred[20:], rules)
    assert seconds_on(rows, truth, (200, 1)) == 100


@pytest.mark.parametrize("noise", [(1874.0, 0.1), (60.0, 0.8)])
def test_unstated_noise_is_estimated(noise):
    rng = np.random.default_rng(13)
    radar = Radar(sigma_range_m=noise[0], sigma_doppler_hz=noise[1])
    scans = radar.scans(rng, [flight(rng, nearest_m=45e3) for _ in range(5)])
    found = estimate_noise([(t, z * (1, 1, np.nan, np.nan)) for t, z in enumerate(scans)], 3.368)
    np.testing.assert_allclose(found[:2], noise, rtol=0.25)  # some 300 samples, and it errs wide


def test_memory_does_not_grow_with_the_number_of_scans():
    rng = np.random.default_rng(14)
    truth, radar = straight_line(2e6, 60, 0, n_scans=2600), Radar(false_per_scan=2)
    tracker, sizes = Tracker(IMM, Rules(), wavelength_m=WAVELENGTH_M), []
    for t, target in enumerate(truth):
        tracker.step(t, radar.scan(rng, target[None]))
        if t in (1280, 2560):
            sizes.append(len(pickle.dumps(tracker)))
    assert tracker.n_tracks == 1
    assert sizes[1] - sizes[0] < 10_000  # the scans' times alone would add 23 kB


def test_bad_scans_are_refused():
    tracker = Tracker(IMM, Rules(), wavelength_m=WAVELENGTH_M)
    tracker.step(1.0, [])
    for time_s, z in ((1.0, []), (2.0, [[1, np.nan, 1, 1]]), (2.0, [[1, 1, 0, 1]]), (2.0, [[1]])):
        with pytest.raises(ValueError, match=r"must|needs"):
            tracker.step(time_s, z)


def test_the_released_names_mean_the_same():
    scans = SHARP.scans(np.random.default_rng(15), [straight_line(8e4, 60, 0.1, n_scans=20)])
    counts = []
    for blind in ({}, {"pd_scale": 0.0}, {"clarity": 0.0}):
        tracker = Tracker(IMM, Rules(m_of_n=(3, 4)), wavelength_m=WAVELENGTH_M)
        for t, z in enumerate(scans):
            tracker.step(t, [], **blind) if 8 <= t < 14 else tracker.step(t, z)
        counts.append(len(tracker.finish()))
    assert counts == [2, 1, 1]  # six misses end a track, unless the radar was blind
    assert Stretch is Segment


@pytest.mark.parametrize(
    "bad",
    [
        {"association": "best"},
        {"gate_size": 0},
        {"gate_size": np.nan},
        {"gate_box": (5e3,)},
        {"gate_box": (5e3, -1)},
        {"confirm_score": np.inf},
        {"blurred_m": -1},
        {"m_of_n": (5, 4)},
        {"m_of_n": (2.5, 4)},
        {"max_misses": 0},
        {"max_coast_s": 0},
    ],
)
def test_bad_rules_are_refused_by_name(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))} must"):
        Rules(**bad)
