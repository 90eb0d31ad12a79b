"""One stage's HDF5 file: a header, and tables that only grow.

Files are written in HDF5's single-writer mode with every object made up front, and a row counts
only once ``row_counts`` says so. Another process can therefore follow a live file, and a killed
writer loses nothing that it had committed.
"""

import hashlib
import json
import threading
import weakref
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Protocol, Self

import h5py
import numpy as np
from numpy.typing import DTypeLike, NDArray

from recordings.atomic import replacing

FORMAT_VERSION = 1
PIECE_ROWS = 16_384  # read at a time, so that memory does not grow with a table
_CHUNK_BYTES = 1 << 15
_BUFFER_BYTES = 1 << 20


@dataclass(frozen=True, kw_only=True, slots=True)
class Header:
    """Where a stage's result came from.

    Attributes
    ----------
    source
        Identity of the recording or log at the head of the chain.
    lineage
        Identity of each earlier stage's result, by stage name, oldest first.
    settings
        The settings of this stage and all earlier ones, by configuration key.
    meta
        Facts that later stages need, such as the carrier and the start time. JSON values only.
    """

    stage: str
    source: str
    lineage: dict[str, str] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    meta: dict[str, Any] = field(default_factory=dict)

    @property
    def identity(self) -> str:
        """Equal for results made from the same input with the same settings."""
        recipe = json.dumps([self.stage, self.source, self.lineage, self.settings], sort_keys=True)
        return hashlib.sha256(recipe.encode()).hexdigest()[:16]

    def derive(
        self, stage: str, settings: Mapping[str, Any], meta: Mapping[str, Any] | None = None
    ) -> "Header":
        """The header of a stage that reads this one."""
        return Header(
            stage=stage,
            source=self.source,
            lineage={**self.lineage, self.stage: self.identity},
            settings={**self.settings, **settings},
            meta={**self.meta, **(meta or {})},
        )


@dataclass(frozen=True, slots=True)
class Table:
    """The layout of one row: a fixed-size type, often structured, and a shape.

    `units` describes a plain array; a structured row carries its units in its field names.
    """

    dtype: DTypeLike
    shape: tuple[int, ...] = ()
    units: str = "in the field names"


class RowWriter(Protocol):
    """Where a stage puts its rows: one file, or a succession of them."""

    def append(self, table: str, rows: NDArray[Any]) -> None:
        """Add rows, shape (n, *row shape)."""

    def commit(self) -> None:
        """Let readers see the rows so far."""


class StageWriter:
    """Appends rows to an open stage file. Made by `write_stage`."""

    def __init__(self, file: h5py.File, header: Header, tables: Mapping[str, Table]) -> None:
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["header"] = json.dumps(asdict(header))
        file.attrs["tables"] = json.dumps(list(tables))
        self._file = file
        self._datasets = {name: _create(file, name, table) for name, table in tables.items()}
        self._counts = file.create_dataset("row_counts", data=np.zeros(len(tables), np.int64))
        self._pending: dict[str, list[NDArray[Any]]] = {name: [] for name in tables}
        self._pending_bytes = 0
        file.swmr_mode = True

    def append(self, table: str, rows: NDArray[Any]) -> None:
        """Add rows, shape (n, *row shape). Readers see them after the next `commit`."""
        if len(rows):
            self._pending[table].append(rows.copy() if rows.nbytes < _BUFFER_BYTES else rows)
            self._pending_bytes += rows.nbytes + 200  # each small array has its own overhead
        if self._pending_bytes >= _BUFFER_BYTES:
            self._write_pending()

    def commit(self) -> None:
        """Make every row so far visible to readers, and safe from a kill."""
        self._write_pending()
        self._file.flush()
        self._counts[:] = [len(dataset) for dataset in self._datasets.values()]
        self._file.flush()

    def _write_pending(self) -> None:
        for name, parts in self._pending.items():
            if parts:
                rows = parts[0] if len(parts) == 1 else np.concatenate(parts)
                dataset = self._datasets[name]
                start = len(dataset)
                dataset.resize(start + len(rows), axis=0)
                dataset[start:] = rows
                parts.clear()
        self._pending_bytes = 0


