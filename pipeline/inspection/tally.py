"""Running totals of what the ``scans`` rows say about a site, in constant memory."""

import math
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from numerics.codes import FloorLimit, ReferenceKind
from recordings.radar_tables import Status

#: Under this, the receiver's own noise is the larger part of a floor [dB over that noise].
QUIET_FLOOR_DB = 3.0
#: Over this, an echo must be ten times as strong to be seen, and most aircraft are lost.
BLIND_FLOOR_DB = 10.0

_LEAST_WON_DB = 0.5  # a remedy that wins less has met nothing worth a mention
_MOST_STEPS = 50_000  # either way from zero, which bounds a histogram's size


class Histogram:
    """How often each value was seen, rounded to `step`. NaN and infinity are left out."""

    def __init__(self, step: float = 0.1) -> None:
        self._step = step
        self._counts: Counter[float] = Counter()

    def __len__(self) -> int:
        return self._counts.total()

    def add(self, values: NDArray[np.floating]) -> None:
        """Count some values."""
        if len(known := values[np.isfinite(values)]):
            steps = np.rint(known.astype(float) / self._step).clip(-_MOST_STEPS, _MOST_STEPS)
            self._counts.update((steps + 0.0).tolist())

    def quantile(self, share: float) -> float:
        """The least value that this share of them do not exceed; NaN if there are none."""
        seen, wanted = 0, share * len(self)
        for steps in sorted(self._counts):
            seen += self._counts[steps]
            if seen >= wanted:
                return steps * self._step
        return math.nan

    @property
    def median(self) -> float:
        """The middle value, or the lower of two."""
        return self.quantile(0.5)


def map_floor_db(rows: NDArray[Any]) -> NDArray[np.float32]:
    """Each map's floor over the receiver's own noise, once its strong echoes are subtracted."""
    return np.maximum(rows["floor_db"] - np.nan_to_num(rows["echoes_won_db"]), 0)


def _map_floor_limits(rows: NDArray[Any], floors_db: NDArray[np.float32]) -> NDArray[np.int64]:
    """What limits those floors. Echoes that have mostly been subtracted no longer do."""
    limits = np.where(rows["floor_limit"] <= max(FloorLimit), rows["floor_limit"], 0).astype(int)
    limits[(limits == FloorLimit.ECHOES) & (rows["echoes_won_db"] > floors_db)] = FloorLimit.UNKNOWN
    limits[floors_db < QUIET_FLOOR_DB] = FloorLimit.RECEIVER
    return limits


class SiteTally:
    """A `Histogram` of each field of the `SCAN` rows that it is given, under the field's name.

    A remedy's decibels are counted only in the intervals in which it met its trouble, and
    `floor_db` is that of `map_floor_db`.
    """

    def __init__(self) -> None:
        self.statuses: Counter[Status] = Counter()
        self.cancellation_db, self.coherence = Histogram(), Histogram(0.001)
        self.clock_ppm = Histogram(0.01)
        self.reference_kinds: Counter[ReferenceKind] = Counter()
        self.multipath_db, self.reference_won_db = Histogram(), Histogram()
        self.hum_dbc, self.mains_hz, self.wander_deg = Histogram(), Histogram(), Histogram()
        self.blind_range_m, self.gain_won_db = Histogram(10), Histogram()
        self.far_clutter_m, self.far_clutter_won_db = Histogram(1e3), Histogram()
        self.interference_won_db, self.impulses_won_db = Histogram(), Histogram()
        self.turbines_won_db = Histogram()
        self.echoes_won_db, self.floor_db = Histogram(), Histogram()
        #: What limited each floor, and each of those that were over `BLIND_FLOOR_DB`.
        self.limits: Counter[FloorLimit] = Counter()
        self.blind_limits: Counter[FloorLimit] = Counter()

    @property
    def n_processed(self) -> int:
        """The intervals that were not skipped."""
        return sum(count for status, count in self.statuses.items() if status < Status.SLIP)

    @property
    def n_cancelled(self) -> int:
        """The intervals that went as far as cancellation."""
        return len(self.cancellation_db)

    @property
    def uncopied_db(self) -> float:
        """The part of the usual cancellation that was of other signals than the reference's."""
        removed = self.interference_won_db, self.impulses_won_db
        return sum(won.median for won in removed if 2 * len(won) > self.n_cancelled)

    def add(self, rows: NDArray[Any]) -> None:
        """Count any number of `SCAN` rows."""
        self.statuses.update(map(Status, rows["status"].tolist()))
        rows = rows[rows["status"] < Status.SLIP]
        self.cancellation_db.add(rows["cancellation_db"])
        self.coherence.add(rows["coherence"])
        self.clock_ppm.add(rows["clock_ppm"])
        self._add_remedies(rows)
        floors_db = map_floor_db(rows)
        limits = _map_floor_limits(rows, floors_db)
        self.floor_db.add(floors_db)
        self.limits.update(map(FloorLimit, limits[np.isfinite(floors_db)].tolist()))
        self.blind_limits.update(map(FloorLimit, limits[floors_db > BLIND_FLOOR_DB].tolist()))

    def _add_remedies(self, rows: NDArray[Any]) -> None:
        if len(cleaned := rows[rows["reference_won_db"] >= _LEAST_WON_DB]):
            self.reference_kinds.update(map(ReferenceKind, cleaned["reference_kind"].tolist()))
            self.reference_won_db.add(cleaned["reference_won_db"])
            self.multipath_db.add(cleaned["multipath_db"])
        # Hum makes false echoes long before it raises the floor, so every division counts.
        if len(divided := rows[np.isfinite(rows["gain_won_db"])]):
            self.gain_won_db.add(divided["gain_won_db"])
            self.hum_dbc.add(divided["hum_dbc"])
            self.mains_hz.add(divided["mains_hz"])
            self.wander_deg.add(divided["wander_deg"])
            self.blind_range_m.add(divided["blind_range_m"])
        self.far_clutter_m.add(rows["far_clutter_m"])
        self.far_clutter_won_db.add(rows["far_clutter_won_db"])
        for histogram, won_db in (
            (self.interference_won_db, rows["interference_won_db"]),
            (self.impulses_won_db, rows["impulses_won_db"]),
            (self.turbines_won_db, rows["turbines_won_db"]),
            (self.echoes_won_db, rows["echoes_won_db"]),
        ):
            histogram.add(won_db[won_db >= _LEAST_WON_DB])
