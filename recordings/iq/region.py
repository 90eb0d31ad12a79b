"""A run of bytes in a file, read by position and never past its end."""

import logging
import shutil
import tempfile
import weakref
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

_SPARE_DISK_BYTES = 1 << 26


class _Scratch:
    """A temporary file that lasts as long as anything refers to it."""

    def __init__(self) -> None:
        with tempfile.NamedTemporaryFile(prefix="commensal-", delete=False) as file:
            self.path = Path(file.name)
        weakref.finalize(self, self.path.unlink, missing_ok=True)


@dataclass(frozen=True, slots=True)
class Region:
    """`size` bytes from `start` in the file at `path`. Messages call it `name`.

    The file is opened for each read, so a folder of thousands of frames holds no descriptors.
    """

    name: str
    path: Path
    start: int
    size: int
    scratch: _Scratch | None = None

    @classmethod
    def of(cls, path: Path) -> Self:
        """A whole file."""
        return cls(str(path), path, 0, path.stat().st_size)

    @classmethod
    def unpacked(cls, name: str, pieces: Iterable[bytes]) -> Self:
        """The output of a decompressor, held in a temporary file so that it can be sought in."""
        scratch = _Scratch()
        room = shutil.disk_usage(scratch.path.parent).free - _SPARE_DISK_BYTES
        with scratch.path.open("wb") as file:
            for piece in pieces:
                if file.tell() + len(piece) > room:
                    raise ValueError(
                        f"{name} is compressed, and too large to unpack in {scratch.path.parent}; "
                        "set TMPDIR to a folder with more room"
                    )
                file.write(piece)
            return cls(name, scratch.path, 0, file.tell(), scratch)

    def part(self, offset: int, size: int | None = None) -> Self:
        """The bytes from `offset`, as many of `size` as there are."""
        offset = min(offset, self.size)
        left = self.size - offset
        size = left if size is None else max(0, min(size, left))
        return replace(self, start=self.start + offset, size=size)

    def warn_truncated(self, claimed: int) -> None:
        """Say that a header promised `claimed` bytes here, which is more than there are."""
        logging.getLogger(__name__).warning(
            f"{self.name} is truncated: {self.size} of {claimed} bytes are there; "
            "using the samples before the cut"
        )

    def peek(self, offset: int, size: int) -> bytes:
        """Up to `size` bytes; fewer at the end."""
        part = self.part(offset, size)
        with self.path.open("rb") as file:
            file.seek(part.start)
            return file.read(part.size)

    def fill(self, offset: int, out: NDArray[Any]) -> None:
        """Fill the contiguous array `out` from `offset`."""
        with self.path.open("rb") as file:
            file.seek(self.start + offset)
            count = file.readinto(out.reshape(-1).view(np.uint8).data)
        if count < out.nbytes or offset + count > self.size:
            raise ValueError(f"{self.name} became shorter while it was being read; try again")
