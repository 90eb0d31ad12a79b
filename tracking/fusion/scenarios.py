"""Simulated traffic, and the detections that feeds make of it. No samples are involved."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from tracking.bistatic import bistatic_range, bistatic_rate
from tracking.fusion.network import Feed, Place
from tracking.gaussian import Floats
from tracking.geodesy import LocalFrame

_DETECTION = np.dtype(
    [
        (name, "f8")
        for quantity in ("range_m", "doppler_hz", "bearing_deg")
        for name in (quantity, f"sigma_{quantity}")
    ]
)

#: A receiver, and the bearings [deg] and distances [m] of some masts around it.
RECEIVER = 51.25, 0.0, 150.0
MASTS = (68, 21e3), (345, 20e3), (152, 34e3), (267, 42e3), (20, 55e3), (205, 48e3)

# Traffic near an airport: aircraft are slower low down, and turn and climb more there.
_HEIGHTS_M, _SPEEDS_MPS = (600.0, 12_000.0), (90.0, 250.0)
_LEG_S, _ROLL_S = 45.0, 6  # between changes of manoeuvre, and to make one
_TURNING_SHARES, _TURNS_DEG_S = (0.35, 0.08), (0.7, 3.0)
_CLIMBING_SHARE, _CLIMB_MPS, _THRUST_MPS2 = 0.5, 8.0, 0.1
#: By how much each horizontal velocity wanders in a second [m/s].
GUST_MPS = 0.1
_MARGIN_S = 30  # before and after, for clocks that are wrong


def place_at(
    origin: Place, bearing_deg: float, distance_m: float, height_m: float = 300.0
) -> Place:
    """The place at some bearing and distance from another."""
    turn = math.radians(bearing_deg)
    lat, lon = LocalFrame(*origin).from_map(
        distance_m * math.sin(turn), distance_m * math.cos(turn)
    )
    return float(lat), float(lon), height_m


def fm_site(rx: Place, masts: Sequence[tuple[float, float]]) -> list[Feed]:
    """One receiver's feeds, each an FM station on a mast at some bearing [deg] and distance [m]."""
    return [
        Feed(
            frequency_hz=88.1e6 + 300e3 * k,
            rx=rx,
            transmitters=(place_at(rx, *mast),),
            notch_hz=2.0,
            max_doppler_hz=200.0,
            max_range_m=250e3,
        )
        for k, mast in enumerate(masts)
    ]


