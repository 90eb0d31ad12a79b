"""Draw an animation's frames. The axes are drawn once, and only what moves is drawn again."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from PIL import Image

from pipeline.views.maps import MAP_COLOURS, TRACK_COLOURS, Levels
from pipeline.views.parts import MapsView, PathItem, PathsView, RadarView, TargetView
from pipeline.views.reading import Columns
from recordings.text import format_utc
from tracking.ellipses import ellipse_95

_PAPER, _INK, SOFT, ACCENT, _DOT = "#131a27", "#e6ebf3", "#9aa8bd", "#4fd1c5", "#7fb2e5"
_TRAIL_S = 90.0
_MAX_LABELS = 30
_MAX_TARGETS = 8
_MAX_RAYS = 30
_COLOUR_SPAN_DB = (18, 28)  # least and most: noise stays dark, and a weak echo still shows


class Canvas:
    """A figure with one pair of axes. What is added to `moving` lasts for one frame."""

    def __init__(self, x_label: str, y_label: str, width: float) -> None:
        self.figure = Figure(figsize=(8, 4.8), dpi=100, facecolor=_PAPER)
        self._agg = FigureCanvasAgg(self.figure)
        self.axes = self.figure.add_axes((0.095, 0.11, width, 0.81), facecolor=MAP_COLOURS[0])
        self.axes.set_xlabel(x_label, color=SOFT)
        self.axes.set_ylabel(y_label, color=SOFT)
        self.axes.tick_params(colors=SOFT, labelsize=9)
        self.axes.set_autoscale_on(False)
        self.moving: list[Artist] = []
        self._background: Any = None

    def text_at(self, pixel: Any, text: str, **style: Any) -> None:
        """Write at a place in pixels."""
        place = pixel / self.figure.bbox.size
        self.moving.append(
            self.figure.text(place[0], place[1], text, animated=True, parse_math=False, **style)
        )

    def line(self, x: Any, y: Any, *style: str, **more: Any) -> None:
        self.moving += self.axes.plot(x, y, *style, animated=True, **more)

    def label(self, x: float, y: float, text: str, colour: str) -> None:
        style: dict[str, Any] = {"color": colour, "size": 9, "parse_math": False, "clip_on": True}
        self.moving.append(
            self.axes.annotate(
                text, (x, y), (7, 4), "data", "offset points", animated=True, **style
            )
        )

    def render(self, title: str, time: str, *behind: Artist) -> Image.Image:
        """The frame, after which the moving parts are gone."""
        if self._background is None:
            self._agg.draw()
            self._background = self._agg.copy_from_bbox(self.figure.bbox)
        self._agg.restore_region(self._background)
        box = self.axes.get_position()
        for x, side, text in ((box.x0, "left", title), (box.x1, "right", time)):
            self.moving.append(self.figure.text(x, 0.94, text, color=_INK, ha=side))
        for artist in (*behind, *self.moving):
            self.figure.draw_artist(artist)
        while self.moving:
            self.moving.pop().remove()
        return Image.fromarray(np.asarray(self._agg.buffer_rgba())).convert("RGB")


def track_colour(number: int) -> str:
    """The colour that a page also gives to a track, target or aircraft."""
    return TRACK_COLOURS[(number - 1) % len(TRACK_COLOURS)]


def time_text(time_s: float, start_unix_s: float | None) -> str:
    """A frame's time, also by the clock if that is known."""
    clock = "" if start_unix_s is None else f"   {format_utc(start_unix_s + time_s, 'seconds')}"
    return f"{time_s:.1f} s{clock}"


