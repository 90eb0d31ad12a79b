"""Follow a text file that another program writes."""

import os
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

_PIECE_BYTES = 1 << 20  # the most at a time; also the longest line
#: So much of what was read last must still be there, or the file has been written anew. It is more
#: than one record of a KrakenSDR's, whose ends can be alike.
_ANCHOR_BYTES = 4096


class GrowingText:
    """Gives each whole line once. The file may come late, and be emptied, replaced or renamed.

    A copy that begins as the file did, such as rsync leaves, is taken up where that ended.

    Attributes
    ----------
    exists
        Whether the file was there at the last look.
    is_behind
        Whether that look left more to read.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.exists, self.is_behind = path, False, False
        self._file: BinaryIO | None = None
        self._offset, self._anchor, self._unfinished = 0, b"", b""

    def lines(self) -> list[str]:
        """The lines that have been finished since the last call."""
        data = self._read() or (self._read() if self._reopen() else b"")
        self.is_behind = len(data) == _PIECE_BYTES
        *lines, rest = (self._unfinished + data).split(b"\n")
        self._unfinished = rest[-_PIECE_BYTES:]
        # A power cut, or a writer that outlives a truncation, leaves NULs before the next line.
        return [line.rpartition(b"\0")[2].decode("utf-8-sig", "surrogateescape") for line in lines]

    def close(self) -> None:
        """Release the file."""
        if self._file is not None:
            self._file.close()

    def _read(self) -> bytes:
        if self._file is None:
            return b""
        self._file.seek(self._offset - len(self._anchor))
        if self._file.read(len(self._anchor)) != self._anchor:
            self._offset, self._anchor, self._unfinished = self._file.seek(0), b"", b""
        data = self._file.read(_PIECE_BYTES)
        self._offset += len(data)
        self._anchor = (self._anchor + data)[-_ANCHOR_BYTES:]
        return data

    def _reopen(self) -> bool:
        """Open the file that has the name now, unless that is the one in hand."""
        self.exists = False
        with suppress(FileNotFoundError):
            named = self.path.stat()
            self.exists = True
            if self._file is None or not os.path.samestat(named, os.fstat(self._file.fileno())):
                file = self.path.open("rb", buffering=0)
                self.close()
                self._file = file
                return True
        return False
