"""WAV and RF64 files of I and Q, as SDR#, SDRuno, HDSDR, SDR++ and their like write them.

A recorder that crashes, or passes 4 GiB, leaves a wrong length in the header. A length is
therefore believed only if another chunk or the end of the file follows it.
"""

import logging
import re
import struct
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from recordings.iq.encoding import INT24, Encoding
from recordings.iq.names import read_name
from recordings.iq.recording import CaptureSegment, Hints, Recording, check_channels, interleaved
from recordings.iq.region import Region

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_DTYPES: dict[tuple[int, int], np.dtype] = {
    (_PCM, 8): np.dtype("u1"),
    (_PCM, 16): np.dtype("<i2"),
    (_PCM, 24): INT24,
    (_PCM, 32): np.dtype("<i4"),
    (_FLOAT, 32): np.dtype("<f4"),
    (_FLOAT, 64): np.dtype("<f8"),
}
_KNOWN_CHUNK = re.compile(rb"data|auxi|fmt |LIST|JUNK|id3 |ID3 |bext|cue |fact|PEAK|iXML")
_CHUNK_NAME = re.compile(rb"[A-Za-z_][A-Za-z0-9_ ]{3}")
_XML_FREQUENCY = re.compile(r"RadioCenterFreq\W{1,4}(\d{1,13})")
_UNKNOWN_SIZE = 0xFFFFFFFF
_MAX_CHUNKS = 100_000
_MAX_TEXT_BYTES = 1 << 16


def read_wav(path: Path, hints: Hints) -> Recording:
    """Open a file in which each pair of audio channels is one receiver's I and Q."""
    file, named = Region.of(path), read_name(path.name)
    head = file.peek(0, 12)
    if head[:4] not in (b"RIFF", b"RF64", b"BW64") or head[8:] != b"WAVE":
        raise ValueError(f"{path} has no WAV header; if it holds bare samples, give --format")
    if named.is_audio:
        raise ValueError(f"{path} is named as demodulated audio; record the baseband (IQ) instead")
    chunks = list(_chunks(file))
    first = dict(reversed(chunks))
    for needed in (b"fmt ", b"data"):
        if needed not in first:
            raise ValueError(
                f"{path} has no {needed.decode().strip()} chunk, so it is truncated or damaged; "
                "copy it again"
            )
    encoding, n_channels, rate_hz = _format(first[b"fmt "], hints)
    segments: list[CaptureSegment] = []
    for data in (region for name, region in chunks if name == b"data"):
        clock = segments[-1].end_sample if segments else 0
        segments.append(interleaved(data, encoding, n_channels, clock))
    auxi = first[b"auxi"].peek(0, _MAX_TEXT_BYTES) if b"auxi" in first else b""
    frequency_hz, start_utc = _auxi(auxi)
    if named.start_utc and start_utc and abs((named.start_utc - start_utc).total_seconds()) > 60:
        start_utc = named.start_utc  # the chunk is in local time
    return Recording(
        description=f"{'WAV' if head.startswith(b'RIFF') else 'RF64'} file {path.name}",
        n_channels=n_channels,
        sample_type=encoding.sample_type,
        segments=segments,
        rate_hz=rate_hz or None,
        frequency_hz=frequency_hz,
        start_utc=start_utc,
    )


def _chunks(file: Region) -> Iterator[tuple[bytes, Region]]:
    position, long_size = 12, None
    for _ in range(_MAX_CHUNKS):
        if position + 8 > file.size:
            return
        name, size = struct.unpack("<4sI", file.peek(position, 8))
        position += 8
        if name == b"ds64" and len(payload := file.peek(position, 16)) == 16:
            long_size = struct.unpack("<8xQ", payload)[0]
        if name == b"data":
            if size == _UNKNOWN_SIZE and long_size is not None:
                size, long_size = long_size, None
            size = _data_size(file.part(position), size)
        yield name, file.part(position, size)
        position += size
        if size % 2 and not _is_boundary(file, position):
            position += 1  # the pad byte, which some writers leave out
    raise ValueError(f"{file.name} has over {_MAX_CHUNKS} chunks, so it is damaged; copy it again")


def _data_size(rest: Region, stated: int) -> int:
    """The true size of a data chunk, given everything from its first byte onward."""
    for size in range(stated, rest.size + 1, 1 << 32):
        if _is_boundary(rest, size) or (size % 2 and _is_boundary(rest, size + 1)):
            return size
    size = _before_last_chunks(rest)
    if size < stated != _UNKNOWN_SIZE:
        rest.part(0, size).warn_truncated(stated)
    else:
        logging.getLogger(__name__).warning(
            f"{rest.name} has an unfinished header; reading all {size} bytes of samples in it"
        )
    return size


def _is_boundary(region: Region, position: int, depth: int = 2) -> bool:
    """Whether the file ends or a chunk starts here. An odd name needs its successors' support."""
    head = region.peek(position, 8)
    if position == region.size or (len(head) == 8 and _KNOWN_CHUNK.match(head)):
        return True
    if len(head) < 8 or not _CHUNK_NAME.match(head) or not depth:
        return False
    end = position + 8 + int.from_bytes(head[4:], "little")
    return any(_is_boundary(region, after, depth - 1) for after in {end, end + end % 2})


def _before_last_chunks(rest: Region) -> int:
    """Where the samples stop if they run to the end, but for any metadata after them."""
    start = max(0, rest.size - _MAX_TEXT_BYTES)
    tail = rest.peek(start, _MAX_TEXT_BYTES)
    end = len(tail)
    for match in reversed(list(_KNOWN_CHUNK.finditer(tail))):
        size = int.from_bytes(tail[match.end() : match.end() + 4], "little")
        if match[0] != b"data" and end - (match.start() + 8 + size) in (0, size % 2):
            end = match.start()
    return start + end


def _format(chunk: Region, hints: Hints) -> tuple[Encoding, int, float]:
    payload = chunk.peek(0, 26)
    if len(payload) < 16:
        raise ValueError(f"{chunk.name} has a short fmt chunk, so it is damaged; copy it again")
    tag, n_audio, rate_hz, bits = struct.unpack_from("<HHI6xH", payload)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(payload[24:], "little")
    if n_audio % 2:
        raise ValueError(
            f"{chunk.name} has {n_audio} audio channel(s), but IQ takes two for each receiver; "
            "record the baseband (IQ), not the audio"
        )
    if hints.encoding is None and (tag, bits) not in _DTYPES:
        raise ValueError(
            f"{chunk.name} has WAV format {tag} with {bits} bits; only plain integers of 8 to 32 "
            "bits and floats can be read, so record it uncompressed"
        )
    encoding = hints.encoding or Encoding(_DTYPES[tag, bits])
    return encoding, check_channels(n_audio // 2, chunk.name), float(rate_hz)


def _auxi(payload: bytes) -> tuple[float | None, datetime | None]:
    """The centre frequency and the start, from the binary layout or from SDR Console's XML."""
    text = payload.replace(b"\0", b"").decode("latin-1")
    if text.lstrip("\xff\xfe\xef\xbb\xbf \r\n").startswith("<"):
        match = _XML_FREQUENCY.search(text)
        return (float(match[1]) or None) if match else None, None
    if len(payload) < 36:
        return None, None
    year, month, day, hour, minute, second, ms, frequency = struct.unpack_from(
        "<HH2x5H16xI", payload
    )
    try:
        start = datetime(year, month, day, hour, minute, second, 1000 * ms, UTC)
    except ValueError:
        # An unfinished file has zeros here; anything else is not this layout.
        return (None if any(payload[:16]) else float(frequency) or None), None
    return float(frequency) or None, start
