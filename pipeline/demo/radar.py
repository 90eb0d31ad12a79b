"""Both paths from simulated samples to a report, through the same stages as real data."""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path

from pipeline.console.wording import aligned, count
from pipeline.demo.fox_hunt import bearing_demo
from pipeline.demo.sky import SCENE, STATIONS
from pipeline.runs.stations import run_stations
from pipeline.scoring.figures import PositionFigures
from pipeline.scoring.stage import score_run
from pipeline.settings.config import Config
from pipeline.settings.scene import parse_scene
from pipeline.settings.stages import RUN_SETTINGS
from pipeline.simulation.writing import simulate_scene
from pipeline.views import write_report
from recordings.atomic import replacing
from recordings.radar_facts import Origin
from recordings.run_folder import RunFolder
from recordings.stages import STAGES
from recordings.stations import write_stations

_MARK = "demo.json"


def run_demo(path: Path, *, force: bool = False) -> Iterator[str]:
    """Fill the folder `path`, yielding lines for the user as each step ends."""
    with RunFolder(path).writing(), RunFolder(path / "bearing").writing():
        yield from _fill(path, force=force)


def _fill(path: Path, *, force: bool) -> Iterator[str]:
    folder, name = RunFolder(path), path / "aircraft"
    ours = [
        *(path / "bearing").glob("[!.]*"),
        path / "stations",
        *path.glob("aircraft.*"),
        *map(folder.file, STAGES),
    ]
    if any(each.exists() for each in ours) and not (force or _holds_only_demo(folder)):
        raise ValueError(f"{path} holds other work; choose another folder, or add --force")
    with replacing(path / _MARK) as partial:
        partial.write_text(json.dumps(SCENE) + "\n")
    yield "Radar, on four simulated FM stations (the first run also compiles, for a minute or two)"
    listed = name.with_suffix(".stations.csv")
    write_stations(listed, STATIONS)
    yield simulate_scene(parse_scene(SCENE | {"stations": listed}), name, force=True)[0]
    config = Config.parse({"stations": listed}, RUN_SETTINGS)
    yield from run_stations([name.with_suffix(".sigmf-meta")], folder, config, force=True).lines()
    with replacing(path / "tracks.png") as partial:
        shutil.copyfile(folder.station(STATIONS[0].name).path / "tracks.png", partial)
    figures = score_run(folder, [name.with_suffix(".truth.csv")], {})
    yield from aligned(
        {"Against truth": _in_words(PositionFigures.from_json(figures["positions"]))}
    )
    yield "\nBearings, on a simulated fox hunt"
    yield from bearing_demo(path)
    yield f"\nOpen {write_report(folder)} in a browser."


def _in_words(score: PositionFigures) -> str:
    return (
        f"{score.found} of {score.aircraft} aircraft, {count(score.ghosts, 'ghost')}, within "
        f"{score.median_miss_m:.0f} m and {score.median_height_miss_m:.0f} m in height (medians)"
    )


def _holds_only_demo(folder: RunFolder) -> bool:
    headers = (run.header("detections") or run.header("iq") for run in (folder, *folder.stations()))
    origins = (Origin.of(header) or Origin() for header in headers if header)
    names = ([Path(path).name for path in origin.paths] for origin in origins)
    return (folder.path / _MARK).exists() and all(each == ["aircraft.sigmf-meta"] for each in names)
