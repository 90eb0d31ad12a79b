"""The commands' work, as functions. Keyword settings are the flags' names, with underscores.

Bad input raises ValueError or OSError, with the line that the command would print.
"""

import logging
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from os import PathLike
from pathlib import Path
from typing import Any, Self

from numpy.typing import NDArray

from pipeline.api.keywords import takes
from pipeline.settings.base import keys_of
from pipeline.settings.bearing_import import BEARING_IMPORT_SETTINGS
from pipeline.settings.config import Config
from pipeline.settings.config_file import check_keys
from pipeline.settings.detection_import import DetectionImportSettings
from pipeline.settings.fusion import FUSE_SETTINGS
from pipeline.settings.radar import StationSettings
from pipeline.settings.scene import SIMULATE_SETTINGS, parse_scene
from pipeline.settings.score import SCORE_SETTINGS
from pipeline.settings.shared import SeedSettings
from pipeline.settings.span import SpanSettings
from pipeline.settings.stages import RUN_SETTINGS, Groups, settings_of
from pipeline.settings.tma import SeparationSettings, TmaPlotSettings, TmaSettings
from pipeline.settings.workers import WorkerSettings
from pipeline.spans.selection import select, station_named
from recordings.bearing_tables import BearingMeta
from recordings.ownership import Ownership
from recordings.run_folder import RunFolder
from recordings.stages import RESULTS, TRACK_STAGE
from recordings.tma_tables import TargetSolution, read_solutions
from recordings.track_tables import read_tracks, split_tracks

Name = str | PathLike[str]

_TRACK_SETTINGS: Groups = DetectionImportSettings, *settings_of(TRACK_STAGE)
_LOCATE_SETTINGS = (
    *BEARING_IMPORT_SETTINGS,
    TmaSettings,
    SeparationSettings,
    TmaPlotSettings,
    SeedSettings,
)


class Run:
    """The results in a run folder, whichever command or function made them.

    Parameters
    ----------
    path : path-like
        The folder that ``-o`` or `output` named. A SITE that ``monitor`` wrote reads as one run,
        with ``time_s`` counted from its first start.
    since, until : datetime or str, optional
        Take only the rows from one time and before another, as ``--from`` and ``--to`` do.
    last : timedelta, str or float, optional
        Take only this long [s], such as ``"6h"``, up to the newest interval or to `until`.

    Examples
    --------
    >>> import commensal
    >>> _ = commensal.run(commensal.simulate("scene", seconds=3), "scene-run")
    >>> commensal.Run("scene-run").scans()["time_s"].round(1).tolist()
    [0.5, 1.5, 2.5]
    """

    path: Path

    def __init__(
        self,
        path: Name,
        *,
        since: datetime | str | None = None,
        until: datetime | str | None = None,
        last: timedelta | float | str | None = None,
    ) -> None:
        self.path = Path(path)
        self._folder = RunFolder(self.path)
        if not station_named(self._folder):
            self._folder.require_folder()
        self._span = SpanSettings.pick({"from": since, "to": until, "last": last})

    def _rows(self) -> RunFolder:
        """The folder to read, as it is now."""
        selection = select(self._folder, self._span)
        return selection.joined() if selection else self._folder

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    def scans(self) -> NDArray[Any]:
        """One structured row per interval: ``time_s``, its alignment, levels and cancellation."""
        with self._rows().open("detections") as reader:
            return reader.read("scans")

    def detections(self) -> NDArray[Any]:
        """One structured row per detection, with the fields that `detect` returns."""
        with self._rows().open("detections") as reader:
            return reader.read("detections")

    def tracks(self) -> dict[int, NDArray[Any]]:
        """Each track's structured rows (``time_s``, ``range_m``, ``doppler_hz``...), by its id."""
        with self._rows().open("tracks") as reader:
            return read_tracks(reader)

    def aircraft(self) -> dict[int, NDArray[Any]]:
        """Each fused aircraft's rows (``time_s``, ``lat_deg``, ``height_m``...), by its id."""
        with self._rows().open("aircraft") as reader:
            return split_tracks(reader.read("aircraft"), "aircraft_id")

    def stations(self) -> dict[str, Self]:
        """Each station's own run, by its folder's name; none if this run has a single station."""
        span = self._span
        return {
            each.path.name: type(self)(
                each.path, since=span.since, until=span.until, last=span.length_s
            )
            for each in self._rows().stations()
        }

    def targets(self) -> dict[str, TargetSolution]:
        """What target motion analysis found, by target id."""
        with self._rows().open("tma") as reader:
            return {solution.target_id: solution for solution in read_solutions(reader)}

    def bearings(self) -> dict[str, NDArray[Any]]:
        """Each target's structured rows of bearings, as tma shared them out if it has run."""
        folder = self._rows()
        with folder.open("bearings") as reader:
            return Ownership.of_run(folder, reader).by_target(reader.read("bearings"))

    def fixes(self) -> NDArray[Any]:
        """One structured row per target, with the columns of ``commensal export --what fixes``."""
        from pipeline.exports.fixes import FixExport

        with (folder := self._rows()).open("tma") as reader:
            return FixExport(folder, reader).as_array()

    @takes(SCORE_SETTINGS)
    def score(self, truth: Name | Sequence[Name], **settings: Any) -> dict[str, Any]:
        """Compare the tracks and aircraft with the truth, label them, and calibrate the site.

        Parameters
        ----------
        truth : path-like, or a list of them
            A simulator's truth file, or a log of ADS-B.

        Returns
        -------
        dict
            The figures of ``commensal score --json``.

        Examples
        --------
        >>> import commensal
        >>> run = commensal.run(commensal.simulate("scene", seconds=12, aircraft=2), "scene-run")
        >>> run.score("scene.truth.csv")["found"]
        2
        """
        from pipeline.scoring.stage import score_run

        return score_run(self._folder, _paths(truth), _parsed(settings, SCORE_SETTINGS))

    def export(self, path: Name, *, what: str | None = None) -> Path:
        """Write a result, named as for ``commensal export --what``, as `path`'s suffix says."""
        from pipeline.exports.writing import export_run

        if what not in (None, *RESULTS):
            raise ValueError(f"what must be one of {', '.join(RESULTS)}, got {what}")
        export_run(self._folder, Path(path), what=what, span=self._span)
        return Path(path)

    def report(self, path: Name | None = None) -> Path:
        """Write the HTML report, by default into the run's folder."""
        from pipeline.views import write_report

        to = None if path is None else Path(path)
        return write_report(self._folder, to, inspect=True, span=self._span)


