"""The commands, and the wiring of the other packages into them.

Its entry points are also those of `commensal`. They load on first use, so that the command's help
does not wait for NumPy.
"""

from typing import TYPE_CHECKING

from numerics.lazy import lazy_names

__all__ = ["Run", "fuse", "locate", "run", "simulate", "track"]

if TYPE_CHECKING:
    from pipeline.api.entry_points import Run, fuse, locate, run, simulate, track
else:
    __getattr__, __dir__ = lazy_names(__name__, {"pipeline.api.entry_points": __all__})