class Traffic:
    """Aircraft that turn, climb and are buffeted, within about `radius_m` of `centre`.

    Without `manoeuvres` they fly straight and level. `path` gives their east, north and up in
    `frame`, shape (..., n, 3), at any times.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        centre: Place,
        n_aircraft: int,
        seconds: float,
        *,
        radius_m: float = 60e3,
        manoeuvres: bool = True,
    ) -> None:
        self.frame, self.seconds = LocalFrame(*centre), seconds
        times_s = np.arange(-_MARGIN_S, seconds + _MARGIN_S)
        flights = [_flight(rng, len(times_s), radius_m, manoeuvres) for _ in range(n_aircraft)]
        ground, height_m = (np.column_stack(part) for part in zip(*flights, strict=True))
        places = self.frame.from_map(ground.real, ground.imag)
        self.path = CubicSpline(times_s, self.frame.to_enu(*places, height_m))

    def seen_from(self, rx: Place, tx: Place, times_s: Floats) -> Floats:
        """Range [m], its rate [m/s] and bearing [deg], shape (n_times, n, 3)."""
        rx_m, tx_m = self.frame.to_enu(*rx), self.frame.to_enu(*tx)
        position_m = self.path(times_s) - rx_m
        local_m = LocalFrame(*rx).to_enu(*self.frame.from_enu(position_m + rx_m))
        rate_mps = bistatic_rate(position_m, self.path(times_s, 1), tx_m - rx_m)
        bearing_deg = np.degrees(np.arctan2(local_m[..., 0], local_m[..., 1]))
        return np.stack([bistatic_range(position_m, tx_m - rx_m), rate_mps, bearing_deg], axis=-1)


def _flight(
    rng: np.random.Generator, count: int, radius_m: float, manoeuvres: bool
) -> tuple[NDArray[np.complex128], Floats]:
    """Places on the map, east + j north, and heights, a second apart."""
    level, course = rng.random(), rng.uniform(0, math.tau)
    height_m, speed_mps = (np.interp(level, (0, 1), span) for span in (_HEIGHTS_M, _SPEEDS_MPS))
    velocity = speed_mps * np.exp(1j * course)
    place = radius_m * math.sqrt(rng.random()) * np.exp(1j * rng.uniform(0, math.tau))
    place -= _MARGIN_S * velocity
    wanted, actual = np.zeros(3), np.zeros(3)  # rates of turn, climb and speed
    places, heights_m = np.empty(count, complex), np.empty(count)
    for k in range(count):
        if manoeuvres and (k == 0 or rng.random() < 1 / _LEG_S):
            outward = abs(place) > radius_m and (place / velocity).real > 0
            turning = outward or rng.random() < np.interp(height_m, _HEIGHTS_M, _TURNING_SHARES)
            turn = rng.choice([-1, 1]) * math.radians(rng.uniform(*_TURNS_DEG_S)) * turning
            climb = rng.normal(0, _CLIMB_MPS) * (rng.random() < _CLIMBING_SHARE)
            thrust = rng.normal((speed_mps - abs(velocity)) / 200, _THRUST_MPS2)
            wanted = np.array([turn * min(_SPEEDS_MPS[0] * 1.5 / abs(velocity), 1), climb, thrust])
        if abs(place) > radius_m and (place / velocity).real < -0.8 * abs(place / velocity):
            wanted[0] = 0.0
        if not _HEIGHTS_M[0] < height_m + _ROLL_S * wanted[1] < _HEIGHTS_M[1]:
            wanted[1] = 0.0
        actual += (wanted - actual) * 2 / _ROLL_S
        gust = GUST_MPS * complex(*rng.normal(size=2))
        before = velocity
        velocity = velocity * np.exp(1j * actual[0] + actual[2] / abs(velocity)) + gust
        place, height_m = place + (before + velocity) / 2, height_m + actual[1]
        places[k], heights_m[k] = place, height_m
    return places, heights_m


class SimulatedScan(NamedTuple):
    """The first arguments of `Fuser.update`."""

    feed: int
    time_s: float
    detections: NDArray[Any]


@dataclass(frozen=True, kw_only=True, slots=True)
class FeedModel:
    """How a feed really behaves. The defaults are those of FM at an SNR of about 20 dB.

    Attributes
    ----------
    feed
        Where its ends really are. Its map must have a finite extent.
    biases_m
        By how much each transmitter's echoes read long.
    clock_s, first_s
        How far its clock is ahead, and the true time of its first scan.
    """

    feed: Feed
    pd: float = 0.85
    false_per_scan: float = 20.0
    sigma_range_m: float = 200.0
    sigma_doppler_hz: float = 0.07
    sigma_bearing_deg: float = math.nan
    biases_m: tuple[float, ...] | float = 0.0
    clock_s: float = 0.0
    first_s: float = 0.5

    def scans(self, rng: np.random.Generator, traffic: Traffic, number: int) -> list[SimulatedScan]:
        """All its scans, as the feed of that `number`."""
        feed, times_s = self.feed, np.arange(self.first_s, traffic.seconds, self.feed.step_s)
        echoes = np.stack([traffic.seen_from(feed.rx, tx, times_s) for tx in feed.transmitters], 2)
        echoes[..., 0] += self.biases_m
        echoes[..., 1] /= -feed.wavelength_m
        return [
            SimulatedScan(number, time_s + self.clock_s, self._detect(rng, true.reshape(-1, 3)))
            for time_s, true in zip(times_s.tolist(), echoes, strict=True)
        ]

    def _detect(self, rng: np.random.Generator, true: Floats) -> NDArray[Any]:
        feed, shift_hz = self.feed, np.abs(true[:, 1])
        seen = (rng.random(len(true)) < self.pd) & (true[:, 0] < feed.max_range_m)
        seen &= (feed.notch_hz <= shift_hz) & (shift_hz < feed.max_doppler_hz)
        sigmas = np.array([self.sigma_range_m, self.sigma_doppler_hz, self.sigma_bearing_deg])
        high = feed.max_range_m, feed.max_doppler_hz, 360.0
        false = rng.uniform((0, -high[1], 0), high, (rng.poisson(self.false_per_scan), 3))
        points = np.concatenate([true[seen], false])
        points += sigmas * rng.normal(size=points.shape)
        columns = np.stack([points, np.broadcast_to(sigmas, points.shape)], axis=-1)
        return columns.reshape(-1, 6).view(_DETECTION)[:, 0]


def simulate_scans(
    rng: np.random.Generator, traffic: Traffic, models: Sequence[FeedModel]
) -> Iterator[SimulatedScan]:
    """Every feed's scans, in order of the times that they carry."""
    each = [model.scans(rng, traffic, number) for number, model in enumerate(models)]
    return heapq.merge(*each, key=lambda scan: scan.time_s)
