"""Aircraft fused from several paths, and the candidates for those not yet resolved."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.exports.base import Export, error_ellipse, fields_of, pick
from recordings.aircraft_tables import AircraftFacts
from recordings.exports import Columns, Feature
from recordings.run_folder import RunFolder
from recordings.score_tables import read_aircraft_labels
from recordings.stage_file import StageReader
from recordings.track_tables import ELLIPSE_COLUMNS, split_tracks

_STATE = ("height_m", "sigma_height_m", "speed_mps", "course_deg", *ELLIPSE_COLUMNS, "n_paths")
_DATUM = "Heights are above the WGS84 ellipsoid, which is within about 100 m of sea level"


class AircraftExport(Export):
    """Each aircraft's positions, with callsigns once they have been scored."""

    always: tuple[str, ...] = ("aircraft_id", "time_s", "time_utc", "lat_deg", "lon_deg", *_STATE)
    table = "aircraft"

    def __init__(self, run: RunFolder, reader: StageReader) -> None:
        super().__init__(run, reader)
        self.path_names = [path.name for path in AircraftFacts.of(reader.header).paths]
        self.callsigns: dict[int, str] = {}
        if run.has("score", strict=True):
            with run.open("score") as score:
                self.callsigns = read_aircraft_labels(score)
        if not reader.count(self.table) and reader.count("candidates"):
            self.notes["No position is resolved; --what candidates gives the possible ones"] = None

    def pieces(self) -> Iterator[Columns]:
        for rows in self.reader.pieces(self.table):
            masks = rows["paths"].tolist()
            names = {mask: self._paths_in(mask) for mask in set(masks)}
            yield {
                "time_utc": self.utc_column(rows["time_s"]),
                "callsign": [self.callsigns.get(n, "") for n in rows["aircraft_id"].tolist()],
                **fields_of(rows),
                "paths": [names[mask] for mask in masks],
            }

    def features(self) -> Iterator[Feature]:
        for rows in self._flights():
            last = rows[-1]
            point = self._point(last, "last_position")
            yield replace(
                point,
                shape="path",
                kind="track",
                points=np.column_stack([rows["lat_deg"], rows["lon_deg"]]),
                heights_m=_heights(rows),
                times_s=self.unix_times(rows["time_s"]),
            )
            yield point
            major_m, minor_m, angle_deg = (float(last[name]) for name in ELLIPSE_COLUMNS)
            if math.isfinite(major_m + minor_m + angle_deg):
                yield error_ellipse(point, major_m, minor_m, math.radians(angle_deg))

    def _paths_in(self, mask: int) -> str:
        return "+".join(name for bit, name in enumerate(self.path_names) if mask >> bit & 1)

    def _placed(self) -> Iterator[NDArray[Any]]:
        for rows in self.reader.pieces(self.table):
            yield rows[np.isfinite(rows["lat_deg"] + rows["lon_deg"])]

    def _flights(self) -> Iterator[NDArray[Any]]:
        """Each aircraft's rows, as soon as its last has been read, so that few are in memory."""
        last_piece: dict[int, int] = {}
        for number, rows in enumerate(self._placed()):
            last_piece |= dict.fromkeys(np.unique(rows["aircraft_id"]).tolist(), number)
        flying: dict[int, list[NDArray[Any]]] = defaultdict(list)
        for number, rows in enumerate(self._placed()):
            for aircraft_id, own in split_tracks(rows, "aircraft_id").items():
                flying[aircraft_id].append(own.copy())
                if last_piece[aircraft_id] == number:
                    yield np.concatenate(flying.pop(aircraft_id))

    def _point(self, row: Any, kind: str) -> Feature:
        self.notes[_DATUM] = None
        aircraft_id = int(row["aircraft_id"])
        callsign = self.callsigns.get(aircraft_id)
        about = {"aircraft_id": aircraft_id} | ({"callsign": callsign} if callsign else {})
        return Feature(
            shape="point",
            kind=kind,
            name=callsign or f"aircraft {aircraft_id}",
            group=aircraft_id,
            points=np.array([[row["lat_deg"], row["lon_deg"]]]),
            heights_m=_heights(row),
            times_s=self.unix_times(row["time_s"]),
            properties=about | pick(row, "time_s", *_STATE, "climb_mps"),
        )


class CandidateExport(AircraftExport):
    """Where each unresolved aircraft may be. Candidates may swap numbers, so none is joined."""

    always = (*AircraftExport.always, "candidate", "probability")
    table = "candidates"

    def features(self) -> Iterator[Feature]:
        for rows in self._placed():
            for row in rows:
                point = self._point(row, "candidate")
                about = point.properties | pick(row, "candidate", "probability")
                yield replace(point, name=f"{point.name}?", properties=about)


def _heights(rows: Any) -> NDArray[np.float64] | None:
    """None unless all are known, since a map format has heights for every point or for none."""
    heights_m = np.atleast_1d(rows["height_m"])
    return heights_m if np.isfinite(heights_m).all() else None
