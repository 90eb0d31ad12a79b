"""After the tracks: the picture, and the reasons if there are none."""

from pipeline.inspection.examination import find_faults
from pipeline.runs.summary import RadarSummary
from recordings.findings import save_findings
from recordings.radar_facts import Origin
from recordings.run_folder import RunFolder
from recordings.source import Source
from recordings.stage_file import Header

_NO_FAULT = (
    "No tracks, and no fault found in the receiver. A track needs an aircraft in reach for about "
    "seven intervals: record for longer, or shield the surveillance antenna from the transmitter."
)


def draw_and_diagnose(
    folder: RunFolder, header: Header, summary: RadarSummary, unfiled: Source | None = None
) -> None:
    """Draw the tracks, and diagnose the source if there are none or if it cannot be read again.

    `unfiled` stands in for a source that is in no file: arrays, or a live stream's first seconds.
    """
    from pipeline.runs.picture import draw_tracks

    summary.picture = draw_tracks(folder)
    findings = None
    if unfiled is not None or summary.n_tracks == 0:
        findings = find_faults(header, unfiled)
    origin = Origin.of(header)
    if findings is not None or (origin and origin.paths):
        save_findings(folder.path, findings or [])  # a recording can be diagnosed again at need
    if findings:
        heading = "No tracks. The likely reasons:" if summary.n_tracks == 0 else "Faults seen:"
        summary.notes += [heading, *(f"- {finding}" for finding in findings)]
    elif findings is not None and summary.n_tracks == 0:
        summary.notes.append(_NO_FAULT)
