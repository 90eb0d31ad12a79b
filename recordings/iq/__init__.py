"""IQ recordings: every format that is read, and SigMF, the one that is written."""

from recordings.iq.heimdall import FRAME_HEADER_BYTES, FrameClock, FrameHeader, parse_frame_header
from recordings.iq.opening import open_recording
from recordings.iq.sigmf_writer import SigmfWriter

__all__ = [
    "FRAME_HEADER_BYTES",
    "FrameClock",
    "FrameHeader",
    "SigmfWriter",
    "open_recording",
    "parse_frame_header",
]
