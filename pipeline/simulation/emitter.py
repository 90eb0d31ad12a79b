"""Write an emitter scene as a recording, a navigation log and its truth."""

import math
import shlex
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from hardware.simulated.emitter import Drive, EmitterReceiver, EmitterScene, Floats
from pipeline.console.progress import with_progress
from pipeline.settings.base import Choice, Parser, Several, integer, number, positive, text
from pipeline.settings.config_file import normal_keys
from pipeline.settings.devices import DeviceSettings
from pipeline.sources.antennas import element_positions
from recordings.atomic import replacing
from recordings.exports import Columns, write_csv
from recordings.exports.features import utc_texts
from recordings.iq import SigmfWriter
from recordings.source import Source
from tracking.geodesy import LocalFrame

_MAX_BYTES = 1 << 34
_LONGEST_S = 6 * 3600
_HEARD = {"fm": "FM", "tone": "a tone", "noise": "a noise-like signal", "pulse": "a pulsed tag"}
_NAVIGATION_STEP_S, _TRUTH_STEP_S = 0.2, 0.5


def _courses(given: Any) -> tuple[float, ...]:
    values = given if isinstance(given, list | tuple) else [given]
    if not 1 <= len(values) <= 1000:
        raise ValueError("must be a list of 1 to 1000 courses")
    return tuple(map(number(-360, 720), values))


def _level(given: Any) -> float:
    """One SNR. The ``--snr-db`` flag gives a span, whose middle is taken."""
    values = given if isinstance(given, list | tuple) and len(given) == 2 else [given]
    return float(np.mean([number(-60, 60)(value) for value in values]))


#: Each key of a scene file, with its default and its parser.
_KEYS: dict[str, tuple[Any, Parser]] = {
    "kind": ("emitter", Choice("emitter")),
    "seconds": (120, positive(_LONGEST_S)),
    "rate": (16e3, number(4e3, 1e8)),
    "frequency": (433.92e6, number(1e6, 1e11)),
    "elements": (5, integer(2, 16)),
    "array": (None, text),
    "snr_db": (10, _level),
    "waveform": ("fm", Choice(*_HEARD)),
    "signal_offset": (None, number()),
    "phase_error_deg": (0, number(0, 360)),
    "origin": ((51.75, -1.25), Several(number(-85, 85), number(-180, 180))),
    "speed_mps": (15, number(0, 350)),
    "courses_deg": ((90, 0, 300), _courses),
    "turn_rate_dps": (15, positive(360)),
    "transmitter_m": ((1200, 2500), Several(number(-1e6, 1e6), number(-1e6, 1e6))),
    "transmitter_mps": ((0, 0), Several(number(-350, 350), number(-350, 350))),
}


def simulate_emitter(scene: Mapping[str, Any], name: Path, *, seed: int, force: bool) -> list[str]:
    """Write NAME.sigmf-meta and -data, NAME.navigation.csv and NAME.truth.csv; return a summary.

    A scene with phase errors also gets NAME.calibration.sigmf-meta and -data.
    """
    values = _checked(scene)
    made = _scene(values, seed)
    meta_path, _ = SigmfWriter.paths(name, force=force)
    navigation, truth, calibration = (
        meta_path.with_suffix(f".{end}")
        for end in ("navigation.csv", "truth.csv", "calibration.sigmf-meta")
    )
    for path in (navigation, truth, calibration):
        if path.exists() and not force:
            raise ValueError(f"{path} exists; choose another name, or add --force to replace it")

    receiver, frame = EmitterReceiver(made), LocalFrame(*values["origin"])
    _record(receiver, meta_path)
    _write(navigation, _navigation(receiver.drive, frame))
    _write(truth, _truth(receiver.drive, frame))
    command = ["commensal", "bearings", str(meta_path), "--array", values["array"]]
    command += ["--navigation", str(navigation)]
    if made.phase_error_deg:
        _record(EmitterReceiver(made, injected=True), calibration)
        command += ["--calibration", str(calibration)]
    lat, lon = frame.from_map(*made.transmitter_m)
    return [
        f"Simulated a {made.seconds:g} s drive with {len(made.elements_m)} antennas, hearing "
        f"{_HEARD[made.waveform]} at {made.frequency_hz / 1e6:g} MHz "
        f"with an SNR of {made.snr_db:g} dB",
        f"The transmitter {'starts' if any(made.transmitter_mps) else 'stands'} at east "
        f"{made.transmitter_m[0]:g} m, north {made.transmitter_m[1]:g} m ({lat:.6f}, {lon:.6f})",
        f"Wrote {meta_path}, {navigation} and {truth}",
        "Next: " + shlex.join([*command, "-o", f"{meta_path.with_suffix('')}-run"]),
    ]


