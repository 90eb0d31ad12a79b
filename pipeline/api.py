"""The Python entry points. Keyword settings are the flags' names, with underscores.

Bad input raises ValueError or OSError, with the line that the command would print.
"""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from pipeline.settings.base import Settings, keys_of
from pipeline.settings.bearing_import import BearingImportSettings, ColumnSettings
from pipeline.settings.bearings import ObserverSettings
from pipeline.settings.config import Config
from pipeline.settings.config_file import check_keys
from pipeline.settings.detection_import import DetectionImportSettings
from pipeline.settings.score import ScoreSettings
from pipeline.settings.shared import SeedSettings, SiteSettings
from pipeline.settings.stages import RUN_SETTINGS, settings_of
from pipeline.settings.tma import TmaPlotSettings, TmaSettings
from recordings.run_folder import RunFolder
from recordings.stages import TRACK_STAGE
from recordings.tma_tables import TargetSolution, read_solutions
from recordings.track_tables import read_tracks

Name = str | PathLike[str]


class Run:
    """The results in a run folder, whichever command or function made them."""

    def __init__(self, path: Name) -> None:
        self.path = Path(path)
        self._folder = RunFolder(self.path)
        self._folder.require_folder()

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    def scans(self) -> NDArray[Any]:
        """One structured row per interval: its time, alignment, levels and cancellation."""
        with self._folder.open("detections") as reader:
            return reader.read("scans")

    def detections(self) -> NDArray[Any]:
        """One structured row per detection, with the columns of the CSV export."""
        with self._folder.open("detections") as reader:
            return reader.read("detections")

    def tracks(self) -> dict[int, NDArray[Any]]:
        """Each track's structured rows, in time order, by track id."""
        with self._folder.open("tracks") as reader:
            return read_tracks(reader)

    def targets(self) -> dict[str, TargetSolution]:
        """What target motion analysis found, by target id."""
        with self._folder.open("tma") as reader:
            return {solution.target_id: solution for solution in read_solutions(reader)}

    def score(self, truth: Name | Sequence[Name], **settings: Any) -> dict[str, Any]:
        """Compare the tracks with truth, and return the figures of ``commensal score --json``."""
        from pipeline.scoring.stage import score_run

        given = _known(settings, ScoreSettings, SiteSettings)
        return score_run(self._folder, _paths(truth), given)

    def export(self, path: Name, *, what: str | None = None) -> Path:
        """Write ``tracks``, ``detections``, ``bearings`` or ``tma`` as `path`'s suffix says."""
        from pipeline.exports.writing import export_run

        if what not in (None, "tracks", "detections", "bearings", "tma"):
            raise ValueError(f"what must be tracks, detections, bearings or tma, got {what}")
        export_run(self._folder, Path(path), what=what)
        return Path(path)

    def report(self, path: Name | None = None) -> Path:
        """Write the HTML report, by default into the run's folder."""
        from pipeline.views import write_report

        return write_report(self._folder, None if path is None else Path(path), inspect=True)


def simulate(name: Name, *, force: bool = False, **scene: Any) -> Path:
    """Write a simulated recording and ``NAME.truth.csv``, and return its metadata file."""
    from pipeline.settings.scene import parse_scene
    from pipeline.simulation.writing import simulate_scene
    from recordings.iq import SigmfWriter

    simulate_scene(parse_scene(scene), Path(name), force=force)
    return SigmfWriter.paths(Path(name), force=True)[0]


def run(
    source: Name | Sequence[Name] | None, output: Name, *, force: bool = False, **settings: Any
) -> Run:
    """Take a recording to tracks, as ``commensal run`` does.

    `source` is one file, or one per channel with the reference first; or None, with ``device``.
    """
    from pipeline.runs.whole import run_radar

    given = _known(settings, *RUN_SETTINGS)
    run_radar(
        _paths(source or ()),
        RunFolder(Path(output)),
        Config.parse(given, RUN_SETTINGS),
        force=force,
    )
    return Run(output)


def track(detections: Name, output: Name, *, force: bool = False, **settings: Any) -> Run:
    """Import a file of detections and track them. It needs ``frequency``, the carrier [Hz]."""
    from pipeline.runs.single import run_tracker
    from pipeline.tracks.importing import import_detections

    given, folder = (
        _known(settings, DetectionImportSettings, *settings_of(TRACK_STAGE)),
        RunFolder(Path(output)),
    )
    import_detections(Path(detections), folder, given, force=force)
    run_tracker(folder, Config.parse(given, settings_of(TRACK_STAGE)))
    return Run(output)


def locate(bearings: Name, output: Name, *, force: bool = False, **settings: Any) -> Run:
    """Import a log of bearings, and find each target's position and motion."""
    from pipeline.bearings.importing import import_bearings
    from pipeline.tma import run_tma

    importing = ColumnSettings, BearingImportSettings, ObserverSettings
    given = _known(settings, *importing, TmaSettings, TmaPlotSettings, SeedSettings)
    folder = RunFolder(Path(output))
    import_bearings(Path(bearings), folder, given, force=force)
    run_tma(folder, given | {"workers": 1})  # processes would need the caller's script guarded
    return Run(output)


def _paths(names: Name | Sequence[Name]) -> list[Path]:
    return [Path(names)] if isinstance(names, str | PathLike) else [Path(name) for name in names]


def _known(settings: Mapping[str, Any], *groups: type[Settings]) -> dict[str, Any]:
    check_keys(settings, keys_of(*groups), "the settings")
    return {key: value for key, value in settings.items() if value is not None}
