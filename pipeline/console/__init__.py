"""What users read in a terminal: errors, counts, tables and progress bars."""
