"""Read a stage file's committed rows, and check all that is read."""

import json
import os
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, ClassVar, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from recordings.stage_file import checks, hdf5
from recordings.stage_file.checks import Commit, DamagedFileError
from recordings.stage_file.layout import FORMAT_VERSION, Header

PIECE_ROWS = 16_384  # read at a time, so that memory does not grow with a table
_VERIFY_BYTES = 1 << 22  # likewise
#: A live commit may be caught half written, and is read again after these waits.
_REREAD_WAITS_S = 0.001, 0.01, 0.1, 0.5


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
        self._datasets: dict[str, tuple[h5py.Dataset, int]] = {}
        self._readers = 0

    @classmethod
    def acquire(cls, path: Path, *, is_closed: bool) -> "_OpenFile":
        with cls._lock:
            fresh = cls(hdf5.open_to_read(path, is_closed=is_closed))
            shared = cls._all.setdefault(fresh._key, fresh)
            if shared is not fresh:
                fresh.file.close()
            shared._readers += 1
            return shared

    def dataset(self, name: str, committed: int = 0) -> h5py.Dataset:
        """A dataset, as it was at some time after that many rows had been committed."""
        with self._lock:
            dataset, known = self._datasets.get(name) or (self.file[name], committed)
            if known < committed:
                dataset.refresh()
            self._datasets[name] = dataset, max(known, committed)
            return dataset

    def release(self) -> None:
        with self._lock:
            self._readers -= 1
            if not self._readers:
                del self._all[self._key]
                self.file.close()


