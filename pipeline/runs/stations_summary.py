"""What a run on several stations tells the user when it ends."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from pipeline.console.wording import aligned, count
from pipeline.inspection.troubles import describe_troubles
from pipeline.radar.carriers import Carrier, band_limits
from pipeline.runs.summary import RadarSummary
from recordings.findings import Finding
from recordings.radar_tables import Status
from recordings.run_folder import RunFolder
from recordings.source import StreamInfo
from recordings.stations import Station, megahertz

#: The fault of a listed station that is not on the air.
SILENT = Finding(
    "silent_station",
    "The reference channel holds no station on this frequency.",
    "Check the frequency in the list; `--stations auto` shows which are heard.",
)

_NAMED = 6  # of the stations outside the band


@dataclass(frozen=True, slots=True)
class StationOutcome:
    """One carrier's run, and its faults."""

    carrier: Carrier
    summary: RadarSummary
    findings: Sequence[Finding]

    @property
    def n_locked(self) -> int:
        """The intervals in which its direct path was measured."""
        return self.summary.statuses[Status.LOCKED]

    def lines(self, shared: Sequence[Finding]) -> list[str]:
        """Its results, and then its faults but for the `shared` ones."""
        summary, facts = self.summary, self.carrier.layout.facts
        site = summary.site
        frequency, label = megahertz(facts.frequency_hz), self.carrier.name
        label += "" if frequency in label else f", {frequency}"
        if SILENT in self.findings:
            return [f"{label}: silent; the reference hears no station there"]
        parts = [count(summary.n_tracks or 0, "track")]
        if len(site.cancellation_db):
            parts.append(f"cancellation {site.cancellation_db.median:.0f} dB")
        if len(site.floor_db):
            parts.append(f"floor {site.floor_db.median:.1f} dB over the receiver's")
        notes = [str(finding) for finding in self.findings if finding not in shared]
        if not self.carrier.is_heard:
            notes.append("No station stands out here, so these may be a neighbour's echoes.")
        if len(facts.stations) > 1:
            notes.insert(0, self._network())
        return [f"{label}: {', '.join(parts)}", *(f"  {note}" for note in notes)]

    def _network(self) -> str:
        facts = self.carrier.layout.facts
        n_masts = len(facts.stations)
        strongest = sorted(facts.direct_paths, key=lambda each: -each.level_db)[:n_masts]
        ranges = ", ".join(
            f"{round(range_m / 1e3, 1) + 0.0:g}" for range_m in sorted(p.range_m for p in strongest)
        )
        heard = f"the strongest direct paths are at {ranges} km" if ranges else "none was measured"
        return f"A network of {n_masts} masts; {heard}."


@dataclass
class StationsSummary:
    """The source's intervals once, a line for each station, and then what was fused."""

    folder: RunFolder
    outside: Sequence[Station]
    info: StreamInfo
    stations: list[StationOutcome] = field(default_factory=list)
    fused: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    started: float = field(default_factory=time.perf_counter)

    def lines(self) -> list[str]:
        """The closing summary."""
        best = max(self.stations, key=lambda each: each.n_locked).summary
        intake = best.intake() | {"Cancellation": None}
        intake["Clock"] = describe_troubles(best.site).get("Clock")
        intake["Stations"] = f"{len(self.stations)}, each a run in {self.folder.path / 'stations'}"
        shared = [
            finding
            for finding in self.stations[0].findings
            if len(self.stations) > 1 and all(finding in each.findings for each in self.stations)
        ]
        own = [f"  {line}" for each in self.stations for line in each.lines(shared)]
        return [
            *aligned(intake),
            *own,
            *(f"  All: {finding}" for finding in shared),
            *([] if any(e.summary.n_tracks or e.findings for e in self.stations) else best.remarks),
            *aligned({"Out of band": self._outside()}),
            *self.fused,
            *aligned({"Speed": best.speed(self.started)}),
            *self.remarks,
        ]

    def _outside(self) -> str | None:
        if not self.outside:
            return None
        centre_hz = self.info.frequency_hz or 0.0
        nearest = sorted(self.outside, key=lambda each: abs(each.frequency_hz - centre_hz))
        names = [
            each.name if frequency in each.name else f"{each.name} ({frequency})"
            for each in nearest[:_NAMED]
            for frequency in [megahertz(each.frequency_hz)]
        ]
        more = f" and {len(nearest) - _NAMED} more" * (len(nearest) > _NAMED)
        return f"{', '.join(names)}{more}; the band is {band_limits(self.info)}"
