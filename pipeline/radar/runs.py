"""Whole runs and single stages, over a run folder. Both drive the same chain."""

import logging
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipeline.console.progress import with_progress
from pipeline.radar import chain
from pipeline.radar.band import SampleWindow
from pipeline.radar.centroid import as_scan
from pipeline.radar.cutter import Cutter
from pipeline.radar.origin import origin_of, reopen
from pipeline.radar.replay import Replay, replay_header
from pipeline.radar.stage import Interval, Stage
from pipeline.radar.summary import RadarSummary
from pipeline.radar.wrap_up import wrap_up
from pipeline.settings.base import keys_of
from pipeline.settings.radar import STAGE_SETTINGS, KeepSettings, ThreadSettings, settings_before
from pipeline.sources.opening import open_source
from pipeline.tracks import track_header, write_tracks
from recordings.radar_tables import Scan, read_scans
from recordings.run_folder import RunFolder
from recordings.stage_file import Header

if TYPE_CHECKING:
    from pipeline.inspection import FirstSeconds

logger = logging.getLogger(__name__)


def run_radar(
    paths: Sequence[Path], folder: RunFolder, given: Mapping[str, Any], *, force: bool = False
) -> RadarSummary:
    """Take a recording, or the receiver that `given` names, through every stage."""
    asked = KeepSettings.pick(given).keep or ()
    live = bool(given.get("device") or given.get("realtime"))
    with open_source(paths, given, force=force) as source:
        opening = None
        if given.get("device"):
            from pipeline.inspection import FirstSeconds

            opening = FirstSeconds(source)
        window = SampleWindow(opening or source)
        stages = chain.build_stages(replay_header(window, given, origin_of(paths, given)), given)
        keep = [name for name in stages if name in (*chain.ALWAYS_KEPT, *asked) or "all" in asked]
        header = track_header(stages["detections"].header, given)
        folder.claim(header.source, force=force)
        summary = RadarSummary(header.meta, live, n_detections=0)
        if live:  # the new files take their places at once, and older ones would make them stale
            folder.drop(_outdated(folder, header, keep))
        done = _process(_cut(stages, window), stages.values(), keep, folder, summary, given)
        with closing(done):
            finish_run(done, folder, header, keep, summary, opening)
    return summary


def finish_run(
    intervals: Iterable[Interval],
    folder: RunFolder,
    header: Header,
    keep: Sequence[str],
    summary: RadarSummary,
    opening: "FirstSeconds | None" = None,
) -> None:
    """Track a whole run's intervals, clear away what they replace, and draw them."""
    tracks = write_tracks(folder.file("tracks"), header, map(as_scan, intervals), live=summary.live)
    summary.n_tracks = tracks.n_tracks
    folder.drop(_outdated(folder, header, keep))
    folder.drop_foreign(header.source)
    wrap_up(folder, header, summary, opening.kept() if opening else None)


def run_replay(
    paths: Sequence[Path], folder: RunFolder, given: Mapping[str, Any], *, force: bool = False
) -> RadarSummary:
    """Store a recording's aligned intervals."""
    with open_source(paths, given, force=force) as source:
        window = SampleWindow(source)
        replay = Replay(replay_header(window, given, origin_of(paths, given)))
        replay.check_size()
        folder.claim(replay.header.source, force=force)
        summary = RadarSummary(replay.header.meta, live=bool(given.get("realtime")))
        intervals = _cut({"iq": replay}, window)
        for _ in _process(intervals, [replay], ["iq"], folder, summary, given):
            pass
    folder.drop_foreign(replay.header.source)
    return _with_next(summary, folder, replay.name)


def run_stage(folder: RunFolder, name: str, given: Mapping[str, Any]) -> RadarSummary:
    """Make one stage's file from the earlier ones.

    An input that was not kept is worked out again from the recording. If `given` changes an earlier
    stage's setting, that stage's file is made again too.
    """
    base = _latest_settings(folder, name)
    given = _keys_before(base.settings, name) | dict(given)
    with ExitStack() as stack:
        header, window = _iq_header(base), None
        if _checked(header.settings, given) != header.settings:
            window = SampleWindow(stack.enter_context(reopen(base)))
            header = replay_header(window, given, base.meta["recording"])
        stages = chain.build_stages(header, given)
        todo, stored = _plan(folder, stages, name)
        keep = [s.name for s in todo if s.name in (name, "display") or folder.file(s.name).exists()]
        if todo[0].name == "iq":
            logger.info(
                "Reading %s again, for the stages before this one.", base.meta["description"]
            )
            intervals = _cut(stages, window or SampleWindow(stack.enter_context(reopen(base))))
        else:
            streams = [stages[n].restore(stack.enter_context(folder.open(n))) for n in stored]
            intervals = with_progress(_merged(streams), "Intervals", Replay(header).count())
        summary = RadarSummary(header.meta, n_detections=0 if name == "detections" else None)
        for _ in _process(intervals, todo, keep, folder, summary, given):
            pass
    if name == "hits":
        with folder.open(name) as reader:
            summary.n_hits = reader.count("hits")
    return _with_next(summary, folder, name)


