"""Write a stage file, so that its last commit outlasts a kill or a full disk."""

import errno
import io
import json
import math
import os
import time
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, Protocol

import h5py
import numpy as np
from numpy.lib.recfunctions import repack_fields
from numpy.typing import NDArray

from recordings.atomic import replacing
from recordings.stage_file import checks, hdf5
from recordings.stage_file.layout import FORMAT_VERSION, Header, Table

_CHUNK_BYTES = 1 << 15
_CHECKSUMS_PER_CHUNK = 256
_BUFFER_BYTES = 1 << 20
#: A live file is forced to the disk this often. Linux would wait 30 s, and then write in any order.
_SYNC_S = 10.0
_RENAMES_OPEN_FILES = os.name != "nt"


class RowWriter(Protocol):
    """Where a stage puts its rows: one file, or a succession of them."""

    def append(self, table: str, rows: NDArray[Any]) -> None:
        """Add rows, shape (n, *row shape)."""

    def commit(self) -> None:
        """Let readers see the rows so far."""


class _Growing:
    """A dataset that is appended to."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self.dtype, self.chunk_rows, self.count = dataset.dtype, dataset.chunks[0], len(dataset)
        self._dataset, self._row_shape = dataset, dataset.shape[1:]
        self._chunk_bytes = self.dtype.itemsize * math.prod(dataset.chunks)
        self._is_compressed = dataset.compression is not None

    def bytes_for(self, n_rows: int) -> int:
        """At most how much the file grows with some more rows."""
        old, new = (math.ceil(n / self.chunk_rows) for n in (self.count, self.count + n_rows))
        if new == old:
            return 0
        # HDF5's index takes under 32 bytes a chunk, and grows by blocks of under 6 sqrt(n) entries.
        index = 4096 + 32 * (new - old + 6 * math.isqrt(new))
        return index + (new - old) * (self._chunk_bytes + self._chunk_bytes // 1000 + 32)

    def append(self, rows: NDArray[Any]) -> None:
        if not len(rows):
            return
        start, self.count = self.count, self.count + len(rows)
        self._dataset.id.set_extent((self.count, *self._row_shape))
        if not self._is_compressed:
            self._dataset[start:] = rows
            return
        for i in range(len(rows)):
            # Noise has runs but no repeats, and deflates smaller and faster without the search.
            deflate = zlib.compressobj(strategy=zlib.Z_RLE)
            packed = deflate.compress(rows[i : i + 1].tobytes()) + deflate.flush()
            self._dataset.id.write_direct_chunk((start + i, *[0] * len(self._row_shape)), packed)


class _TableWriter:
    """A table, the checksums of its chunks, and the rows that wait to be written."""

    def __init__(self, file: h5py.File, name: str, tail: int) -> None:
        self.rows, self._checksums = _Growing(file[name]), _Growing(file[checks.checksums_of(name)])
        self.pending: list[NDArray[Any]] = []
        self.tail = tail

    def bytes_needed(self) -> int:
        n_rows, size = sum(map(len, self.pending)), self.rows.chunk_rows
        n_filled = (self.rows.count % size + n_rows) // size
        return self.rows.bytes_for(n_rows) + self._checksums.bytes_for(n_filled)

    def write(self) -> None:
        if not self.pending:
            return
        rows = self.pending[0] if len(self.pending) == 1 else np.concatenate(self.pending)
        self.pending.clear()
        size, start, filled = self.rows.chunk_rows, 0, []
        for stop in range(size - self.rows.count % size, len(rows) + 1, size):
            filled.append(checks.checksum(rows[start:stop], self.tail))
            start, self.tail = stop, 0
        self.tail = checks.checksum(rows[start:], self.tail)
        self.rows.append(rows)
        self._checksums.append(np.array(filled, np.uint32))


class StageWriter:
    """Appends rows to an open stage file. Made by `write_stage`.

    If the disk is full or fails, a method raises `OSError` with the system's ``errno``, and every
    later call raises that `failure` again. The file keeps its last commit.
    """

    def __init__(self, partial: Path, path: Path, names: list[str], *, live: bool) -> None:
        self._path, self._live = path, live
        self._pending_bytes, self._synced_s = 0, -math.inf
        self.failure: BaseException | None = None
        with self._guarded():
            self._open(partial, dict.fromkeys(names, 0))

    def append(self, table: str, rows: NDArray[Any]) -> None:
        """Add rows, shape (n, *row shape). Readers see them after the next `commit`."""
        if self.failure:
            raise self.failure
        if len(rows):
            own = self._tables[table]
            own.pending.append(_as_stored(rows, own.rows.dtype))
            self._pending_bytes += rows.nbytes + 200  # each small array has its own overhead
        if self._pending_bytes >= _BUFFER_BYTES:
            with self._guarded():
                self._write_pending()

    def commit(self) -> None:
        """Make every row so far visible to readers, and safe from a kill."""
        with self._guarded():
            self._write_pending()
            counts = tuple(table.rows.count for table in self._tables.values())
            tails = tuple(table.tail for table in self._tables.values())
            commit = checks.Commit(self._file.id.get_filesize(), counts, tails)
            if counts:  # HDF5 gives an empty dataset no place in the file
                hdf5.write_at(self._raw, self._counts_at, np.array(counts, "<i8").tobytes())
            hdf5.write_at(self._raw, self._commit_at, commit.to_bytes())
        if time.monotonic() >= self._synced_s + _SYNC_S:
            self._sync()

    @contextmanager
    def moving(self) -> Iterator[None]:
        """Let go of the file, just after a commit, while it is given its final name."""
        self.close()
        yield
        self._open(self._path, {name: table.tail for name, table in self._tables.items()})

    def close(self) -> None:
        """Release the file, without a commit."""
        self._handles.close()

    def _write_pending(self) -> None:
        if not self._pending_bytes:
            return
        if needed := sum(table.bytes_needed() for table in self._tables.values()):
            hdf5.reserve(self._raw, self._file.id.get_filesize(), needed)
        try:
            for table in self._tables.values():
                table.write()
            self._file.flush()
        except (OSError, RuntimeError) as error:  # a disk that fails, or copies on write
            hdf5.cut_off(self._file)
            raise OSError(hdf5.error_number(error) or errno.EIO, "") from error
        self._pending_bytes = 0

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Whatever interrupts a write, the rows and their checksums may no longer agree."""
        if self.failure:
            raise self.failure
        try:
            yield
        except OSError as error:
            number = error.errno or errno.EIO
            self.failure = OSError(number, os.strerror(number), str(self._path))
            raise self.failure from error
        except BaseException as error:
            self.failure = error
            raise

    def _sync(self) -> None:
        if self._live:
            with suppress(OSError):  # not every filesystem can, and the commit stands either way
                os.fsync(self._raw.fileno())
            self._synced_s = time.monotonic()

    def _open(self, path: Path, tails: Mapping[str, int]) -> None:
        with ExitStack() as handles:
            self._raw = handles.enter_context(path.open("r+b", buffering=0))
            handles.callback(self._sync)
            self._file = hdf5.open_to_append(path)
            handles.callback(hdf5.close_appended, self._file, self._raw)
            handles.callback(self._give_back_space)
            self._tables = {name: _TableWriter(self._file, name, tails[name]) for name in tails}
            self._counts_at = self._file[checks.ROW_COUNTS].id.get_offset()
            self._commit_at = self._file[checks.COMMIT].id.get_offset()
            self._handles = handles.pop_all()

    def _give_back_space(self) -> None:
        with suppress(OSError):
            if os.fstat(self._raw.fileno()).st_size > self._file.id.get_filesize():
                self._raw.truncate(self._file.id.get_filesize())


