"""An emitter scene from its settings, with the vehicle's navigation log and the truth."""

import math
from pathlib import Path

import numpy as np

from hardware.simulated.emitter import (
    FREQUENCY_HZ,
    N_ELEMENTS,
    OFFSET_OF_RATE,
    RATE_HZ,
    Drive,
    EmitterReceiver,
    EmitterScene,
    Floats,
)
from pipeline.settings.config import Config
from pipeline.settings.scene import EmitterSceneSettings, SceneSettings
from pipeline.settings.shared import SeedSettings, TuningSettings
from pipeline.simulation.base import RECORDING, TRUTH, CsvTable, stated
from pipeline.sources.antennas import element_positions
from recordings.exports import Columns
from recordings.exports.features import utc_texts
from recordings.source import Source
from tracking.geodesy import LocalFrame

_NAVIGATION, _CALIBRATION = ".navigation.csv", ".calibration.sigmf-meta"
_SIGNALS = {"fm": "FM", "tone": "a tone", "noise": "a noise-like signal", "pulse": "a pulsed tag"}
_NAVIGATION_STEP_S, _TRUTH_STEP_S = 0.2, 0.5
_MAX_BYTES, _PAIR_BYTES = 1 << 34, 4
_STRONGEST_DB = 60.0  # 16 bits still resolve the noise beneath it
_SPACING_WAVELENGTHS = 0.4  # under half a wavelength, so that no bearing is ambiguous


class EmitterSimulation:
    """One transmitter, as an antenna array on a vehicle receives it."""

    def __init__(self, config: Config) -> None:
        settings, n_elements = config[EmitterSceneSettings], config[SceneSettings].elements
        n_elements = n_elements or N_ELEMENTS
        if n_elements < 2:
            raise ValueError(f"--elements must be at least 2 for an emitter, got {n_elements}")
        frequency_hz = config[TuningSettings].frequency_hz or FREQUENCY_HZ
        self.array = settings.array or _ring(n_elements, frequency_hz)
        self.scene = _scene(config, element_positions(self.array, n_elements))
        self.frame = LocalFrame(*settings.origin)
        if (
            not 1
            <= self.scene.seconds * self.scene.rate_hz
            <= _MAX_BYTES / _PAIR_BYTES / n_elements
        ):
            raise ValueError(
                "the scene must hold from one sample to 16 GiB; change seconds or rate"
            )

    def recordings(self) -> dict[str, Source]:
        recordings: dict[str, Source] = {RECORDING: EmitterReceiver(self.scene)}
        if self.scene.phase_error_deg:
            recordings[_CALIBRATION] = EmitterReceiver(self.scene, injected=True)
        return recordings

    def tables(self) -> dict[str, CsvTable]:
        drive = Drive(self.scene)
        tables = {_NAVIGATION: _navigation(drive, self.frame), TRUTH: _truth(drive, self.frame)}
        return {end: CsvTable(list(columns), [columns]) for end, columns in tables.items()}

    def describe(self) -> list[str]:
        scene = self.scene
        east_m, north_m = scene.transmitter_m
        lat, lon = self.frame.from_map(east_m, north_m)
        return [
            f"Simulated a {scene.seconds:g} s drive with {len(scene.elements_m)} antennas, hearing "
            f"{_SIGNALS[scene.waveform]} at {scene.frequency_hz / 1e6:g} MHz "
            f"with an SNR of {scene.snr_db:g} dB",
            f"The transmitter {'starts' if any(scene.transmitter_mps) else 'stands'} at east "
            f"{east_m:g} m, north {north_m:g} m ({lat:.6f}, {lon:.6f})",
            *(
                ["A second stands at east {:g} m, north {:g} m".format(*scene.second_m)]
                if scene.second_m
                else []
            ),
        ]

    def next_command(self, meta_path: Path) -> list[str]:
        command = ["bearings", str(meta_path), "--array", self.array]
        command += ["--navigation", str(meta_path.with_suffix(_NAVIGATION))]
        if self.scene.phase_error_deg:
            command += ["--calibration", str(meta_path.with_suffix(_CALIBRATION))]
        command += ["--each-emitter"] * bool(self.scene.second_m)
        return [*command, "-o", f"{meta_path.with_suffix('')}-run"]


