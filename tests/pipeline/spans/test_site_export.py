"""Exports of a SITE and of a span, from the command and from Python."""

import csv
import json
import shutil
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from commensal import Run
from pipeline.settings.span import moment
from recordings.site import SiteFolder
from tests.pipeline.spans.sites import (
    NOON,
    add_bearing_run,
    add_run,
    lat_deg,
    new_run,
    radar_run,
    range_m,
)


@pytest.fixture
def site(tmp_path):
    return tmp_path / "site"


@pytest.fixture
def exported(commensal, tmp_path):
    """A table's rows, or a map's features."""

    def export(path, *flags, suffix=".csv"):
        file = tmp_path / f"out{suffix}"
        export.said = commensal("export", path, *flags, "-o", file)
        if suffix == ".csv":
            return list(csv.DictReader(file.read_text().splitlines()))
        return json.loads(file.read_text())["features"]

    return export


def column(rows, name):
    return [float(row[name]) for row in rows]


def halves(first, stop):
    return [t + 0.5 for t in range(first, stop)]


def restarted(site, **options):
    """Track 1 crosses a boundary, 2 is confirmed after it, and 3 follows two kills at birth."""
    add_run(site, 0, 5, **options)
    with radar_run(site, 5, **options) as add:
        add(5.5)
        for t in halves(3, 6):
            add(t, 2, only_track=True)
        add(6.5)
    new_run(site, 20)
    add_run(site, 25, 0, **options)
    add_run(site, 30, 2, 3, **options)


def test_one_export_holds_every_row_in_time_order(site, exported):
    restarted(site)
    rows = exported(site)
    wanted = [(t, 1) for t in halves(0, 7)] + [(t, 2) for t in halves(3, 6)]
    wanted = sorted(wanted + [(t, 3) for t in halves(30, 32)])
    assert list(zip(column(rows, "time_s"), column(rows, "track_id"), strict=True)) == wanted
    for row, (t, _) in zip(rows, wanted, strict=True):
        assert datetime.fromisoformat(row["time_utc"]) == NOON + timedelta(seconds=t)
        assert float(row["range_m"]) == range_m(t)
    detections = exported(site, "--what", "detections")
    assert column(detections, "time_s") == halves(0, 7) + halves(30, 32)
    assert Run(site).tracks()[1]["time_s"].tolist() == halves(0, 7)


@pytest.mark.parametrize("stations", [(), ("North", "South")])
def test_a_map_draws_a_carried_track_or_aircraft_once(site, exported, stations):
    restarted(site, stations=stations)
    features = exported(site, suffix=".geojson")
    paths = [each for each in features if each["properties"]["kind"] == "track"]
    key = "aircraft_id" if stations else "track_id"
    assert sorted(each["properties"][key] for each in paths) == [1, 2, 3]
    assert len(features) == 6  # each with its last position
    first = next(each for each in paths if each["properties"][key] == 1)
    lats = [point[1] for point in first["geometry"]["coordinates"]]
    np.testing.assert_allclose(lats, [lat_deg(t) for t in halves(0, 7)])


def test_stations_may_change_between_runs(site, exported):
    add_run(site, 0, 2)
    add_run(site, 10, 1, 2, stations=("North", "South"))
    add_run(site, 20, 1, 3, stations=("South", "West"))
    rows = exported(site, "--what", "tracks")
    assert [row["station"] for row in rows] == ["", "", "North", "South", "South", "West"]
    assert [row["paths"] for row in exported(site)] == ["North", "South"]
    assert "1 run, 2026-03-01T120000Z-000001" in exported.said
    assert column(exported(site / "stations" / "South"), "time_s") == [10.5, 20.5]
    assert list(Run(site).stations()["West"].tracks()) == [3]


def test_tracks_that_were_made_again_keep_apart(site, exported):
    for start, own_ids in ((0, False), (2, True), (4, True)):
        add_run(site, start, 2, own_ids=own_ids)
    assert len(set(column(exported(site), "track_id"))) == 3


def test_rows_go_by_date_when_the_clock_was_set_back(site, exported):
    add_run(site, 5000, 3)
    add_run(site, 0, 2, 2)
    add_run(site, 5001.25, 2, 3)
    times_s = column(exported(site), "time_s")
    assert times_s == [-4999.5, -4998.5, 0.5, 1.5, 1.75, 2.5, 2.75]
    assert "set back" in exported.said


