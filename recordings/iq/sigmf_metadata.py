"""One SigMF recording: its JSON metadata, checked, and where that puts the samples."""

import json
import logging
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import PurePath
from typing import Any

import numpy as np

from recordings.iq.encoding import Encoding
from recordings.iq.recording import CaptureSegment, Hints, Recording, check_channels, interleaved
from recordings.iq.region import Region

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"

_log = logging.getLogger(__name__)

_MAX_JSON_BYTES = 64 << 20
_DATATYPE = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(_le|_be)?")
#: Time stamps come from the host's clock, so a smaller jump between captures is only jitter.
_LEAST_PAUSE_S = 0.5

#: Finds a file by its name, beside the metadata; None if there is none.
Sibling = Callable[[str], Region | None]


class Fields:
    """A JSON object whose ``core:`` values are checked as they are taken."""

    def __init__(self, content: Any, where: str, what: str) -> None:
        if not isinstance(content, dict):
            raise ValueError(f"{where} is not valid SigMF: {what} must be a JSON object")
        self._content, self._where = content, where

    def get(self, key: str) -> Any:
        return self._content.get(f"core:{key}")

    def refuse(self, key: str, wanted: str) -> ValueError:
        return ValueError(f"{self._where}: core:{key} must be {wanted}, got {self.get(key)!r:.60}")

    def number(self, key: str) -> float | None:
        """A finite number, which some writers put in quotes."""
        if self.get(key) is None:
            return None
        try:
            value = float(self.get(key))
        except (TypeError, ValueError, OverflowError):
            value = math.nan
        if not math.isfinite(value) or isinstance(self.get(key), bool):
            raise self.refuse(key, "a number")
        return value

    def count(self, key: str) -> int | None:
        value = self.number(key)
        if value is None:
            return None
        if not (0 <= value < 2**64 and value.is_integer()):
            raise self.refuse(key, "a whole number, zero or more")
        return self.get(key) if isinstance(self.get(key), int) else int(value)

    def time(self, key: str) -> datetime | None:
        """A time in UTC. One that cannot be read is left out, since samples do without it."""
        if not self.get(key):
            return None
        try:
            time = datetime.fromisoformat(str(self.get(key)).strip().upper())
            return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
        except (ValueError, OverflowError):
            _log.warning(f"{self.refuse(key, 'like 2024-05-01T12:00:00Z')}; ignoring it")
            return None

    def site(self) -> tuple[float, float, float] | None:
        """Latitude, longitude and height, from a GeoJSON point that has longitude first."""
        if self.get("geolocation") is None:
            return None
        try:
            lon, lat, height = [*map(float, self.get("geolocation")["coordinates"]), 0.0][:3]
            if abs(lat) <= 90 and abs(lon) <= 360 and math.isfinite(height):
                return lat, lon, height
        except (TypeError, ValueError, KeyError, OverflowError):
            pass
        _log.warning(f"{self.refuse('geolocation', 'a GeoJSON point')}; ignoring it")
        return None


@dataclass(frozen=True, slots=True)
class _Capture:
    start: int
    header_bytes: int = 0
    global_index: int | None = None
    frequency_hz: float | None = None
    time: datetime | None = None
    site: tuple[float, float, float] | None = None


def load_json(region: Region) -> dict[str, Any]:
    """The JSON object in a metadata or collection file."""
    if region.size > _MAX_JSON_BYTES:
        raise ValueError(f"{region.name} is over 64 MiB, too large for SigMF metadata")
    data = region.peek(0, region.size)
    try:
        # Only numbers and ASCII words matter, so a comment in a legacy encoding does no harm.
        content = json.loads(data.decode(json.detect_encoding(data), errors="replace"))
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{region.name} is not valid JSON ({error}); repair it, or read the samples alone "
            "under another name with --format and --rate"
        ) from None
    if not isinstance(content, dict):
        raise ValueError(f"{region.name} is not valid SigMF: it must hold a JSON object")
    return content


def read_pair(meta: Region, file_name: str, sibling: Sibling, hints: Hints) -> Recording:
    """Open the recording that the metadata file `file_name` describes."""
    content = load_json(meta)
    top = Fields(content.get("global"), meta.name, '"global"')
    encoding = hints.encoding or _encoding(top)
    stated = top.count("num_channels")
    n_channels = check_channels((hints.channels or 1) if stated is None else stated, meta.name)
    rate_hz = hints.rate_hz or top.number("sample_rate") or None
    captures = _captures(content.get("captures"), top.count("offset") or 0, meta.name)
    data = _dataset(top, meta.name, file_name, sibling)
    data = data.part(0, data.size - (top.count("trailing_bytes") or 0))
    segments = list(_segments(data, captures, encoding, n_channels, rate_hz))
    _warn_if_short(content.get("annotations"), top, data, segments)
    return Recording(
        description=f"SigMF recording {file_name}",
        n_channels=n_channels,
        sample_type=encoding.sample_type,
        segments=segments,
        rate_hz=rate_hz,
        frequency_hz=captures[0].frequency_hz or top.number("frequency") or None,
        start_utc=_start(captures, rate_hz),
        site=captures[0].site or top.site(),
    )