def render_radar(radar: RadarView, levels: Iterator[Levels] | None) -> Iterator[Image.Image]:
    """One picture for each frame of a radar part, over its map if there are `levels`."""
    facts, frames = radar.facts, radar.frames
    assert facts is not None
    assert frames is not None
    canvas, max_doppler_hz = (
        Canvas("Bistatic range (km)", "Doppler (Hz)", 0.79),
        facts.max_doppler_hz or 1,
    )
    canvas.axes.set_xlim(0, 1.02 * (facts.max_range_m or 1) / 1e3)
    canvas.axes.set_ylim(-1.04 * max_doppler_hz, 1.04 * max_doppler_hz)
    images: list[AxesImage] = []
    half_s = (facts.step_s or 0) / 2
    title = f"Passive radar at {(facts.frequency_hz or 0) / 1e6:g} MHz"
    for first_s, last_s in zip(frames["first_s"], frames["last_s"], strict=True):
        if levels is not None and radar.maps:
            power_db = next(levels).T * radar.maps.step_db
            images = images or [_map_image(canvas, radar.maps, power_db)]
            images[0].set_data(power_db)
        _draw_echoes(canvas, radar, first_s - half_s, last_s + 0.99 * half_s)
        yield canvas.render(title, time_text(last_s, radar.start_unix_s), *images)


def _map_image(canvas: Canvas, maps: MapsView, power_db: Any) -> AxesImage:
    cells = np.array([[0, count] for count in maps.shape]) - 0.5
    ranges_km = (maps.first_range_m + cells[0] * maps.range_step_m) / 1e3
    dopplers_hz = maps.first_doppler_hz + cells[1] * maps.doppler_step_hz
    canvas.axes.set(xlim=ranges_km, ylim=dopplers_hz)
    low_db = math.floor(np.median(power_db))
    image = canvas.axes.imshow(
        power_db,
        cmap=LinearSegmentedColormap.from_list("map", MAP_COLOURS, 64),
        vmin=low_db,
        vmax=np.clip(maps.peak_db, *np.add(low_db, _COLOUR_SPAN_DB)),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(*ranges_km, *dopplers_hz),
        animated=True,
    )
    bar = canvas.figure.colorbar(image, canvas.figure.add_axes((0.9, 0.11, 0.016, 0.81)))
    bar.set_label("Power over noise (dB)", color=SOFT)
    bar.ax.tick_params(colors=SOFT, labelsize=9)
    return image


def _trails(paths: PathsView | None, from_s: float, to_s: float) -> list[tuple[PathItem, Any, Any]]:
    """Each path that is under way, with its recent range [km] and Doppler."""
    if paths is None:
        return []
    found = []
    for item in paths.items:
        rows = {name: column[slice(*item.span)] for name, column in paths.rows.items()}
        if rows["time_s"][0] <= to_s and rows["time_s"][-1] >= from_s:
            recent = (rows["time_s"] >= min(from_s, to_s - _TRAIL_S)) & (rows["time_s"] <= to_s)
            if recent.any():
                found.append((item, rows["range_m"][recent] / 1e3, rows["doppler_hz"][recent]))
    return found


def _draw_echoes(canvas: Canvas, radar: RadarView, from_s: float, to_s: float) -> None:
    if radar.detections:
        rows = radar.detections.rows
        now = slice(*np.searchsorted(rows["time_s"], (from_s, to_s)))
        size = 9 if (radar.pool or 1) < 10 else 2
        x, y = rows["range_m"][now] / 1e3, rows["doppler_hz"][now]
        canvas.line(x, y, "o", color=_INK, mfc="none", ms=size, mew=0.7)
    for _, x, y in _trails(radar.truth, from_s, to_s):
        canvas.line(x, y, "--D", color="white", lw=0.7, ms=5, mfc="none", mew=0.7, markevery=[-1])
    tracks = _trails(radar.tracks, from_s, to_s)
    for item, x, y in tracks:
        colour = track_colour(int(item.id or 0))
        canvas.line(x, y, "-o", color=colour, lw=1.5, ms=4, markevery=[-1])
        if len(tracks) <= _MAX_LABELS:
            canvas.label(x[-1], y[-1], str(item.id), colour)


def plan_canvas(points_m: Any) -> tuple[Canvas, float]:
    """A plan that holds some points, shape (n, 2), and its axes' unit [m]."""
    low, high = np.nanmin(points_m, axis=0), np.nanmax(points_m, axis=0)
    shape = np.array([0.87 * 8, 0.81 * 4.8])
    half = 0.6 * shape * max(np.max((high - low) / shape), 1e-3)
    unit, symbol = (1, "m") if half[1] < 1e3 else (1e3, "km")
    canvas = Canvas(f"East ({symbol})", f"North ({symbol})", 0.87)
    x_limits, y_limits = ((low + high) / 2 + np.outer((-1, 1), half)).T / unit
    canvas.axes.set(xlim=x_limits, ylim=y_limits)
    return canvas, unit


