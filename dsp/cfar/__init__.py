"""Constant false-alarm rate detection on a range-Doppler map."""

from dsp.cfar.detector import HIT, Cfar

__all__ = ["HIT", "Cfar"]
