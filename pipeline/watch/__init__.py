"""Diagnose a live receiver as it runs, and show how it is doing. No stream ever waits for this."""
