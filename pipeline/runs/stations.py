"""A run on several stations: the source is read and split once, and each is an ordinary run."""

import logging
import shlex
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from numpy.typing import NDArray

from hardware.devices import default_rate_hz
from pipeline.console.progress import with_progress
from pipeline.fusion.stage import Fusion, fusing
from pipeline.inspection.excerpts import FirstSeconds
from pipeline.radar.carriers import BandPlan, Carrier, best_centre_hz, plan_band
from pipeline.radar.chain import Chain, in_parallel
from pipeline.radar.interval import Interval
from pipeline.radar.network import with_direct_paths
from pipeline.radar.origin import origin_of
from pipeline.radar.shared_cutter import Round, SharedCutter
from pipeline.radar.window import SampleWindow
from pipeline.runs.diagnosis import draw_and_diagnose, draw_with
from pipeline.runs.planning import kept_files, outdated
from pipeline.runs.stations_summary import SILENT, StationOutcome, StationsSummary
from pipeline.runs.storing import storing
from pipeline.runs.summary import RadarSummary
from pipeline.settings.config import Config
from pipeline.settings.devices import DeviceSettings
from pipeline.settings.radar import PaceSettings, ReplaySettings, StationSettings, ThreadSettings
from pipeline.settings.shared import SiteSettings, TuningSettings
from pipeline.sources.opening import open_source
from pipeline.tracks.stage import track_header, writing_tracks
from pipeline.watch.watching import Watch, watching_run
from pipeline.workers.threads import default_threads
from recordings.radar_facts import Origin
from recordings.radar_tables import Scan, Status
from recordings.run_folder import RunFolder
from recordings.source import Source
from recordings.stage_file import Header
from recordings.stations import Station, megahertz, read_stations, write_stations

logger = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class _StationRun:
    carrier: Carrier
    folder: RunFolder
    chain: Chain
    keep: list[str]
    header: Header
    summary: RadarSummary

    @classmethod
    def of(cls, carrier: Carrier, parent: RunFolder, config: Config, *, live: bool) -> Self:
        chain = Chain(carrier.layout, config)
        header = track_header(chain.header, config)
        summary = RadarSummary.of(header, live=live)
        folder = parent.station(carrier.name)
        return cls(carrier, folder, chain, kept_files(chain, config), header, summary)


def run_stations(
    what: Sequence[Path] | Source, folder: RunFolder, config: Config, *, force: bool = False
) -> StationsSummary:
    """As `run_radar`, for each station that `config` lists and the source holds."""
    listed = listed_in(config)
    config = tuned_for(config, listed)
    paths, device = () if isinstance(what, Source) else what, config[DeviceSettings].device
    live = bool(device or config[PaceSettings].realtime)
    with (
        folder.writing(),
        what if isinstance(what, Source) else open_source(paths, config, force=force) as source,
    ):
        opening = FirstSeconds(source) if device else None
        window = SampleWindow(opening or source)
        plan = plan_carriers(window, listed, config, origin_of(paths, config))
        summary = StationsSummary(folder, plan.outside, source.info)
        runs = [_StationRun.of(carrier, folder, config, live=live) for carrier in plan.carriers]
        folder.claim(source.info.identity, force=force)
        with watching_run(source, folder.path) as watch, _station_folders(folder, runs, live=live):
            watch.follow_stations(plan.carriers, config)
            ends = [(run.folder, run.header) for run in runs]
            with fusing(folder, ends, config, live=live) as fusion:
                _process(
                    SharedCutter(plan.carriers, window), runs, fusion, watch, config, live=live
                )
        summary.fused = fusion.summary.lines()
        unfiled = None if paths else opening.kept() if opening else source
        summary.stations = _diagnosed(runs, unfiled)
        if listed is None:
            summary.fused, summary.remarks = [], [_leave_list(folder, plan.carriers)]
    return summary


def listed_in(config: Config) -> tuple[Station, ...] | None:
    """The stations file's rows; None if the stations are to be found."""
    for flag, value in (
        ("--shift", config[ReplaySettings].shift_hz),
        ("--tx", config[SiteSettings].tx),
    ):
        if value is not None:
            raise ValueError(f"{flag} is for one station, and --stations lists each; leave one out")
    name = config[StationSettings].stations or ""
    return None if name.lower() == "auto" else read_stations(Path(name))


def tuned_for(config: Config, listed: Sequence[Station] | None) -> Config:
    """Give a receiver that was told no frequency the one that covers the most stations."""
    tuning, device = config[TuningSettings], config[DeviceSettings].device
    if not (device and listed) or tuning.frequency_hz:
        return config
    centre_hz = best_centre_hz(listed, tuning.rate_hz or default_rate_hz(device))
    logger.info("Tuning to %s. --frequency chooses otherwise.", megahertz(centre_hz))
    return config.replacing(TuningSettings, frequency_hz=centre_hz)