class StageReader:
    """Reads the rows that a stage file had committed when it was opened or last refreshed.

    Opening checks the file's length, header and row counts, and reading checks the rows. Either
    raises `DamagedFileError`.

    Attributes
    ----------
    is_closed
        Whether the file's writer has finished, and is neither at work nor was killed.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._last_chunks: dict[str, tuple[int, NDArray[Any]]] = {}
        with ExitStack() as self._handles, self._naming_faults():
            while not self._open():
                self._handles.close()
            self._read_header()
            self.refresh()
            opened = self._handles.pop_all()
        self._handles = opened

    def _open(self) -> bool:
        """Open the file both as bytes and with HDF5. False if it was replaced in between."""
        self._raw: BinaryIO = self._handles.enter_context(self.path.open("rb", buffering=0))
        self._check_superblock()
        if not hdf5.has_sound_heaps(self._raw):
            raise DamagedFileError(self.path, "its header is garbled")
        self._shared = _OpenFile.acquire(self.path, is_closed=self.is_closed)
        self._handles.callback(self._shared.release)
        return os.path.samestat(os.fstat(self._raw.fileno()), self.path.stat())

    def _check_superblock(self) -> None:
        superblock = hdf5.read_superblock(self._raw)
        if superblock is None:
            raise DamagedFileError(self.path, "it is not HDF5")
        self.is_closed = superblock.is_closed
        if self.is_closed:
            self._require_length(superblock.length)

    def _require_length(self, length: int) -> None:
        size = os.fstat(self._raw.fileno()).st_size
        if size < length:
            raise DamagedFileError(self.path, f"it ends after {size} of {length} bytes")

    def _read_header(self) -> None:
        attributes = self._shared.file.attrs
        if "format_version" not in attributes:
            raise _UnreadableError(f"{self.path} is not a commensal stage file; make it again")
        if (version := int(attributes["format_version"])) > FORMAT_VERSION:
            raise _UnreadableError(
                f"{self.path} has format version {version}, and this release reads up to "
                f"{FORMAT_VERSION}; upgrade commensal"
            )
        texts = attributes["header"], attributes["tables"]
        self._has_checksums = checks.HEADER_CHECKSUM in attributes  # release 0.1.0 wrote none
        if self._has_checksums and (
            attributes[checks.HEADER_CHECKSUM] != checks.header_checksum(*texts)
        ):
            raise DamagedFileError(self.path, "its header fails its checksum")
        self.header = Header(**json.loads(texts[0]))
        self.tables: list[str] = json.loads(texts[1])

    def refresh(self) -> None:
        """Catch up with a live writer."""
        with self._naming_faults():
            self._check_superblock()
            commit = self._read_commit() if self._has_checksums else self._infer_commit()
            self._require_length(commit.length)
        self._counts = dict(zip(self.tables, commit.counts, strict=True))
        self._tails = dict(zip(self.tables, commit.tails, strict=True))
        self._last_chunks.clear()

    def _read_commit(self) -> Commit:
        offset, n_tables = self._shared.dataset(checks.COMMIT).id.get_offset(), len(self.tables)
        for wait_s in (0.0, *(() if self.is_closed else _REREAD_WAITS_S)):
            time.sleep(wait_s)
            stored = hdf5.read_at(self._raw, offset, Commit.size(n_tables))
            if commit := Commit.from_bytes(stored, n_tables):
                return commit
        raise DamagedFileError(self.path, "its row counts fail their checksum")

    def _infer_commit(self) -> Commit:
        """For a file without checksums: its row counts, if its tables bear them out."""
        offset = self._shared.dataset(checks.ROW_COUNTS).id.get_offset()
        stored = hdf5.read_at(self._raw, offset, 8 * len(self.tables))
        counts, length = np.frombuffer(stored, "<i8").tolist(), 0
        for table, count in zip(self.tables, counts, strict=True):
            dataset = self._shared.dataset(table, count)
            if not (count == len(dataset) if self.is_closed else 0 <= count <= len(dataset)):
                raise DamagedFileError(self.path, f"its count of {table} is wrong")
            if count and not self.is_closed:
                first = (count - 1) // dataset.chunks[0] * dataset.chunks[0]
                last = dataset.id.get_chunk_info_by_coord((first, *[0] * (dataset.ndim - 1)))
                length = max(length, last.byte_offset + last.size)
        return Commit(length, tuple(counts), (0,) * len(counts))

    @contextmanager
    def _naming_faults(self) -> Iterator[None]:
        try:
            yield
        except (DamagedFileError, _UnreadableError):
            raise
        except hdf5.ERRORS as error:
            if number := hdf5.error_number(error):
                raise _UnreadableError(f"cannot read {self.path}: {os.strerror(number)}") from error
            raise DamagedFileError(self.path, "HDF5 cannot read it") from error

    def count(self, table: str) -> int:
        """The number of committed rows."""
        return self._counts[table]

    def read(self, table: str, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        """Rows `start` to `stop`, cut at the last committed one."""
        count = self.count(table)
        stop = count if stop is None else min(stop, count)
        first, kept = self._last_chunks.get(table, (0, None))
        if kept is not None and first <= start <= stop <= first + len(kept):
            return kept[start - first : stop - first].copy()
        with self._naming_faults():
            dataset = self._shared.dataset(table, count)
            if start >= stop:
                return np.empty((0, *dataset.shape[1:]), dataset.dtype)
            size = dataset.chunks[0]
            first, end = start - start % size, min(stop + -stop % size, count)
            rows = dataset[first:end]
            if self._has_checksums:
                self._check(table, rows, first, end, size)
        if size > 1:  # the next read often wants the rest of the last chunk
            last = (end - 1) // size * size
            self._last_chunks[table] = last, rows[last - first :].copy()
        wanted = rows[start - first : stop - first]
        return wanted if len(wanted) == len(rows) else wanted.copy()

    def _check(self, table: str, rows: NDArray[Any], first: int, end: int, size: int) -> None:
        stored = self._shared.dataset(checks.checksums_of(table), self.count(table) // size)
        expected = stored[first // size : end // size].tolist() if end - first >= size else []
        expected += [self._tails[table]] if end % size else []
        found = [checks.checksum(rows[i : i + size]) for i in range(0, end - first, size)]
        if found != expected:
            raise DamagedFileError(self.path, f"rows of {table} fail their checksum")

    def verify(self) -> None:
        """Read every row, to find any damage now."""
        for table in self.tables:
            step = max(_VERIFY_BYTES // max(self.read(table, 0, 1).nbytes, 1), 1)
            for _ in self.pieces(table, step):
                pass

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
        self._handles.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class _UnreadableError(ValueError):
    """A file cannot be read, for a reason other than damage."""
