"""Measurements that show whether a receiver's samples are fit for radar."""

from dsp.health.clocks import Pairing, pair_channels
from dsp.health.levels import Levels, measure_levels
from dsp.health.sample_type import better_sample_type
from dsp.health.spectrum import Spectrum, measure_spectrum

__all__ = [
    "Levels",
    "Pairing",
    "Spectrum",
    "better_sample_type",
    "measure_levels",
    "measure_spectrum",
    "pair_channels",
]
