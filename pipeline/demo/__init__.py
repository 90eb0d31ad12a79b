"""The demo: both paths, from simulated samples to a report."""
