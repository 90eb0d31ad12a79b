"""What is said of `scans` rows in which every value is known."""

import numpy as np
import pytest

from numerics.codes import FloorLimit, ReferenceKind
from pipeline.inspection.floor import RemediesOff, describe_floor, find_blindness, with_blindness
from pipeline.inspection.tally import Histogram, SiteTally
from pipeline.inspection.troubles import describe_troubles
from recordings.findings import Finding
from recordings.radar_tables import SCAN, Status, blank_rows

ALL_ON = RemediesOff()


def tally_of(*groups):
    """A tally of groups of (how many rows, the fields in which they differ from healthy ones)."""
    tally = SiteTally()
    for count, values in groups:
        rows = blank_rows(SCAN, count)
        healthy = {"cancellation_db": 35, "coherence": 0.95, "floor_db": 0.4, "floor_limit": 1}
        for name, value in (healthy | values).items():
            rows[name] = value
        tally.add(rows)
    return tally


def codes(tally, **options):
    return [finding.code for finding in find_blindness(tally, ALL_ON, **options)]


def test_a_histogram_has_numpys_quantiles_in_bounded_memory():
    values, histogram = np.random.default_rng(0).normal(20, 5, 100_001), Histogram(0.1)
    histogram.add(np.r_[values, np.nan, np.inf])
    for share in (0, 0.1, 0.5, 1):
        assert histogram.quantile(share) == pytest.approx(np.quantile(values, share), abs=0.051)
    assert len(histogram) == len(values)
    assert len(histogram._counts) < 500


def test_a_clean_site_gains_one_line_and_strays_are_passed_over():
    tally = tally_of((28, {"echoes_won_db": 0.1}), (2, {"impulses_won_db": 9, "floor_db": 25}))
    assert describe_troubles(tally) == {}
    assert describe_floor(tally, ALL_ON) == {
        "Noise floor": "0.3 dB over the receiver's own, which is the limit"
    }
    assert codes(tally) == []


def test_each_trouble_is_named_with_its_size_its_intervals_and_what_was_won():
    met = {
        **{"clock_ppm": -61.25, "reference_kind": ReferenceKind.LIMITED, "multipath_db": -15},
        **{"reference_won_db": 4, "hum_dbc": -40, "mains_hz": 59.98, "wander_deg": 7},
        **{"blind_range_m": 3200, "gain_won_db": 12, "far_clutter_m": 210e3},
        **{"far_clutter_won_db": 20, "interference_won_db": 15, "impulses_won_db": 11},
        **{"echoes_won_db": 6},
    }
    tally = tally_of((8, met), (2, {}), (1, {"status": Status.SLIP}))
    assert describe_troubles(tally, [(14e3, 18e3)]) == {
        "Clock": "separate, 61.25 ppm slow; corrected in 8 of 10 intervals",
        "Reference": "multipath of -15 dB; equalised and limited in 8 of 10 intervals, 4.0 dB won",
        "Channel gain": "60 Hz hum at -40 dBc and phase wander of 7.0°; "
        "divided out in 8 of 10 intervals, 12.0 dB won",
        "Blind zone": "the division weakens echoes within 3.2 km of range zero",
        "Far clutter": "as far as 210 km; cancelled in 8 of 10 intervals, 20.0 dB won",
        "Interference": "another transmitter; removed in 8 of 10 intervals, 15.0 dB won",
        "Sparks": "bursts of noise; blanked in 8 of 10 intervals, 11.0 dB won",
        "Strong echoes": "subtracted in 8 of 10 intervals, 6.0 dB won",
        "False echoes": "persist at 14 to 18 km (turbines or a road?); "
        "tracks there need more evidence",
    }
    assert codes(tally) == []


@pytest.mark.parametrize(
    ("won_db", "said", "found"),
    [
        (np.nan, "18.0 dB over the receiver's own; limited by strong echoes", ["high_floor"]),
        (13, "5.0 dB over the receiver's own; limited by no one cause", []),
        (19, "0.0 dB over the receiver's own, which is the limit", []),
    ],
)
def test_subtracted_echoes_no_longer_limit_the_floor(won_db, said, found):
    tally = tally_of(
        (9, {"floor_db": 18, "floor_limit": FloorLimit.ECHOES, "echoes_won_db": won_db})
    )
    assert describe_floor(tally, ALL_ON)["Noise floor"] == said
    assert codes(tally) == found
    assert codes(tally, mapped=False) == []


@pytest.mark.parametrize(
    ("n_bad", "values", "found"),
    [
        (4, {"floor_db": 14, "floor_limit": FloorLimit.INTERFERENCE}, ["high_floor"]),
        (2, {"floor_db": 14}, []),
        (10, {"floor_db": 9}, []),
        (6, {"status": Status.GAP}, ["mostly_skipped"]),
        (6, {"status": Status.UNLOCKED, "cancellation_db": 0.1}, ["unlocked"]),
        (10, {"status": Status.UNLOCKED}, []),
        (10, {"cancellation_db": 0, "floor_db": np.nan}, ["not_cancelled"]),
        (10, {"cancellation_db": 1, "coherence": 0.2}, []),  # a well shielded antenna
    ],
)
def test_a_blind_map_is_a_finding(n_bad, values, found):
    assert codes(tally_of((n_bad, values), (10 - n_bad, {}))) == found


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({}, "Turn off automatic gain"),
        ({"follow_gain": False, "blank_impulses": False}, "Leave out --no-follow-gain."),
        ({"blank_impulses": False}, "Leave out --no-blank-impulses, or turn off"),
    ],
)
def test_the_advice_knows_which_remedies_are_off(settings, remedy):
    tally = tally_of((5, {"floor_db": 21, "floor_limit": FloorLimit.CHANNEL}))
    (finding,) = find_blindness(tally, RemediesOff.of(settings))
    assert "5 of 5 intervals its floor is about 21 dB" in finding.seen
    assert finding.remedy.startswith(remedy)


def test_only_a_fault_that_explains_blindness_stands_in_for_it():
    clipping, slips, floor, skipped = (
        Finding(code, "", "") for code in ("clipping", "slips", "high_floor", "mostly_skipped")
    )
    assert with_blindness([clipping], [floor]) == [clipping]
    assert with_blindness([slips], [skipped, floor]) == [slips, floor]
    assert with_blindness([floor], []) == []
