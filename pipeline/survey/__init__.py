"""Find the stations at a site, rank them, and propose a tuning."""

from pipeline.survey.surveying import Survey, survey_site

__all__ = ["Survey", "survey_site"]
