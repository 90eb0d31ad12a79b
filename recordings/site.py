"""A SITE: the folder in which ``monitor`` leaves one dated, ordinary run after another.

A run's name, such as ``2026-03-01T140000Z-000017``, gives its start in UTC and its number. The
numbers only rise, whatever the clock does. Each run's ``run.json`` sums up the runs before it, so
that nothing needs to open them all.
"""

import json
import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path

from recordings.atomic import replacing
from recordings.facts import Facts
from recordings.radar_facts import RunFacts
from recordings.run_folder import SITE_MARKER, RunFolder
from recordings.stage_file import StageReader
from recordings.stages import STAGES
from recordings.text.times import unix_s_of

RECORD = "run.json"
#: A live tracker writes a track's first rows once it is confirmed, which may be in the next run.
#: This is far longer than that takes.
LATE_S = 600.0
#: The column that names a track or an aircraft, by table.
ID_COLUMNS = {"tracks": "track_id", "aircraft": "aircraft_id", "candidates": "aircraft_id"}

_NAME = re.compile(r"(\d{4}-\d\d-\d\dT\d{6}Z)-(\d{6,})", re.ASCII)
_COUNTED = {
    "detections": ("scans", "detections"),
    "tracks": ("tracks",),
    "aircraft": ("aircraft", "candidates"),
    "bearings": ("bearings",),
}
_UNREAD_IDS = 100_000  # passed over after a damaged file: more than any run gives out


@dataclass(frozen=True, kw_only=True)
class IdFacts(Facts):
    """In a file of tracks or aircraft whose ids hold throughout its SITE: where they began."""

    first_id: int | None = None


@dataclass(frozen=True, kw_only=True)
class RunRecord:
    """A run's ``run.json``. Times are seconds since 1970 UTC.

    Attributes
    ----------
    origin_s
        The start of the SITE's first run, from which ``time_s`` counts across runs.
    first_id
        No track or aircraft of an earlier run has an id as high.
    rows_before
        The rows of all earlier runs by table, as ``tracks`` or ``stations/NAME/tracks``.
    longest_s
        The length of the longest earlier run.
    end_s
        The time of this run's last row; None until the next run begins.
    """

    origin_s: float
    first_id: int = 1
    rows_before: dict[str, int] = field(default_factory=dict)
    longest_s: float = 0.0
    end_s: float | None = None


@dataclass(frozen=True, order=True, slots=True)
class SiteRun:
    """One run of a SITE, as its name describes it. `start_s` is in whole seconds since 1970."""

    number: int
    start_s: float
    path: Path

    @property
    def folder(self) -> RunFolder:
        """The ordinary run."""
        return RunFolder(self.path)

    def record(self) -> RunRecord | None:
        """None if it is absent or damaged, since the stage files can replace it."""
        try:
            stored = json.loads((self.path / RECORD).read_bytes())
            return RunRecord(
                origin_s=float(stored["origin_s"]),
                first_id=int(stored["first_id"]),
                rows_before={name: int(count) for name, count in stored["rows_before"].items()},
                longest_s=float(stored["longest_s"]),
                end_s=None if stored["end_s"] is None else float(stored["end_s"]),
            )
        except (OSError, ValueError, KeyError, TypeError, AttributeError, OverflowError):
            return None

    def end_s(self) -> float:
        """The time of the run's last row; its start if it has none that can be read."""
        record = self.record()
        if record and record.end_s is not None:
            return record.end_s
        return max(self.start_s, last_row_s(self.folder))


@dataclass(frozen=True, slots=True)
class SiteFolder:
    """Lists a SITE's runs, and begins new ones."""

    path: Path

    def exists(self) -> bool:
        """Whether the folder is a SITE. Dated runs that were copied out of one make another."""
        return (self.path / SITE_MARKER).is_file() or bool(self.runs())

    def claim(self) -> None:
        """Make the folder a SITE unless it is one, refusing an ordinary run's."""
        if self.path.exists() and not self.path.is_dir():
            raise ValueError(f"{self.path} is a file; give -o a folder for the site's runs")
        run = RunFolder(self.path)
        if run.stations() or any(run.file(stage).exists() for stage in STAGES):
            raise ValueError(f"{self.path} holds a single run; give -o another folder")
        self.path.mkdir(parents=True, exist_ok=True)
        if not (self.path / SITE_MARKER).is_file():
            _save(self.path / SITE_MARKER, {"format_version": 1})

    def runs(self) -> list[SiteRun]:
        """Every run, in the order in which they were made. None of them is opened."""
        try:
            with os.scandir(self.path) as entries:
                names = [entry.name for entry in entries if entry.is_dir()]
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(filter(None, (_named(self.path, name) for name in names)))

    def new_run(self, start: datetime) -> SiteRun:
        """Make the next run's folder. Close the files of the one before first: they are counted."""
        runs, start = self.runs(), start.astimezone(UTC)
        record = RunRecord(origin_s=start.timestamp())
        if runs:
            last = record_of(runs, len(runs) - 1)
            record, end_s = _after(runs[-1], last)
            with suppress(FileNotFoundError, PermissionError):  # only a short cut for readers
                _save(runs[-1].path / RECORD, asdict(replace(last, end_s=end_s)))
        number = runs[-1].number + 1 if runs else 1
        name = f"{start:%Y-%m-%dT%H%M%SZ}-{number:06}"
        run = SiteRun(number, math.floor(start.timestamp()), self.path / name)
        run.path.mkdir()
        try:
            _save(run.path / RECORD, asdict(record))
        except (OSError, ValueError):  # trying again on a full disk must not pile up folders
            with suppress(OSError):
                run.path.rmdir()
            raise
        return run

    def first_id(self) -> int:
        """The id from which a tracker that starts afresh in the newest run must count."""
        runs = self.runs()
        return record_of(runs, len(runs) - 1).first_id if runs else 1


