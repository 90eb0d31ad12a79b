"""What test transmitters have taught of each sensor, and how it applies to another target."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracking.bearings_only import FilterOptions
from tracking.bearings_only.error_model import FEW_BEARINGS
from tracking.bearings_only.known_errors import KnownErrors
from tracking.bearings_only.log import Floats

#: The size of an outlier that a few bearings would not notice.
_OUTLIER_SIGMAS = 3


class Station(NamedTuple):
    """A sensor's number, and its east and north [m] if the name is shared by several places."""

    sensor: int
    place_m: tuple[float, float] | None

    def took(self, rows: NDArray[Any]) -> NDArray[np.bool_]:
        """Which rows of bearings.h5 are this one's."""
        own = rows["sensor"] == self.sensor
        if self.place_m is None:
            return own
        east, north = self.place_m
        return own & (rows["observer_east_m"] == east) & (rows["observer_north_m"] == north)


@dataclass(frozen=True, slots=True)
class Learnt:
    """The errors of `stations`, by their order. Their noise goes with a stated `usual_deg`."""

    errors: KnownErrors
    stations: tuple[Station, ...]
    usual_deg: float

    def applied(
        self, rows: NDArray[Any], options: FilterOptions
    ) -> tuple[NDArray[Any], Floats, FilterOptions]:
        """The rows with their learnt noise, the bias of each [deg], and the options for them.

        A sensor that was never tested keeps its stated noise, or shows its own if it can. Whatever
        `options` states stands.
        """
        bias_rad, noise_rad, left_rad = np.zeros(len(rows)), *np.full((2, len(rows)), np.nan)
        if len(rows) <= FEW_BEARINGS:
            noise_rad[np.isnan(rows["sigma_deg"])] = self.errors.spread_rad
        for number, station in enumerate(self.stations):
            own = station.took(rows)
            noise_rad[own] = self.errors.spread_rad
            if error := self.errors.sensors.get(number):
                bias_rad[own], noise_rad[own] = error.bias_rad, error.noise_rad
                left_rad[own] = error.bias_sigma_rad
        if len(rows) <= FEW_BEARINGS:  # too few to pick out an outlier, so it counts as noise
            noise_rad *= math.sqrt(1 + self.errors.outlier_share * (_OUTLIER_SIGMAS**2 - 1))
        rows = rows.copy()
        sigma_deg = np.degrees(noise_rad) * np.nan_to_num(rows["sigma_deg"] / self.usual_deg, nan=1)
        rows["sigma_deg"] = np.where(np.isnan(sigma_deg), rows["sigma_deg"], sigma_deg)
        if options.bias_sigma_rad is None and not math.isnan(left_rad.max()):
            options = replace(options, bias_sigma_rad=float(left_rad.max()))
        share = options.outlier_share or self.errors.outlier_share
        return rows, np.degrees(bias_rad), replace(options, outlier_share=share)
