"""A scene's masts from a number or a stations file, and back to one."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hardware.simulated import Scene
from hardware.simulated.masts import WIDE_RATE_HZ, Mast, masts_around, spread_carriers
from pipeline.settings.shared import TuningSettings
from recordings.stations import Station, read_stations
from tracking.geodesy import LocalFrame

_MOST_MASTS = 16
_FARTHEST_M = 500e3


def with_masts(scene: Scene, stations: str, tuning: TuningSettings, most_delay_s: float) -> Scene:
    """The scene with several transmitters. `stations` is their number, or their file."""
    rate_hz, centre_hz = tuning.rate_hz or WIDE_RATE_HZ, scene.frequency_hz
    if stations.strip().lstrip("+-").isdecimal():
        n_masts = _checked(int(stations))
        is_fm = scene.waveform == "fm"
        carriers = spread_carriers(n_masts, centre_hz, rate_hz) if is_fm else [centre_hz] * n_masts
        masts = masts_around(carriers, scene.seed)
    else:
        masts = _listed(Path(stations), LocalFrame(*scene.site))
        carriers = [mast.frequency_hz for mast in masts]
        centre_hz = tuning.frequency_hz or (min(carriers) + max(carriers)) / 2
    delays_s = np.random.default_rng([scene.seed, 19]).uniform(0, most_delay_s, len(masts))
    delayed = [replace(m, delay_s=s) for m, s in zip(masts[1:], delays_s.tolist(), strict=False)]
    return replace(scene, masts=(masts[0], *delayed), rate_hz=rate_hz, frequency_hz=centre_hz)


def as_stations(scene: Scene) -> list[Station]:
    """A scene's masts, placed to about 0.1 m."""
    frame, stations = LocalFrame(*scene.site), []
    for mast in scene.masts:
        lat, lon, height = map(float, frame.from_enu(mast.position_m))
        site = round(lat, 6), round(lon, 6), round(height, 1)
        stations.append(Station(mast.name, mast.frequency_hz, site))
    return stations


def _checked(n_masts: int) -> int:
    if not 1 <= n_masts <= _MOST_MASTS:
        raise ValueError(f"--stations must give 1 to {_MOST_MASTS} transmitters, got {n_masts}")
    return n_masts


def _listed(path: Path, frame: LocalFrame) -> tuple[Mast, ...]:
    stations, masts = read_stations(path), []
    _checked(len(stations))
    for station in stations:
        if station.site is None:
            raise ValueError(f"{path} does not say where {station.name} stands; fill that in")
        east_m, north_m, up_m = frame.to_enu(*station.site).tolist()
        if (distance_m := np.linalg.norm([east_m, north_m, up_m])) > _FARTHEST_M:
            raise ValueError(
                f"{station.name} in {path} is {distance_m / 1e3:.0f} km from the receiver; "
                "say where that stands with --rx LAT LON HEIGHT"
            )
        masts.append(Mast(station.name, station.frequency_hz, (east_m, north_m, up_m)))
    return tuple(masts)
