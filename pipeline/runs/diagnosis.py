"""After the tracks: the picture, and the reasons if there are none or the maps are blind."""

from contextlib import suppress

from pipeline.inspection.examination import find_faults
from pipeline.inspection.floor import with_blindness
from pipeline.runs.summary import RadarSummary
from recordings.findings import Finding, load_findings, save_findings
from recordings.radar_facts import Origin
from recordings.run_folder import RunFolder
from recordings.source import Source
from recordings.stage_file import Header

_ADVICE = (
    "A track needs an aircraft in reach for about seven intervals: record for longer, "
    "or shield the surveillance antenna from the transmitter."
)
_NO_FAULT = f"No tracks, and no fault found in the receiver. {_ADVICE}"
_NO_FLOOR = f"No tracks. The samples look sound, but the maps' noise floor is not known. {_ADVICE}"


def draw_and_diagnose(
    folder: RunFolder, header: Header, summary: RadarSummary, unfiled: Source | None = None
) -> list[Finding]:
    """Draw the tracks, and diagnose the source if they are in doubt or it cannot be read again.

    `unfiled` stands in for a source that is in no file: arrays, or a live stream's first seconds.
    Returns the faults.
    """
    blindness, faults = summary.blindness(), None
    origin = Origin.of(header)
    type_was_told = origin and origin.settings.get("format")  # a wrong one can give false tracks
    if unfiled is not None or summary.n_tracks == 0 or blindness or type_was_told:
        faults = find_faults(header, unfiled)
    findings = with_blindness(_kept(folder, header) if faults is None else faults, blindness)
    draw_with(folder, summary, findings)
    summary.note_findings(findings)
    if not findings and faults is not None and summary.n_tracks == 0:
        summary.remarks.append(_NO_FAULT if len(summary.site.floor_db) else _NO_FLOOR)
    return findings


def draw_with(folder: RunFolder, summary: RadarSummary, findings: list[Finding]) -> list[Finding]:
    """Draw the tracks, and store and return the faults that are known."""
    from pipeline.runs.picture import draw_tracks

    summary.picture = draw_tracks(folder)
    save_findings(folder.path, findings, summary.persistent_ranges_m)
    return findings


def _kept(folder: RunFolder, header: Header) -> list[Finding]:
    """What an earlier command found in a source that, unlike a recording, is gone."""
    origin = Origin.of(header)
    if origin and not origin.paths:
        with suppress(ValueError):
            return load_findings(folder.path)
    return []
