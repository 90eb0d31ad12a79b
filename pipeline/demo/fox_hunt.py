"""The bearing path from end to end, on a simulated fox hunt."""

import math
from pathlib import Path

from pipeline.bearings.measuring import measure_bearings
from pipeline.settings.bearings import BEARING_SETTINGS
from pipeline.settings.config import Config
from pipeline.settings.scene import parse_scene
from pipeline.simulation.writing import simulate_scene
from pipeline.tma import run_tma
from recordings.run_folder import RunFolder
from recordings.tma_tables import read_solutions

_ARRAY, _FOX_M = "ring:0.235", (900.0, 1500.0)
_SCENE = {
    "kind": "emitter",
    "seed": 1,
    "seconds": 90,
    "rate": 8e3,
    "array": _ARRAY,
    "waveform": "pulse",
    "snr_db": 0,
    "speed_mps": 20,
    "courses_deg": (100, 30, 330),
    "transmitter_m": _FOX_M,
}


def bearing_demo(folder: Path) -> list[str]:
    """Simulate, take bearings and locate, all in ``folder / "bearing"``; return a summary."""
    run = RunFolder(folder / "bearing")
    run.path.mkdir(parents=True, exist_ok=True)
    name = run.path / "fox"
    simulated = simulate_scene(parse_scene(_SCENE), name, force=True)
    navigation = str(name.with_suffix(".navigation.csv"))
    config = Config.parse({"array": _ARRAY, "navigation": navigation}, BEARING_SETTINGS)
    measured = measure_bearings([name.with_suffix(".sigmf-meta")], run, config, force=True)
    located = run_tma(run, {"filter": "fix"})
    with run.open("tma") as reader:
        last = next(read_solutions(reader)).states[-1]
    error_m = math.dist((last["east_m"], last["north_m"]), _FOX_M)
    return [
        simulated[0],
        *measured[2:4],
        *(line for line in located if not line.startswith("Next:")),
        f"The fix is {error_m:.0f} m from the true position, at a range of {last['range_m']:.0f} m",
    ]
