"""Radar runs over a run folder: whole or stage by stage, with their files and summary."""
