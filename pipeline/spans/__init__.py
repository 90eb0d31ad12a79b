"""A span of time in a run, or across the runs of a SITE, read as if it were one run."""
