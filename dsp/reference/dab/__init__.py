"""Demodulate a DAB reference, and modulate it again without its noise and multipath."""
