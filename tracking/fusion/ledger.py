"""Rows on their way out: held back while hindsight may change them, then numbered and sorted."""

import math

import numpy as np

from tracking.fusion.estimates import ESTIMATE, major_sigmas_m
from tracking.fusion.model import Records

_REMEMBERED_S = 600.0  # for which an aircraft that has no rows keeps its number


class Ledger:
    """Turns rows that carry names into rows that carry ids, from 1 in order of appearance.

    A placed aircraft's row whose error ellipse is longer than `limits_m` (without bearings and with
    them) becomes a candidate. Candidates give way to a placed row of the same name and time.
    """

    def __init__(self, step_s: float, limits_m: tuple[float, float]) -> None:
        self._step_s, self._limits_m = step_s, limits_m
        self._waiting: list[Records] = []
        self._ids: dict[int, tuple[int, float]] = {}
        self._n_ids = 0

    def add(self, rows: Records) -> None:
        """Hold some `ESTIMATE` rows."""
        self._waiting += [rows] * bool(len(rows))

    def clear(self) -> None:
        """Withdraw all that are held."""
        self._waiting = []

    def release(self, until_s: float) -> Records:
        """The rows up to a time, in order."""
        if not self._waiting:
            return np.empty(0, ESTIMATE)
        rows = np.concatenate(self._waiting, dtype=ESTIMATE)
        due = rows["time_s"] < until_s + self._step_s / 2
        self._waiting, rows = [rows[~due]] * (not due.all()), rows[due]
        steps = np.rint((rows["time_s"] - rows["time_s"][:1].sum()) / self._step_s)
        order = np.lexsort((rows["candidate"], rows["aircraft_id"], steps))
        rows, steps = rows[order], steps[order]
        opens = (
            np.diff(steps, prepend=-math.inf) + np.abs(np.diff(rows["aircraft_id"], prepend=-1)) > 0
        )
        placed = (rows["candidate"][opens] < 0)[np.cumsum(opens) - 1]
        rows = rows[(opens | ~placed) & np.isfinite(rows["motion"]).all(axis=1)]
        sharp = major_sigmas_m(rows["covariance"]) <= np.take(self._limits_m, rows["bearings"])
        rows["candidate"][(rows["candidate"] < 0) & ~sharp] = 0
        rows["aircraft_id"] = self._numbered(rows)
        return rows

    def _numbered(self, rows: Records) -> list[int]:
        ids = []
        for name, time_s in zip(rows["aircraft_id"].tolist(), rows["time_s"].tolist(), strict=True):
            self._n_ids += name not in self._ids
            self._ids[name] = (self._ids.get(name, (self._n_ids,))[0], time_s)
            ids.append(self._ids[name][0])
        oldest_s = rows["time_s"].max(initial=-math.inf) - _REMEMBERED_S
        self._ids = {name: entry for name, entry in self._ids.items() if entry[1] > oldest_s}
        return ids
