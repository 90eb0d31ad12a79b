"""A score in words."""

from collections.abc import Mapping
from typing import Any

from pipeline.console.wording import format_table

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
#: A line is left out when its first figure is unknown.
_LINES = (
    ("found", "Aircraft found     {found} of {aircraft} in view"),
    ("coverage", "Coverage           {coverage:.3f}"),
    ("tracks", "Unmatched tracks   {unmatched_tracks} of {tracks}"),
    ("tracks", "Extra fragments    {extra_fragments}"),
    ("range_rms_m", "Range RMS          {range_rms_m:.0f} m"),
    ("doppler_rms_hz", "Doppler RMS        {doppler_rms_hz:.2f} Hz"),
    ("position_median_m", "Position error     {position_median_m:.0f} m (median, horizontal)"),
    (
        "gospa_m",
        "GOSPA              {gospa_m:.0f} m (localisation {gospa_localisation_m:.0f}, "
        "missed {gospa_missed_m:.0f}, false {gospa_false_m:.0f})",
    ),
    (
        "time_offset_s",
        "Time offset        {time_offset_s:+.2f} s ± {sigma_time_offset_s:.2f} (ours minus truth)",
    ),
    ("range_offset_m", "Range offset       {range_offset_m:+.0f} m ± {sigma_range_offset_m:.0f}"),
)


def describe(figures: Mapping[str, Any]) -> str:
    """The result of `score_run` as a table of tracks and a few lines."""
    labels = figures["labels"]
    lines = []
    if labels:
        names = [name for name in _COLUMNS if any(label[name] for label in labels)]
        rows = [[label[name] for name in names] for label in labels[:_SHOWN_TRACKS]]
        more = f" (the first {_SHOWN_TRACKS}; --json gives all)" * (len(labels) > _SHOWN_TRACKS)
        lines.append(format_table(f"Tracks{more}", [_COLUMNS[name] for name in names], rows))
    lines += [line.format(**figures) for name, line in _LINES if figures[name] is not None]
    if figures["offset_removed"]:
        lines.append("The offsets were too large to match through, and were removed first.")
    elif labels and not figures["found"]:
        lines.append("No track matches: check the site, the carrier and the clock.")
    return "\n".join(lines)
