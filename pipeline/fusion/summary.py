"""What a fusion tells the user when it ends."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.console.wording import aligned, count
from pipeline.fusion.faults import describe_faults, describe_geometry
from pipeline.fusion.plan import FusionPlan
from tracking.fusion.biases import Biases
from tracking.fusion.fuser import Fuser

_ERROR_EDGES_M = np.geomspace(1, 1e5, 241)  # 5% apart
_UNRESOLVED, _PLACED = 1, 2


class FusionSummary:
    """Counts the rows as they pass. `timing` is the span of the scans, and the time taken [s]."""

    def __init__(self, plan: FusionPlan) -> None:
        self._plan = plan
        self.picture: Path | None = None
        self.timing: tuple[float, float] | None = None
        #: For each path, the rows to which it gave a detection.
        self.n_seen = np.zeros(sum(len(run.placed) for run in plan.runs), np.int64)
        self._fates = np.zeros(0, np.uint8)  # by id; a byte each, as a monitor meets very many
        self._n_rows = self._n_vague = 0
        self._errors = np.zeros((2, len(_ERROR_EDGES_M) - 1), np.int64)
        self._biases: Biases | None = None
        self._notes: list[tuple[str, str]] = []

    def add(self, aircraft: NDArray[Any], candidates: NDArray[Any]) -> None:
        """Take in `AIRCRAFT` and `CANDIDATE` rows."""
        for fate, rows in ((_UNRESOLVED, candidates), (_PLACED, aircraft)):
            ids = rows["aircraft_id"]
            if (short := ids.max(initial=-1) + 1 - len(self._fates)) > 0:
                self._fates = np.pad(self._fates, (0, short))
            self._fates[ids] = np.maximum(self._fates[ids], fate)
        self._n_rows += len(aircraft)
        self._n_vague += int((candidates["probability"] == 1).sum())
        bits = np.arange(len(self.n_seen), dtype=np.uint64)
        for rows in (aircraft, candidates[candidates["candidate"] == 0]):
            self.n_seen += (rows["paths"][:, None] >> bits & 1).sum(axis=0, dtype=np.int64)
        for counts, name in zip(self._errors, ("ellipse_major_m", "sigma_height_m"), strict=True):
            counts += np.histogram(aircraft[name].clip(*_ERROR_EDGES_M[[0, -1]]), _ERROR_EDGES_M)[0]

    def conclude(self, fuser: Fuser) -> None:
        """Take in what the fusion found out about the paths."""
        plan, self._biases = self._plan, fuser.calibrator.biases
        n_placed, n_unresolved = self._counts()
        poor = self._n_vague > self._n_rows / 4 or n_unresolved > n_placed
        self._notes = describe_faults(plan, fuser, self.n_seen, n_placed)
        if geometry := describe_geometry(plan, fuser, poor=poor):
            self._notes.append(("Geometry", geometry))

    def lines(self) -> list[str]:
        """The closing summary."""
        if self._biases is None:
            return aligned({"Aircraft": f"none: {self._plan.refusal}"})
        span_s, taken_s = self.timing or (0.0, math.nan)
        speed = f"{span_s / taken_s:.0f} times real time ({taken_s:.1f} s)" if span_s else None
        return [
            *aligned({"Paths": self._paths()}),
            *self._path_lines(self._biases),
            *aligned({"Aircraft": self._aircraft(), "Accuracy": self._accuracy()}),
            *(line for heading, note in self._notes for line in aligned({heading: note})),
            *aligned({"Speed": speed, "Picture": self.picture}),
        ]

    def _counts(self) -> tuple[int, int]:
        """The aircraft that were placed, and those that had only candidates."""
        return int((self._fates == _PLACED).sum()), int((self._fates == _UNRESOLVED).sum())

    def _paths(self) -> str:
        n_receivers, unplaced = len({feed.rx for feed in self._plan.feeds}), self._plan.unplaced
        text = f"{len(self.n_seen)}" + f", from {n_receivers} receivers" * (n_receivers > 1)
        text += ", by Doppler alone" * self._plan.settings.doppler_only
        return text + f"; left out for lack of a position: {', '.join(unplaced)}" * bool(unplaced)

    def _path_lines(self, biases: Biases) -> list[str]:
        paths, lines = biases.paths, []
        ranges, clocks = (np.transpose(biases.at(paths[name])) for name in ("bias", "clock"))
        for p, name in enumerate(self._plan.names):
            parts = [count(int(self.n_seen[p]), "detection") + " used"]
            if self._n_rows and not self._plan.settings.doppler_only:
                parts.append("range bias {:+.0f} ± {:.0f} m".format(*ranges[p]))
            if self._n_rows and paths["clock"][p] >= 0:
                parts.append("clock {:+.2f} ± {:.2f} s".format(*clocks[p]))
            lines.append(f"  {name}: {', '.join(parts) if paths['used'][p] else 'left out'}")
        return lines

    def _aircraft(self) -> str:
        n_placed, n_unresolved = self._counts()
        if not n_placed + n_unresolved:
            return "none placed: no tracks agreed across paths for long enough"
        text = f"{n_placed or 'none'} placed"
        text += f", in {count(self._n_rows, 'row')}" * bool(self._n_rows)
        if n_unresolved:
            text += f"; {n_unresolved}{' more' * bool(n_placed)} with candidates only"
        return text

    def _accuracy(self) -> str | None:
        if not self._n_rows:
            return None
        middles = (np.searchsorted(np.cumsum(counts), self._n_rows / 2) for counts in self._errors)
        ground_m, height_m = (float(f"{_ERROR_EDGES_M[k + 1]:.2g}") for k in middles)
        return (
            f"median one-sigma error {ground_m:.0f} m over the ground, {height_m:.0f} m in height"
        )
