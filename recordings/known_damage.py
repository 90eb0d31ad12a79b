"""Show the rest of a run, when damage comes to light only as rows are read."""

from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import TypeVar

from recordings.stage_file import DamagedFileError

_Result = TypeVar("_Result")
_known: ContextVar[tuple[DamagedFileError, ...]] = ContextVar("known_damage", default=())


def despite_damage(read: Callable[[], _Result]) -> _Result:
    """Call `read` again after each damaged file that it meets, which then refuses to open.

    This suits readers that go on without a file which they cannot open.
    """
    start = _known.set(_known.get())
    try:
        while True:
            try:
                return read()
            except DamagedFileError as error:
                if any(each.path == error.path for each in _known.get()):
                    raise
                _known.set((*_known.get(), error))
    finally:
        _known.reset(start)


def refuse_known_damage(path: Path) -> None:
    """Within `despite_damage`, raise the error of a file that has proved damaged."""
    for error in _known.get():
        if error.path == path:
            raise error