def render_bearings(targets: Sequence[TargetView], count: int) -> Iterator[Image.Image]:
    """The plan view of the first few targets at `count` times."""
    shown = [(target, target.bearings) for target in targets if target.bearings][:_MAX_TARGETS]
    points = np.concatenate([_points_of(target, rows) for target, rows in shown])
    canvas, unit = plan_canvas(points)
    reach_m = 1.5 * unit * np.ptp(canvas.axes.get_xlim())
    canvas.axes.grid(color="#202a3c")
    times_s = np.concatenate([rows["time_s"] for _, rows in shown])
    estimated = any(target.located for target, _ in shown)
    title = "Bearings" + ", and the estimate with its 95% ellipse" * estimated
    for time_s in np.linspace(times_s.max(), times_s.min(), count)[::-1]:
        for number, (target, rows) in enumerate(shown, 1):
            _draw_bearings(canvas, rows, time_s, unit, reach_m)
            _draw_estimate(canvas, target, time_s, unit, track_colour(number))
        yield canvas.render(title, f"{time_s:.1f} s")


def _points_of(target: TargetView, rows: Columns) -> Any:
    """What should be in view [m]: the observers, and the later estimates or else the bearings."""
    observers = np.column_stack([rows["observer_east_m"], rows["observer_north_m"]])
    if target.located:
        states = np.column_stack([target.located["east_m"], target.located["north_m"]])
        settled = target.located["settled"] & (target.method != "fix")
        return np.vstack([observers, states[settled], states[-1:]])
    angle, length_m = np.radians(rows["bearing_deg"]), 2 * np.ptp(observers, axis=0).max() or 10e3
    return np.vstack([observers, observers + length_m * np.c_[np.sin(angle), np.cos(angle)]])


def _draw_bearings(
    canvas: Canvas, rows: Columns, time_s: float, unit: float, reach_m: float
) -> None:
    stop = int(np.searchsorted(rows["time_s"], time_s, "right"))
    east, north = (rows[f"observer_{axis}_m"][:stop] / unit for axis in ("east", "north"))
    angle, stride = (
        np.radians(rows["bearing_deg"][:stop]),
        math.ceil(len(rows["time_s"]) / _MAX_RAYS),
    )
    for which, alpha in ((slice(None, None, stride), 0.2), (slice(-1, None), 1.0)):
        x, y = (
            np.c_[
                start[which], start[which] + reach_m / unit * f(angle[which]), np.nan * angle[which]
            ]
            for start, f in ((east, np.sin), (north, np.cos))
        )
        canvas.line(x.ravel(), y.ravel(), color=_DOT, lw=0.9, alpha=alpha)
    for sensor in np.unique(rows["sensor"][:stop])[:_MAX_LABELS]:
        own = rows["sensor"][:stop] == sensor
        canvas.line(east[own], north[own], "-v", color=ACCENT, lw=1.5, ms=7, markevery=[-1])


def _draw_estimate(
    canvas: Canvas, target: TargetView, time_s: float, unit: float, colour: str
) -> None:
    if target.located is None:
        return
    known = (target.located["time_s"] <= time_s) & np.isfinite(target.located["east_m"])
    if not known.any():
        return
    states = {name: column[known] for name, column in target.located.items()}
    x, y = states["east_m"] / unit, states["north_m"] / unit
    major_m, minor_m = states["ellipse_major_m"][-1], states["ellipse_minor_m"][-1]
    outline = ellipse_95(major_m, minor_m, math.radians(states["ellipse_angle_deg"][-1])) / unit
    canvas.line(x[-1] + outline[:, 0], y[-1] + outline[:, 1], color=colour, lw=1)
    if target.method != "fix":
        canvas.line(x[states["settled"]], y[states["settled"]], color=colour, lw=1.5)
    canvas.line(x[-1], y[-1], "o", color=colour, ms=5)
    canvas.label(x[-1], y[-1], target.name, colour)
