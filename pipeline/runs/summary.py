"""What a radar command tells the user when it ends."""

import math
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from numpy.typing import NDArray

from recordings.radar_facts import Origin, ReplayFacts, RunFacts
from recordings.radar_tables import Status
from recordings.stage_file import Header

_SKIPPED_BECAUSE = {
    Status.SLIP: "at a slip",
    Status.LOST: "out of lock",
    Status.GAP: "dropped or with samples missing",
    Status.INVALID: "with constant or invalid samples",
}
_SLIPS_SHOWN = 5


@dataclass
class RadarSummary:
    """Running totals over a run's intervals, in constant memory.

    `opening_slip_s` is the time of a slip before the first interval, whose row holds its size.
    """

    facts: RunFacts
    live: bool = False
    opening_slip_s: float | None = None
    statuses: Counter[Status] = field(default_factory=Counter)
    first_offset: float | None = None
    n_slips: int = 0
    slips: list[tuple[float, float]] = field(default_factory=list)
    cancellation_db: Counter[float] = field(default_factory=Counter)
    n_hits: int | None = None
    n_detections: int | None = None
    n_tracks: int | None = None
    picture: Path | None = None
    notes: list[str] = field(default_factory=list)
    started: float = field(default_factory=time.perf_counter)

    @classmethod
    def of(cls, header: Header, *, live: bool = False) -> Self:
        """An empty summary of the stage whose header this is."""
        slip = Origin.of(header) and ReplayFacts.of(header).opening_slip
        detected = "detections" in (header.stage, *header.lineage)
        slip_s = slip[0] if slip else None
        return cls(RunFacts.of(header), live, slip_s, n_detections=0 if detected else None)

    def add(self, row: NDArray[Any]) -> None:
        """Count one interval's `SCAN` row."""
        scan = row[0]
        status = Status(scan["status"])
        self.statuses[status] += 1
        if self.first_offset is None and (status == Status.LOCKED or status == Status.SLIP):
            self.first_offset = scan["offset_samples"] - scan["slip_samples"]
        if scan["slip_samples"] and math.isfinite(scan["slip_samples"]):
            self.n_slips += 1
            if len(self.slips) < _SLIPS_SHOWN:
                opening_s = self.opening_slip_s if self.statuses.total() == 1 else None
                self.slips.append((opening_s or scan["time_s"], scan["slip_samples"]))
        if math.isfinite(scan["cancellation_db"]):
            self.cancellation_db[round(float(scan["cancellation_db"]), 1)] += 1
        if self.n_detections is not None:
            self.n_detections += int(scan["n_detections"])

    def require_some(self) -> None:
        """Refuse a result in which every interval was skipped."""
        if any(status < Status.SLIP for status in self.statuses):
            return
        name = self.facts.description
        worst = max(self.statuses, key=self.statuses.__getitem__, default=None)
        if worst in (Status.SLIP, Status.LOST):
            raise ValueError(
                f"the channels of {name} keep step through no whole interval of "
                f"{self.facts.cpi_s:g} s; record for longer, lower --cpi, "
                "or ask `commensal inspect`"
            )
        if worst == Status.INVALID:
            raise ValueError(
                f"{name} holds no signal: a channel is all zeros, constant or invalid throughout; "
                "check the receiver and --format, scale floats to an RMS between 1e-8 and 1e5, "
                "or ask `commensal inspect`"
            )
        raise ValueError(
            f"{name} has no whole interval of {self.facts.cpi_s:g} s in all its channels; "
            "record for longer, or lower --cpi"
        )

    def lines(self) -> list[str]:
        """The closing summary."""
        count, elapsed_s = self.statuses.total(), time.perf_counter() - self.started
        speed = count * (self.facts.step_s or 0) / elapsed_s
        skipped = [
            f"{self.statuses[s]} {why}" for s, why in _SKIPPED_BECAUSE.items() if self.statuses[s]
        ]
        rows = {
            "Intervals": f"{count} of {self.facts.cpi_s:.4g} s"
            + (f"; skipped {', '.join(skipped)}" if skipped else ""),
            "Alignment": self._alignment(),
            "Cancellation": self._cancellation(),
            "Hits": self.n_hits,
            "Detections": self.n_detections,
            "Tracks": self.n_tracks,
            "Speed": None if self.live else f"{speed:.1f} times real time ({elapsed_s:.1f} s)",
            "Picture": self.picture,
        }
        table = [f"{name:<13} {text}" for name, text in rows.items() if text is not None]
        return table + self.notes

    def _alignment(self) -> str | None:
        if self.first_offset is None:
            unlocked = self.statuses[Status.UNLOCKED]
            return (
                "no common signal found; the channels were taken as in step" if unlocked else None
            )
        slips = [f"{size:+.1f} samples near {time_s:.1f} s" for time_s, size in self.slips]
        if self.n_slips > len(slips):
            slips.append(f"{self.n_slips - len(slips)} more")
        offset = f"offset {round(self.first_offset, 2) + 0.0:+.2f} samples"
        return f"{offset}; " + (f"slip of {', '.join(slips)}" if slips else "no slip")

    def _cancellation(self) -> str | None:
        levels, seen = sorted(self.cancellation_db), 0
        for level in levels:
            seen += self.cancellation_db[level]
            if 2 * seen >= self.cancellation_db.total():
                return f"median {level:.1f} dB, from {levels[0]:.1f} to {levels[-1]:.1f}"
        return None
