"""Estimation: trackers, target motion analysis, geometry, bounds and metrics."""