def _create(file: h5py.File, name: str, table: Table) -> h5py.Dataset:
    row_bytes = np.dtype(table.dtype).itemsize * int(np.prod(table.shape))
    dataset = file.create_dataset(
        name,
        shape=(0, *table.shape),
        maxshape=(None, *table.shape),
        chunks=(max(1, _CHUNK_BYTES // row_bytes), *table.shape),
        dtype=table.dtype,
    )
    dataset.attrs["units"] = table.units
    return dataset


@contextmanager
def write_stage(
    path: Path, header: Header, tables: Mapping[str, Table], *, live: bool = False
) -> Iterator[StageWriter]:
    """Write a stage file.

    Offline, the file replaces `path` only on success. With `live`, it replaces `path` as soon as
    its empty tables exist, and whatever was appended survives an error.
    """
    with ExitStack() as rename:
        partial = rename.enter_context(replacing(path))
        with h5py.File(partial, "w", libver=("v110", "v110"), rdcc_nbytes=1 << 18) as file:
            writer = StageWriter(file, header, tables)
            if live:
                writer.commit()
                rename.close()
            try:
                yield writer
            finally:
                writer.commit()


class _OpenFile:
    """A file and its datasets, shared by all of its readers in this process.

    If a dataset is open twice and one handle is refreshed, HDF5 loses track of its chunks, and
    both handles then read the wrong rows without any error. So each is opened only once.
    """

    _all: ClassVar["weakref.WeakValueDictionary[Any, _OpenFile]"] = weakref.WeakValueDictionary()
    _lock = threading.Lock()

    def __init__(self, file: h5py.File) -> None:
        self.file = file
        self._key = file.id.fileno
        self._datasets: dict[str, h5py.Dataset] = {}
        self._readers = 0

    @classmethod
    def acquire(cls, path: Path) -> "_OpenFile":
        with cls._lock:
            fresh = cls(h5py.File(path, "r", swmr=True, rdcc_nbytes=1 << 18))
            shared = cls._all.setdefault(fresh._key, fresh)
            if shared is not fresh:
                fresh.file.close()
            shared._readers += 1
            return shared

    def dataset(self, name: str) -> h5py.Dataset:
        with self._lock:
            if name not in self._datasets:
                self._datasets[name] = self.file[name]
            return self._datasets[name]

    def release(self) -> None:
        with self._lock:
            self._readers -= 1
            if not self._readers:
                del self._all[self._key]
                self.file.close()


class StageReader:
    """Reads the rows that a stage file had committed when it was opened or last refreshed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            shared = _OpenFile.acquire(path)
        except OSError as error:
            raise ValueError(f"{path} is damaged or not HDF5; make it again") from error
        self._shared: _OpenFile | None = shared
        try:
            version = int(shared.file.attrs["format_version"])
            if version > FORMAT_VERSION:
                raise ValueError(
                    f"{path} has format version {version}, and this release reads up to "
                    f"{FORMAT_VERSION}; upgrade commensal"
                )
            self.header = Header(**json.loads(shared.file.attrs["header"]))
            self.tables: list[str] = json.loads(shared.file.attrs["tables"])
            self._datasets = {name: shared.dataset(name) for name in self.tables}
            self._row_counts = shared.dataset("row_counts")
            self.refresh()
        except (KeyError, TypeError, OSError) as error:
            self.close()
            raise ValueError(f"{path} is not a commensal stage file; make it again") from error
        except ValueError:
            self.close()
            raise

    def refresh(self) -> None:
        """Catch up with a live writer."""
        self._row_counts.refresh()
        self._counts = dict(zip(self.tables, self._row_counts[:].tolist(), strict=True))
        for dataset in self._datasets.values():
            dataset.refresh()

    def count(self, table: str) -> int:
        """The number of committed rows."""
        return int(self._counts[table])

    def read(self, table: str, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        """Rows `start` to `stop`, cut at the last committed one."""
        stop = self.count(table) if stop is None else min(stop, self.count(table))
        return self._datasets[table][min(start, stop) : stop]

    def pieces(self, table: str, rows: int = PIECE_ROWS) -> Iterator[NDArray[Any]]:
        """The whole table, at most `rows` at a time."""
        for start in range(0, self.count(table), rows):
            yield self.read(table, start, start + rows)

    def thinned(self, table: str, most: int) -> NDArray[Any]:
        """The whole table; or of a longer one, about `most` rows drawn at random, in order."""
        share, rng = most / max(self.count(table), 1), np.random.default_rng(0)
        parts = [rows[rng.random(len(rows)) < share] for rows in self.pieces(table)]
        return np.concatenate([self.read(table, 0, 0), *parts])

    def close(self) -> None:
        """Release the file."""
        shared, self._shared = self._shared, None
        if shared is not None:
            shared.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
