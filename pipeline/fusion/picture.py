"""The PNG of a fusion: the aircraft's trails, seen from above."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from pipeline.console.wording import count
from recordings.aircraft_tables import AircraftFacts
from recordings.atomic import replacing
from recordings.run_folder import RunFolder
from recordings.stage_file import StageReader
from recordings.track_tables import split_tracks
from tracking.geodesy import LocalFrame

_MAX_POINTS = 50_000
_MAX_LABELS = 40
_HEIGHTS_KM = 0, 12


def draw_aircraft(folder: RunFolder) -> Path:
    """Write ``aircraft.png``."""
    with StageReader(folder.file("aircraft")) as reader:
        facts = AircraftFacts.of(reader.header)
        rows, candidates = (
            reader.thinned(name, _MAX_POINTS) for name in ("aircraft", "candidates")
        )
    figure = Figure(figsize=(8.5, 7.5), dpi=110)
    axes = figure.add_axes((0.09, 0.08, 0.79, 0.86))
    if len(candidates):
        axes.plot(*_kilometres(candidates), ".", color="0.75", ms=2, label="Candidates", zorder=1)
    low, high = _HEIGHTS_KM
    dots = axes.scatter(*_kilometres(rows), c=rows["height_m"] / 1e3, s=4, vmin=low, vmax=high)
    figure.colorbar(dots, figure.add_axes((0.9, 0.08, 0.02, 0.86)), label="Height (km)")
    flights = split_tracks(rows, "aircraft_id")
    for number in sorted(flights, key=lambda each: -len(flights[each]))[:_MAX_LABELS]:
        _label(axes, str(number), _kilometres(flights[number][-1]), "black")
    _draw_ends(axes, facts)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.1)
    axes.legend(loc="best", fontsize="small")
    title = (
        f"{len(flights)} aircraft from {count(len(facts.paths), 'path')}, numbered at their ends"
    )
    axes.set_title(title if flights else "No aircraft placed")
    axes.set(xlabel="East of the receiver (km)", ylabel="North (km)")
    path = folder.path / "aircraft.png"
    with replacing(path) as partial:
        figure.savefig(partial, format="png", pil_kwargs={"compress_level": 3})
    return path


def _kilometres(rows: NDArray[Any]) -> tuple[Any, Any]:
    return rows["east_m"] / 1e3, rows["north_m"] / 1e3


def _label(axes: Axes, text: str, place: tuple[float, float], colour: str) -> None:
    style: dict[str, Any] = {"color": colour, "fontsize": "small", "parse_math": False}
    axes.annotate(text, place, xytext=(5, 4), textcoords="offset points", **style)


def _draw_ends(axes: Axes, facts: AircraftFacts) -> None:
    frame = LocalFrame(*facts.site)
    masts = {path.tx: path.name.rpartition(": ")[2] for path in reversed(facts.paths)}
    receivers = {path.rx for path in facts.paths}
    for places, marker, label in ((masts, "^", "Transmitter"), (receivers, "s", "Receiver")):
        points = frame.to_enu(*np.array(list(places)).T)[:, :2] / 1e3
        axes.plot(*points.T, marker, color="tab:red", label=label)
    for place, name in masts.items():
        _label(axes, name, tuple(frame.to_enu(*place)[:2] / 1e3), "tab:red")
