"""Lay tracks over targets, and work out the figures."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.scoring.targets import Target
from recordings.radar_tables import blank_rows
from recordings.score_tables import LABEL, TRUTH
from tracking import metrics
from tracking.metrics import Floats, Gate, Match, Offset

_FEW_TARGETS = 2
_WORTHWHILE_GAIN = 1.1


def _path(rows: NDArray[Any]) -> Floats:
    return np.column_stack([rows["time_s"], rows["range_m"], rows["doppler_hz"]])


def _rms(values: Floats) -> float:
    return math.sqrt(np.mean(np.square(values))) if len(values) else math.nan


def _median(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else math.nan


class Comparison:
    """Each track's target, and the steady offset between them.

    The offset is removed before matching only where it is too large to match through, and only if
    it brings most of the tracks onto several aircraft, which chance would not.
    """

    def __init__(
        self,
        tracks: Mapping[int, NDArray[Any]],
        targets: Sequence[Target],
        gate: Gate,
        max_time_offset_s: float,
    ) -> None:
        self._tracks, self._targets, self._gate = tracks, targets, gate
        self._paths = [_path(rows) for rows in tracks.values()]
        self._truths = [target.path for target in targets]
        self.removed = Offset()
        self._matches = self._match(self.removed)
        self.offset = metrics.fit_offset(self._paths, self._truths, gate, self.removed)
        rough = metrics.search_offset(self._paths, self._truths, gate, max_time_offset_s)
        fitted = metrics.fit_offset(self._paths, self._truths, gate, rough)
        if fitted is not None and self._convincing(shifted := self._match(fitted[0])):
            self.offset, self.removed, self._matches = fitted, fitted[0], shifted

    def _match(self, offset: Offset) -> list[Match]:
        return [metrics.match(path, self._truths, self._gate, offset) for path in self._paths]

    def _convincing(self, shifted: list[Match]) -> bool:
        before, after = (sum(m.on.sum() for m in matches) for matches in (self._matches, shifted))
        several = len({m.target for m in shifted} - {-1}) > 1 or len(self._truths) <= _FEW_TARGETS
        return several and after > max(_WORTHWHILE_GAIN * before, sum(map(len, self._paths)) / 2)

    def _truth_at(self, target: int, times_s: Floats) -> Floats:
        truth = metrics.sample(self._truths[target], times_s - self.removed.time_s)
        truth[:, 0] += self.removed.range_m
        return truth

    def _position_errors(self, rows: NDArray[Any], match: Match) -> Floats:
        if match.target < 0:
            return np.zeros(0)
        east, north = self._truth_at(match.target, rows["time_s"])[:, 2:4].T
        return np.hypot(rows["east_m"] - east, rows["north_m"] - north)[match.on]

    def labels(self) -> NDArray[Any]:
        """A `LABEL` row for each track."""
        rows = [
            (
                *(track_id, match.target, match.on.mean()),
                *(_rms(errors) for errors in match.errors[match.on].T),
                _median(self._position_errors(rows, match)),
            )
            for (track_id, rows), match in zip(self._tracks.items(), self._matches, strict=True)
        ]
        return np.array(rows, LABEL)

    def truth(self, times_s: Floats) -> NDArray[Any]:
        """`TRUTH` rows at the scans' times, without latitude and longitude."""
        parts = [blank_rows(TRUTH, 0)]
        for target, path in enumerate(self._truths):
            begin, end = np.searchsorted(times_s, path[(0, -1), 0] + self.removed.time_s)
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
    ) -> dict[str, Any]:
        """The overall figures, given which `TRUTH` rows the radar could have seen."""
        held = self.held(truth)
        matched = [match for match in self._matches if match.target >= 0]
        found = {match.target for match in matched}
        errors = np.concatenate([np.zeros((0, 2)), *(m.errors[m.on] for m in matched)])
        apart = map(self._position_errors, self._tracks.values(), self._matches)
        estimates = np.concatenate([np.zeros((0, 3)), *self._paths])
        gospa = metrics.mean_gospa(estimates, _path(truth[visible | held]), times_s, self._gate)
        offset, sigma = self.offset or (Offset(math.nan, math.nan),) * 2
        return {
            "aircraft": len(found | set(truth["target"][visible].tolist())),
            "found": len(found),
            "coverage": float(held[visible].mean()) if visible.any() else math.nan,
            "tracks": len(self._matches),
            "unmatched_tracks": len(self._matches) - len(matched),
            "extra_fragments": len(matched) - len(found),
            "range_rms_m": _rms(errors[:, 0]),
            "doppler_rms_hz": _rms(errors[:, 1]),
            "position_median_m": _median(np.concatenate([[], *apart])),
            "gospa_m": math.sqrt(sum(gospa)),
            **{f"gospa_{name}_m": math.sqrt(part) for name, part in gospa._asdict().items()},
            "time_offset_s": offset.time_s,
            "sigma_time_offset_s": sigma.time_s,
            "range_offset_m": offset.range_m,
            "sigma_range_offset_m": sigma.range_m,
            "offset_removed": any(self.removed),
        }
