"""What a radar command tells the user when it ends."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from numpy.typing import NDArray

from pipeline.console.wording import aligned
from pipeline.inspection.floor import RemediesOff, describe_floor, find_blindness
from pipeline.inspection.tally import SiteTally
from pipeline.inspection.troubles import Ranges, describe_troubles
from recordings.findings import Finding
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
    `mapped` is whether the intervals go as far as the map.
    """

    facts: RunFacts
    live: bool = False
    opening_slip_s: float | None = None
    mapped: bool = True
    remedies_off: RemediesOff = field(default_factory=RemediesOff)
    site: SiteTally = field(default_factory=SiteTally)
    first_offset: float | None = None
    n_slips: int = 0
    slips: list[tuple[float, float]] = field(default_factory=list)
    n_hits: int | None = None
    n_detections: int | None = None
    n_tracks: int | None = None
    persistent_ranges_m: Ranges = ()
    picture: Path | None = None
    remarks: list[str] = field(default_factory=list)
    started: float = field(default_factory=time.perf_counter)

    @classmethod
    def of(cls, header: Header, *, live: bool = False) -> Self:
        """An empty summary of the stage whose header this is."""
        slip = Origin.of(header) and ReplayFacts.of(header).opening_slip
        stages = header.stage, *header.lineage
        return cls(
            RunFacts.of(header),
            live,
            opening_slip_s=slip[0] if slip else None,
            mapped="maps" in stages,
            remedies_off=RemediesOff.of(header.settings),
            n_detections=0 if "detections" in stages else None,
        )

    @property
    def statuses(self) -> Counter[Status]:
        """How many intervals had each status."""
        return self.site.statuses

    def add(self, row: NDArray[Any]) -> None:
        """Count one interval's `SCAN` row."""
        scan = row[0]
        status = Status(scan["status"])
        self.site.add(row)
        is_aligned = status in (Status.LOCKED, Status.SLIP) and math.isfinite(
            scan["offset_samples"]
        )
        if self.first_offset is None and is_aligned:
            self.first_offset = scan["offset_samples"] - scan["slip_samples"]
        if scan["slip_samples"] and math.isfinite(scan["slip_samples"]):
            self.n_slips += 1
            if len(self.slips) < _SLIPS_SHOWN:
                opening_s = self.opening_slip_s if self.statuses.total() == 1 else None
                self.slips.append((opening_s or scan["time_s"], scan["slip_samples"]))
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

    def blindness(self) -> list[Finding]:
        """What the intervals so far show to keep aircraft off the maps."""
        return find_blindness(self.site, self.remedies_off, mapped=self.mapped)

    def note_findings(self, findings: Sequence[Finding]) -> None:
        """List findings at the summary's end."""
        if findings:
            heading = "No tracks. The likely reasons:" if self.n_tracks == 0 else "Faults seen:"
            self.remarks += [heading, *(f"- {finding}" for finding in findings)]

    @property
    def notes(self) -> list[str]:
        """What even the briefest summary says: the site's troubles, the floor and the remarks."""
        return [*self._site_lines(), *self.remarks]

    def _site_lines(self) -> list[str]:
        """The summary's lines on the troubles that were mended, and on the floor that remains."""
        return aligned(
            describe_troubles(self.site, self.persistent_ranges_m)
            | describe_floor(self.site, self.remedies_off, mapped=self.mapped)
        )

    def intake(self) -> dict[str, str | None]:
        """What became of the samples, by heading."""
        skipped = [
            f"{self.statuses[s]} {why}" for s, why in _SKIPPED_BECAUSE.items() if self.statuses[s]
        ]
        return {
            "Intervals": f"{self.statuses.total()} of {self.facts.cpi_s:.4g} s"
            + (f"; skipped {', '.join(skipped)}" if skipped else ""),
            "Alignment": self._alignment(),
            "Cancellation": self._cancellation(),
        }

    def speed(self, started: float) -> str | None:
        """How fast a recording has gone since a `time.perf_counter`."""
        elapsed_s = time.perf_counter() - started
        speed = self.statuses.total() * (self.facts.step_s or 0) / elapsed_s
        return None if self.live else f"{speed:.1f} times real time ({elapsed_s:.1f} s)"

    def lines(self) -> list[str]:
        """The closing summary."""
        results = {
            "Hits": self.n_hits,
            "Detections": self.n_detections,
            "Tracks": self.n_tracks,
            "Speed": self.speed(self.started),
            "Picture": self.picture,
        }
        return [*aligned(self.intake()), *self._site_lines(), *aligned(results), *self.remarks]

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
        levels = self.site.cancellation_db
        if not len(levels):
            return None
        low, high = levels.quantile(0), levels.quantile(1)
        return f"median {levels.median:.1f} dB, from {low:.1f} to {high:.1f}"