def plan_carriers(
    window: SampleWindow, listed: Sequence[Station] | None, config: Config, origin: Origin
) -> BandPlan:
    """`plan_band`, with each network's direct paths."""
    plan = plan_band(window, listed, config[ReplaySettings], origin)
    carriers = [
        replace(each, layout=with_direct_paths(each.layout, window, config))
        for each in plan.carriers
    ]
    return replace(plan, carriers=carriers)


def finished_rounds(
    cutter: SharedCutter,
    workers: Sequence[Callable[[Interval], Interval]],
    config: Config,
    *,
    live: bool,
) -> Generator[Round, None, None]:
    """Each round, once every station's worker has taken its interval through its chain."""

    def work(intervals: Round) -> Round:
        cutter.split(intervals)
        return [worker(each) for worker, each in zip(workers, intervals, strict=True)]

    threads = config[ThreadSettings].threads or default_threads()
    return in_parallel(work, cutter.rounds(), threads, live=live)


@contextmanager
def _station_folders(
    parent: RunFolder, runs: Sequence[_StationRun], *, live: bool
) -> Iterator[None]:
    """Make the stations' folders, and clear away what they replace once that is safe.

    Live files take their places at once, so older ones must go before they make those stale.
    """

    def clear() -> None:
        for run in runs:
            run.folder.drop(outdated(run.folder, run.header, run.keep))
        parent.drop_stations(keep=[run.folder for run in runs])
        parent.drop_radar()

    for run in runs:
        run.folder.path.mkdir(parents=True, exist_ok=True)
    try:
        if live:
            clear()
        yield
        clear()
        for folder in (*(run.folder for run in runs), parent):
            folder.drop_foreign(runs[0].header.source)
    finally:
        for run in runs:
            run.folder.remove_if_empty()


def _process(
    cutter: SharedCutter,
    runs: Sequence[_StationRun],
    fusion: Fusion,
    watch: Watch,
    config: Config,
    *,
    live: bool,
) -> None:
    workers = [run.chain.worker(run.keep) for run in runs]
    with ExitStack() as files:
        takers = [files.enter_context(_taking(run)) for run in runs]
        done = files.enter_context(closing(finished_rounds(cutter, workers, config, live=live)))
        total = runs[0].carrier.layout.count()
        for intervals in done if live else with_progress(done, "Intervals", total):
            for index, (take, interval) in enumerate(zip(takers, intervals, strict=True)):
                watch.add_scan(interval.as_scan(), take(interval), index)
                fusion.add(index, for_fusion(runs[index].carrier, interval))
        for run in runs:  # before any file replaces its forerunner
            run.summary.require_some()


def for_fusion(carrier: Carrier, interval: Interval) -> Scan:
    """A station that is off the air is blind, and its lack of echoes says nothing."""
    if carrier.is_heard or interval.row["status"][0] != Status.UNLOCKED:
        return interval.as_scan()
    blind = Interval(interval.row.copy())
    blind.row["status"] = Status.LOST
    return blind.as_scan()


@contextmanager
def _taking(run: _StationRun) -> Iterator[Callable[[Interval], NDArray[Any]]]:
    """Yield a function that stores and tracks a station's interval, and returns its track rows."""

    def take(interval: Interval) -> NDArray[Any]:
        store(interval)
        return tracks.add(interval.as_scan())

    summary = run.summary
    with (
        writing_tracks(run.folder.file("tracks"), run.header, live=summary.live) as tracks,
        storing(run.chain, run.keep, run.folder, summary) as store,
    ):
        yield take
    written = tracks.summary
    summary.n_tracks, summary.persistent_ranges_m = written.n_tracks, written.persistent_ranges_m


def _diagnosed(runs: Sequence[_StationRun], unfiled: Source | None) -> list[StationOutcome]:
    """Draw each station's tracks and find its faults.

    An `unfiled` source is examined for the strongest station, and for any other that is in doubt.
    """
    outcomes, strongest = [], max(runs, key=lambda run: run.carrier.level_db)
    for run in runs:
        summary, carrier = run.summary, run.carrier
        if not (carrier.is_heard or summary.statuses[Status.LOCKED] or summary.n_tracks):
            findings = draw_with(run.folder, summary, [SILENT])
        elif unfiled is None or run is strongest or not summary.n_tracks or summary.blindness():
            findings = draw_and_diagnose(run.folder, run.header, summary, unfiled)
        else:
            findings = draw_with(run.folder, summary, [])
        outcomes.append(StationOutcome(carrier, summary, findings))
    return outcomes


def _leave_list(folder: RunFolder, carriers: Sequence[Carrier]) -> str:
    """Write the stations that were found, unless the folder's list has been filled in."""
    path = folder.path / "stations.csv"
    try:
        is_edited = path.exists() and any(
            each.site or each.name != megahertz(each.frequency_hz) for each in read_stations(path)
        )
    except ValueError:
        is_edited = True
    again = f"run again with --stations {shlex.quote(str(path))}"
    if is_edited:
        return f"{path} has been edited, so it was left as it is; to use it, {again}"
    write_stations(path, [each for c in carriers for each in c.layout.facts.stations])
    return f"For positions, fill in each mast's place and {again}"