@pytest.mark.parametrize(
    ("flags", "wanted"),
    [
        (["--from", "2026-03-01 13:00:03+01:00", "--to", "2026-03-01T12:00:05Z"], [3, 3, 4, 4]),
        (["--last", "2s"], [30, 31]),
        (["--last", "1s", "--to", "1 March 2026 12:00:07"], [6]),
        (["--from", "2026-03-01 12:00:10", "--to", "2026-03-02"], [30, 31]),
    ],
)
def test_a_span_takes_exactly_its_rows(site, exported, flags, wanted):
    restarted(site)
    assert column(exported(site, *flags), "time_s") == [t + 0.5 for t in wanted]


def test_a_span_of_a_single_run_keeps_its_clock(site, exported):
    run = add_run(site, 100, 6).path
    assert column(exported(run, "--from", "2026-03-01 12:01:44"), "time_s") == [4.5, 5.5]
    assert Run(run, last=timedelta(seconds=1)).detections()["time_s"].tolist() == [5.5]


def test_what_cannot_be_done_is_refused_with_the_remedy(site, refusal, tmp_path):
    out = ("-o", tmp_path / "out.csv")
    SiteFolder(site).claim()
    assert "no runs yet" in refusal("export", site, *out)
    run = add_run(site, 0, 3)
    assert "are from 2026-03-01T12:00:00Z" in refusal("export", site, "--to", "2026-02-01", *out)
    assert "day first or month first" in refusal("export", site, "--from", "01/03/2026", *out)
    same_day = ("--from", "2026-03-01", "--to", "2026-03-01")
    assert "give --to the next" in refusal("export", site, *same_day, *out)
    undated = add_run(tmp_path / "other", 0, 3, start_utc=None).path
    assert "use --last" in refusal("export", undated, "--from", "today", *out)
    for command in (["track"], ["detect"], ["fuse"], ["tma"], ["score", "--truth", __file__]):
        assert f"such as {run.path}" in refusal(*command, site)


def test_a_damaged_run_is_named_and_the_rest_is_written(site, refusal, tmp_path):
    runs = [add_run(site, 10 * n, 2, n + 1) for n in range(3)]
    runs[1].file("tracks").write_bytes(b"spoilt")
    assert str(runs[1].file("tracks")) in refusal("export", site, "-o", tmp_path / "out.csv")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert column(rows, "time_s") == [0.5, 1.5, 20.5, 21.5]
    with pytest.raises(ValueError, match=runs[1].path.name):
        Run(site).tracks()


def test_thinned_runs_still_export_on_the_same_clock(site, exported):
    runs = [add_run(site, 10 * n, 1, n + 1, stations=("North", "South")) for n in range(3)]
    shutil.rmtree(runs[0].path)
    for station in runs[1].stations():
        station.drop(["display", "detections"])
    assert column(exported(site, "--what", "tracks"), "time_s") == [10.5, 10.5, 20.5, 20.5]
    assert len(exported(runs[1].path, "--what", "tracks")) == 2
    assert column(exported(site, "--what", "detections"), "time_s") == [20.5, 20.5]
    assert runs[1].path.name in exported.said


def test_bearings_and_estimates_move_into_the_newest_frame(site, exported):
    add_bearing_run(site, 0, (60.0, 12.0), ("hare", "fox"))
    place = add_bearing_run(site, 3, (60.0, 10.0), ("fox",), earlier=2)
    bearings, states = (exported(site, "--what", what) for what in ("bearings", "tma"))
    for rows in (bearings, states):
        assert column(rows, "time_s") == halves(0, 6)
        assert {row["target_id"] for row in rows} == {"fox"}
        np.testing.assert_allclose(column(rows, "bearing_deg"), 45, atol=1e-6)
        np.testing.assert_allclose(column(rows, "observer_east_m"), 0, atol=1e-3)
    np.testing.assert_allclose(column(states, "lat_deg"), place[0], atol=1e-8)
    for name in ("east_m", "v_east_mps", "cov_east_north", "cov_v_east_v_north"):
        np.testing.assert_allclose(column(states, name), float(states[-1][name]), atol=1e-5)
    kinds = [each["properties"]["kind"] for each in exported(site, suffix=".geojson")]
    assert kinds == ["track", "last_position", "error_ellipse"]
    (fix,) = exported(site, "--what", "fixes")
    point, _ellipse = exported(site, "--what", "fixes", suffix=".geojson")
    for about in (fix, point["properties"]):
        assert (about["start_utc"][17:], about["time_utc"][17:]) == ("00.500Z", "05.500Z")
    assert len(Run(site).targets()["fox"].states) == 6


def test_times_in_words_count_from_now():
    before = datetime.now(UTC)
    ago, yesterday = moment("2 hours ago"), moment("yesterday 9:30 pm")
    after = datetime.now(UTC)
    assert before <= ago + timedelta(hours=2) <= after
    evenings = [now.replace(hour=21, minute=30, second=0, microsecond=0) for now in (before, after)]
    assert yesterday + timedelta(days=1) in evenings
