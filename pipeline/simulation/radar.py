"""Write a simulated radar scene as a recording and its truth."""

import shlex
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hardware.simulated import Aircraft, Scene, SimulatedReceiver, random_aircraft
from pipeline.console.progress import with_progress
from pipeline.settings.base import Parser, keys_of, number, text
from pipeline.settings.config_file import check_keys
from pipeline.settings.scene import SceneSettings
from pipeline.settings.shared import SeedSettings, TuningSettings
from recordings.atomic import replacing
from recordings.exports import Columns, write_csv
from recordings.iq import SigmfWriter
from tracking.geodesy import LocalFrame

_GROUPS = (SceneSettings, TuningSettings, SeedSettings)
_TRUTH_STEP_S = 0.25
_TRUTH_COLUMNS = ["target", "time_s", "range_m", "doppler_hz", "snr_1s_db"]
_POSITION_COLUMNS = ["east_m", "north_m", "up_m"]
_AIRCRAFT_KEYS: dict[str, Parser] = {
    "name": text,
    "east_m": number(-1e6, 1e6),
    "north_m": number(-1e6, 1e6),
    "up_m": number(1, 1e5),
    "speed_mps": number(0, 1e3),
    "course_deg": number(-360, 720),
    "turn_deg_s": number(-20, 20),
    "snr_db": number(-20, 70),
}


def build_scene(values: Mapping[str, Any]) -> Scene:
    """The scene that settings describe. ``aircraft`` is a count, or a list of tables."""
    check_keys(values, keys_of(*_GROUPS), "the scene")
    listed = values.get("aircraft") if isinstance(values.get("aircraft"), list) else None
    settings = SceneSettings.pick({**values, "aircraft": 0} if listed is not None else values)
    tuning, seed = TuningSettings.pick(values), SeedSettings.pick(values).seed
    wide = settings.waveform == "ofdm"
    reach_m = 1e3 * (settings.reach_km or (30 if wide else 85))
    chosen: dict[str, Any] = {
        "rate_hz": tuning.rate_hz or (2.048e6 if wide else None),
        "frequency_hz": tuning.frequency_hz or (204.64e6 if wide else None),
        "direct_db": settings.direct_db,
        "elements": settings.elements,
        "bits": settings.bits and int(settings.bits),
        "offset": settings.offset,
        "slip": settings.slip,
    }
    return Scene(
        aircraft=random_aircraft(settings.aircraft, seed, settings.snr_db, reach_m)
        + tuple(_aircraft(table, n) for n, table in enumerate(listed or [], 1)),
        waveform=settings.waveform,
        pauses=settings.pauses,
        seed=seed,
        **{key: value for key, value in chosen.items() if value is not None},
    )


def _aircraft(table: Any, number: int) -> Aircraft:
    where = f"the scene's aircraft {number}"
    if not (isinstance(table, dict) and "east_m" in table and "north_m" in table):
        raise ValueError(f"{where} must be an [[aircraft]] table with east_m and north_m")
    check_keys(table, _AIRCRAFT_KEYS, where)
    values: dict[str, Any] = {"name": f"SIM{number:02}"}
    for key, given in table.items():
        try:
            values[key] = _AIRCRAFT_KEYS[key](given)
        except ValueError as error:
            raise ValueError(f"{where}: {key} {error}, got {given}") from None
    return Aircraft(**values)


def site_settings(scene: Scene) -> dict[str, Any]:
    """The settings that tell a run where the scene's transmitter and antennas are."""
    lat, lon, height = LocalFrame(*scene.site).from_enu(scene.transmitter_m)
    place = round(float(lat), 6), round(float(lon), 6), round(float(height))
    return {"tx": place} | ({"array": f"ring:{scene.ring_radius_m}"} if scene.elements > 1 else {})


def simulate_scene(values: Mapping[str, Any], name: Path, *, force: bool = False) -> list[str]:
    """Write NAME.sigmf-meta, NAME.sigmf-data and NAME.truth.csv, and return a summary."""
    if SceneSettings.pick({"kind": values.get("kind")}).kind == "emitter":
        from pipeline.simulation.emitter import simulate_emitter

        rest = {key: value for key, value in values.items() if key != "seed"}
        return simulate_emitter(rest, name, seed=SeedSettings.pick(values).seed, force=force)
    scene, seconds = build_scene(values), SceneSettings.pick({**values, "aircraft": 0}).seconds
    meta_path, _ = SigmfWriter.paths(name, force=force)
    truth_path = meta_path.with_suffix(".truth.csv")
    if truth_path.exists() and not force:
        raise ValueError(f"{truth_path} exists; choose another name, or add --force to replace it")
    size = seconds * scene.rate_hz * (1 + scene.elements) * scene.bits / 4
    if size > shutil.disk_usage(meta_path.parent).free:
        raise ValueError(
            f"the recording needs {size / 1e9:.3g} GB, more than is free; lower --seconds"
        )
    receiver = SimulatedReceiver(scene, seconds)
    with SigmfWriter(meta_path, receiver.info, force=force) as writer:
        for block in with_progress(receiver.blocks(), "Simulating", receiver.n_blocks):
            writer.write(block)
    with replacing(truth_path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        truths = (_truth(scene, aircraft, seconds) for aircraft in scene.aircraft)
        write_csv(file, _TRUTH_COLUMNS + _POSITION_COLUMNS, truths)
    site = site_settings(scene)
    command = ["commensal", "run", str(meta_path), "-o", f"{meta_path.with_suffix('')}-run"]
    command += [
        "--tx",
        *map(str, site["tx"]),
        *(["--array", site["array"]] if "array" in site else []),
    ]
    return [
        f"Simulated {seconds:g} s of {scene.waveform.upper()} at {scene.frequency_hz / 1e6:g} MHz, "
        f"with {len(scene.aircraft)} aircraft, in {1 + scene.elements} channels",
        f"Wrote {meta_path} and {truth_path}",
        f"Next: {shlex.join(command)}",
    ]


def _truth(scene: Scene, aircraft: Aircraft, seconds: float) -> Columns:
    times_s = np.arange(0, seconds + _TRUTH_STEP_S / 2, _TRUTH_STEP_S)
    positions_m = aircraft.positions(times_s)
    numbers = [
        times_s,
        scene.range_m(positions_m),
        scene.doppler_hz(aircraft, times_s),
        aircraft.snr_db_at(times_s),
        *positions_m.T,
    ]
    values = [[aircraft.name] * len(times_s), *(column.round(3) for column in numbers)]
    return dict(zip(_TRUTH_COLUMNS + _POSITION_COLUMNS, values, strict=True))
