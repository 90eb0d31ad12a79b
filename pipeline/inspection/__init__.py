"""Say what a recording or a receiver's stream is, and what stands between it and a track."""

from pipeline.inspection.examination import Examination, diagnose, examine
from pipeline.inspection.excerpts import FirstSeconds

__all__ = ["Examination", "FirstSeconds", "diagnose", "examine"]
