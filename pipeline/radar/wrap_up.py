"""After the tracks: the picture, and the reasons if there are none."""

from contextlib import suppress

from pipeline.radar.origin import reopen
from pipeline.radar.summary import RadarSummary
from recordings.findings import Finding, save_findings
from recordings.run_folder import RunFolder
from recordings.source import Source
from recordings.stage_file import Header

_NO_FAULT = (
    "No tracks, and no fault found in the receiver. A track needs an aircraft in reach for about "
    "seven intervals: record for longer, or shield the surveillance antenna from the transmitter."
)


def wrap_up(
    folder: RunFolder, header: Header, summary: RadarSummary, opening: Source | None = None
) -> None:
    """Draw the tracks, and diagnose the source if there are none or if it cannot be read again.

    `opening` holds the first seconds of a live stream.
    """
    from pipeline.radar.picture import draw_tracks

    summary.picture = draw_tracks(folder)
    findings = None
    if opening is not None or summary.n_tracks == 0:
        findings = find_faults(header, opening)
    if findings is not None or header.meta.get("recording", {}).get("paths"):
        save_findings(folder.path, findings or [])  # a recording can be diagnosed again at need
    if findings:
        heading = "No tracks. The likely reasons:" if summary.n_tracks == 0 else "Faults seen:"
        summary.notes += [heading, *(f"- {finding}" for finding in findings)]
    elif findings is not None and summary.n_tracks == 0:
        summary.notes.append(_NO_FAULT)


def find_faults(header: Header, opening: Source | None = None) -> list[Finding] | None:
    """What `commensal inspect` would find in a run's source; None if that is no longer at hand."""
    from pipeline.inspection import diagnose

    if "recording" in header.meta:
        with suppress(OSError, ValueError), opening or reopen(header) as source:
            return diagnose(source, header.meta["recording"]["settings"] | header.settings)
    return None
