"""From what the user named to an open source of samples, and to the antennas behind it."""
