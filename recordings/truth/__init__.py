"""Where the aircraft really were: a simulator's truth file, or a log of ADS-B."""

from recordings.truth.flights import Flight, SimulatedFlight
from recordings.truth.reading import read_truth

__all__ = ["Flight", "SimulatedFlight", "read_truth"]
