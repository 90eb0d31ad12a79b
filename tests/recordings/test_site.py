"""Naming, listing and thinning the runs of a SITE."""

import shutil
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest

from recordings.radar_tables import DETECTION_TABLES, SCAN, blank_rows
from recordings.site import SiteFolder, record_of, runs_between
from recordings.site_retention import Limits, keep_within, make_room, make_room_for_samples
from recordings.site_samples import save_samples
from recordings.source import Block, StreamInfo
from recordings.stage_file import Header, write_stage
from recordings.track_tables import TRACK, TRACK_TABLES

NOON = datetime(2026, 3, 1, 12, tzinfo=UTC)
HOUR, DAY_S = timedelta(hours=1), 86_400


def add_run(site, start, track_id=1):
    """A run of an hour, with three intervals and one track."""
    run = site.new_run(start)
    for stage, tables, table, dtype in (
        ("detections", DETECTION_TABLES, "scans", SCAN),
        ("tracks", TRACK_TABLES, "tracks", TRACK),
    ):
        rows = blank_rows(dtype, 3)
        rows["time_s"] = 0.5, 1800, 3599.5
        if stage == "tracks":
            rows["track_id"] = track_id
        header = Header(stage=stage, source="s", meta={"start_utc": start.isoformat()})
        with write_stage(run.folder.file(stage), header, tables) as writer:
            writer.append(table, rows)
    run.folder.file("display").write_bytes(bytes(200_000))
    return run


def site_of(path, starts):
    site = SiteFolder(path)
    site.claim()
    return site, [add_run(site, start, 10 * n + 5) for n, start in enumerate(starts)]


def kinds(run):
    return "".join(
        s[:2] for s in ("display", "detections", "tracks") if run.folder.file(s).exists()
    )


def size(site):
    return sum(path.stat().st_size for path in site.path.glob("*/*"))


@pytest.fixture(autouse=True)
def disk(monkeypatch):
    """An empty disk, unless a test fills it."""
    usage = SimpleNamespace(total=10**9, free=10**9)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    return usage


def test_runs_keep_their_order_and_names_when_the_clock_goes_back(tmp_path):
    site, made = site_of(tmp_path, [NOON, NOON, NOON - 5 * HOUR])
    assert site.runs() == made
    names = ["2026-03-01T120000Z-000001", "2026-03-01T120000Z-000002", "2026-03-01T070000Z-000003"]
    assert [run.path.name for run in made] == names


def test_an_ordinary_run_is_no_site(tmp_path):
    _, (run,) = site_of(tmp_path, [NOON])
    assert not SiteFolder(run.path).exists()
    with pytest.raises(ValueError, match="single run"):
        SiteFolder(run.path).claim()


def test_a_span_finds_a_run_that_overlaps_its_successor(tmp_path):
    site, made = site_of(tmp_path, [NOON - HOUR, NOON, NOON + HOUR / 6, NOON + 5 * HOUR])
    first_s = (NOON + HOUR * 0.9).timestamp()
    assert runs_between(site.runs(), first_s, first_s + 60) == made[1:3]


def test_ids_and_counts_outlast_lost_records_and_damaged_files(tmp_path):
    site, made = site_of(tmp_path, [NOON + n * HOUR for n in range(3)])
    for run in made[1:]:
        (run.path / "run.json").write_text("")
    record = record_of(made, 2)
    assert (record.first_id, record.rows_before["scans"]) == (16, 6)
    made[2].folder.file("tracks").write_bytes(b"spoilt")
    site.new_run(NOON + 3 * HOUR)
    assert site.first_id() > 25


def test_a_falling_cap_takes_maps_then_detections_then_tracks(tmp_path):
    site, made = site_of(tmp_path, [NOON + n * HOUR for n in range(3)])
    seen = []
    for _ in range(7):
        cap = size(site) - 1
        dropped = keep_within(site, Limits(size_bytes=cap), NOON.timestamp())
        assert dropped.kept_bytes == size(site)
        seen.append([kinds(run) for run in made[:2]])
    assert seen == [
        *(["detr", "didetr"], ["detr", "detr"], ["tr", "detr"], ["tr", "tr"]),
        *(["", "tr"], ["", ""], ["", ""]),
    ]
    assert (site.runs(), kinds(made[2])) == (made[2:], "didetr")


