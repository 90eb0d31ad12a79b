"""Tracking in bistatic range and Doppler.

`RangeDopplerTracker` turns scans of detections into rows of tracks. Beneath it, `models` describes
the filters, `Tracker` runs any of them under some `Rules`, and `estimate` filters or smooths one
target's detections. `Stretch` is another name for `Segment`.
"""

from tracking.range_doppler import models
from tracking.range_doppler.estimation import estimate
from tracking.range_doppler.rules import Rules
from tracking.range_doppler.streaming import RangeDopplerTracker
from tracking.range_doppler.tracker import Segment, Stretch, Tracker

__all__ = ["RangeDopplerTracker", "Rules", "Segment", "Stretch", "Tracker", "estimate", "models"]