def _ring(n_elements: int, frequency_hz: float) -> str:
    wavelength_m = 3e8 / frequency_hz  # the rule of thumb, since the radius has three digits
    return f"ring:{_SPACING_WAVELENGTHS / 2 * wavelength_m / math.sin(math.pi / n_elements):.3g}"


def _scene(config: Config, positions_m: Floats) -> EmitterScene:
    shared, emitter = config[SceneSettings], config[EmitterSceneSettings]
    rate_hz, offset_hz = config[TuningSettings].rate_hz or RATE_HZ, emitter.signal_offset_hz
    if shared.waveform not in _SIGNALS:
        raise ValueError(
            f"--waveform must be one of {', '.join(_SIGNALS)} for an emitter, got {shared.waveform}"
        )
    if shared.snr_db and max(shared.snr_db) > _STRONGEST_DB:
        raise ValueError(
            f"--snr-db must be at most {_STRONGEST_DB:g} for an emitter, got {max(shared.snr_db):g}"
        )
    return EmitterScene(
        elements_m=tuple(map(tuple, positions_m.tolist())),
        rate_hz=rate_hz,
        waveform=shared.waveform,
        offset_hz=OFFSET_OF_RATE * rate_hz if offset_hz is None else offset_hz,
        seed=config[SeedSettings].seed,
        **stated(
            seconds=shared.seconds,
            frequency_hz=config[TuningSettings].frequency_hz,
            snr_db=shared.snr_db and sum(shared.snr_db) / 2,
            speed_mps=emitter.speed_mps,
            courses_deg=emitter.courses_deg,
            turn_rate_dps=emitter.turn_rate_dps,
            transmitter_m=emitter.transmitter_m,
            transmitter_mps=emitter.transmitter_mps,
            second_m=emitter.second_transmitter_m,
            second_offset_hz=emitter.second_signal_offset_hz,
            phase_error_deg=emitter.phase_error_deg,
        ),
    )


def _times(drive: Drive, step_s: float) -> tuple[Floats, list[str]]:
    time_s = step_s * np.arange(math.ceil(drive.scene.seconds / step_s) + 1, dtype=np.float64)
    return time_s, utc_texts(drive.scene.start_utc.timestamp() + time_s)


def _true_deg(angle_rad: Floats, observer_m: Floats, frame: LocalFrame) -> Floats:
    """An angle on the map, as it is from true north at the observer."""
    return np.degrees(angle_rad - frame.true_north(*observer_m)).round(6) % 360


def _navigation(drive: Drive, frame: LocalFrame) -> Columns:
    time_s, time_utc = _times(drive, _NAVIGATION_STEP_S)
    observer_m = drive.observer_m(time_s)
    lat, lon = frame.from_map(*observer_m)
    return {
        "time_utc": time_utc,
        "lat_deg": lat.round(9),
        "lon_deg": lon.round(9),
        "heading_deg": _true_deg(drive.heading_rad(time_s), observer_m, frame),
    }


def _truth(drive: Drive, frame: LocalFrame) -> Columns:
    time_s, time_utc = _times(drive, _TRUTH_STEP_S)
    observer_m, transmitter_m = drive.observer_m(time_s), drive.transmitter_m(time_s)
    lat, lon = frame.from_map(*transmitter_m)
    bearing_rad, range_m = drive.line_of_sight(time_s)
    return {
        "time_s": time_s,
        "time_utc": time_utc,
        "east_m": transmitter_m[0].round(3),
        "north_m": transmitter_m[1].round(3),
        "lat_deg": lat.round(9),
        "lon_deg": lon.round(9),
        "bearing_deg": _true_deg(bearing_rad, observer_m, frame),
        "range_m": range_m.round(3),
    }
