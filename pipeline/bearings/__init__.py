"""Bearings for a run: measured from an array, imported from a log, or simulated."""