def test_other_peoples_files_and_linked_runs_stay(tmp_path):
    site, made = site_of(tmp_path / "site", [NOON + n * HOUR for n in range(3)])
    (made[0].path / "notes.h5").write_text("mine")
    made[1].path.rename(tmp_path / "archive")
    made[1].path.symlink_to(tmp_path / "archive")
    keep_within(site, Limits(size_bytes=0), NOON.timestamp())
    assert [path.name for path in made[0].path.iterdir()] == ["notes.h5"]
    assert kinds(made[1]) == "didetr"


@pytest.mark.parametrize(
    ("days", "kept"),
    [
        ([0, 1, 2.98, 4, 5], [2, 3, 4]),  # the third began over two days ago, but ended within them
        ([0, 1, 2, 3000], [0, 1, 2, 3]),  # the clock leapt ahead
        ([0, 3000, 3001, 3003], [2, 3]),  # and has run for two days since
        ([4, -100, 5], [0, 1, 2]),  # it was wrong for one run
    ],
)
def test_old_runs_go_unless_the_clock_aged_them(tmp_path, days, kept):
    starts = [NOON + timedelta(days=day) for day in days]
    site, made = site_of(tmp_path, starts)
    keep_within(site, Limits(age_s=2 * DAY_S + 1), starts[-1].timestamp())
    assert site.runs() == list(np.take(made, kept))


def test_a_full_disk_costs_only_old_maps(tmp_path, disk):
    site, made = site_of(tmp_path, [NOON + n * HOUR for n in range(3)])
    assert make_room(site, 10**6).freed_bytes == 0
    disk.free = 0
    assert make_room(site, 10**6).maps == 2
    assert [kinds(run) for run in made] == ["detr", "detr", "didetr"]


def add_samples(site):
    """A recording of 300 kB."""
    info = StreamInfo(
        rate_hz=1e5, n_channels=2, sample_type="cu8", description="", identity="", start_utc=NOON
    )
    return save_samples(site.path, info, [Block(0, np.ones((2, 75_000, 2), np.uint8))])


def test_saved_samples_go_after_old_maps_and_before_any_result(tmp_path):
    site, runs = site_of(tmp_path, [NOON, NOON + HOUR])
    saved = [add_samples(site) for _ in range(3)]
    renamed = saved.pop().rename(saved[0].with_name("mine.sigmf-meta"))
    saved[0].with_name("2026-03-01T120000Z-3.sigmf-data").unlink()

    keep_within(site, Limits(size_bytes=size(site) - 400_000), NOON.timestamp())

    assert [kinds(run) for run in runs] == ["detr", "didetr"]
    assert [path.exists() for path in (*saved, renamed)] == [False, True, True]
    keep_within(site, Limits(age_s=DAY_S), saved[1].stat().st_mtime + 2 * DAY_S)
    assert list(renamed.parent.iterdir()) == [renamed]


def test_samples_that_cannot_fit_cost_nothing(tmp_path, disk):
    site, runs = site_of(tmp_path, [NOON, NOON + HOUR])
    older, limits = add_samples(site), Limits(size_bytes=size(site))

    with pytest.raises(OSError, match="--keep-gb"):
        make_room_for_samples(site, limits, 510_000)
    disk.free = 50_100_000  # of which a twentieth of the disk is kept in reserve
    with pytest.raises(OSError, match="fill the disk"):
        make_room_for_samples(site, limits, 400_000)
    assert size(site) == limits.size_bytes

    disk.free = 10**9
    make_room_for_samples(site, limits, 400_000)
    assert kinds(runs[0]) == "detr" and not older.exists()
