"""Both paths from simulated samples to a report, through the same stages as real data."""

import json
from collections.abc import Iterator
from pathlib import Path

from pipeline.demo.fox_hunt import bearing_demo
from pipeline.runs.whole import run_radar
from pipeline.scoring.stage import score_run
from pipeline.settings.config import Config
from pipeline.settings.scene import parse_scene
from pipeline.settings.stages import RUN_SETTINGS
from pipeline.simulation.radar import RadarSimulation
from pipeline.simulation.writing import simulate_scene
from pipeline.views import write_report
from recordings.radar_facts import Origin
from recordings.run_folder import RunFolder
from recordings.stages import STAGES

_SCENE = {"seconds": 32, "elements": 3, "seed": 3, "snr_db": (22, 30), "slip": (25.3, 800)}
_AGAINST_TRUTH = (
    "Against truth {found} of {aircraft} aircraft, {unmatched_tracks} false tracks, range within "
    "{range_rms_m:.0f} m RMS, position within {position_median_m:.0f} m (median)"
)
_MARK = "demo.json"


def run_demo(path: Path, *, force: bool = False) -> Iterator[str]:
    """Fill the folder `path`, yielding lines for the user as each step ends."""
    folder, name = RunFolder(path), path / "aircraft"
    ours = [path / "bearing", *path.glob("aircraft.*"), *map(folder.file, STAGES)]
    if any(each.exists() for each in ours) and not (force or _holds_only_demo(folder)):
        raise ValueError(f"{path} holds other work; choose another folder, or add --force")
    folder.claim("", force=True)
    (path / _MARK).write_text(json.dumps(_SCENE) + "\n")
    yield "Radar, on a simulated FM station (the first run also compiles, for about a minute)"
    scene = parse_scene(_SCENE)
    yield simulate_scene(scene, name, force=True)[0]
    simulation = RadarSimulation(scene)
    config = Config.parse({"tx": simulation.tx, "array": simulation.array}, RUN_SETTINGS)
    yield from run_radar([name.with_suffix(".sigmf-meta")], folder, config, force=True).lines()
    figures = score_run(folder, [name.with_suffix(".truth.csv")], {})
    yield _AGAINST_TRUTH.format(**figures)
    yield "\nBearings, on a simulated fox hunt"
    yield from bearing_demo(path)
    yield f"\nOpen {write_report(folder, inspect=True)} in a browser."


def _holds_only_demo(folder: RunFolder) -> bool:
    header = folder.header("detections") or folder.header("iq")
    origin = header and (Origin.of(header) or Origin())
    others = origin and [Path(path).name for path in origin.paths] != ["aircraft.sigmf-meta"]
    return (folder.path / _MARK).exists() and not others
