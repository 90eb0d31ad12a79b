"""A run as people see it: a report, an animation and a live page, all from one data model."""

from pipeline.views.report import write_report

__all__ = ["write_report"]
