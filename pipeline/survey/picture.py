"""The PNG of a survey: the expected position error around the receiver, and the masts."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from pipeline.console.wording import count
from pipeline.survey.geometry import ECHO_SNR_DB, JUDGED_M, SiteGeometry
from pipeline.survey.measuring import Illuminator
from pipeline.survey.proposal import Proposal
from recordings.atomic import replacing
from recordings.map_data import read_outlines
from recordings.stations import Station, megahertz
from tracking.geodesy import Floats, LocalFrame
from tracking.outlines import LatLonBox, clip_lines

# These only decide how the picture looks.
_LEVELS_M = np.outer(10 ** np.arange(5), (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 7.5)).ravel()
_SHOWN_PERCENTILE, _MOST_LEVELS = 98, 12
_GRID, _MARGIN, _FARTHEST_M = 161, 1.3, 200e3
_NAMES_PER_MAST, _NAME_CHARS = 3, 28
_SIDES = (9, 7), (9, -7), (-9, 7), (-9, -7), (9, 24), (-9, -24), (9, -24), (-9, 24)  # in points
_LABEL_BOX = {"boxstyle": "round,pad=0.2", "fc": "white", "ec": "none", "alpha": 0.85}


def draw_accuracy(
    path: Path, geometry: SiteGeometry, proposal: Proposal, heard: Sequence[Illuminator]
) -> None:
    """The proposed stations' masts are filled, and the others that were `heard` are hollow."""
    chosen = geometry.masts(proposal.illuminators)
    farthest_m = max(float(np.abs(place_m[:2]).max()) for place_m, _ in chosen)
    reach_m = min(_MARGIN * max(farthest_m, JUDGED_M), _FARTHEST_M)
    east_m, north_m = np.meshgrid(*[np.linspace(-reach_m, reach_m, _GRID)] * 2)
    error_m = np.array(
        [geometry.error_m(proposal.illuminators, *row) for row in zip(east_m, north_m, strict=True)]
    )
    figure = Figure(figsize=(9, 8.2), dpi=110)
    axes = figure.add_axes((0.09, 0.1, 0.75, 0.82), aspect="equal")
    _shade(figure, axes, east_m / 1e3, north_m / 1e3, error_m)
    _coasts(axes, geometry.frame, reach_m)
    others = geometry.masts([each for each in heard if each not in proposal.illuminators])
    marks = [((0.0, 0.0), "Receiver", "o", "white")]
    marks += [(tuple(at_m[:2] / 1e3), _names(sent), "^", "#ff5d8f") for at_m, sent in chosen]
    marks += [(tuple(at_m[:2] / 1e3), _names(sent), "^", "none") for at_m, sent in others]
    _mark(axes, [mark for mark in marks if np.abs(mark[0]).max() < reach_m / 1e3])
    axes.set(xlabel="East of the receiver (km)", ylabel="North of the receiver (km)")
    axes.set_title(
        f"Expected position error at {geometry.altitude_m[0]:.0f} m, tuned to "
        f"{megahertz(proposal.centre_hz)}: {count(len(chosen), 'mast')}"
    )
    note = (
        f"Cramér-Rao bound for one interval, with {ECHO_SNR_DB:.0f} dB echoes on the best station."
    )
    note += " Hollow masts are outside this tuning." * bool(others)
    figure.text(0.09, 0.012, note, fontsize=9, color="0.3")
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as partial:
        figure.savefig(partial, format="png")


def _shade(figure: Figure, axes: Axes, east_km: Floats, north_km: Floats, error_m: Floats) -> None:
    first, last = np.searchsorted(_LEVELS_M, np.percentile(error_m, (0, _SHOWN_PERCENTILE)))
    first = np.clip(first - 1, 0, len(_LEVELS_M) - 3)
    levels_m = _LEVELS_M[first : max(last + 1, first + 3)]
    levels_m = levels_m[:: math.ceil(len(levels_m) / _MOST_LEVELS)]
    norm = BoundaryNorm(levels_m, 256, extend="max")
    shaded = axes.contourf(
        east_km, north_km, error_m, levels_m, norm=norm, cmap="YlGnBu", extend="max"
    )
    axes.set_autoscale_on(False)
    bar = figure.add_axes((0.87, 0.1, 0.022, 0.82))
    figure.colorbar(
        shaded, bar, ticks=levels_m, format="%.0f", label="RMS error over the ground (m)"
    )


def _coasts(axes: Axes, frame: LocalFrame, reach_m: float) -> None:
    box = LatLonBox.around(frame.lat_deg, frame.lon_deg, math.sqrt(2) * reach_m)
    for kind, style in (("gshhs", "-"), ("countries", "--")):
        lon, lat = clip_lines(*read_outlines(kind, box.south, box.north, full=False), box).T
        axes.plot(*frame.to_map(lat, lon).T / 1e3, style, color="0.45", lw=0.9)


def _names(stations: Sequence[Station]) -> str:
    lines = [
        ", ".join(dict.fromkeys([each.name[:_NAME_CHARS], megahertz(each.frequency_hz)]))
        for each in stations[:_NAMES_PER_MAST]
    ]
    more = len(stations) - len(lines)
    return "\n".join(lines + [f"and {more} more"] * (more > 0))


def _mark(axes: Axes, marks: Sequence[tuple[tuple[float, ...], str, str, str]]) -> None:
    """Draw each place, and its label on the first side where that covers nothing."""
    axes.apply_aspect()
    taken = [Bbox([axes.transData.transform(place)] * 2).padded(6) for place, *_ in marks]
    for (east, north), _, shape, colour in reversed(marks):
        axes.plot(east, north, shape, ms=10, mfc=colour, mec="black")
    for (east, north), text, _, colour in marks:
        for right, up in _SIDES:
            label = axes.annotate(
                text,
                (east, north),
                (right, up),
                textcoords="offset points",
                ha="left" if right > 0 else "right",
                va="bottom" if up > 0 else "top",
                fontsize=9,
                color="0.35" if colour == "none" else "black",
                bbox=_LABEL_BOX,
                parse_math=False,
            )
            box = label.get_window_extent().padded(3)
            is_free = not box.count_overlaps(taken) and axes.bbox.count_contains(box.corners()) == 4
            if is_free or (colour != "none" and (right, up) == _SIDES[-1]):
                taken.append(box)
                break
            label.remove()
