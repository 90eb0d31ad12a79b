"""Keep the HDF5 library from hanging on a damaged file, or crashing on a full disk.

Offsets are those of the HDF5 File Format Specification, version 3.0.
"""

import ctypes
import errno
import functools
import os
import re
import struct
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

import h5py

LIBVER = "v110", "v110"  # the oldest with single-writer mode; it checksums all structure
#: What h5py makes of the library's errors.
ERRORS = OSError, RuntimeError, KeyError, ValueError, TypeError

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SUPERBLOCK = struct.Struct("<8sBxxB16xQ")  # signature, version, flags, end of file
_HEAP_SIGNATURE = b"GCOL\x01\0\0\0"
_HEAP_ITEM = struct.Struct("<H6xQ")  # index and size; the heap's own header ends in its size too
_HEAP_REACH = 1 << 16  # all heaps are made with the empty tables, some kilobytes apart
#: A reader that meets a bad checksum may have caught the writer halfway, and reads again after
#: 1, 2, 4, ... ns. This many attempts last about a second; HDF5's own 100 would never end.
_LIVE_READ_ATTEMPTS = 30
_READ_CACHE_BYTES = 1 << 18


class Superblock(NamedTuple):
    """Whether a file's writer has closed it, and if so its length [bytes]."""

    is_closed: bool
    length: int


def read_at(file: BinaryIO, offset: int, size: int) -> bytes:
    """Some bytes of an unbuffered file; fewer at its end."""
    file.seek(offset)
    return file.read(size)


def read_superblock(file: BinaryIO) -> Superblock | None:
    """The start of an HDF5 file; None for anything else."""
    stored = read_at(file, 0, _SUPERBLOCK.size)
    if len(stored) < _SUPERBLOCK.size or not stored.startswith(_SIGNATURE):
        return None
    _, version, flags, length = _SUPERBLOCK.unpack(stored)
    return Superblock(not flags, length) if version >= 2 else Superblock(True, 0)


def has_sound_heaps(file: BinaryIO) -> bool:
    """Whether the heaps that hold text attributes can be walked. On others, HDF5 may never stop."""
    start, length = 0, os.fstat(file.fileno()).st_size
    while (found := read_at(file, start, _HEAP_REACH).find(_HEAP_SIGNATURE)) >= 0:
        size = int.from_bytes(read_at(file, start + found + 8, 8), "little")
        start += found + size
        if size < _HEAP_ITEM.size or start > length or not _is_sound(file, start - size, start):
            return False
    return True


def _is_sound(file: BinaryIO, start: int, stop: int) -> bool:
    """Whether a heap holds items 1, 2, ... and then free space to its end."""
    position, expected = start + _HEAP_ITEM.size, 1
    while position + _HEAP_ITEM.size <= stop:
        index, size = _HEAP_ITEM.unpack(read_at(file, position, _HEAP_ITEM.size))
        if index != expected:
            return index == 0 and position + size == stop
        position, expected = position + _HEAP_ITEM.size + size + -size % 8, expected + 1
    return position <= stop


def open_to_read(path: Path, *, is_closed: bool) -> h5py.File:
    """Open a file that a writer may still have open."""
    access = _access(_READ_CACHE_BYTES)
    if limit := _attempts_setter():
        attempts = 1 if is_closed else _LIVE_READ_ATTEMPTS
        with h5py._objects.phil:  # h5py's lock, since the library is not thread-safe
            limit(ctypes.c_int64(access.id), ctypes.c_uint(attempts))
    flags = h5py.h5f.ACC_RDONLY | h5py.h5f.ACC_SWMR_READ
    return h5py.File(h5py.h5f.open(os.fsencode(path), flags, access))


def open_to_append(path: Path) -> h5py.File:
    """Open a file as its single writer. With no cache, only new rows are written, and at once."""
    flags = h5py.h5f.ACC_RDWR | h5py.h5f.ACC_SWMR_WRITE
    access = _access(0)
    access.set_libver_bounds(h5py.h5f.LIBVER_V110, h5py.h5f.LIBVER_V110)
    return h5py.File(h5py.h5f.open(os.fsencode(path), flags, access))


def close_appended(file: h5py.File, raw: BinaryIO) -> None:
    """Close a flushed file. If it cannot be marked as closed, it reads as one that was killed."""
    try:
        write_at(raw, 0, _SIGNATURE)  # changes nothing, but tries the page that HDF5 will write
    except OSError:
        cut_off(file)
    with suppress(OSError, RuntimeError):
        file.close()


def _access(cache_bytes: int) -> h5py.h5p.PropFAID:
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    unused, slots, _, preemption = access.get_cache()
    access.set_cache(unused, slots, cache_bytes, preemption)
    return access


@functools.cache
def _attempts_setter() -> Callable[..., int] | None:
    """A function that h5py does not wrap, from the very library that it has loaded."""
    for library in (h5py.h5p.__file__, "hdf5"):  # Windows does not search a module's dependencies
        with suppress(OSError, AttributeError):
            return ctypes.CDLL(library).H5Pset_metadata_read_attempts
    return None


def reserve(file: BinaryIO, start: int, size: int) -> None:
    """Claim disk space past `start`, the end of what HDF5 uses, or raise `OSError`.

    HDF5 does not survive every failed write, so a full disk must be found before it writes.
    """
    if hasattr(os, "posix_fallocate"):
        try:
            return os.posix_fallocate(file.fileno(), start, size)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):  # as ZFS answers
                raise
    return write_at(file, start, bytes(size))


def write_at(file: BinaryIO, offset: int, data: bytes) -> None:
    """Write all of `data` to an unbuffered file."""
    file.seek(offset)
    left = memoryview(data)
    while left:
        left = left[file.write(left) :]


def cut_off(file: h5py.File) -> None:
    """Send a file's further writes to nowhere, which leaves it as a kill would.

    After a failed write, this lets HDF5 close it. Otherwise HDF5 tries again at exit, and crashes.
    """
    in_memory = hasattr(os, "memfd_create")
    with os.fdopen(os.memfd_create("lost")) if in_memory else tempfile.TemporaryFile() as sink:
        os.dup2(sink.fileno(), file.id.get_vfd_handle(), inheritable=False)


def error_number(error: BaseException) -> int | None:
    """The system's error behind one of `ERRORS`, if there is one."""
    quoted = re.search(r"errno = (\d+)", str(error))
    return getattr(error, "errno", None) or (int(quoted[1]) if quoted else None)
