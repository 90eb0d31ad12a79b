"""The checks that a stage file carries beside HDF5's own, which cover only its structure.

HDF5's Fletcher-32 filter would rewrite a whole chunk for each new row, under the eyes of readers
and at the mercy of a kill. So a full chunk's CRC-32 is appended to a table of its own, and that of
the unfinished chunk is part of the commit.
"""

import struct
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

COMMIT, ROW_COUNTS, HEADER_CHECKSUM = "commit", "row_counts", "header_checksum"
_REMEDY = "restore it from a copy, or delete it and make it again"


class DamagedFileError(ValueError):
    """A stage file is not as it was written."""

    def __init__(self, path: Path, fault: str) -> None:
        super().__init__(path, fault)
        self.path, self.fault = path, fault

    def __str__(self) -> str:
        return f"{self.path} is damaged ({self.fault}); {_REMEDY}"


@dataclass(frozen=True, slots=True)
class Commit:
    """How much of a file counts. It is stored in one piece, with its own checksum.

    Attributes
    ----------
    length
        The file's length [bytes].
    counts
        The number of rows in each table.
    tails
        The checksum of each table's rows after its last full chunk.
    """

    length: int
    counts: tuple[int, ...]
    tails: tuple[int, ...]

    @staticmethod
    def size(n_tables: int) -> int:
        """The stored size [bytes]."""
        return 8 * (2 * n_tables + 2)

    def to_bytes(self) -> bytes:
        """The stored form: the fields and then their checksum, as 64-bit integers."""
        numbers = self.length, *self.counts, *self.tails
        body = struct.pack(f"<{len(numbers)}q", *numbers)
        return body + struct.pack("<q", zlib.crc32(body))

    @classmethod
    def from_bytes(cls, stored: bytes, n_tables: int) -> Self | None:
        """The inverse of `to_bytes`; None if the checksum fails."""
        if len(stored) != cls.size(n_tables):
            return None
        length, *numbers, check = struct.unpack(f"<{len(stored) // 8}q", stored)
        if check != zlib.crc32(stored[:-8]):
            return None
        return cls(length, tuple(numbers[:n_tables]), tuple(numbers[n_tables:]))


def checksums_of(table: str) -> str:
    """The dataset that holds the checksum of each of a table's full chunks."""
    return f"{table}_checksums"


def checksum(rows: NDArray[Any], earlier: int = 0) -> int:
    """The CRC-32 of contiguous rows, going on from that of the `earlier` ones."""
    return zlib.crc32(rows.reshape(-1).view(np.uint8).data, earlier)


def header_checksum(header: str, tables: str) -> int:
    """The CRC-32 of two attributes, which HDF5 keeps in a heap that it does not check."""
    return zlib.crc32((header + tables).encode(errors="replace"))
