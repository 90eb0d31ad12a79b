"""Live streams: a receiver read on its own thread, which never waits for the processing."""

from pipeline.live.opening import open_live, paced
from pipeline.live.stream import LiveSource

__all__ = ["LiveSource", "open_live", "paced"]
