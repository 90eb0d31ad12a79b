"""Heimdall frames saved to disk: one in each .iqf file, or several end to end."""

import itertools
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.iq.heimdall import (
    FRAME_HEADER_BYTES,
    FRAME_SLOTS,
    SYNC_WORD,
    FrameClock,
    FrameHeader,
    parse_frame_header,
)
from recordings.iq.names import natural_order
from recordings.iq.recording import CaptureSegment, Hints, Recording
from recordings.iq.region import Region
from recordings.source import SAMPLE_TYPES

_log = logging.getLogger(__name__)

_SCAN_BYTES = 1 << 19
_STALE_S = 10.0  # a shorter wait is left as a gap, which costs no more than its length


def read_frames(path: Path, hints: Hints) -> Recording:
    """Open one file of frames."""
    return read_frame_files([path])


def read_frame_files(paths: Sequence[Path]) -> Recording:
    """Open frames as one stream, in the order of the numbers in their files' names."""
    paths = sorted(paths, key=lambda path: natural_order(str(path)))
    name = paths[0].name if len(paths) == 1 else f"{paths[0].name} to {paths[-1].name}"
    clock, first, skipped = FrameClock(), None, 0
    segments: list[CaptureSegment] = []
    frames = (frame for path in paths for frame in _frames(Region.of(path)))
    for header, payload in _without_stale(frames):
        if not header.usable:
            skipped += 1
            continue
        first = first or header
        if _tuning(header) != _tuning(first):
            _log.warning(
                f"{payload.name} changes the frequency, rate or channels; "
                "using only the frames before it"
            )
            break
        segments.append(_stretch(header, payload, clock.place(header)))
    if first is None:
        raise ValueError(
            f"{name}: no whole frame holds synchronised antenna samples ({skipped} are "
            "calibration, dummy or unsynchronised frames); record once Heimdall has calibrated"
        )
    if skipped:
        _log.info(f"Skipping {skipped} calibration, dummy or unsynchronised frame(s)")
    return Recording(
        description=f"Heimdall frames {name}",
        n_channels=first.n_channels,
        sample_type=first.sample_type,
        segments=segments,
        rate_hz=first.rate_hz or None,
        frequency_hz=first.frequency_hz or None,
        start_utc=first.start_utc,
    )


def _without_stale(
    frames: Iterator[tuple[FrameHeader, Region]],
) -> Iterator[tuple[FrameHeader, Region]]:
    """Leave out opening frames that had waited in the server since long before the recording."""
    opening = list(itertools.islice(frames, FRAME_SLOTS + 1))
    for n_stale in range(len(opening) - 1, 0, -1):
        before, after = opening[n_stale - 1][0], opening[n_stale][0]
        if before.start_utc and after.start_utc:
            waited_s = after.start_utc.timestamp() - before.time_ms / 1000
            if waited_s > _STALE_S:
                _log.info(f"Skipping {n_stale} frame(s) from {waited_s:.0f} s before the rest")
                del opening[:n_stale]
                break
    return itertools.chain(opening, frames)


def _tuning(header: FrameHeader) -> tuple[float, float, int, int]:
    return header.frequency_hz, header.rate_hz, header.n_channels, header.bit_depth


def _frames(file: Region) -> Iterator[tuple[FrameHeader, Region]]:
    position = 0
    while position < file.size or not position:
        data = file.peek(position, FRAME_HEADER_BYTES)
        if position and not SYNC_WORD.startswith(data[:4]):
            _log.warning(f"{file.name} has no frame at byte {position}; ignoring the rest of it")
            return
        cut = len(data) < FRAME_HEADER_BYTES and SYNC_WORD.startswith(data[:4])
        header = None if cut else parse_frame_header(data, file.name)
        start = position + FRAME_HEADER_BYTES
        if header is None or start + header.payload_bytes > file.size:
            # The channels come one after another, so part of a frame lacks some of them.
            _log.warning(f"{file.name} is truncated in the middle of a frame; leaving it out")
            return
        yield header, file.part(start, header.payload_bytes)
        position = _after_padding(file, start + header.payload_bytes)


def _after_padding(file: Region, position: int) -> int:
    """Pass the zeros that Heimdall's recorder leaves after a payload."""
    size = len(SYNC_WORD)
    while piece := file.peek(position, size):
        if piece != bytes(len(piece)):
            return position + len(piece) - len(piece.lstrip(b"\0"))
        position, size = position + len(piece), _SCAN_BYTES
    return position


def _stretch(header: FrameHeader, payload: Region, first_sample: int) -> CaptureSegment:
    dtype = np.dtype(SAMPLE_TYPES[header.sample_type].dtype)
    n_channels, length = header.n_channels, header.n_samples

    def read(offset: int, n: int) -> NDArray[Any]:
        raw = np.empty((n_channels, n, 2), dtype)
        for channel, row in enumerate(raw):
            payload.fill((channel * length + offset) * 2 * dtype.itemsize, row)
        return raw

    return CaptureSegment(first_sample, length, read)
