"""A run's results as tables and maps for other programs."""

from pipeline.exports.writing import export_run

__all__ = ["export_run"]
