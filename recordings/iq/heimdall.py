"""Frames of Heimdall, the acquisition software of the KrakenSDR and KerberosSDR."""

import struct
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from recordings.iq.recording import check_channels

FRAME_HEADER_BYTES = 1024
SYNC_WORD = b"\x5a\xb9\xf7\x2b"
#: How many frames wait for a client, however long that takes (Heimdall's ``shmemIface.py``).
FRAME_SLOTS = 2

_MAX_PAYLOAD_BYTES = 1 << 29
_DATA_FRAME = 0
_SAMPLE_TYPES = {8: "cu8", 32: "cf32_le"}
_COUNTER_SPAN = 1 << 32
_PLAUSIBLE_MS = range(10**12, 10**13)  # 2001 to 2286


@dataclass(frozen=True, kw_only=True, slots=True)
class FrameHeader:
    """The 1024 bytes before each frame's payload, which has shape (n_channels, n_samples, 2).

    Attributes
    ----------
    frame_type
        0 for antenna samples; the others are dummy, ramp, calibration and trigger frames.
    time_ms
        Unix time at the end of the frame, by the host's clock.
    block_index, frame_index
        Counters of raw blocks and of frames of every type. Both wrap at 2**32.
    overdrive_flags
        Bit m is set if channel m reached full scale.
    """

    frame_type: int
    hardware_id: str
    n_channels: int
    frequency_hz: float
    rate_hz: float
    n_samples: int
    time_ms: int
    block_index: int
    frame_index: int
    bit_depth: int
    overdrive_flags: int
    gains_db: tuple[float, ...]
    delay_synced: bool
    iq_synced: bool
    noise_source_on: bool

    @property
    def payload_bytes(self) -> int:
        """Size of the samples that follow the header."""
        return self.n_samples * self.n_channels * 2 * self.bit_depth // 8

    @property
    def sample_type(self) -> str:
        """The payload's key in `SAMPLE_TYPES`."""
        return _SAMPLE_TYPES.get(self.bit_depth, "cf32_le")

    @property
    def holds_antennas(self) -> bool:
        """Whether the frame holds antenna samples, calibrated or not."""
        return self.frame_type == _DATA_FRAME and self.n_samples > 0

    @property
    def usable(self) -> bool:
        """Whether the frame holds antenna samples from aligned, calibrated channels."""
        synced = self.delay_synced and self.iq_synced and not self.noise_source_on
        return self.holds_antennas and synced

    @property
    def start_utc(self) -> datetime | None:
        """Time of the first sample; None if the host's clock was not set."""
        if self.time_ms not in _PLAUSIBLE_MS or not self.rate_hz:
            return None
        end = datetime.fromtimestamp(self.time_ms / 1000, UTC)
        return end - timedelta(seconds=self.n_samples / self.rate_hz)


def parse_frame_header(data: bytes, where: str) -> FrameHeader:
    """Read and check a header. `where` names the file or server in messages."""
    if len(data) < FRAME_HEADER_BYTES or data[:4] != SYNC_WORD:
        raise ValueError(f"{where} does not start with a Heimdall frame header")
    frame_type, hardware_id, n_channels = struct.unpack_from("<I16s4xI", data, 4)
    frequency, rate, n_samples = struct.unpack_from("<Q8xQI", data, 40)
    time_ms, block_index, frame_index, bits, overdrive = struct.unpack_from("<QII12xII", data, 72)
    *gains, delay_synced, iq_synced, noise = struct.unpack_from("<32III4xI", data, 108)
    header = FrameHeader(
        frame_type=frame_type,
        hardware_id=hardware_id.partition(b"\0")[0].decode("ascii", "replace"),
        n_channels=n_channels,
        frequency_hz=float(frequency),
        rate_hz=float(rate),
        n_samples=n_samples,
        time_ms=time_ms,
        block_index=block_index,
        frame_index=frame_index,
        bit_depth=bits,
        overdrive_flags=overdrive,
        gains_db=tuple(gain / 10 for gain in gains[:n_channels]),
        delay_synced=delay_synced == 1,
        iq_synced=iq_synced == 1,
        noise_source_on=noise != 0,
    )
    if n_samples:
        check_channels(n_channels, where)
        if bits not in _SAMPLE_TYPES:
            raise ValueError(f"{where} claims {bits}-bit samples; Heimdall's have 8 or 32 bits")
        if header.payload_bytes > _MAX_PAYLOAD_BYTES:
            raise ValueError(
                f"{where} claims a frame of {header.payload_bytes} bytes; at most 512 MiB is read"
            )
    return header


class FrameClock:
    """Places usable frames on the stream's clock, leaving gaps for those skipped or dropped."""

    def __init__(self) -> None:
        self._last: FrameHeader | None = None
        self._end_sample = 0
        self._blocks_per_frame = _COUNTER_SPAN

    def place(self, header: FrameHeader) -> int:
        """The position of the first sample of the next usable frame."""
        first = self._end_sample + (self._lost(self._last, header) if self._last else 0)
        self._last, self._end_sample = header, first + header.n_samples
        return first

    def _lost(self, last: FrameHeader, header: FrameHeader) -> int:
        length = header.n_samples
        frames = (header.frame_index - last.frame_index) % _COUNTER_SPAN
        blocks = (header.block_index - last.block_index) % _COUNTER_SPAN
        if frames <= 1:
            self._blocks_per_frame = min(self._blocks_per_frame, blocks or _COUNTER_SPAN)
            # Raw blocks are a power of two long, so other frames span one more now and then.
            slack = 1 if length.bit_count() > 1 else 0
            extra = blocks - self._blocks_per_frame
            return extra * length // self._blocks_per_frame if extra > slack else 0
        by_counter = (frames - 1) * length
        restarted = frames > _COUNTER_SPAN // 2
        if header.time_ms <= last.time_ms:
            return length if restarted else by_counter
        # Calibration frames are shorter than the rest, so the counter alone can mislead.
        by_time = round((header.time_ms - last.time_ms) / 1000 * header.rate_hz) - length
        agree = abs(by_time - by_counter) <= length // 4 + header.rate_hz / 1000
        return by_counter if agree else max(0, by_time)
