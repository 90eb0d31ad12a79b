"""Recordings of separate channels, side by side as one."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.iq.recording import CaptureSegment, Recording, check_channels
from recordings.source import to_complex

_log = logging.getLogger(__name__)

_SAME_TUNING = 1e-6  # one program writes the nominal figure and another the synthesiser's own
# Files that differ by more may not belong together. Both are empirical, and only give a warning.
_NOTABLE_SURPLUS = 0.1
_NOTABLE_DELAY_S = 2.0


def join(parts: Sequence[Recording], description: str) -> Recording:
    """Stack the channels of `parts`, over the samples that all of them hold."""
    if len(parts) == 1:
        return replace(parts[0], description=description)
    n_channels = check_channels(sum(part.n_channels for part in parts), description)
    types = {part.sample_type for part in parts}
    sample_type = types.pop() if len(types) == 1 else "cf32_le"
    rates = [part.rate_hz for part in parts if part.rate_hz]
    if _differ(rates):
        raise ValueError(
            f"{description} have different sample rates ({_listed(rates)}); "
            "give files that were recorded together, or --rate if their metadata is wrong"
        )
    _warn_of_mismatch(parts, description)
    return Recording(
        description=description,
        n_channels=n_channels,
        sample_type=sample_type,
        segments=list(_shared_stretches(parts, sample_type)),
        rate_hz=rates[0] if rates else None,
        frequency_hz=next((part.frequency_hz for part in parts if part.frequency_hz), None),
        start_utc=next((part.start_utc for part in parts if part.start_utc), None),
        site=next((part.site for part in parts if part.site), None),
    )


def _warn_of_mismatch(parts: Sequence[Recording], description: str) -> None:
    frequencies = [part.frequency_hz for part in parts if part.frequency_hz]
    if _differ(frequencies):
        _log.warning(f"{description} are tuned apart ({_listed(frequencies)}); using the first")
    starts = [part.start_utc for part in parts if part.start_utc]
    if starts and (apart_s := (max(starts) - min(starts)).total_seconds()) > _NOTABLE_DELAY_S:
        _log.warning(
            f"{description} start {apart_s:.0f} s apart, yet several files are always read as "
            "simultaneous channels"
        )
    lengths = [max((s.end_sample for s in part.segments), default=0) for part in parts]
    if 0 < min(lengths) < (1 - _NOTABLE_SURPLUS) * max(lengths):
        _log.warning(
            f"{description} differ in length ({min(lengths)} to {max(lengths)} samples); "
            "stopping at the end of the shortest"
        )


def _differ(values: Sequence[float]) -> bool:
    return any(not math.isclose(value, values[0], rel_tol=_SAME_TUNING) for value in values)


def _listed(values_hz: Sequence[float]) -> str:
    return " and ".join(f"{value:.10g} Hz" for value in values_hz)


def _shared_stretches(parts: Sequence[Recording], sample_type: str) -> Iterator[CaptureSegment]:
    at = [0] * len(parts)
    while all(index < len(part.segments) for index, part in zip(at, parts, strict=True)):
        current = [
            (part.segments[index], part.sample_type) for index, part in zip(at, parts, strict=True)
        ]
        first = max(segment.first_sample for segment, _ in current)
        ends = [segment.end_sample for segment, _ in current]
        if first < min(ends):
            yield _stacked(current, first, min(ends), sample_type)
        at[ends.index(min(ends))] += 1


def _stacked(
    members: Sequence[tuple[CaptureSegment, str]], first: int, end: int, sample_type: str
) -> CaptureSegment:
    def read(offset: int, n: int) -> NDArray[Any]:
        rows = []
        for segment, own_type in members:
            raw = segment.read(first - segment.first_sample + offset, n)
            if own_type != sample_type:
                raw = to_complex(raw, own_type)[..., None].view(np.float32)
            rows.append(raw)
        return np.concatenate(rows)

    return CaptureSegment(first, end - first, read)
