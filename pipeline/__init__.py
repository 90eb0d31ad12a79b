"""Commensal from Python: the commands' work, as functions that return a `Run`.

Only the names in ``__all__`` are public. They load on first use, so that the command's help does
not wait for NumPy.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline.api import Run, locate, run, simulate, track

__all__ = ["Run", "locate", "run", "simulate", "track"]


def __getattr__(name: str) -> Any:
    if name in __all__:
        from pipeline import api

        return getattr(api, name)
    raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
