"""A receive-only passive radar and bearing tracker.

On arrays: `cancel_clutter`, `cross_ambiguity`, `cfar`, `detect`, `RangeDopplerTracker`,
`separate_bearings` and `track_bearings`. On files and run folders: `simulate`, `run`, `track`,
`fuse`, `locate` and `Run`.
"""

from typing import TYPE_CHECKING

from numerics.lazy import lazy_names

__version__ = "0.1.0"

__all__ = [
    "RangeDopplerMap",
    "RangeDopplerTracker",
    "Run",
    "__version__",
    "cancel_clutter",
    "cfar",
    "cross_ambiguity",
    "detect",
    "fuse",
    "locate",
    "run",
    "separate_bearings",
    "simulate",
    "track",
    "track_bearings",
]

if TYPE_CHECKING:
    from dsp.radar.cancelled_samples import cancel_clutter
    from dsp.radar.detection import detect
    from dsp.radar.range_doppler_map import RangeDopplerMap, cfar, cross_ambiguity
    from pipeline import Run, fuse, locate, run, simulate, track
    from tracking.bearings_only import track_bearings
    from tracking.range_doppler import RangeDopplerTracker
    from tracking.transmitters import separate_bearings
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "dsp": ["RangeDopplerMap", "cancel_clutter", "cfar", "cross_ambiguity", "detect"],
            "pipeline": ["Run", "fuse", "locate", "run", "simulate", "track"],
            "tracking.bearings_only": ["track_bearings"],
            "tracking.range_doppler": ["RangeDopplerTracker"],
            "tracking.transmitters": ["separate_bearings"],
        },
    )
