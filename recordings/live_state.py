"""How a live receiver is doing just now, as kept in live.json for other processes to read.

The file is rewritten in place, which needs no free space and lets the system gather many writes
into one. A checksum shows a reader that it came in the middle of a write.
"""

import json
import os
import time
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

LIVE_STATE_FILE = "live.json"

_SILENCE_S = 5.0  # five missed writes: the writer has stalled or died
_OPENING = b'{"crc32": "%08x", "state": '
_DISK_BLOCK = 4096
_MAX_BYTES = 1 << 20
_READS, _READ_AGAIN_S = 5, 0.002  # a write takes microseconds


@dataclass(frozen=True, kw_only=True, slots=True)
class Fault:
    """A finding that holds now, since Unix time `since_s`.

    `subject` is ``channel N``, a station's name, or empty for the whole receiver.
    """

    code: str
    seen: str
    remedy: str = ""
    subject: str = ""
    since_s: float = field(default_factory=time.time)

    @property
    def key(self) -> tuple[str, str]:
        """What stays the same while the fault lasts, though its figures change."""
        return self.code, self.subject

    @property
    def name(self) -> str:
        """Such as ``dead channel (channel 1)``."""
        return self.code.replace("_", " ") + (f" ({self.subject})" if self.subject else "")

    def __str__(self) -> str:
        return f"{self.seen} {self.remedy}".strip()


@dataclass(frozen=True, kw_only=True, slots=True)
class ChannelState:
    """One channel. A full-scale tone is 0 dB, and a level of None is silence.

    Attributes
    ----------
    role
        ``reference``, ``surveillance``, or ``antenna`` in a direction finder.
    gain_db
        None if the receiver has none that is known.
    level_dbfs, station_dbfs
        Of all that the converter sees, and of the radar's station if that is only part of it.
    clipped
        The share of samples at the converter's limit.
    spectrum_db
        The power in equal bins, from the lowest frequency to the highest.
    """

    role: str
    gain_db: float | str | None
    level_dbfs: float | None
    station_dbfs: float | None
    clipped: float
    spectrum_db: Sequence[int]


@dataclass(frozen=True, kw_only=True, slots=True)
class TrackState:
    """A track that is being followed, at its latest interval."""

    track_id: int
    range_m: float
    doppler_hz: float
    snr_db: float | None
    bearing_deg: float | None


@dataclass(frozen=True, kw_only=True, slots=True)
class StationState:
    """One radar's band, and its latest interval. A single station has no name."""

    name: str
    frequency_hz: float
    width_hz: float
    status: str | None = None
    cancellation_db: float | None = None
    floor_db: float | None = None
    tracks: Sequence[TrackState] = ()


@dataclass(frozen=True, kw_only=True, slots=True)
class BearingState:
    """A direction finder's latest bearing, and how long ago it was taken."""

    bearing_deg: float
    sigma_deg: float
    snr_db: float
    age_s: float


@dataclass(frozen=True, kw_only=True, slots=True)
class LiveState:
    """A receiver and its processing at Unix time `written_s`.

    Attributes
    ----------
    note
        What is being waited for, until there are results.
    hint
        What is no fault, but could be better.
    ended
        Whether the writer has stopped for good, for the reason in `faults`.
    received_s, lost_s, dropped_s, behind_s
        The stream's time that has arrived, never arrived, went unprocessed, and is queued.
    """

    written_s: float = field(default_factory=time.time)
    faults: Sequence[Fault] = ()
    note: str = ""
    hint: str = ""
    ended: bool = False
    description: str = ""
    frequency_hz: float | None = None
    rate_hz: float | None = None
    received_s: float = 0.0
    lost_s: float = 0.0
    dropped_s: float = 0.0
    behind_s: float = 0.0
    channels: Sequence[ChannelState] = ()
    stations: Sequence[StationState] = ()
    bearing: BearingState | None = None

    @property
    def is_fresh(self) -> bool:
        """Whether its writer is still at work."""
        return not self.ended and abs(time.time() - self.written_s) < _SILENCE_S

    def as_json(self, **more: object) -> str:
        """One object, with `more` members. `dataclasses.asdict` would take twenty times as long."""
        return json.dumps(_members(self) | more, separators=(",", ":"), default=_members)

    def faults_now(self) -> Sequence[Fault]:
        """The faults; or, if the writer has fallen silent without a reason, that alone."""
        if self.ended or self.is_fresh:
            return self.faults
        seen = "The receiver's program has fallen silent: it was killed, or it hangs."
        remedy = "Look at its terminal or its log, and start it again."
        return (Fault(code="stalled", seen=seen, remedy=remedy, since_s=self.written_s),)


def fault_changes(
    before: Sequence[Fault], after: Sequence[Fault]
) -> tuple[list[Fault], list[Fault]]:
    """The faults that have started, and those that have ended."""
    old, new = {fault.key for fault in before}, {fault.key for fault in after}
    return [f for f in after if f.key not in old], [f for f in before if f.key not in new]


def write_live_state(folder: Path, state: LiveState) -> None:
    """Replace a folder's state. Failure is silent: readers see it as a writer that has stalled."""
    body = state.as_json().encode() + b"}"
    content = _OPENING % zlib.crc32(body) + body
    flags = os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0)
    with suppress(OSError), os.fdopen(os.open(folder / LIVE_STATE_FILE, flags, 0o666), "wb") as f:
        size = max(os.fstat(f.fileno()).st_size, len(content) + -len(content) % _DISK_BLOCK)
        f.write(content.ljust(min(size, _MAX_BYTES)))


def remove_live_state(folder: Path) -> None:
    """Say that nothing is live in a folder, and that nothing went wrong."""
    with suppress(OSError):
        (folder / LIVE_STATE_FILE).unlink()


def read_live_state(folder: Path) -> LiveState | None:
    """A folder's state; None if it has none that is whole."""
    for _ in range(_READS):
        try:
            with (folder / LIVE_STATE_FILE).open("rb") as file:
                content = file.read(_MAX_BYTES).rstrip()
            body = content[len(_OPENING % 0) :]
            if content.startswith(_OPENING % zlib.crc32(body)):
                return _parsed(json.loads(body[:-1]))
        except (OSError, ValueError, KeyError, TypeError):
            return None
        time.sleep(_READ_AGAIN_S)
    return None


def _members(part: Any) -> dict[str, Any]:
    return {each.name: getattr(part, each.name) for each in fields(part)}


def _parsed(stored: dict[str, Any]) -> LiveState:
    nested: dict[str, Any] = {
        "faults": tuple(Fault(**each) for each in stored["faults"]),
        "channels": tuple(ChannelState(**each) for each in stored["channels"]),
        "stations": tuple(
            StationState(**each | {"tracks": tuple(TrackState(**t) for t in each["tracks"])})
            for each in stored["stations"]
        ),
        "bearing": stored["bearing"] and BearingState(**stored["bearing"]),
    }
    return LiveState(**stored | nested)
