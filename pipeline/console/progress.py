"""Progress bars, shown only on a terminal."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

T = TypeVar("T")


def with_progress(items: Iterable[T], label: str, total: int | None) -> Iterator[T]:
    """Pass `items` through, counting them on standard error if that is a terminal."""
    if not sys.stderr.isatty():
        yield from items
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with (
        Progress(
            *columns,
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        ) as bar,
        _counting_kernels(bar),
    ):
        yield from bar.track(items, total=total, description=label)


def _counting_kernels(bar: Any) -> AbstractContextManager[object]:
    """Add a line for the kernels that have to be compiled, which holds up a first run."""
    if "numba" not in sys.modules:
        return nullcontext()
    from numba.core import event

    task = bar.add_task("Compiling, which only a first run does", total=None, visible=False)

    class Counter(event.Listener):
        def on_start(self, _: object) -> None:
            bar.update(task, visible=True)

        def on_end(self, _: object) -> None:
            bar.advance(task)

    return event.install_listener("numba:compile", Counter())