def _encoding(top: Fields) -> Encoding:
    match = _DATATYPE.fullmatch(str(top.get("datatype")).strip().lower())
    if not match:
        raise top.refuse("datatype", "a SigMF type such as cu8, ci16_le or cf32_le")
    if match[1] == "r":
        raise top.refuse("datatype", "complex (I and Q), such as ci16_le or cf32_le")
    order = ">" if match[3] == "_be" else "<"
    return Encoding(np.dtype(f"{order}{match[2][0]}{int(match[2][1:]) // 8}"))


def _dataset(top: Fields, where: str, file_name: str, sibling: Sibling) -> Region:
    usual = file_name[: -len(META)] + DATA if file_name.lower().endswith(META) else file_name
    name = top.get("dataset") or usual
    if not isinstance(name, str) or PurePath(name).name != name or "\0" in name:
        raise top.refuse("dataset", "the bare name of a file in the same folder")
    data = sibling(name) or sibling(usual)
    if data is None or usual == file_name == name:
        if top.get("metadata_only"):
            raise ValueError(f"{where} is marked as metadata only; it comes with no samples")
        raise ValueError(f"{where} has no samples beside it; put {name} in the same folder")
    return data


def _captures(listed: Any, offset: int, where: str) -> list[_Capture]:
    if not isinstance(listed, list | None):
        raise ValueError(f'{where} is not valid SigMF: "captures" must be a list')
    every = [Fields(item, where, "each capture") for item in listed or [{}]]
    starts = [fields.count("sample_start") or 0 for fields in every]
    if starts != sorted(starts):
        raise ValueError(f"{where}: the captures must be in order of core:sample_start")
    # Indices should include core:offset, but many writers count from the file's first sample.
    base = offset if starts[0] >= offset else 0
    return [
        _Capture(
            start - base,
            fields.count("header_bytes") or 0,
            fields.count("global_index"),
            fields.number("frequency"),
            fields.time("datetime"),
            fields.site(),
        )
        for start, fields in zip(starts, every, strict=True)
    ]


def _origin(captures: list[_Capture]) -> int:
    """The first sample used: those before the first capture count, unless a header intervenes."""
    return captures[0].start if captures[0].header_bytes else 0


def _start(captures: list[_Capture], rate_hz: float | None) -> datetime | None:
    lead = captures[0].start - _origin(captures)
    if captures[0].time is None or not rate_hz:
        return captures[0].time
    try:
        return captures[0].time - timedelta(seconds=lead / rate_hz)
    except OverflowError:
        return None


def _segments(
    data: Region, captures: list[_Capture], encoding: Encoding, n_channels: int, rate: float | None
) -> Iterator[CaptureSegment]:
    frame_bytes = n_channels * encoding.pair_bytes
    tuned_hz = captures[0].frequency_hz
    start, headers, clock = _origin(captures), captures[0].header_bytes, 0
    for before, capture in pairwise(captures):
        lost = _lost_between(before, capture, rate)
        retuned = tuned_hz and capture.frequency_hz and abs(capture.frequency_hz - tuned_hz) > 1
        if not (lost or retuned or capture.header_bytes):
            continue
        count = capture.start - start
        region = data.part(headers + start * frame_bytes, count * frame_bytes)
        yield interleaved(region, encoding, n_channels, clock)
        if retuned:
            _log.warning(
                f"{data.name} is retuned to {capture.frequency_hz:.10g} Hz at sample "
                f"{capture.start}; using only the samples before that"
            )
            return
        start, headers, clock = capture.start, headers + capture.header_bytes, clock + count + lost
    yield interleaved(data.part(headers + start * frame_bytes), encoding, n_channels, clock)


def _lost_between(before: _Capture, after: _Capture, rate_hz: float | None) -> int:
    kept = after.start - before.start
    if after.global_index is not None:
        earlier = before.start if before.global_index is None else before.global_index
        if before.global_index is not None or before.start == 0:
            return max(0, after.global_index - earlier - kept)
    if before.time and after.time and rate_hz and 1 <= rate_hz <= 1e10:
        pause_s = (after.time - before.time).total_seconds() - kept / rate_hz
        return round(pause_s * rate_hz) if pause_s > _LEAST_PAUSE_S else 0
    return 0


def _warn_if_short(
    annotations: Any, top: Fields, data: Region, segments: list[CaptureSegment]
) -> None:
    """Annotations beyond the end are the only sign that a dataset was cut between samples."""
    held = sum(segment.n_samples for segment in segments)
    last = annotations[-1] if isinstance(annotations, list) and annotations else None
    start = last.get("core:sample_start") if isinstance(last, dict) else None
    if held and isinstance(start, int) and start - (top.count("offset") or 0) > held:
        _log.warning(
            f"{data.name} gives {held} samples, but its metadata describes sample {start}; "
            "it may be truncated"
        )
