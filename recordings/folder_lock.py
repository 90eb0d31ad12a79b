"""One writer at a time in a folder.

The lock is the operating system's, on the file ``.lock``, so it ends with its holder however that
ends. ``.lock-holder`` only says who that is. Both are removed afterwards, and those that a killed
holder left mean nothing. Readers look at neither.
"""

import json
import logging
import os
import socket
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

if TYPE_CHECKING:
    from filelock import BaseFileLock

_LOCK, _HOLDER = ".lock", ".lock-holder"
#: A lock that names no holder is only being tried or taken, which is over in a millisecond unless
#: the machine is overloaded.
_PATIENCE_S, _RETRY_S = 5.0, 0.01

#: The process and thread that hold each folder. A forked child inherits this, and is neither.
_held: dict[Path, tuple[int, int]] = {}


class FolderBusyError(ValueError):
    """Another process or thread is writing the folder."""


@contextmanager
def locked(
    folder: Path, *, within: Path | None = None, parts: Iterable[Path] = ()
) -> Iterator[None]:
    """Hold a folder, or raise `FolderBusyError`. The thread that holds it may enter again.

    A folder that had to be made is removed if it is left empty.

    Parameters
    ----------
    within
        A folder whose holder writes this one too. It is held while this one is taken, so that of
        two who start together exactly one wins.
    parts
        The folders that are `within` this one. They are listed once this one is held.
    """
    key, me = folder.resolve(), (os.getpid(), threading.get_ident())
    if me in (_held.get(key), within and _held.get(within.resolve())):
        yield
        return
    with ExitStack() as held:
        held.callback(_remove_empty, [each for each in (key, *key.parents) if not each.exists()])
        with ExitStack() as passing:
            if within:
                with suppress(PermissionError):  # another user's folder, with ours inside
                    passing.enter_context(_taken(within))
            held.enter_context(_taken(folder))
        for part in parts:
            if (part / _LOCK).exists():
                with _taken(part):
                    pass
        _sign(key)
        _held[key] = me
        held.callback(_held.pop, key)
        yield


@contextmanager
def _taken(folder: Path) -> Iterator[None]:
    import filelock

    path, owner = folder.absolute() / _LOCK, os.getpid()
    lock = filelock.FileLock(path, blocking=False, thread_local=False)
    deadline = time.monotonic() + _PATIENCE_S
    while (identity := _try(lock, folder)) is None:
        if (holder := _holder(folder)) or time.monotonic() > deadline:
            raise FolderBusyError(
                f"{folder} is being written by {holder or 'another program'}; "
                "wait for that to end, stop it, or use another folder"
            )
        time.sleep(_RETRY_S)
    try:
        path.with_name(_HOLDER).unlink(missing_ok=True)
        yield
    finally:
        if os.getpid() == owner:
            with suppress(OSError):  # Windows keeps an open file, and filelock then removes it
                if _is_at(path, identity):
                    path.with_name(_HOLDER).unlink(missing_ok=True)
                    path.unlink()
            lock.release()


def _try(lock: "BaseFileLock", folder: Path) -> os.stat_result | None:
    """Take the lock and say which file it is on; None if it is held."""
    while True:
        try:
            with _open_lock(folder) as pinned:
                identity = os.fstat(pinned.fileno())
                if not _can_lock(pinned):
                    message = "%s is on a disk without locks; give it one command at a time"
                    logging.getLogger(__name__).warning(message, folder, extra={"once": True})
                    return identity
                lock.acquire()
                if _is_at(folder / _LOCK, identity):
                    return identity
            lock.release()  # its last holder had just unlinked that file
        except (TimeoutError, FileNotFoundError):
            return None


def _can_lock(file: BinaryIO) -> bool:
    """Some clusters mount their disks without locks."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_UN)
        except OSError:
            return False
    return True


def _open_lock(folder: Path) -> BinaryIO:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / _LOCK).open("ab")
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(folder)) from None
    with suppress(OSError):  # so that it stops no other user once its holder has been killed
        if hasattr(os, "fchmod") and not (folder / _LOCK).is_symlink():
            os.fchmod(file.fileno(), 0o666 & folder.stat().st_mode)
    return file


def _is_at(path: Path, identity: os.stat_result) -> bool:
    try:
        return os.path.samestat(identity, path.stat())
    except FileNotFoundError:
        return False


def _sign(folder: Path) -> None:
    program = Path(sys.argv[0] if sys.argv else "")
    is_ours = program.stem in ("commensal", "__main__") and len(sys.argv) > 1
    holder = {
        "command": f"commensal {sys.argv[1]}" if is_ours else f"python {program.name}".strip(),
        "pid": os.getpid(),
        "host": socket.gethostname(),
        "since": f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC",
    }
    with suppress(OSError):  # on a full disk, the holder may be about to make room
        (folder / _HOLDER).write_text(json.dumps(holder) + "\n", encoding="utf-8")


def _holder(folder: Path) -> str | None:
    try:
        holder = json.loads((folder / _HOLDER).read_text(encoding="utf-8"))
        return "`{command}` (process {pid} on {host}, since {since})".format_map(holder)
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _remove_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()
