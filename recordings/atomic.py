"""Replace a file only once its successor is whole."""

import errno
import glob
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

#: The values of ``errno`` with which a write fails for lack of space, quota or file size.
NO_ROOM = frozenset({errno.ENOSPC, errno.EDQUOT, errno.EFBIG})


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path beside `path` to write to; rename it on success and remove it on failure."""
    if not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {path.parent} does not exist; create it")
    if path.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder; give a file name")
    partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
    _sweep(path)  # first, since they may be what fills the disk
    try:
        yield partial
        partial.replace(path)
    except OSError as error:
        if error.errno in NO_ROOM and error.filename in (None, str(partial)):
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
        raise
    finally:
        partial.unlink(missing_ok=True)


def _sweep(path: Path) -> None:
    """Remove the unfinished successors of `path` that killed processes left."""
    for partial in path.parent.glob(f"{glob.escape(path.name)}.*.partial"):
        owner = partial.name.split(".")[-2]
        if os.name == "posix" and owner.isdecimal():
            try:
                os.kill(int(owner), 0)  # signal 0 only asks whether the process exists
            except ProcessLookupError:
                partial.unlink(missing_ok=True)
            except (OSError, OverflowError):
                pass
