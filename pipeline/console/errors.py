"""Errors as users see them."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager

#: How `dsp` words a remedy for callers of its functions, and the same for users of a command.
_FLAGS = {
    "max_range_m": "--max-range-km",
    "max_doppler_hz": "--max-doppler",
    "rate_hz": "--rate",
    "shift_hz": "--shift",
    "shorten the interval": "lower --cpi",
    "lengthen the interval": "raise --cpi",
}
_NO_ROOM = {
    errno.ENOSPC: "the disk is full; free some space or write to another disk",
    errno.EDQUOT: "the disk quota is used up; free some space or write to another disk",
    errno.EFBIG: "the file is as large as it may be; raise `ulimit -f` or write to another disk",
}


@contextmanager
def in_flags() -> Iterator[None]:
    """Reword a `ValueError` from `dsp` to name flags instead of keywords."""
    try:
        yield
    except ValueError as error:
        raise ValueError(re.sub("|".join(_FLAGS), lambda m: _FLAGS[m[0]], str(error))) from None


def one_line(error: BaseException) -> str:
    """An error as a single line."""
    if isinstance(error, MemoryError):
        return "out of memory; ask for less, such as a smaller map or fewer particles"
    if isinstance(error, OSError) and error.strerror and error.errno in _NO_ROOM:
        return f"cannot write {error.filename or 'the output'}: {_NO_ROOM[error.errno]}"
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.filename}: {error.strerror}"
    return " ".join(str(error).split())
