"""Simulated recordings and their truth: of a radar, and of an emitter heard by an array."""
