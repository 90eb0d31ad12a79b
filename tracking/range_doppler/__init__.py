"""Tracking in bistatic range and Doppler.

`models` describes the filters, `Tracker` turns scans of detections into tracks, and `estimate`
filters or smooths one target's detections.
"""

from tracking.range_doppler import models
from tracking.range_doppler.associator import Rules
from tracking.range_doppler.estimation import estimate
from tracking.range_doppler.tracker import Stretch, Tracker

__all__ = ["Rules", "Stretch", "Tracker", "estimate", "models"]
