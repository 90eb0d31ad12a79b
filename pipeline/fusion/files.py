"""Fuse runs that are on disk."""

import heapq
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from pipeline.console.progress import with_progress
from pipeline.fusion.plan import FusedRun, FusionPlan, corrected
from pipeline.fusion.stage import carrying_out
from pipeline.fusion.summary import FusionSummary
from pipeline.settings.config import Config
from pipeline.settings.fusion import CorrectionSettings
from pipeline.tracks import track_header
from recordings.aircraft_tables import AircraftFacts
from recordings.radar_tables import Scan, read_scans
from recordings.run_folder import RunFolder
from recordings.stage_file import StageReader
from recordings.stations import megahertz, read_stations


def fuse_runs(
    paths: Sequence[Path], output: Path | None, config: Config, *, force: bool = False
) -> FusionSummary:
    """Fuse the runs in some folders, under a `config` of `FUSE_SETTINGS`."""
    if not paths or (output is None and len(paths) > 1):
        raise ValueError("give one run, or several and the folder for the result, as in -o fused")
    folder = RunFolder(output or paths[0])
    for path in paths:
        RunFolder(path).require_folder()
    with folder.writing():
        return _fuse(paths, folder, config, force=force)


def _fuse(
    paths: Sequence[Path], folder: RunFolder, config: Config, *, force: bool
) -> FusionSummary:
    started = time.perf_counter()
    found = {each.path.resolve(): each for path in paths for each in _runs_in(RunFolder(path))}
    with ExitStack() as files:
        readers = [files.enter_context(each.open("detections")) for each in found.values()]
        runs = [_described(*pair) for pair in zip(found.values(), readers, strict=True)]
        plan = FusionPlan(folder, _with_corrections(runs, config[CorrectionSettings]), config)
        if plan.refusal:
            raise ValueError(plan.refusal)
        span_s = _shared_span_s(plan, readers)
        folder.claim(plan.source, force=force)
        streams = [_timed(k, readers[k], plan.starts_s[feed]) for k, feed in plan.numbers.items()]
        total = sum(readers[k].count("scans") for k in plan.numbers)
        with carrying_out(plan, live=False) as fusion:
            for _, k, scan in with_progress(heapq.merge(*streams), "Scans", total):
                fusion.add(k, scan)
    folder.drop_foreign(plan.source)
    fusion.summary.timing = span_s, time.perf_counter() - started
    return fusion.summary


def _runs_in(folder: RunFolder) -> list[RunFolder]:
    """A folder's stations, or itself; or for the result of an earlier fusion, the runs of that."""
    if stations := folder.stations():
        return stations
    is_run = folder.file("detections").exists()
    earlier = None if is_run else folder.header("aircraft", strict=True)
    if earlier is None:
        return [folder]
    return [RunFolder(folder.path / path.run) for path in AircraftFacts.of(earlier).paths]


def _described(folder: RunFolder, detections: StageReader) -> FusedRun:
    """A run with the settings of its tracks, if it has any, since those may place its ends."""
    tracks = folder.header("tracks", strict=True)
    settings = tracks.settings if tracks and tracks.source == detections.header.source else {}
    current = (
        tracks if tracks and folder.has("tracks") else track_header(detections.header, settings)
    )
    return FusedRun.of(folder, current)


def _with_corrections(runs: list[FusedRun], settings: CorrectionSettings) -> list[FusedRun]:
    listed = read_stations(Path(settings.stations)) if settings.stations else ()
    if listed and not any(run.listed_among(listed) for run in runs):
        carriers = ", ".join(dict.fromkeys(megahertz(r.facts.frequency_hz or 0) for r in runs))
        raise ValueError(
            f"{settings.stations} places no transmitter on {carriers}; "
            "give those rows lat_deg and lon_deg"
        )
    if settings.rx and len({run.rx for run in runs} - {None}) > 1:
        raise ValueError(
            "--rx is for one receiver, and these runs have several; "
            "give each its own with `commensal track RUN --rx LAT LON HEIGHT`"
        )
    runs = [corrected(run, listed, settings.rx) for run in runs]
    for run in runs:
        if not run.rx and any(other.rx for other in runs):
            raise ValueError(
                f"{run.folder.path} does not say where its receiver stood; "
                f"run `{run.folder.command('tracks')} --rx LAT LON HEIGHT`"
            )
    return runs


def _shared_span_s(plan: FusionPlan, readers: Sequence[StageReader]) -> float:
    """The time that the runs cover. Refuses one that overlaps none of the others."""
    spans = {}
    for k, feed in plan.numbers.items():
        count = readers[k].count("scans")
        if not count:
            raise ValueError(f"{readers[k].path} holds no scan; make it again")
        ends = (readers[k].read("scans", row, row + 1)["time_s"][0] for row in (0, count - 1))
        spans[feed] = [float(end) + plan.starts_s[feed] for end in ends]
    for feed, (first_s, last_s) in spans.items():
        others = [span for other, span in spans.items() if other != feed]
        gap_s = min((max(begin - last_s, first_s - end) for begin, end in others), default=0.0)
        if gap_s > plan.feeds[feed].step_s:
            raise ValueError(
                f"{plan.runs[feed].folder.path} lies {gap_s:.0f} s apart from the other runs, "
                "so they saw no aircraft together; check its start time, and that it is in UTC"
            )
    first_s, last_s = (
        min(span[0] for span in spans.values()),
        max(span[1] for span in spans.values()),
    )
    return last_s - first_s + plan.feeds[0].step_s


def _timed(k: int, reader: StageReader, start_s: float) -> Iterator[tuple[float, int, Scan]]:
    return ((scan.time_s + start_s, k, scan) for scan in read_scans(reader))
