"""Lay tracks over targets, and work out the figures."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.scoring.figures import ScoreFigures
from pipeline.scoring.targets import TruthTarget
from recordings.radar_tables import blank_rows
from recordings.score_tables import LABEL, TRUTH
from tracking import metrics
from tracking.metrics import Floats, Gate, Match, Offset
from tracking.registration import register


def _path(rows: NDArray[Any]) -> Floats:
    return np.column_stack([rows["time_s"], rows["range_m"], rows["doppler_hz"]])


def _rms(values: Floats) -> float:
    return math.sqrt(np.mean(np.square(values))) if len(values) else math.nan


def median_known(values: Floats) -> float:
    """The median of the finite values; NaN if there are none."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else math.nan


class Comparison:
    """A run's tracks, each laid over its target."""

    def __init__(
        self,
        tracks: Mapping[int, NDArray[Any]],
        targets: Sequence[TruthTarget],
        gate: Gate,
        max_time_offset_s: float,
    ) -> None:
        self._tracks, self._gate = tracks, gate
        self._paths = [_path(rows) for rows in tracks.values()]
        self._truths = [target.path for target in targets]
        registration = register(self._paths, self._truths, gate, max_time_offset_s)
        self._matches, self._fitted = registration.matches, registration.fitted
        self._removed = registration.removed

    @property
    def offset(self) -> Offset:
        """The steady offset of the tracks from the truth, whether or not it was removed."""
        return self._fitted[0] if self._fitted else Offset()

    def _truth_at(self, target: int, times_s: Floats) -> Floats:
        truth = metrics.sample(self._truths[target], times_s - self._removed.time_s)
        truth[:, 0] += self._removed.range_m
        return truth

    def _position_errors(self, rows: NDArray[Any], match: Match) -> Floats:
        if match.target < 0:
            return np.zeros(0)
        _, _, east, north, _ = self._truth_at(match.target, rows["time_s"]).T
        return np.hypot(rows["east_m"] - east, rows["north_m"] - north)[match.on]

    def labels(self) -> NDArray[Any]:
        """A `LABEL` row for each track."""
        labels = blank_rows(LABEL, len(self._tracks))
        labels["track_id"] = list(self._tracks)
        for label, rows, match in zip(labels, self._tracks.values(), self._matches, strict=True):
            label["target"], label["matched"] = match.target, match.on.mean()
            label["range_rms_m"], label["doppler_rms_hz"] = map(_rms, match.errors[match.on].T)
            label["position_median_m"] = median_known(self._position_errors(rows, match))
        return labels

    def truth(self, times_s: Floats) -> NDArray[Any]:
        """`TRUTH` rows at the scans' times, without latitude and longitude."""
        parts = [blank_rows(TRUTH, 0)]
        for target, path in enumerate(self._truths):
            begin, end = np.searchsorted(times_s, path[(0, -1), 0] + self._removed.time_s)
            rows = blank_rows(TRUTH, len(times_s[begin : end + 1]))
            rows["target"], rows["time_s"] = target, times_s[begin : end + 1]
            columns = self._truth_at(target, rows["time_s"]).T
            for name, column in zip(
                ("range_m", "doppler_hz", "east_m", "north_m", "up_m"), columns, strict=True
            ):
                rows[name] = column
            parts.append(rows[np.isfinite(rows["range_m"])])
        return np.concatenate(parts)

    def held(self, truth: NDArray[Any]) -> NDArray[np.bool_]:
        """For each `TRUTH` row, whether a track of that target was on it then."""
        times: dict[int, list[Floats]] = defaultdict(list)
        for path, match in zip(self._paths, self._matches, strict=True):
            times[match.target].append(path[match.on, 0])
        held = np.zeros(len(truth), bool)
        for target in times.keys() - {-1}:
            rows = slice(*np.searchsorted(truth["target"], (target, target + 1)))
            held[rows] = np.isin(truth["time_s"][rows], np.concatenate(times[target]))
        return held

    def figures(
        self, truth: NDArray[Any], visible: NDArray[np.bool_], times_s: Floats
    ) -> ScoreFigures:
        """The overall figures, given which `TRUTH` rows the radar could have seen."""
        held = self.held(truth)
        matched = [match for match in self._matches if match.target >= 0]
        found = {match.target for match in matched}
        errors = np.concatenate([np.zeros((0, 2)), *(m.errors[m.on] for m in matched)])
        apart = map(self._position_errors, self._tracks.values(), self._matches)
        estimates = np.concatenate([np.zeros((0, 3)), *self._paths])
        gospa = metrics.mean_gospa(estimates, _path(truth[visible | held]), times_s, self._gate)
        offset, sigma = self._fitted or (Offset(math.nan, math.nan),) * 2
        range_errors_m, doppler_errors_hz = errors.T
        return ScoreFigures(
            aircraft=len(found | set(truth["target"][visible].tolist())),
            found=len(found),
            coverage=float(held[visible].mean()) if visible.any() else math.nan,
            tracks=len(self._matches),
            unmatched_tracks=len(self._matches) - len(matched),
            extra_fragments=len(matched) - len(found),
            range_rms_m=_rms(range_errors_m),
            doppler_rms_hz=_rms(doppler_errors_hz),
            position_median_m=median_known(np.concatenate([[], *apart])),
            gospa_m=math.sqrt(sum(gospa)),
            gospa_localisation_m=math.sqrt(gospa.localisation),
            gospa_missed_m=math.sqrt(gospa.missed),
            gospa_false_m=math.sqrt(gospa.false),
            time_offset_s=offset.time_s,
            sigma_time_offset_s=sigma.time_s,
            range_offset_m=offset.range_m,
            sigma_range_offset_m=sigma.range_m,
            offset_removed=any(self._removed),
        )