def record_of(runs: Sequence[SiteRun], index: int) -> RunRecord:
    """A run's record; if it is lost, worked out again from the runs before it."""
    known = index
    while (record := runs[known].record()) is None and known:
        known -= 1
    record = record or RunRecord(origin_s=runs[0].start_s)
    for run in runs[known:index]:
        record, _ = _after(run, record)
    return record


def runs_between(runs: Sequence[SiteRun], first_s: float, last_s: float) -> list[SiteRun]:
    """Those of a SITE's runs that may have rows between two times, by their starts."""
    if not runs:
        return []
    earliest_s = first_s - record_of(runs, len(runs) - 1).longest_s
    near = [run for run in runs[:-1] if run.start_s >= earliest_s] + [runs[-1]]
    near = [run for run in near if run.start_s <= last_s + LATE_S]
    found = [run for run in near if run.start_s >= first_s or _may_reach(run, first_s)]
    return sorted(found, key=lambda run: run.start_s)


def with_stations(run: RunFolder) -> list[RunFolder]:
    """A run's folder, and each station's within it, whatever they hold."""
    stations = sorted((run.path / "stations").glob("*/"))
    return [run, *(RunFolder(path) for path in stations if path.is_dir())]


def last_row_s(run: RunFolder) -> float:
    """The instant of a run's last row, or its ``time_s`` if it has no clock; with none, -inf."""
    return max((_end_s(reader) for _, reader in _readers(run) if reader), default=-math.inf)


def table_key(station: str | None, table: str) -> str:
    """A table's name in `RunRecord.rows_before`."""
    return table if station is None else f"stations/{station}/{table}"


def _may_reach(run: SiteRun, time_s: float) -> bool:
    record = run.record()
    return record is None or record.end_s is None or record.end_s >= time_s


def _named(site: Path, name: str) -> SiteRun | None:
    if match := _NAME.fullmatch(name):
        with suppress(ValueError):
            return SiteRun(int(match[2]), datetime.fromisoformat(match[1]).timestamp(), site / name)
    return None


def _readers(run: RunFolder) -> Iterator[tuple[str | None, StageReader | None]]:
    """Each counted file with its station's name; None in place of a damaged one."""
    for folder in with_stations(run):
        station = None if folder == run else folder.path.name
        for path in filter(Path.is_file, map(folder.file, _COUNTED)):
            try:
                reader = StageReader(path)
            except ValueError:
                yield station, None
                continue
            with reader:
                yield station, reader


def _end_s(reader: StageReader) -> float:
    start_utc, times_s = RunFacts.of(reader.header).start_utc, [-math.inf]
    for table in _COUNTED.get(reader.header.stage, ()):
        with suppress(ValueError):  # damage is for the readers of these rows to name
            times_s += [rows["time_s"].max() for rows in reader.pieces(table)]
    return float(max(times_s)) + (unix_s_of(start_utc) or 0)


def _after(run: SiteRun, record: RunRecord) -> tuple[RunRecord, float]:
    """The record of the run that follows a finished one, and when that one ended."""
    rows, last_id, end_s = dict(record.rows_before), record.first_id - 1, run.start_s
    for station, reader in _readers(run.folder):
        if reader is None:
            last_id += _UNREAD_IDS
            continue
        end_s = max(end_s, _end_s(reader))
        for table in _COUNTED.get(reader.header.stage, ()):
            key = table_key(station, table)
            rows[key] = rows.get(key, 0) + reader.count(table)
            try:
                for piece in reader.pieces(table) if table in ID_COLUMNS else ():
                    last_id = max(last_id, int(piece[ID_COLUMNS[table]].max()))
            except ValueError:
                last_id += _UNREAD_IDS
    longest_s = max(record.longest_s, end_s - run.start_s)
    following = RunRecord(
        origin_s=record.origin_s, first_id=last_id + 1, rows_before=rows, longest_s=longest_s
    )
    return following, end_s


def _save(path: Path, content: dict[str, object]) -> None:
    with replacing(path) as partial:
        partial.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
