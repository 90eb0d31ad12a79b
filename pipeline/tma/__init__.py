"""The tma stage: from bearings.h5 to tma.h5, a summary and a picture."""

from pipeline.tma.stage import run_tma

__all__ = ["run_tma"]