@takes(SIMULATE_SETTINGS)
def simulate(name: Name, *, force: bool = False, **scene: Any) -> Path:
    """Write a simulated recording, and the truth about it as ``NAME.truth.csv``.

    Parameters
    ----------
    name : path-like
        The recording's path, without a suffix.
    force : bool
        Replace a recording of that name.

    Returns
    -------
    Path
        Its SigMF metadata file, which `run` takes.

    Examples
    --------
    >>> import commensal
    >>> commensal.simulate("scene", seconds=1, aircraft=3).name
    'scene.sigmf-meta'
    """
    from pipeline.simulation.writing import simulate_scene
    from recordings.iq import SigmfWriter

    simulate_scene(parse_scene(scene), Path(name), force=force)
    return SigmfWriter.paths(Path(name), force=True)[0]


@takes(RUN_SETTINGS)
def run(
    source: Name | Sequence[Name] | NDArray[Any] | Sequence[NDArray[Any]] | None,
    output: Name,
    *,
    force: bool = False,
    rate_hz: float | None = None,
    frequency_hz: float | None = None,
    **settings: Any,
) -> Run:
    """Take a recording, arrays of samples or a receiver to tracks, as ``commensal run`` does.

    Parameters
    ----------
    source : path-like, complex ndarray of shape (n_channels, n), or a list of either
        One file or array, or one for each channel, with the reference first. None takes the
        receiver that `device` names.
    output : path-like
        The run's folder.
    force : bool
        Replace what another source made there.
    rate_hz, frequency_hz : float, optional
        Other names for `rate` and `frequency` [Hz], as in `detect`. Arrays need both.

    Returns
    -------
    Run

    Examples
    --------
    >>> import numpy as np, commensal
    >>> reference, noise = np.random.default_rng(0).normal(size=(2, 400_000, 2)) @ [1, 1j]
    >>> echo = np.roll(reference, 40) * np.exp(2j * np.pi * 75 * np.arange(400_000) / 200e3)
    >>> channels = reference, 100 * reference + 0.05 * echo + noise
    >>> run = commensal.run(channels, "arrays-run", rate=200e3, frequency=98.8e6, pfa=1e-8)
    >>> run.detections()["doppler_hz"].round().tolist()
    [75.0, 75.0]
    """
    from pipeline.runs.stations import run_stations
    from pipeline.runs.whole import run_radar
    from pipeline.sources.opening import open_samples

    for key, value in (("rate", rate_hz), ("frequency", frequency_hz)):
        if value is not None and settings.get(key) is not None:
            raise ValueError(f"give {key} or {key}_hz, not both")
        settings[key] = settings.get(key, value) if value is None else value
    config, folder = _parsed(settings, RUN_SETTINGS), RunFolder(Path(output))
    listed: Any = [] if source is None else source
    named = isinstance(listed, str | PathLike) or all(
        isinstance(each, str | PathLike) for each in listed
    )
    take = run_radar if config[StationSettings].stations is None else run_stations
    take(_paths(listed) if named else open_samples(listed, config), folder, config, force=force)
    return Run(output)