def _as_stored(rows: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Rows with the very bytes that will be stored; a copy, unless they are written at once."""
    if rows.dtype != dtype and dtype.names:
        rows = rows[list(dtype.names)]
    return np.array(rows, dtype, order="C", copy=True if rows.nbytes < _BUFFER_BYTES else None)


def _empty_file(header: Header, tables: Mapping[str, Table]) -> bytes:
    """The file with no rows. It is made in memory, where no write can fail."""
    image, texts = io.BytesIO(), (json.dumps(asdict(header)), json.dumps(list(tables)))
    with h5py.File(image, "w", libver=hdf5.LIBVER) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["header"], file.attrs["tables"] = texts
        file.attrs[checks.HEADER_CHECKSUM] = checks.header_checksum(*texts)
        zeros = (0,) * len(tables)
        file[checks.ROW_COUNTS] = np.array(zeros, "<i8")
        file[checks.COMMIT] = np.frombuffer(checks.Commit(0, zeros, zeros).to_bytes(), "<i8")
        for name, table in tables.items():
            _create(file, name, table)
    return image.getvalue()


def _create(file: h5py.File, name: str, table: Table) -> None:
    dtype = repack_fields(np.dtype(table.dtype))  # padding would enter the checksums
    rows = 1 if table.compressed else _CHUNK_BYTES // (dtype.itemsize * math.prod(table.shape))
    dataset = file.create_dataset(
        name,
        shape=(0, *table.shape),
        maxshape=(None, *table.shape),
        chunks=(max(rows, 1), *table.shape),
        dtype=dtype,
        compression="gzip" if table.compressed else None,
    )
    dataset.attrs["units"] = table.units
    chunks = (_CHECKSUMS_PER_CHUNK,)
    file.create_dataset(checks.checksums_of(name), (0,), "<u4", maxshape=(None,), chunks=chunks)


@contextmanager
def write_stage(
    path: Path,
    header: Header,
    tables: Mapping[str, Table],
    *,
    live: bool = False,
    kept: Iterable[tuple[str, NDArray[Any]]] = (),
) -> Iterator[StageWriter]:
    """Write a stage file.

    Offline, the file replaces `path` only on success. With `live`, it replaces `path` as soon as
    its empty tables exist, and whatever was appended survives any error but the disk's. `kept`
    gives tables' names and their first rows, which are safe in it before it replaces `path`.
    """
    with ExitStack() as rename:
        partial = rename.enter_context(replacing(path))
        partial.write_bytes(_empty_file(header, tables))
        with closing(StageWriter(partial, path, list(tables), live=live)) as writer:
            for table, rows in kept:
                writer.append(table, rows)
            if live:
                writer.commit()
                with nullcontext() if _RENAMES_OPEN_FILES else writer.moving():
                    rename.close()
            try:
                yield writer
            except BaseException:
                if live and not writer.failure:
                    writer.commit()
                raise
            writer.commit()
