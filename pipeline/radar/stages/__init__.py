"""One module for each row of `recordings.stages.INTERVAL_STAGES`, with a class of the same name."""
