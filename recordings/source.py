"""The one interface through which files and radios deliver samples."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, slots=True)
class SampleType:
    """How one I or Q value is held: ``(value - zero) / full_scale`` spans -1 to 1."""

    dtype: str
    zero: float
    full_scale: float


#: The types a block may hold, by SigMF name. Readers convert anything else to ``cf32_le``.
SAMPLE_TYPES = {
    "cu8": SampleType("u1", 127.5, 127.5),
    "ci8": SampleType("i1", 0.0, 128.0),
    "ci16_le": SampleType("<i2", 0.0, 32768.0),
    "cf32_le": SampleType("<f4", 0.0, 1.0),
}


@dataclass(frozen=True, kw_only=True, slots=True)
class StreamInfo:
    """What is known of a stream before its first sample.

    Attributes
    ----------
    sample_type
        A key of `SAMPLE_TYPES`.
    description
        A few words for people, such as ``"SigMF recording flight.sigmf-meta"``.
    identity
        Equal for the same recording wherever it lies; unique for each live stream.
    n_samples
        Length on the stream's clock, gaps included; None for a live stream.
    start_utc
        Time of sample 0, with its time zone.
    site
        The receiver's latitude [deg], longitude [deg] and height [m].
    """

    rate_hz: float
    n_channels: int
    sample_type: str
    description: str
    identity: str
    frequency_hz: float | None = None
    n_samples: int | None = None
    start_utc: datetime | None = None
    site: tuple[float, float, float] | None = None


@dataclass(frozen=True, slots=True)
class Block:
    """Simultaneous samples of every channel. The consumer may keep it: buffers are never reused.

    Attributes
    ----------
    first_sample
        Position on the stream's clock. A block that starts after its predecessor's end marks a
        gap: that many samples were lost from all channels together.
    raw : shape (n_channels, n, 2)
        I and Q in the stream's sample type. Any strides, so a view of the bytes read will do.
    """

    first_sample: int
    raw: NDArray[Any]

    @property
    def end_sample(self) -> int:
        """Position just past the last sample."""
        return self.first_sample + self.raw.shape[1]


def to_complex(raw: NDArray[Any], sample_type: str) -> NDArray[np.complex64]:
    """Scale raw I and Q, shape (..., 2), to complex samples with full scale 1, shape (...)."""
    kind = SAMPLE_TYPES[sample_type]
    values = np.array(raw, dtype=np.float32, order="C")
    values -= kind.zero
    values /= kind.full_scale
    return values.view(np.complex64)[..., 0]


class Source(ABC):
    """A stream of timed multichannel blocks. Use it as a context manager."""

    info: StreamInfo

    @abstractmethod
    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield blocks in order from sample `start`. A live source can only start at 0, once."""

    def close(self) -> None:  # noqa: B027 - files that open lazily have nothing to release
        """Release the file or device."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
