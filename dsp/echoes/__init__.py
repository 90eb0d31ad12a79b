"""Centroiding: one measurement per echo, by fitting and subtracting the strongest first (CLEAN)."""

from dsp.echoes.clean import Echo, extract_echoes

__all__ = ["Echo", "extract_echoes"]
