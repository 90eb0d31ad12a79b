"""Numbered intervals into a SITE, with its files read back one by one."""

import errno
import shutil
from pathlib import Path

import numpy as np
import pytest

from pipeline.monitor.archive import Archive
from pipeline.monitor.clock import HostTime, StreamClock
from pipeline.monitor.journal import Journal
from pipeline.settings.monitor import MonitorSettings
from recordings.radar_tables import DETECTION_TABLES, SCAN, blank_rows
from recordings.site import SiteFolder
from recordings.stage_file import Header, StageReader, Table
from recordings.stage_file.writing import StageWriter
from recordings.text import parse_utc
from recordings.track_tables import TRACK, TRACK_TABLES

NOON_S = parse_utc("2026-03-01T12:00:00Z").timestamp()
MAP = (100, 200)


class Connection:
    """Each second gives each station a scan, a map, and a row of track 1 for the second before."""

    def __init__(self, origin_s=NOON_S, stations=("",)):
        self.journal, self.clock = Journal(), StreamClock(origin_s, 0.0, HostTime(origin_s, 0.0))
        maps = {"scans": Table(SCAN), "levels": Table("u1", MAP)}
        files = {"detections": DETECTION_TABLES, "display": maps, "tracks": TRACK_TABLES}
        self._stations = [
            [
                self.journal.add(
                    Path(name), Header(stage=stage, source="s"), tables, is_map=tables is maps
                )
                for stage, tables in files.items()
            ]
            for name in stations
        ]

    def second(self, number):
        scan, track = blank_rows(SCAN, 1), blank_rows(TRACK, 1)
        scan["time_s"], track["time_s"], track["track_id"] = number + 0.5, number - 0.5, 1
        for detections, display, tracks in self._stations:
            detections.append("scans", scan)
            display.append("scans", scan)
            display.append("levels", np.full((1, *MAP), number % 256, np.uint8))
            tracks.append("tracks", track)
        return self.journal.seal(number, self.clock)


def stored(site, stage, table="scans", station=""):
    """Each run's rows, timed from noon."""
    found = []
    for path in (run.path / station / f"{stage}.h5" for run in site.runs()):
        if path.exists():
            with StageReader(path) as reader:
                reader.verify()
                found.append(reader.read(table))
                found[-1]["time_s"] += (
                    parse_utc(reader.header.meta["start_utc"]).timestamp() - NOON_S
                )
    return found


def times(*where, **more):
    return np.concatenate(stored(*where, **more))["time_s"].tolist()


@pytest.fixture
def site(tmp_path):
    return SiteFolder(tmp_path / "site")


@pytest.fixture
def disk(monkeypatch):
    """Set its `is_full` to a function, which is asked at each commit."""

    class Disk:
        is_full = staticmethod(lambda: False)

    def write(self, real=StageWriter._write_pending):
        if Disk.is_full():
            raise OSError(errno.ENOSPC, "")
        real(self)

    monkeypatch.setattr(StageWriter, "_write_pending", write)
    monkeypatch.setattr("pipeline.monitor.archive._RETRY_S", 0.0)
    return Disk


def archive_all(site, batches, **settings):
    archive = Archive(site, MonitorSettings(**settings))
    for batch in batches:
        archive.add(batch)
    archive.close()


def test_runs_begin_on_the_period_and_a_track_keeps_its_id(site):
    archive_all(site, map(Connection(NOON_S + 7).second, range(25)), rotate_s=10)

    names = [run.path.name[11:17] for run in site.runs()]
    assert names == ["120007", "120010", "120020", "120030"]
    assert times(site, "detections") == (7.5 + np.arange(25)).tolist()
    assert times(site, "tracks", "tracks") == (6.5 + np.arange(25)).tolist()
    assert set(np.concatenate(stored(site, "tracks", "tracks"))["track_id"]) == {1}


def test_ids_never_repeat_even_if_the_clock_does(site):
    for _ in range(2):
        archive_all(site, [each.second(0) for each in (Connection(), Connection())])

    assert [rows["track_id"].item() for rows in stored(site, "tracks", "tracks")] == [1, 2, 3, 4]


def test_a_step_of_the_clock_begins_a_run(site):
    connection = Connection()
    before = connection.second(0)
    connection.clock.advance(1, 1, HostTime(NOON_S + 1 - 500, 1))

    archive_all(site, [before, connection.second(1)])

    assert [rows["time_s"].item() for rows in stored(site, "detections")] == [0.5, -498.5]


@pytest.mark.parametrize("seed", range(2))
def test_whichever_commits_fail_every_row_is_stored_once(site, disk, seed):
    rng, stations = np.random.default_rng(seed), ("stations/A", "stations/B")
    archive, connection = Archive(site, MonitorSettings()), Connection(stations=stations)
    disk.is_full = lambda: rng.random() < 0.06
    for number in range(25):
        archive.add(connection.second(number))
    disk.is_full = lambda: False
    archive.close()

    assert len(site.runs()) > 3
    for station in stations:
        assert times(site, "detections", station=station) == (np.arange(25) + 0.5).tolist()
        assert times(site, "tracks", "tracks", station) == (np.arange(25) - 0.5).tolist()
        pairs = (stored(site, stage, station=station) for stage in ("detections", "display"))
        for scans, mapped in zip(*pairs, strict=True):
            assert scans["time_s"][: len(mapped)].tolist() == mapped["time_s"].tolist()


def test_a_long_wait_costs_the_maps_and_then_the_oldest_rows(site, disk, monkeypatch):
    monkeypatch.setattr("pipeline.monitor.archive.MOST_HELD_BYTES", 100_000)
    monkeypatch.setattr("pipeline.monitor.archive._RETRY_S", 1e6)
    archive, connection = Archive(site, MonitorSettings()), Connection()
    disk.is_full = lambda: True
    for number in range(100):
        archive.add(connection.second(number))
        assert number > 30 or archive.state.n_held == number + 1  # with maps, five fit
    assert "is full" in archive.state.trouble and not site.runs()
    disk.is_full = lambda: False
    archive.close()

    kept = times(site, "detections")
    assert 30 < len(kept) < 100 and kept == (np.arange(100 - len(kept), 100) + 0.5).tolist()
    assert archive.state.n_forgotten == 100 - len(kept)


def test_a_cap_that_is_less_than_one_period_holds_throughout(site):
    archive, connection = Archive(site, MonitorSettings(keep_gb=0.003)), Connection()
    for number in range(200):  # 4 MB of maps
        archive.add(connection.second(number))
        assert sum(path.stat().st_size for path in site.path.rglob("*.*")) < 3e6
    archive.close()

    assert len(times(site, "detections")) == 200
    assert 20 < len(times(site, "display")) < 150


def test_days_are_counted_by_the_streams_clock(site):
    archive_all(site, map(Connection().second, np.arange(5) * 86400), keep_days=2.5)

    assert [run.path.name[:10] for run in site.runs()] == [f"2026-03-0{day}" for day in (3, 4, 5)]


def test_a_site_that_is_deleted_begins_again(site):
    archive, connection = Archive(site, MonitorSettings()), Connection()
    archive.add(connection.second(0))
    shutil.rmtree(site.path)
    archive.add(connection.second(1))
    archive.close()

    assert times(site, "detections") == [1.5]
