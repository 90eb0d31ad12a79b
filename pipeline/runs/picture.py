"""The PNG of a run: the max-hold map with the tracks on it."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from pipeline.console.wording import count
from recordings.atomic import replacing
from recordings.radar_facts import MapAxes
from recordings.radar_tables import DISPLAY_STEP_DB
from recordings.run_folder import RunFolder, warn_of_damage
from recordings.stage_file import DamagedFileError
from recordings.track_tables import split_tracks

_MAX_POINTS = 50_000
_MAX_LABELS = 60
_TRACK_COLOUR = "#ff5d8f"


def draw_tracks(folder: RunFolder) -> Path:
    """Write ``tracks.png``. A run without maps shows its detections behind the tracks."""
    figure = Figure(figsize=(10, 6), dpi=110)
    axes = figure.add_axes((0.08, 0.09, 0.82, 0.84))
    mapped = folder.has("display")
    try:
        if mapped:
            _draw_max_hold(figure, axes, folder)
    except DamagedFileError as error:
        warn_of_damage(error)
        mapped = False
    if not mapped:
        detections = _thinned(folder, "detections")
        axes.plot(detections["range_m"] / 1e3, detections["doppler_hz"], ".", color="0.7", ms=2)
    tracks = split_tracks(_thinned(folder, "tracks"))
    longest = sorted(tracks, key=lambda number: -len(tracks[number]))[:_MAX_LABELS]
    paths = [np.c_[rows["range_m"] / 1e3, rows["doppler_hz"]] for rows in tracks.values()]
    if paths:
        broken = np.vstack([part for path in paths for part in (path, [[np.nan, np.nan]])])
        axes.plot(*broken.T, color=_TRACK_COLOUR, lw=1.2)
        axes.plot(*np.array([path[-1] for path in paths]).T, "o", color=_TRACK_COLOUR, ms=3.5)
    for number in longest:
        last = tracks[number][-1]
        axes.annotate(
            str(number),
            (last["range_m"] / 1e3, last["doppler_hz"]),
            xytext=(6, 3),
            textcoords="offset points",
            color="white" if mapped else "black",
        )
    title = f"{count(len(tracks), 'track')}, each ending at its dot"
    title += "; other bright patches are mostly the programme's copies of echoes" * mapped
    axes.set_title(title if tracks else "No tracks")
    axes.set(xlabel="Bistatic range (km)", ylabel="Doppler (Hz)")
    path = folder.path / "tracks.png"
    with replacing(path) as partial:
        figure.savefig(partial, format="png", pil_kwargs={"compress_level": 3})
    return path


def _draw_max_hold(figure: Figure, axes: Axes, folder: RunFolder) -> None:
    with folder.open("display") as reader:
        cells, held = MapAxes.of(reader.header), reader.read("levels", 0, 1)[0]
        for levels in reader.pieces("levels", 64):
            held = np.maximum(held, levels.max(axis=0))
    held_db = held.T * DISPLAY_STEP_DB
    near_m = cells.first_range_m - cells.range_step_m / 2
    low_hz = cells.first_doppler_hz - cells.doppler_step_hz / 2
    far_m = near_m + held.shape[0] * cells.range_step_m
    high_hz = low_hz + held.shape[1] * cells.doppler_step_hz
    noise_db = float(np.median(held_db))
    image = axes.imshow(
        held_db,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(near_m / 1e3, far_m / 1e3, low_hz, high_hz),
        vmin=noise_db - 1,
        vmax=min(max(held_db.max(), noise_db + 12), noise_db + 25),
    )
    axes.set_autoscale_on(False)
    bar = figure.add_axes((0.915, 0.09, 0.018, 0.84))
    figure.colorbar(image, bar, label="Strongest echo over the run (dB above noise)")


def _thinned(folder: RunFolder, stage: str) -> NDArray[Any]:
    with folder.open(stage) as reader:
        return reader.thinned(stage, _MAX_POINTS)
