"""Tracks and truth as paths to draw, each with a line for the table."""

from dataclasses import dataclass

import numpy as np

from pipeline.views.ground import on_map
from pipeline.views.parts import PathItem, PathsView, Place
from pipeline.views.reading import (
    PATH_COLUMNS,
    Rows,
    Subsampler,
    columns,
    pieces_since,
    spans,
    tail_start,
    thinned,
)
from recordings.score_tables import read_labels, target_names
from recordings.stage_file import StageReader
from recordings.track_tables import ELLIPSE_COLUMNS, TRACK, split_tracks

# Limits that keep a page's tables under 10 MB.
MAX_TRACKS = 3000
_MAX_TRACK_ROWS = 45_000
_MAX_TRUTH_ROWS = 40_000


@dataclass(slots=True)
class _TrackSummary:
    """What the table says of a track, counted over all its rows, however few are drawn."""

    first: Rows
    last: Rows
    intervals: int = 0
    detections: int = 0
    snr_db: float = np.nan

    def add(self, rows: Rows) -> None:
        self.last = rows[-1:].copy()
        self.intervals += len(rows)
        self.detections += int((rows["coasted"] == 0).sum())
        self.snr_db = float(np.fmax.reduce(rows["snr_db"], initial=self.snr_db))


def _longest(summaries: dict[int, _TrackSummary], count: int) -> dict[int, _TrackSummary]:
    return dict(sorted(summaries.items(), key=lambda item: -item[1].intervals)[:count])


def describe_tracks(
    reader: StageReader, score: StageReader | None, since_s: float, rx: Place | None, sharers: int
) -> PathsView:
    """The tracks since a time: ``rows`` by track and time, and ``items`` that index them.

    Their positions are on the map around `rx`. The limits are divided among `sharers` radars.
    """
    start, most = tail_start(reader, "tracks", since_s), MAX_TRACKS // sharers
    subsampler = Subsampler(reader.count("tracks") - start, _MAX_TRACK_ROWS // sharers)
    summaries: dict[int, _TrackSummary] = {}
    kept, count = [np.zeros(0, TRACK)], 0
    for piece in pieces_since(reader, "tracks", start, since_s):
        kept.append(subsampler(piece))
        for number, rows in split_tracks(piece).items():
            if number not in summaries:
                summaries[number], count = _TrackSummary(rows[:1].copy(), rows), count + 1
            summaries[number].add(rows)
        if len(summaries) > 3 * most:  # those still under way are kept, to be counted once
            under_way = {n: summaries[n] for n in np.unique(piece["track_id"]).tolist()}
            summaries = _longest(summaries, most) | under_way
    summaries = _longest(summaries, most)
    rows = _in_order(kept + [end for t in summaries.values() for end in (t.first, t.last)])
    rows = rows[np.isin(rows["track_id"], list(summaries))]
    labels = read_labels(score) if score else {}
    items = [
        PathItem(
            id=number,
            name=labels.get(number, ""),
            span=span,
            intervals=summaries[number].intervals,
            detections=summaries[number].detections,
            snr_db=summaries[number].snr_db,
        )
        for number, span in spans(rows["track_id"]).items()
    ]
    drawn = columns(rows, (*PATH_COLUMNS, "bearing_deg", *ELLIPSE_COLUMNS, "coasted"))
    drawn |= on_map(rx, rows) if rx else {}
    return PathsView(items=items, rows=drawn, count=count, share=subsampler.share)


def _in_order(parts: list[Rows]) -> Rows:
    """Rows by track and then time, each once."""
    rows = np.concatenate(parts, dtype=TRACK)
    rows = rows[np.lexsort((rows["time_s"], rows["track_id"]))]
    fresh = np.ones(len(rows), bool)
    fresh[1:] = (np.diff(rows["track_id"]) != 0) | (np.diff(rows["time_s"]) != 0)
    return rows[fresh]


def describe_truth(score: StageReader, since_s: float, rx: Place | None, sharers: int) -> PathsView:
    """The aircraft that the run was scored against, laid out like the tracks."""
    rows, share = thinned(score, "truth", 0, since_s, _MAX_TRUTH_ROWS // sharers)
    names = target_names(score)
    items = [
        PathItem(name=names[target], span=span) for target, span in spans(rows["target"]).items()
    ]
    drawn = columns(rows, PATH_COLUMNS) | (on_map(rx, rows) if rx else {})
    return PathsView(items=items, rows=drawn, share=share)
