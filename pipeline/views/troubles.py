"""What a page says of a site's troubles, and of the floor that they leave."""

from dataclasses import replace

from pipeline.inspection.floor import RemediesOff, describe_floor, find_blindness, with_blindness
from pipeline.inspection.tally import SiteTally
from pipeline.inspection.troubles import describe_troubles
from pipeline.views.parts import RadarView
from pipeline.views.reading import StageFiles
from recordings.findings import Finding, load_findings, load_persistent_ranges
from recordings.radar_tables import as_scans
from recordings.stage_file import PIECE_ROWS, StageReader


def with_troubles(radar: RadarView, stages: StageFiles, clock: StageReader | None) -> RadarView:
    """Add the findings kept with a run, and what the intervals on show say for themselves."""
    kept: list[Finding] = []
    ranges_m: list[tuple[float, float]] = []
    try:
        kept, ranges_m = (
            load_findings(stages.folder.newest.path),
            load_persistent_ranges(stages.folder.newest.path),
        )
    except ValueError as error:
        stages.problems["findings"] = f"{error}."
    if clock is None:
        return replace(radar, findings=kept)
    tally, off = SiteTally(), RemediesOff.of(clock.header.settings)
    for first in range(radar.start or 0, radar.stop or 0, PIECE_ROWS):
        tally.add(as_scans(clock.read("scans", first, first + PIECE_ROWS)))
    mapped = "maps" in (clock.header.stage, *clock.header.lineage)
    blindness = find_blindness(tally, off, mapped=mapped)
    return replace(
        radar,
        troubles=list(describe_troubles(tally, ranges_m if radar.tracks else ()).items()),
        floor=list(describe_floor(tally, off, mapped=mapped).items()),
        blindness=blindness,
        findings=with_blindness(kept, blindness),
    )
