"""Drives with bearings of still transmitters, and the troubles of real ones."""

import functools
import operator
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from pyproj import Geod

SPEED_MPS, TURN_DPS = 14.0, 20.0
ORIGIN, START_S = (51.75, -1.25), 1_717_243_200  # noon on 1 June 2024


@dataclass(frozen=True)
class Drive:
    """Shape (n,) each, but for the places. Bearings are from north, as measured."""

    time_s: np.ndarray
    observer_m: np.ndarray
    heading_deg: np.ndarray
    bearing_deg: np.ndarray
    mirror_deg: np.ndarray
    foxes_m: np.ndarray


def drive(
    seed,
    *,
    seconds=600,
    rate_hz=1,
    noise_deg=3.0,
    mount_deg=0.0,
    multipath=0.0,
    wander_deg=0.0,
    stops=False,
    line=False,
    foxes=1,
):
    """Legs of 40 to 100 s about the origin, with foxes 1 to 2.5 km out that send for 30 s each.

    The mount is crooked by up to `mount_deg`. A share `multipath` of the bearings, in bursts of
    about 3 s, is up to 90° off. The error that wanders has a memory of 150 m, so it stands still
    during `stops`, which take about half of the time.
    """
    rng = np.random.default_rng(seed)
    step_s, count = 1 / rate_hz, round(seconds * rate_hz)
    place, heading, wander = np.zeros(2), rng.uniform(0, 360), rng.normal()
    rows, until_s, aim, speed = [], 0.0, heading, SPEED_MPS
    for k in range(count):
        if k * step_s >= until_s:
            parked = stops and speed > 0 and k > 0 and rng.random() < 0.5
            until_s += rng.uniform(100, 200) if parked else rng.uniform(40, 100)
            speed, aim = 0.0 if parked else SPEED_MPS, heading + rng.choice([-90, -45, 45, 90])
            if np.hypot(*place) > 2000:
                aim = heading + (np.degrees(np.arctan2(*-place)) - heading + 180) % 360 - 180
        heading += np.clip(aim - heading, -TURN_DPS * step_s, TURN_DPS * step_s) * (speed > 0)
        place = place + speed * step_s * _unit(heading)
        kept = np.exp(-speed * step_s / 150)
        wander = kept * wander + np.sqrt(1 - kept**2) * rng.normal()
        rows.append([*place, heading, wander])
    east, north, heading_deg, wandered = np.array(rows).T
    time_s, observer_m = np.arange(count) * step_s, np.column_stack([east, north])
    around = rng.uniform(0, 360) + 360 * (np.arange(foxes) + rng.uniform(0, 0.5, foxes)) / foxes
    foxes_m = (rng.uniform(1000, 2500, foxes) * _unit(around)).T
    bearing_deg = np.degrees(
        np.arctan2(*(foxes_m[(time_s // 30).astype(int) % foxes] - observer_m).T)
    )
    burst = (time_s // 3).astype(int)
    reflected = (rng.random(burst[-1] + 1) < multipath) * rng.uniform(-90, 90, burst[-1] + 1)
    bearing_deg += reflected[burst] + wander_deg * wandered + rng.normal(0, noise_deg, count)
    mirror_deg = np.full(count, np.nan)
    if line:  # it lies across the car, and reports the bearing in front
        mirror_deg = 2 * heading_deg + 180 - bearing_deg
        behind = np.cos(np.radians(bearing_deg - heading_deg)) < 0
        bearing_deg, mirror_deg = np.where(
            behind, [mirror_deg, bearing_deg], [bearing_deg, mirror_deg]
        )
    crooked = rng.uniform(-mount_deg, mount_deg)
    angles = (angle % 360 for angle in (heading_deg, bearing_deg + crooked, mirror_deg + crooked))
    return Drive(time_s, observer_m, *angles, foxes_m)


def _unit(bearing_deg):
    return np.array([np.sin(np.radians(bearing_deg)), np.cos(np.radians(bearing_deg))])


def lat_lon(place_m):
    """Of metres east and north of `ORIGIN`."""
    bearing_deg = np.degrees(np.arctan2(*place_m))
    start = (angle + 0 * bearing_deg for angle in ORIGIN[::-1])
    lon, lat, _ = Geod(ellps="WGS84").fwd(*start, bearing_deg, np.hypot(*place_m))
    return lat, lon


def metres_between(first, second):
    """Two pairs of latitude and longitude."""
    return Geod(ellps="WGS84").inv(*first[::-1], *second[::-1])[2]


@functools.cache
def _spectrum(theta):
    levels = 12 * np.exp(8 * (np.cos(np.radians(np.arange(360) - theta)) - 1))
    return ", ".join(f"{level:.2f}" for level in levels)


def kraken_row(time_s, relative_deg, place=(0.0, 0.0), heading_deg=0.0, hz=433_920_000, db=6.0):
    """A line of krakensdr_doa's log, whose spectrum runs anticlockwise. `place` is in degrees."""
    theta, heading = round(-relative_deg) % 360, f"{heading_deg:.2f}"
    start = f"{round(1e3 * time_s)}, {360.0 - theta}, {db}, -40, {hz}, UCA, 436, Van"
    where = f"{place[0]:.7f}, {place[1]:.7f}, {heading}, {heading}"
    return f"{start}, {where}, GPS, R, R, R, R, {_spectrum(theta)} \n"


def kraken_rows(route, start_s=START_S, **more):
    """A drive as a KrakenSDR with a GPS logs it."""
    places = zip(*lat_lon(route.observer_m.T), strict=True)
    columns = route.time_s, route.bearing_deg, places, route.heading_deg
    return [
        kraken_row(start_s + time_s, bearing - heading, place, heading, **more)
        for time_s, bearing, place, heading in zip(*columns, strict=True)
    ]


def sentence(body):
    """An NMEA 0183 sentence with its checksum."""
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}\r\n"


def nmea_fix(time_s, place_m, course_deg, speed_mps, *, valid=True):
    """The GGA and RMC of one instant. A course of None is left blank, as when parked."""
    when, (lat, lon) = datetime.fromtimestamp(time_s, UTC), lat_lon(place_m)
    clock = when.strftime("%H%M%S.%f")[:9]
    where = f"{int(lat):02d}{lat % 1 * 60:08.5f},N,{int(-lon):03d}{-lon % 1 * 60:08.5f},W"
    where = where if valid else ",,,"
    motion = f"{speed_mps * 3600 / 1852:.3f},{'' if course_deg is None else f'{course_deg:.2f}'}"
    status, mode = "AA" if valid else "VN"
    return sentence(f"GPGGA,{clock},{where},{int(valid)},08,1.0,70.0,M,47.0,M,,") + sentence(
        f"GPRMC,{clock},{status},{where},{motion},{when:%d%m%y},,,{mode}"
    )
