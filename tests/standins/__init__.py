"""Stand-ins for receivers: a C library under the real pyrtlsdr, and servers on loopback."""
