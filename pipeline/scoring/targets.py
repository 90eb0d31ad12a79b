"""The truth on a run's clock: where each aircraft was, and the echo that it gave."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recordings.text import format_utc
from recordings.truth import Flight, SimulatedFlight
from tracking.bistatic import reckon
from tracking.calibration.traffic import echoes
from tracking.geodesy import Floats, LocalFrame

Flights = Sequence[Flight | SimulatedFlight]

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


class Motion(NamedTuple):
    """An aircraft, with rows of time on the run's clock, and Cartesian position and velocity."""

    id: str
    callsign: str
    states: Floats

    def echo(self, tx_m: Floats, wavelength_m: float, delay_m: float) -> TruthTarget:
        """As the radar sees it by a transmitter whose ranges read long by `delay_m`."""
        range_m, rate_mps = echoes(self.states[:, 1:], tx_m).T
        measured = self.states[:, 0], range_m + delay_m, -rate_mps / wavelength_m
        return TruthTarget(
            self.id, self.callsign, np.column_stack([*measured, self.states[:, 1:4]])
        )


def has_positions(flight: Flight | SimulatedFlight) -> bool:
    """Whether it says where the aircraft went, and not only what one path saw of it."""
    if isinstance(flight, Flight):
        return True
    placed = np.isfinite(flight.rows[:, 3:] if flight.places is None else flight.places)
    return bool(placed.all(axis=1).sum() > 1)


@dataclass(frozen=True, kw_only=True, slots=True)
class Viewpoint:
    """Where and when the radar looked. `span_s` is on its clock, which began at `start_unix_s`."""

    frame: LocalFrame | None
    start_unix_s: float | None
    span_s: tuple[float, float]

    def during(self, flights: Flights) -> Flights:
        """The flights that overlap the run. It is an error if there are some and none does."""
        spans = np.array([self._span_s(flight) for flight in flights]).reshape(-1, 2)
        overlap = spans[:, 0] - _MARGIN_S <= self.span_s[1]
        overlap &= spans[:, 1] + _MARGIN_S >= self.span_s[0]
        if len(flights) and not overlap.any():
            raise ValueError(
                f"the truth runs from {self._when(spans.min())} to {self._when(spans.max())}, but "
                f"the run from {self._when(self.span_s[0])} to {self._when(self.span_s[1])}; give "
                "the truth for that time, or correct a clock with --time-zone or --start-utc"
            )
        return [flight for flight, kept in zip(flights, overlap, strict=True) if kept]

    def motions(self, flights: Flights) -> list[Motion]:
        """Each aircraft that has positions, once, though several transmitters' files name it."""
        found: dict[str, Motion] = {}
        for flight in flights:
            states = self._reported(flight) if isinstance(flight, Flight) else self._known(flight)
            if states is not None:
                found.setdefault(flight.id, Motion(flight.id, flight.callsign, states))
        return list(found.values())

    def _when(self, time_s: float) -> str:
        if self.start_unix_s is None or not 0 <= self.start_unix_s + time_s < 1e11:
            return f"{time_s:.0f} s"
        return format_utc(self.start_unix_s + time_s, "seconds")

    def _span_s(self, flight: Flight | SimulatedFlight) -> Floats:
        if isinstance(flight, SimulatedFlight):
            return flight.rows[(0, -1), 0]
        return flight.positions[(0, -1), 0] - self._for_adsb()[1]

    def _for_adsb(self) -> tuple[LocalFrame, float]:
        if self.frame is None:
            raise ValueError(
                "ADS-B becomes range and Doppler only once the site is known; give "
                "--rx LAT LON HEIGHT, and --tx if you know it"
            )
        if self.start_unix_s is None:
            raise ValueError(
                "the run does not say when it began, so ADS-B cannot be laid over it; "
                "give that, as in --start-utc 2024-03-01T10:00:00Z"
            )
        return self.frame, self.start_unix_s

    def _known(self, flight: SimulatedFlight) -> Floats | None:
        times_s, position_m = flight.rows[:, 0], flight.rows[:, 3:]
        if self.frame is None or not has_positions(flight):
            return None
        if flight.places is not None:
            position_m = self.frame.to_enu(*flight.places.T)
        velocity_mps = np.gradient(
            position_m, times_s, axis=0, edge_order=2 if len(times_s) > 2 else 1
        )
        return np.column_stack([times_s, position_m, velocity_mps])

    def _reported(self, flight: Flight) -> Floats:
        frame, start_s = self._for_adsb()
        fixed_s = flight.positions[:, 0] - start_s
        begin_s = max(fixed_s[0] - _MARGIN_S, self.span_s[0])
        end_s = min(fixed_s[-1] + _MARGIN_S, self.span_s[1])
        # Only near its reports, since an aircraft may return after days.
        fixed_s = fixed_s[(fixed_s > begin_s - 60) & (fixed_s < end_s + 60)]
        minutes = np.unique(np.unique(fixed_s // 60)[:, None] + (-1, 0, 1))
        times_s = (60 * minutes[:, None] + np.arange(0, 60, _STEP_S)).ravel()
        times_s = np.union1d(times_s[(times_s > begin_s) & (times_s < end_s)], (begin_s, end_s))
        states = reckon(frame, flight.positions, flight.velocities, start_s + times_s)
        return np.column_stack([times_s, states])
