"""Cut a source into intervals, and pick the emitter's signal out of each."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsp.direction.isolation import MIN_SAMPLES, Cells, Signal, isolate, isolate_each
from pipeline.settings.bearings import DirectionSettings
from recordings.source import Source, StreamInfo, to_complex

_MAX_INTERVAL_SAMPLES = 1 << 26  # of all channels together; each takes about 10 bytes
_CHANNEL_HZ = 12_500.0  # a narrow FM voice channel


class ArrayInterval(NamedTuple):
    """Unbroken samples, shape (n_channels, n), valid until the next interval is asked for."""

    start_s: float
    end_s: float
    samples: Cells


@dataclass(frozen=True, slots=True)
class IntervalReader:
    """How one stream is cut and tuned."""

    rate_hz: float
    n_samples: int
    band_hz: tuple[float, float] | None

    @classmethod
    def of(cls, info: StreamInfo, settings: DirectionSettings) -> "IntervalReader":
        """Check the settings against the stream."""
        n_samples = min(round(settings.interval_s * info.rate_hz), info.n_samples or 1 << 62)
        if n_samples < MIN_SAMPLES:
            raise ValueError(
                f"an interval of {info.description} has {n_samples} samples, and a bearing needs "
                f"{MIN_SAMPLES}; give a longer --interval or recording"
            )
        if n_samples * info.n_channels > _MAX_INTERVAL_SAMPLES:
            longest_s = _MAX_INTERVAL_SAMPLES / info.n_channels / info.rate_hz
            raise ValueError(
                f"--interval {settings.interval_s:g} is too long for {info.n_channels} channels at "
                f"this rate; give at most {math.floor(longest_s * 100) / 100:g}"
            )
        offset_hz, width_hz = settings.signal_offset_hz, settings.signal_bandwidth_hz
        if offset_hz is None and width_hz is None:
            return cls(info.rate_hz, n_samples, None)
        offset_hz, width_hz = offset_hz or 0.0, width_hz or _CHANNEL_HZ
        if abs(offset_hz) > info.rate_hz / 2:
            raise ValueError(
                f"--signal-offset is from the centre frequency, and must lie within "
                f"±{info.rate_hz / 2:g} Hz at this rate, got {offset_hz:g}"
            )
        return cls(info.rate_hz, n_samples, (offset_hz - width_hz / 2, offset_hz + width_hz / 2))

    def intervals(self, source: Source) -> Iterator[ArrayInterval]:
        """Each interval. One that a gap or the end cuts short counts if over a quarter is left."""
        buffer = np.empty((source.info.n_channels, self.n_samples), np.complex64)
        start = filled = 0
        for block in source.blocks():
            if block.first_sample != start + filled:
                yield from self._enough(start, buffer[:, :filled])
                start, filled = block.first_sample, 0
            raw = block.raw
            while raw.shape[1]:
                room = self.n_samples - (start + filled) % self.n_samples
                part, raw = raw[:, :room], raw[:, room:]
                buffer[:, filled : filled + part.shape[1]] = to_complex(
                    part, source.info.sample_type
                )
                filled += part.shape[1]
                if part.shape[1] == room:
                    yield from self._enough(start, buffer[:, :filled])
                    start, filled = start + filled, 0
        yield from self._enough(start, buffer[:, :filled])

    def _enough(self, start: int, samples: Cells) -> Iterator[ArrayInterval]:
        count = samples.shape[1]
        if count >= MIN_SAMPLES and count > self.n_samples / 4:
            yield ArrayInterval(start / self.rate_hz, (start + count) / self.rate_hz, samples)

    def isolate(self, samples: Cells) -> Signal | None:
        """The strongest signal in the band."""
        return isolate(samples, self.rate_hz, self.band_hz)

    def isolate_each(self, samples: Cells) -> Iterator[Signal]:
        """Every signal in the band, strongest first."""
        return isolate_each(samples, self.rate_hz, self.band_hz)
