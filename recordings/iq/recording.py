"""What every format's reader returns, and the source that streams it."""

import hashlib
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.iq.encoding import Encoding
from recordings.iq.region import Region
from recordings.source import Block, Source, StreamInfo

MAX_CHANNELS = 64

_BLOCK_SAMPLES = 1 << 18
_BLOCK_PAIRS = 1 << 21  # so that many channels do not make large blocks
_PROBES = 16
_PROBE_SAMPLES = 1024

#: Takes an offset and a count; returns raw samples, shape (n_channels, count, 2).
Read = Callable[[int, int], NDArray[Any]]


@dataclass(frozen=True, slots=True)
class CaptureSegment:
    """Samples with no gap among them, from `first_sample` on the stream's clock."""

    first_sample: int
    n_samples: int
    read: Read

    @property
    def end_sample(self) -> int:
        return self.first_sample + self.n_samples


@dataclass(frozen=True, kw_only=True, slots=True)
class Hints:
    """What the user said of one file, for readers whose format leaves it open."""

    encoding: Encoding | None = None
    channels: int | None = None
    default_channels: int = 1
    variables: tuple[str, ...] = ()
    block_samples: int | None = None
    rate_hz: float | None = None


@dataclass(frozen=True, kw_only=True, slots=True)
class Recording:
    """A file's samples, in order and not yet read, and whatever the file says about them."""

    description: str
    n_channels: int
    sample_type: str
    segments: Sequence[CaptureSegment]
    rate_hz: float | None = None
    frequency_hz: float | None = None
    start_utc: datetime | None = None
    site: tuple[float, float, float] | None = None


def check_channels(count: int, name: str) -> int:
    """Refuse a number of channels that no receiver has."""
    if not 1 <= count <= MAX_CHANNELS:
        raise ValueError(f"{name} claims {count} channels; 1 to {MAX_CHANNELS} can be read")
    return count


def interleaved(
    region: Region, encoding: Encoding, n_channels: int, first: int = 0
) -> CaptureSegment:
    """The whole samples of a region that holds I and Q of each channel in turn."""
    frame_bytes = n_channels * encoding.pair_bytes
    count, spare = divmod(region.size, frame_bytes)
    if count and spare:
        logging.getLogger(__name__).warning(
            f"{region.name} is cut in the middle of a sample; using the {count} samples "
            "before the cut"
        )

    def read(offset: int, n: int) -> NDArray[Any]:
        values = np.empty((n, n_channels, 2), encoding.dtype)
        region.fill(offset * frame_bytes, values)
        return encoding.decode(values).transpose(1, 0, 2)

    return CaptureSegment(first, count, read)


class FileSource(Source):
    """Streams a recording whose rate is known and which holds at least one sample."""

    def __init__(self, recording: Recording, rate_hz: float) -> None:
        self._segments = recording.segments
        self.info = StreamInfo(
            rate_hz=rate_hz,
            n_channels=recording.n_channels,
            sample_type=recording.sample_type,
            description=recording.description,
            identity=_identity(recording, rate_hz),
            frequency_hz=recording.frequency_hz,
            n_samples=recording.segments[-1].end_sample,
            start_utc=recording.start_utc,
            site=recording.site,
        )

    def blocks(self, start: int = 0) -> Iterator[Block]:
        size = min(_BLOCK_SAMPLES, _BLOCK_PAIRS // self.info.n_channels)
        for segment in self._segments:
            for offset in range(max(0, start - segment.first_sample), segment.n_samples, size):
                count = min(size, segment.n_samples - offset)
                yield Block(segment.first_sample + offset, segment.read(offset, count))


def _identity(recording: Recording, rate_hz: float) -> str:
    """A hash of the length, the interpretation and a few short runs of samples."""
    segments = recording.segments
    ends = np.cumsum([segment.n_samples for segment in segments])
    total = int(ends[-1])
    facts = (total, recording.n_channels, recording.sample_type, rate_hz, recording.frequency_hz)
    digest = hashlib.sha256(repr(facts).encode())
    for probe in range(_PROBES):
        position = max(0, total - _PROBE_SAMPLES) * probe // (_PROBES - 1)
        index = int(np.searchsorted(ends, position, side="right"))
        left = int(ends[index]) - position
        segment = segments[index]
        digest.update(segment.read(segment.n_samples - left, min(_PROBE_SAMPLES, left)).tobytes())
    return digest.hexdigest()[:32]
