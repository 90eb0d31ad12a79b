"""Compare a run's tracks and aircraft with the truth, and calibrate its site from that."""

from pipeline.scoring.stage import score_run
from pipeline.scoring.summary import describe

__all__ = ["describe", "score_run"]
