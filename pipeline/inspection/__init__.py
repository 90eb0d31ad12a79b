"""Say what a recording or a receiver's stream is, and what stands between it and a track.

The names load on first use, so that a page can word a run's troubles without loading the radar.
"""

from typing import TYPE_CHECKING

from numerics.lazy import lazy_names

__all__ = ["Examination", "FirstSeconds", "diagnose", "examine"]

if TYPE_CHECKING:
    from pipeline.inspection.examination import Examination, diagnose, examine
    from pipeline.inspection.excerpts import FirstSeconds
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "pipeline.inspection.examination": ["Examination", "diagnose", "examine"],
            "pipeline.inspection.excerpts": ["FirstSeconds"],
        },
    )
