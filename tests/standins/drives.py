"""Drives with bearings of still transmitters, and the troubles of real ones."""

from dataclasses import dataclass

import numpy as np

SPEED_MPS, TURN_DPS = 14.0, 20.0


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
