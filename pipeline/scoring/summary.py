"""A score in words."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pipeline.console.wording import format_table
from pipeline.scoring.figures import ArrayFigures, MastFigures, PositionFigures, ScoreFigures

_SHOWN_ROWS = 100
_NAMES = {"target": "Aircraft", "callsign": "Callsign", "matched": "Share on it"}
_TRACK_COLUMNS = {
    "track_id": "Track",
    **_NAMES,
    "range_rms_m": "Range RMS, m",
    "doppler_rms_hz": "Doppler RMS, Hz",
    "position_median_m": "Position, m",
}
_AIRCRAFT_COLUMNS = {
    "aircraft_id": "Ours",
    **_NAMES,
    "median_miss_m": "Miss, m",
    "median_height_miss_m": "In height, m",
    "inside_95": "In 95% ellipse",
}
_STATION_COLUMNS = {
    "name": "Station",
    "found": "Found",
    "aircraft": "In view",
    "coverage": "Coverage",
    "unmatched_tracks": "Unmatched",
    "range_rms_m": "Range RMS, m",
    "range_offset_m": "Range offset, m",
    "time_offset_s": "Time offset, s",
}
_REMOVED = "The offsets were too large to match through, and were removed first."

Figures = Mapping[str, Any]


def describe(figures: Figures) -> str:
    """The result of `score_run` as tables and a few lines."""
    stations = figures.get("stations", {})
    parts = [
        _tracks(figures) if "labels" in figures else [],
        _table("Stations", _STATION_COLUMNS, [each | {"name": n} for n, each in stations.items()]),
        _positions(figures["positions"]) if "positions" in figures else [],
        [*_calibration(figures, stations)],
    ]
    return "\n\n".join("\n".join(lines).rstrip() for lines in parts if lines)


def _table(title: str, columns: Mapping[str, str], cells: Sequence[Figures]) -> list[str]:
    names = [name for name in columns if any(row.get(name) not in (None, "") for row in cells)]
    rows = [[row.get(name) for name in names] for row in cells[:_SHOWN_ROWS]]
    more = f" (the first {_SHOWN_ROWS}; --json gives all)" * (len(cells) > _SHOWN_ROWS)
    return [format_table(title + more, [columns[name] for name in names], rows)] if rows else []


def _tracks(figures: Figures) -> list[str]:
    score = ScoreFigures.from_json(figures)
    lines = [*_table("Tracks", _TRACK_COLUMNS, figures["labels"]), *_lines(score)]
    if score.offset_removed:
        lines.append(_REMOVED)
    elif score.tracks and not score.found:
        lines.append("No track matches: check the site, the carrier and the clock.")
    return lines


def _positions(figures: Figures) -> list[str]:
    score = PositionFigures.from_json(figures)
    lines = [
        *_table("Fused aircraft", _AIRCRAFT_COLUMNS, figures["labels"]),
        f"Aircraft placed    {score.found} of {score.aircraft} in view",
        *[f"Coverage           {score.coverage:.3f}"] * math.isfinite(score.coverage),
        f"Ghosts             {score.ghosts} of {score.placed}",
        f"Extra fragments    {score.extra_fragments}",
    ]
    if score.found:
        height = f", {score.median_height_miss_m:.0f} m in height"
        lines += [
            f"Median miss        {score.median_miss_m:.0f} m over the ground"
            + height * math.isfinite(score.median_height_miss_m),
            f"In 95% ellipse     {score.inside_95:.0%}",
        ]
    if math.isfinite(score.time_offset_s):
        lines.append(f"Time offset        {score.time_offset_s:+.2f} s (ours minus truth)")
    return lines + [_REMOVED] * score.offset_removed


def _calibration(figures: Figures, stations: Mapping[str, Figures]) -> Iterator[str]:
    runs = {"": figures, **{f"on {name}, ": each for name, each in stations.items()}}
    for each in runs.values():
        for mast in each.get("transmitters", ()):
            yield f"Transmitter        {mast['name']} {_mast(MastFigures.from_json(mast))}"
    if unscored := [name for name, each in stations.items() if "labels" not in each]:
        yield f"Not scored         {', '.join(unscored)}, since a place is not known"
    for where, each in runs.items():
        if each.get("array"):
            yield f"Array              {where}{_array(ArrayFigures.from_json(each['array']))}"
    if flags := figures.get("rerun_with"):
        yield f"To use this, run again with {flags}"


def _mast(mast: MastFigures) -> str:
    place = f"{mast.lat_deg:.5f} {mast.lon_deg:.5f}"
    error = f"± {_length(mast.error_95_m)} (95%, from {mast.aircraft} aircraft)"
    listed = f", {_length(mast.from_listed_m)} from its listed place"
    listed *= math.isfinite(mast.from_listed_m)
    if mast.status == "confirmed":
        return f"is where it is listed, {error}"
    if mast.status != "unresolved":
        return f"is at {place} {mast.height_m:.0f} {error}{listed}"
    guess = f"; it is near {place} {error}{listed}" * math.isfinite(mast.lat_deg)
    return f"is not pinned down, since {mast.reason}{guess}"


def _length(metres: float) -> str:
    return f"{metres:.0f} m" if metres < 1000 else f"{metres / 1e3:.1f} km"


def _array(array: ArrayFigures) -> str:
    if array.status == "unresolved":
        return f"not calibrated, since {array.reason}"
    heading = f"{array.heading_deg:+.1f}° ± {array.sigma_heading_deg:.1f}"
    if array.status == "confirmed":
        return f"as given, with a heading of {heading} (from {array.aircraft} aircraft)"
    phases = ", ".join(f"{phase_deg:.0f}°" for phase_deg in array.phases_deg)
    return (
        "its channels run the other way round; "
        * array.mirrored
        + f"heading {heading}; phases {phases} ± {array.sigma_phase_deg:.1f} "
        f"(from {array.aircraft} aircraft)"
    )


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
