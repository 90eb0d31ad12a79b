"""The PNG of a run: the max-hold map with the tracks on it."""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.console.wording import count
from pipeline.runs.chart import Chart, Limits, Points
from recordings.atomic import replacing
from recordings.radar_facts import MapAxes
from recordings.radar_tables import DISPLAY_STEP_DB
from recordings.run_folder import RunFolder, warn_of_damage
from recordings.stage_file import DamagedFileError
from recordings.track_tables import split_tracks

_MAX_POINTS = 50_000
_MAX_LABELS = 60
_TRACK_COLOUR = "#ff5d8f"
_MARGIN = 0.05  # of the detections' extent, where there is no map to set the axes


class _MaxHold(NamedTuple):
    db: Points
    range_km: Limits
    doppler_hz: Limits


def draw_tracks(folder: RunFolder) -> Path:
    """Write ``tracks.png``. A run without maps shows its detections behind the tracks."""
    tracks = split_tracks(_thinned(folder, "tracks"))
    paths = {number: _points(rows) for number, rows in tracks.items()}
    title = f"{count(len(tracks), 'track')}, each ending at its dot"
    try:
        held = _max_hold(folder) if folder.has("display") else None
    except DamagedFileError as error:
        warn_of_damage(error)
        held = None
    title += "; other bright patches are mostly the programme's copies of echoes" * bool(held)
    new_chart = functools.partial(
        Chart,
        title=title if tracks else "No tracks",
        x_label="Bistatic range (km)",
        y_label="Doppler (Hz)",
    )
    if held:
        chart, noise_db = new_chart(held.range_km, held.doppler_hz), float(np.median(held.db))
        top_db = min(max(held.db.max(), noise_db + 12), noise_db + 25)
        label = "Strongest echo over the run (dB above noise)"
        chart.heat(held.db, Limits(noise_db - 1, top_db), label)
    else:
        detections = _points(_thinned(folder, "detections"))
        chart = new_chart(*map(_around, np.vstack([detections, *paths.values()]).T))
        chart.marks([], detections, 1.2, "#b3b3b3")
    chart.marks(list(paths.values()), np.array([p[-1] for p in paths.values()]), 3.5, _TRACK_COLOUR)
    longest = sorted(paths, key=lambda number: -len(paths[number]))[:_MAX_LABELS]
    ends = np.array([paths[number][-1] for number in longest])
    chart.labels(list(map(str, longest)), ends, "white" if held else "black")
    path = folder.path / "tracks.png"
    with replacing(path) as partial:
        chart.save(partial)
    return path


def _points(rows: NDArray[Any]) -> Points:
    return np.column_stack([rows["range_m"] / 1e3, rows["doppler_hz"]])


def _around(values: Points) -> Limits:
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    margin = max(_MARGIN * (high - low), 1.0)
    return Limits(low - margin, high + margin)


def _max_hold(folder: RunFolder) -> _MaxHold:
    with folder.open("display") as reader:
        cells, held = MapAxes.of(reader.header), reader.read("levels", 0, 1)[0]
        for levels in reader.pieces("levels", 64):
            held = np.maximum(held, levels.max(axis=0))
    near_m = cells.first_range_m - cells.range_step_m / 2
    low_hz = cells.first_doppler_hz - cells.doppler_step_hz / 2
    return _MaxHold(
        held * DISPLAY_STEP_DB,
        Limits(near_m / 1e3, (near_m + held.shape[0] * cells.range_step_m) / 1e3),
        Limits(low_hz, low_hz + held.shape[1] * cells.doppler_step_hz),
    )


def _thinned(folder: RunFolder, stage: str) -> NDArray[Any]:
    with folder.open(stage) as reader:
        return reader.thinned(stage, _MAX_POINTS)
