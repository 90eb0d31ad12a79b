"""A score in words."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pipeline.console.wording import format_table
from pipeline.scoring.figures import ScoreFigures, TrackFigures

_SHOWN_TRACKS = 100
_COLUMNS = {
    "track_id": "Track",
    "target": "Aircraft",
    "callsign": "Callsign",
    "matched": "Share on it",
    "range_rms_m": "Range RMS, m",
    "doppler_rms_hz": "Doppler RMS, Hz",
    "position_median_m": "Position, m",
}


def describe(figures: Mapping[str, Any]) -> str:
    """The result of `score_run` as a table of tracks and a few lines."""
    score = ScoreFigures.from_json(figures)
    labels = [TrackFigures.from_json(label) for label in figures["labels"]]
    lines = [*([_table(labels)] if labels else []), *_lines(score)]
    if score.offset_removed:
        lines.append("The offsets were too large to match through, and were removed first.")
    elif labels and not score.found:
        lines.append("No track matches: check the site, the carrier and the clock.")
    return "\n".join(lines)


def _table(labels: Sequence[TrackFigures]) -> str:
    cells = [label.as_json() for label in labels]
    names = [name for name in _COLUMNS if any(row[name] for row in cells)]
    rows = [[row[name] for name in names] for row in cells[:_SHOWN_TRACKS]]
    more = f" (the first {_SHOWN_TRACKS}; --json gives all)" * (len(labels) > _SHOWN_TRACKS)
    return format_table(f"Tracks{more}", [_COLUMNS[name] for name in names], rows)


def _lines(score: ScoreFigures) -> Iterator[str]:
    yield f"Aircraft found     {score.found} of {score.aircraft} in view"
    if math.isfinite(score.coverage):
        yield f"Coverage           {score.coverage:.3f}"
    yield f"Unmatched tracks   {score.unmatched_tracks} of {score.tracks}"
    yield f"Extra fragments    {score.extra_fragments}"
    if math.isfinite(score.range_rms_m):
        yield f"Range RMS          {score.range_rms_m:.0f} m"
        yield f"Doppler RMS        {score.doppler_rms_hz:.2f} Hz"
    if math.isfinite(score.position_median_m):
        yield f"Position error     {score.position_median_m:.0f} m (median, horizontal)"
    if math.isfinite(score.gospa_m):
        yield (
            f"GOSPA              {score.gospa_m:.0f} m "
            f"(localisation {score.gospa_localisation_m:.0f}, "
            f"missed {score.gospa_missed_m:.0f}, false {score.gospa_false_m:.0f})"
        )
    if math.isfinite(score.time_offset_s):
        yield (
            f"Time offset        {score.time_offset_s:+.2f} s ± {score.sigma_time_offset_s:.2f} "
            "(ours minus truth)"
        )
        yield f"Range offset       {score.range_offset_m:+.0f} m ± {score.sigma_range_offset_m:.0f}"
