"""Fused aircraft and their truth as paths on the map, thinned alike so that they stay in step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pipeline.views.ground import on_map
from pipeline.views.parts import PathItem, PathsView, Place
from pipeline.views.radar import MAX_FRAMES
from pipeline.views.reading import Rows, columns, pieces_since, spans, tail_start
from pipeline.views.tracks import MAX_TRACKS
from recordings.score_tables import read_aircraft_labels, target_names
from recordings.stage_file import StageReader
from recordings.track_tables import ELLIPSE_COLUMNS
from tracking.geodesy import Floats, LocalFrame

_MAX_ROWS = 45_000  # of aircraft and candidates together, which keeps them under 4 MB in a page
_MAX_TRUTH_ROWS = 90_000  # which are a third of the size
_DRAWN = (
    "time_s",
    "height_m",
    "sigma_height_m",
    "speed_mps",
    "course_deg",
    "n_paths",
    *ELLIPSE_COLUMNS,
)


@dataclass(frozen=True, slots=True)
class Frames:
    """Every `pool`th interval from `first_s` on, and the one at `last_s`; NaN if there is none."""

    first_s: float
    last_s: float
    step_s: float
    pool: int = 1

    @classmethod
    def latest(cls, times_s: Sequence[float], step_s: float, window_s: float) -> Self:
        """The last `window_s` of the span of some times."""
        if not times_s:
            return cls(math.nan, math.nan, step_s)
        first_s, last_s = min(times_s), max(times_s)
        if last_s - first_s > window_s:
            first_s = last_s - window_s // step_s * step_s
        return cls(
            first_s, last_s, step_s, math.ceil((last_s - first_s) / step_s / MAX_FRAMES) or 1
        )

    @property
    def since_s(self) -> float:
        """The time from which rows belong to these frames."""
        return self.first_s - self.step_s / 2

    @property
    def times_s(self) -> Floats:
        """The frames' times."""
        if math.isnan(self.first_s):
            return np.zeros(0)
        before = np.arange(self.first_s, self.last_s - self.step_s / 2, self.pool * self.step_s)
        return np.append(before, self.last_s)

    def fitting(self, reader: StageReader, score: StageReader | None) -> Self:
        """The same, far enough apart for a page to hold the aircraft's rows, and the truth's."""
        count = sum(
            reader.count(table) - tail_start(reader, table, self.since_s)
            for table in ("aircraft", "candidates")
        )
        truth = score.count("flights") if score else 0
        return replace(
            self, pool=math.ceil(max(self.pool, count / _MAX_ROWS, truth / _MAX_TRUTH_ROWS))
        )


def describe_fused(
    reader: StageReader, table: str, score: StageReader | None, frames: Frames, origin: Place
) -> PathsView:
    """The ``aircraft`` or the ``candidates``, by aircraft and time, with any callsigns.

    ``north_deg`` is the bearing on the map of true north, from which their angles count.
    """
    start = tail_start(reader, table, frames.since_s)
    rows, count = _kept(reader, table, "aircraft_id", start, frames)
    names = read_aircraft_labels(score) if score else {}
    items = [
        PathItem(id=number, name=names.get(number, ""), span=span)
        for number, span in spans(rows["aircraft_id"]).items()
    ]
    drawn = columns(rows, _DRAWN + ("probability",) * (table == "candidates")) | on_map(
        origin, rows
    )
    north_rad = LocalFrame(*origin).true_north(drawn["east_m"], drawn["north_m"])
    drawn["north_deg"] = np.degrees(north_rad).astype("f4")
    return PathsView(items=items, rows=drawn, count=count)


def describe_flights(score: StageReader, frames: Frames, origin: Place) -> PathsView:
    """The real aircraft that the fused ones were scored against."""
    (rows, _), names = _kept(score, "flights", "target", 0, frames), target_names(score)
    items = [PathItem(name=names[n], span=span) for n, span in spans(rows["target"]).items()]
    return PathsView(items=items, rows=columns(rows, ("time_s",)) | on_map(origin, rows))


def _kept(
    reader: StageReader, table: str, key: str, start: int, frames: Frames
) -> tuple[Rows, int]:
    """The rows at the frames' times and each path's last, in order, and the count of paths."""
    parts = []
    for rows in pieces_since(reader, table, start, frames.since_s):
        wanted = np.rint((rows["time_s"] - frames.first_s) / frames.step_s) % frames.pool == 0
        ids, from_end = np.unique(rows[key][::-1], return_index=True)
        last_s = rows["time_s"][::-1][from_end][np.searchsorted(ids, rows[key])]
        parts.append(rows[wanted | (rows["time_s"] == last_s)])
    rows = np.concatenate(parts)
    ids, lengths = np.unique(rows[key], return_counts=True)
    rows = rows[np.isin(rows[key], ids[np.argsort(-lengths, kind="stable")[:MAX_TRACKS]])]
    return rows[np.lexsort((rows["time_s"], rows[key]))], len(ids)