def run_tracker(folder: RunFolder, given: Mapping[str, Any]) -> RadarSummary:
    """Track a run's detections, after making them again if `given` changes how they are made."""
    if earlier := _keys_before(given, "tracks"):
        base = _latest_settings(folder, "tracks")
        if any(base.settings.get(key) != value for key, value in _checked(earlier, given).items()):
            run_stage(folder, "detections", _keys_before(base.settings, "tracks") | earlier)
    with folder.open("detections") as reader:
        previous = folder.header("tracks")
        site = {key: previous.settings.get(key) for key in ("rx", "tx")} if previous else {}
        if previous and previous.source != reader.header.source:
            site = {}
        header = track_header(reader.header, site | dict(given))
        summary = RadarSummary(header.meta, n_detections=0)
        scans = with_progress(read_scans(reader), "Scans", reader.count("scans"))
        tracks = write_tracks(folder.file("tracks"), header, _counted(scans, summary), live=False)
    summary.n_tracks = tracks.n_tracks
    wrap_up(folder, header, summary)
    return summary


def _with_next(summary: RadarSummary, folder: RunFolder, name: str) -> RadarSummary:
    names = list(STAGE_SETTINGS)
    summary.notes.append(f"Next: {folder.command(names[names.index(name) + 1])}")
    return summary


def _cut(stages: Mapping[str, Stage], window: SampleWindow) -> Iterator[Interval]:
    replay = stages["iq"]
    assert isinstance(replay, Replay)
    return with_progress(Cutter(replay, window).intervals(), "Intervals", replay.count())


def _process(
    intervals: Iterable[Interval],
    stages: Iterable[Stage],
    keep: Sequence[str],
    folder: RunFolder,
    summary: RadarSummary,
    given: Mapping[str, Any],
) -> Generator[Interval, None, None]:
    stages = list(stages)
    threads = ThreadSettings.pick(given).threads or chain.default_threads()
    done = chain.transform(intervals, stages, keep, threads, live=summary.live)
    return chain.store(done, [s for s in stages if s.name in keep], folder, summary)


def _counted(scans: Iterable[Scan], summary: RadarSummary) -> Iterator[Scan]:
    for scan in scans:
        summary.add(scan.row)
        yield scan


def _merged(streams: Sequence[Iterator[Interval]]) -> Iterator[Interval]:
    for parts in zip(*streams, strict=True):
        yield Interval(parts[-1].row, {k: v for part in parts for k, v in part.arrays.items()})


def _outdated(folder: RunFolder, header: Header, keep: Sequence[str]) -> list[str]:
    """Earlier stages' files that a whole run neither rewrites nor agrees with."""
    stored = {name: folder.header(name) for name in header.lineage if name not in keep}
    return [name for name, old in stored.items() if old and old.identity != header.lineage[name]]


def _keys_before(values: Mapping[str, Any], name: str) -> dict[str, Any]:
    """The values that belong to the stages before stage `name`."""
    keys = keys_of(*settings_before(name))
    return {key: value for key, value in values.items() if key in keys}


def _checked(keys: Iterable[str], given: Mapping[str, Any]) -> dict[str, Any]:
    """The values of `keys` in `given`, parsed as a header stores them."""
    groups = settings_before("tracks")
    parsed = {key: value for group in groups for key, value in group.pick(given).by_key().items()}
    return {key: parsed[key] for key in keys if key in parsed}


def _latest_settings(folder: RunFolder, name: str) -> Header:
    """The header that says how the stages before `name` were last run."""
    folder.require_folder()
    names = list(STAGE_SETTINGS)
    earlier = [n for n in names[: names.index(name)] if folder.file(n).exists()]
    if earlier:
        folder.open(earlier[-1]).close()  # refuses a stale or damaged input
    current = [folder.header(n) for n in (*names[:-1], "display") if folder.has(n)]
    headers = [header for header in current if header and "recording" in header.meta]
    if not headers and folder.file("detections").exists():
        raise ValueError(
            f"{folder.path} holds imported detections and no samples; "
            f"go on with `{folder.command('tracks')}`, with the tracker's flags alone"
        )
    if not headers:
        raise ValueError(f"{folder.path} has no iq yet; run `{folder.command('iq')}`")
    return max(headers, key=lambda header: len(header.lineage) + (header.stage != "display"))


def _iq_header(base: Header) -> Header:
    settings = _keys_before(base.settings, "cancelled")
    return replace(base, stage="iq", lineage={}, settings=settings)


def _plan(
    folder: RunFolder, stages: Mapping[str, Stage], name: str
) -> tuple[list[Stage], list[str]]:
    """The fewest stages that lead to `name`, and the stored ones that they read."""

    def is_stored(stage: str) -> bool:
        header = folder.header(stage)
        return header is not None and header.identity == stages[stage].header.identity

    order = [n for n in stages if n != "display"]
    todo = [name]
    while True:
        inputs = [n for n in order if n not in todo and any(n in stages[t].needs for t in todo)]
        if all(map(is_stored, inputs)):
            break
        todo.insert(0, order[order.index(todo[0]) - 1])
    if "maps" in todo and (name == "maps" or not is_stored("display")):
        todo.insert(todo.index("maps") + 1, "display")
    return [stages[n] for n in todo], inputs
