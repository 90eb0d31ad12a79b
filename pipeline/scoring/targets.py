"""The truth as the radar would see it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recordings.text import format_utc
from recordings.truth import Flight, SimulatedFlight
from tracking.bistatic import Site
from tracking.geodesy import Floats

_STEP_S = 0.5  # ADS-B gives a position about this often
_MARGIN_S = 10.0  # how far a flight is followed beyond its first and last reports


class TruthTarget(NamedTuple):
    """An aircraft, with rows of time on the run's clock, range, Doppler, east, north and up."""

    id: str
    callsign: str
    path: Floats

    def comes_within(self, range_m: float) -> bool:
        """Whether its bistatic range is ever below this."""
        _, ranges_m, *_ = self.path.T
        return bool((ranges_m < range_m).any())


@dataclass(frozen=True, kw_only=True, slots=True)
class Viewpoint:
    """Where and when the radar looked. `span_s` is on its clock, which began at `start_unix_s`."""

    site: Site | None
    wavelength_m: float
    start_unix_s: float | None
    span_s: tuple[float, float]

    def targets(self, flights: Sequence[Flight | SimulatedFlight]) -> list[TruthTarget]:
        """The flights that overlap the run. It is an error if there are some and none does."""
        spans = np.array([self._span_s(flight) for flight in flights]).reshape(-1, 2)
        begins = np.maximum(spans[:, 0] - _MARGIN_S, self.span_s[0])
        ends = np.minimum(spans[:, 1] + _MARGIN_S, self.span_s[1])
        if len(flights) and not (begins <= ends).any():
            raise ValueError(
                f"the truth runs from {self._when(spans.min())} to {self._when(spans.max())}, but "
                f"the run from {self._when(self.span_s[0])} to {self._when(self.span_s[1])}; give "
                "the truth for that time, or correct a clock with --time-zone or --start-utc"
            )
        return [
            TruthTarget(flight.id, flight.callsign, self._path(flight, begin_s, end_s))
            for flight, begin_s, end_s in zip(flights, begins, ends, strict=True)
            if begin_s <= end_s
        ]

    def _when(self, time_s: float) -> str:
        if self.start_unix_s is None or not 0 <= self.start_unix_s + time_s < 1e11:
            return f"{time_s:.0f} s"
        return format_utc(self.start_unix_s + time_s, "seconds")

    def _span_s(self, flight: Flight | SimulatedFlight) -> Floats:
        if isinstance(flight, SimulatedFlight):
            return flight.rows[(0, -1), 0]
        return flight.positions[(0, -1), 0] - self._for_adsb()[1]

    def _for_adsb(self) -> tuple[Site, float]:
        if self.site is None:
            raise ValueError(
                "ADS-B becomes range and Doppler only with both ends of the site; give "
                "--tx LAT LON HEIGHT, and --rx unless the recording has it"
            )
        if self.start_unix_s is None:
            raise ValueError(
                "the run does not say when it began, so ADS-B cannot be laid over it; "
                "give that, as in --start-utc 2024-03-01T10:00:00Z"
            )
        return self.site, self.start_unix_s

    def _path(self, flight: Flight | SimulatedFlight, begin_s: float, end_s: float) -> Floats:
        if isinstance(flight, SimulatedFlight):
            return flight.rows
        site, start_s = self._for_adsb()
        # Only near its reports, since an aircraft may return after days.
        fixed_s = flight.positions[:, 0] - start_s
        fixed_s = fixed_s[(fixed_s > begin_s - 60) & (fixed_s < end_s + 60)]
        minutes = np.unique(np.unique(fixed_s // 60)[:, None] + (-1, 0, 1))
        times_s = (60 * minutes[:, None] + np.arange(0, 60, _STEP_S)).ravel()
        times_s = np.union1d(times_s[(times_s > begin_s) & (times_s < end_s)], (begin_s, end_s))
        path = site.follow(flight.positions, flight.velocities, start_s + times_s)
        path[:, 1] /= -self.wavelength_m
        return np.column_stack([times_s, path])
