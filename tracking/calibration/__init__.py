"""Find a transmitter from its echoes' tracks and the aircraft's own reports, such as ADS-B."""
