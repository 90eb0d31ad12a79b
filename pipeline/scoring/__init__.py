"""Compare a run's tracks with the truth."""

from pipeline.scoring.stage import score_run
from pipeline.scoring.summary import describe

__all__ = ["describe", "score_run"]
