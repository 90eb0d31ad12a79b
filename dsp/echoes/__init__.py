"""Centroiding: one measurement per echo, by fitting and subtracting the strongest first (CLEAN)."""

from dsp.echoes.clean import Echo, extract_echoes
from dsp.echoes.model import Motion

__all__ = ["Echo", "Motion", "extract_echoes"]
