"""A surveillance receiver with a clock of its own: find its error, and correct its samples."""
