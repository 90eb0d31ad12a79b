"""Target motion analysis: where a target is and how it moves, from its bearings alone.

`track_bearings` does it in one call. In steps, and in radians: make a `BearingLog`, pass it to
`estimate_track`, and let `assess` say how far to trust the result.
"""

from tracking.bearings_only.assessment import Assessment, assess
from tracking.bearings_only.estimate import Estimate
from tracking.bearings_only.filters import FILTERS, estimate_track
from tracking.bearings_only.log import BearingLog
from tracking.bearings_only.options import FilterOptions
from tracking.bearings_only.track import BearingTrack, track_bearings

__all__ = [
    "FILTERS",
    "Assessment",
    "BearingLog",
    "BearingTrack",
    "Estimate",
    "FilterOptions",
    "assess",
    "estimate_track",
    "track_bearings",
]
