"""Removal of the direct signal and of clutter, by least squares on the block correlations."""

from dsp.clutter.canceller import Canceller

__all__ = ["Canceller"]
