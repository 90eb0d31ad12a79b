"""A radar scene from its settings, and the truth about its aircraft."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np

from hardware.simulated import Aircraft, Scene, SimulatedReceiver, random_aircraft
from hardware.simulated.scene import AIRCRAFT_REACH_M, ECHO_SNR_DB, on_rooftop
from pipeline.console.wording import count
from pipeline.settings.config import Config
from pipeline.settings.scene import RadarSceneSettings, SceneSettings, TroubleSettings
from pipeline.settings.shared import SeedSettings, TuningSettings
from pipeline.simulation.base import RECORDING, TRUTH, CsvTable, stated
from pipeline.simulation.masts import as_stations, with_masts
from recordings.exports import Columns
from recordings.source import Source
from recordings.stations import station_columns
from tracking.geodesy import LocalFrame

_SECONDS = 60.0
_STATIONS = ".stations.csv"
_DAB_RATE_HZ, _DAB_FREQUENCY_HZ = 2.048e6, 204.64e6  # DAB's own sample rate, and its block 9B
_WEAKEST_ECHO_DB = -20.0
_TRUTH_STEP_S = 0.25
_TRUTH_COLUMNS = (
    *("target", "time_s", "range_m", "doppler_hz", "snr_1s_db"),
    *("east_m", "north_m", "up_m", "lat_deg", "lon_deg", "height_m"),
)


class RadarSimulation:
    """Aircraft, clutter and a broadcast, as a passive radar receives them."""

    def __init__(self, config: Config) -> None:
        self.scene = _scene(config)
        self.seconds = config[SceneSettings].seconds or _SECONDS

    @property
    def tx(self) -> tuple[float, float, int]:
        """The ``--tx`` that tells a run where the transmitter is."""
        lat, lon, height = LocalFrame(*self.scene.site).from_enu(self.scene.transmitter_m)
        return round(float(lat), 6), round(float(lon), 6), round(float(height))

    @property
    def array(self) -> str | None:
        """The ``--array`` that tells a run where the antennas are, if there are several."""
        return f"ring:{self.scene.ring_radius_m}" if self.scene.elements > 1 else None

    def recordings(self) -> dict[str, Source]:
        return {RECORDING: SimulatedReceiver(self.scene, self.seconds)}

    def tables(self) -> dict[str, CsvTable]:
        tables = {
            f".truth.{number}.csv" if number > 1 else TRUTH: CsvTable(
                _TRUTH_COLUMNS, map(partial(_truth, lit, seconds=self.seconds), lit.aircraft)
            )
            for number, lit in enumerate(self.scene.lit_by(), 1)
        }
        if self.scene.masts:
            columns = station_columns(as_stations(self.scene))
            tables[_STATIONS] = CsvTable(list(columns), [columns])
        return tables

    def describe(self) -> list[str]:
        scene = self.scene
        masts = f" from {count(len(scene.masts), 'mast')}" * bool(scene.masts)
        return [
            f"Simulated {self.seconds:g} s of {scene.waveform.upper()}{masts} at "
            f"{scene.frequency_hz / 1e6:g} MHz, with {len(scene.aircraft)} aircraft, "
            f"in {1 + scene.elements} channels"
        ]

    def next_command(self, meta_path: Path) -> list[str]:
        listed = ["--stations", str(meta_path.with_suffix(_STATIONS))]
        site = listed if self.scene.masts else ["--tx", *map(str, self.tx)]
        site += ["--array", self.array] if self.array else []
        return ["run", str(meta_path), "-o", f"{meta_path.with_suffix('')}-run", *site]


def _scene(config: Config) -> Scene:
    shared, radar = config[SceneSettings], config[RadarSceneSettings]
    tuning, is_dab = config[TuningSettings], shared.waveform != "fm"
    if shared.waveform not in AIRCRAFT_REACH_M:
        raise ValueError(f"--waveform must be dab, fm or ofdm for a radar, got {shared.waveform}")
    scene = Scene(
        aircraft=_aircraft(shared, radar, config[SeedSettings].seed),
        waveform=shared.waveform,
        pauses=radar.pauses,
        seed=config[SeedSettings].seed,
        **stated(
            rate_hz=tuning.rate_hz or (_DAB_RATE_HZ if is_dab else None),
            frequency_hz=tuning.frequency_hz or (_DAB_FREQUENCY_HZ if is_dab else None),
            direct_db=radar.direct_db,
            elements=shared.elements,
            bits=radar.bits and int(radar.bits),
            slip=radar.slip,
            site=radar.rx,
            clutter_range_m=radar.clutter_reach_km and 1e3 * radar.clutter_reach_km,
        ),
    )
    if radar.stations is not None:
        scene = with_masts(scene, radar.stations, tuning, 1e-6 * (radar.mast_delay_us or 0))
    elif radar.mast_delay_us:
        raise ValueError("--mast-delay is for a network; add --stations, such as --stations 3")
    if radar.strong_db is not None:
        scene = _with_strong_aircraft(scene, radar.strong_db)
    troubles = stated(offset=radar.offset, **asdict(config[TroubleSettings]))
    return replace(on_rooftop(scene) if radar.rooftop else scene, **troubles)


def _with_strong_aircraft(scene: Scene, snr_db: float) -> Scene:
    by_range = sorted(
        scene.aircraft, key=lambda each: scene.range_m(each.positions(np.zeros(1)))[0]
    )
    fleet = (
        replace(each, snr_db=snr_db) if each in by_range[:2] else each for each in scene.aircraft
    )
    return replace(scene, aircraft=tuple(fleet))


def _aircraft(shared: SceneSettings, radar: RadarSceneSettings, seed: int) -> tuple[Aircraft, ...]:
    snr_db = shared.snr_db or ECHO_SNR_DB
    if min(snr_db) < _WEAKEST_ECHO_DB:
        raise ValueError(
            f"--snr-db must be at least {_WEAKEST_ECHO_DB:g} for a radar, got {min(snr_db):g}"
        )
    if isinstance(radar.aircraft, int):
        reach_m = 1e3 * radar.reach_km if radar.reach_km else AIRCRAFT_REACH_M[shared.waveform]
        return random_aircraft(radar.aircraft, seed, snr_db, reach_m)
    return tuple(
        Aircraft(**stated(name=f"SIM{number:02}") | stated(**asdict(table)))
        for number, table in enumerate(radar.aircraft, 1)
    )


def _truth(scene: Scene, aircraft: Aircraft, seconds: float) -> Columns:
    times_s = np.arange(0, seconds + _TRUTH_STEP_S / 2, _TRUTH_STEP_S)
    positions_m = aircraft.positions(times_s)
    numbers = [
        times_s,
        scene.range_m(positions_m),
        scene.doppler_hz(aircraft, times_s),
        aircraft.snr_db_at(times_s) + 20 * np.log10(np.abs(scene.fade(aircraft, times_s))),
        *positions_m.T,
    ]
    lat_deg, lon_deg, height_m = LocalFrame(*scene.site).from_enu(positions_m)
    values = [[aircraft.name] * len(times_s), *(column.round(3) for column in numbers)]
    values += [lat_deg.round(7), lon_deg.round(7), height_m.round(2)]
    return dict(zip(_TRUTH_COLUMNS, values, strict=True))