@takes(_TRACK_SETTINGS)
def track(detections: Name, output: Name, *, force: bool = False, **settings: Any) -> Run:
    """Import a file of detections, and track them. For arrays, use `RangeDopplerTracker`.

    Parameters
    ----------
    detections : path-like
        A CSV file with ``time_s``, ``range_m`` and ``doppler_hz``, or blah2's log. The carrier
        [Hz] must be given as `frequency`.
    output : path-like
        The run's folder.
    force : bool
        Replace what another source made there.

    Returns
    -------
    Run

    Examples
    --------
    >>> import commensal
    >>> rows = [f"{t},{60e3 - 150 * t},50" for t in range(20)]
    >>> with open("plots.csv", "w") as file:
    ...     print("time_s,range_m,doppler_hz", *rows, sep="\\n", file=file)
    >>> len(commensal.track("plots.csv", "plots-run", frequency=100e6).tracks()[1])
    20
    """
    from pipeline.runs.single import run_tracker
    from pipeline.tracks.importing import import_detections

    config, folder = _parsed(settings, _TRACK_SETTINGS), RunFolder(Path(output))
    with folder.writing():
        import_detections(Path(detections), folder, config, force=force)
        run_tracker(folder, Config.parse(config, settings_of(TRACK_STAGE)))
    return Run(output)


@takes(FUSE_SETTINGS)
def fuse(
    runs: Name | Run | Sequence[Name | Run],
    output: Name | None = None,
    *,
    force: bool = False,
    **settings: Any,
) -> Run:
    """Place aircraft from several stations' or receivers' echoes, as ``commensal fuse`` does.

    Parameters
    ----------
    runs : path-like or Run, or a list of them
        A run of several stations, or several receivers' runs.
    output : path-like, optional
        The folder for the result. By default it is the run's, if there is only one.
    force : bool
        Replace what another source made there.

    Returns
    -------
    Run
        Its `Run.aircraft` has the positions.

    Examples
    --------
    One receiver and one mast give a position if the echoes have bearings. Its height is assumed.

    >>> import commensal
    >>> rows = [f"{t},{60e3 - 150 * t},50,90" for t in range(30)]
    >>> with open("plots.csv", "w") as file:
    ...     print("time_s,range_m,doppler_hz,bearing_deg", *rows, sep="\\n", file=file)
    >>> ends = {"rx": (52, 0, 50), "tx": (52.1, 0, 300)}
    >>> run = commensal.track("plots.csv", "plots-run", frequency=100e6, **ends)
    >>> print(round(commensal.fuse(run).aircraft()[1]["east_m"][-1] / 1e3))
    31
    """
    from pipeline.fusion.files import fuse_runs

    listed = [runs] if isinstance(runs, str | PathLike | Run) else runs
    paths = [each.path if isinstance(each, Run) else Path(each) for each in listed]
    folder = None if output is None else Path(output)
    fuse_runs(paths, folder, _parsed(settings, FUSE_SETTINGS), force=force)
    return Run(folder or paths[0])


@takes(_LOCATE_SETTINGS)
def locate(
    bearings: Name | Sequence[Name], output: Name, *, force: bool = False, **settings: Any
) -> Run:
    """Import a log of bearings, and find each target. For arrays, use `track_bearings`.

    Parameters
    ----------
    bearings : path-like, or a list of them
        CSV files or workbooks of bearings [deg] and the observer's positions, or KrakenSDR logs.
        What was recognised or assumed in them is logged as warnings.
    output : path-like
        The run's folder.
    force : bool
        Replace what another source made there.

    Returns
    -------
    Run

    Examples
    --------
    >>> import commensal
    >>> header = "time_s,observer_east_m,observer_north_m,bearing_deg"
    >>> rows = "0,0,0,45", "60,1000,0,0", "120,0,1000,90"
    >>> with open("fox.csv", "w") as file:
    ...     print(header, *rows, sep="\\n", file=file)
    >>> run = commensal.locate("fox.csv", "fox-run", filter="fix", sigma=1, plot=False)
    >>> fix = run.targets()["1"].states[-1]
    >>> print(f"{fix['east_m']:.0f} m east, {fix['north_m']:.0f} m north")
    1000 m east, 1000 m north
    """
    from pipeline.bearings.importing import import_bearings
    from pipeline.tma import run_tma

    config, folder = _parsed(settings, _LOCATE_SETTINGS), RunFolder(Path(output))
    with folder.writing():
        import_bearings(_paths(bearings), folder, config, force=force)
        with folder.open("bearings") as reader:
            for note in BearingMeta.of(reader.header).notes:
                logging.getLogger(__name__).warning(note)
        config = Config.parse(config, [*_LOCATE_SETTINGS, WorkerSettings])
        run_tma(folder, config.replacing(WorkerSettings, workers=1))  # more need a guarded script
    return Run(output)


def _paths(names: Name | Sequence[Name]) -> list[Path]:
    return [Path(names)] if isinstance(names, str | PathLike) else [Path(name) for name in names]


def _parsed(settings: Mapping[str, Any], groups: Groups) -> Config:
    check_keys(settings, keys_of(*groups), "the settings")
    return Config.parse(settings, groups)