def simulated_receiver(given: Mapping[str, Any], *, force: bool) -> Source:
    """``--device sim`` for bearings: five antennas stand still while a transmitter drives by."""
    from hardware.pacing import Paced
    from pipeline.live import LiveSource

    device = DeviceSettings.pick(given)
    scene = {key: given[key] for key in ("array", "rate", "frequency") if given.get(key)}
    scene |= {"speed_mps": 0, "courses_deg": 0, "transmitter_mps": (-20, 0), "seconds": 1}
    made = replace(
        _scene(_checked(scene), 0),
        seconds=min(device.seconds or math.inf, _LONGEST_S),
        start_utc=datetime.now(UTC),
    )
    radio = Paced(EmitterReceiver(made))
    recorder = SigmfWriter(Path(device.record), radio.info, force=force) if device.record else None
    return LiveSource(radio, buffer_s=device.buffer_s, recorder=recorder)


def _checked(scene: Mapping[str, Any]) -> dict[str, Any]:
    given = normal_keys(scene)
    for key in sorted(set(given) - set(_KEYS)):
        raise ValueError(f"an emitter scene has no key {key}; its keys are {', '.join(_KEYS)}")
    values: dict[str, Any] = {}
    for key, (default, parse) in _KEYS.items():
        value = given.get(key, default)
        try:
            values[key] = None if value is None else parse(value)
        except ValueError as error:
            raise ValueError(f"the scene's {key} {error}, got {value}") from None
    if values["array"] is None:  # neighbours 0.4 wavelengths apart
        radius_m = 0.2 * 3e8 / values["frequency"] / math.sin(math.pi / values["elements"])
        values["array"] = f"ring:{radius_m:.3g}"
    if values["signal_offset"] is None:
        values["signal_offset"] = values["rate"] / 8
    if abs(values["signal_offset"]) > values["rate"] / 2:
        raise ValueError(f"the scene's signal_offset must lie within ±{values['rate'] / 2:g} Hz")
    if not 1 <= values["seconds"] * values["rate"] <= _MAX_BYTES / 4 / values["elements"]:
        raise ValueError("the scene must hold from one sample to 16 GiB; change seconds or rate")
    return values


def _scene(values: Mapping[str, Any], seed: int) -> EmitterScene:
    positions_m = element_positions(values["array"], values["elements"])
    same = ("seconds", "speed_mps", "courses_deg", "turn_rate_dps", "waveform", "snr_db")
    return EmitterScene(
        elements_m=tuple(map(tuple, positions_m.tolist())),
        rate_hz=values["rate"],
        frequency_hz=values["frequency"],
        transmitter_m=values["transmitter_m"],
        transmitter_mps=values["transmitter_mps"],
        offset_hz=values["signal_offset"],
        phase_error_deg=values["phase_error_deg"],
        seed=seed,
        **{key: values[key] for key in same},
    )


def _record(receiver: EmitterReceiver, path: Path) -> None:
    with SigmfWriter(path, receiver.info, force=True) as writer:
        for block in with_progress(receiver.blocks(), "Simulating", None):
            writer.write(block)


def _write(path: Path, columns: Columns) -> None:
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        write_csv(file, list(columns), [columns])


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
    bearing_rad, range_m = drive.sight(time_s)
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
