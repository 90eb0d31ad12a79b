"""The run of a SITE that is being written."""

import shutil
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from numpy.typing import NDArray

from pipeline.monitor.fixing import Fixing
from pipeline.monitor.journal import Batch, Output
from recordings.run_folder import RunFolder
from recordings.site import ID_COLUMNS, IdFacts, SiteFolder
from recordings.site_retention import run_bytes
from recordings.stage_file import Header, StageWriter, write_stage
from recordings.text import format_utc


class DatedRun:
    """An ordinary live run whose times count from the start of its `first` batch."""

    def __init__(self, site: SiteFolder, first: Batch, fixing: Fixing) -> None:
        self._first, self._fixing, self._files = first, fixing, ExitStack()
        self._writers: dict[Output, StageWriter] = {}
        self._is_empty = True
        site.claim()
        self._run = site.new_run(datetime.fromtimestamp(first.start_utc_s, UTC))
        self._first_id = first.journal.first_id or site.first_id()
        try:
            self._files.enter_context(self._run.folder.writing())
            # Readers know a run by its detections, so those are made last.
            for output in sorted(first.journal.outputs, key=_is_detections):
                if first.has_maps or not output.is_map:
                    self._writers[output] = self._open(output)
            self._files.callback(fixing.write)
        except BaseException:
            self.abandon()
            raise
        first.journal.first_id = self._first_id
        self.empty_bytes = self.n_bytes()

    def n_bytes(self) -> int:
        """The size of its files."""
        return run_bytes(self._run)

    def suits(self, batch: Batch, rotate_s: float) -> bool:
        """Whether a batch has the run's connection, clock, files and period."""
        ours, theirs = (
            (each.journal, each.origin_s, each.has_maps, each.start_utc_s // rotate_s)
            for each in (self._first, batch)
        )
        return ours == theirs

    def write(self, batch: Batch) -> None:
        """Commit a batch, file by file. If that fails, it keeps what belongs in the next run."""
        try:
            for output, parts in list(batch.rows.items()):
                stored = [(table, self._as_stored(table, rows)) for table, rows in parts]
                for table, rows in stored:
                    self._writers[output].append(table, rows)
                self._writers[output].commit()
                self._is_empty = False
                del batch.rows[output]
                for rows in (rows for table, rows in stored if table == "bearings"):
                    self._fixing.add(self._run.folder, self._header(output), rows)
        finally:  # a map has no place in a run that lacks its interval
            waiting = {output.folder for output in batch.rows if _is_detections(output)}
            for output in [o for o in batch.rows if o.is_map and o.folder not in waiting]:
                del batch.rows[output]

    def close(self) -> None:
        """Finish its files, and release it."""
        self._files.close()

    def abandon(self) -> None:
        """Release it after a failure. If it holds nothing, it is removed."""
        with suppress(OSError, ValueError):
            self.close()
        if self._is_empty:
            shutil.rmtree(self._run.path, ignore_errors=True)

    def _open(self, output: Output) -> StageWriter:
        folder = RunFolder(self._run.path / output.folder)
        folder.path.mkdir(parents=True, exist_ok=True)
        path, header = folder.file(output.header.stage), self._header(output)
        return self._files.enter_context(write_stage(path, header, output.tables, live=True))

    def _header(self, output: Output) -> Header:
        meta = output.header.meta | {"start_utc": format_utc(self._first.start_utc_s)}
        if ID_COLUMNS.keys() & output.tables.keys():
            meta |= IdFacts(first_id=self._first_id).as_meta()
        return replace(output.header, meta=meta)

    def _as_stored(self, table: str, rows: NDArray[Any]) -> NDArray[Any]:
        if "time_s" not in (rows.dtype.names or ()):
            return rows
        rows = rows.copy()
        rows["time_s"] -= self._first.start_s
        if table in ID_COLUMNS:
            rows[ID_COLUMNS[table]] += self._first_id - 1
        return rows


def _is_detections(output: Output) -> bool:
    return output.header.stage == "detections"
