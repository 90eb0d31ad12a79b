"""One stage at a time, over a run folder, through the same chain as a whole run."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from pipeline.console.progress import with_progress
from pipeline.radar.chain import Chain
from pipeline.radar.layout import SourceLayout
from pipeline.radar.origin import lay_out, origin_of, reopen
from pipeline.radar.window import SampleWindow
from pipeline.runs.diagnosis import draw_and_diagnose
from pipeline.runs.planning import latest_header, plan_work, stored_config
from pipeline.runs.storing import cut, process, restored
from pipeline.runs.summary import RadarSummary
from pipeline.settings.base import keys_of
from pipeline.settings.config import Config
from pipeline.settings.radar import PaceSettings, ReplaySettings, ThreadSettings
from pipeline.settings.shared import ArraySettings, SiteSettings
from pipeline.settings.stages import settings_before
from pipeline.sources.opening import open_source
from pipeline.tracks import track_header, write_tracks
from pipeline.tracks.importing import check_range_rates
from recordings.radar_facts import Origin
from recordings.radar_tables import Scan, read_scans
from recordings.run_folder import RunFolder
from recordings.site_rows import CompactFacts
from recordings.stages import RADAR_STAGES, STAGES, TRACK_STAGE, StageSpec

logger = logging.getLogger(__name__)


def run_replay(
    paths: Sequence[Path], folder: RunFolder, config: Config, *, force: bool = False
) -> RadarSummary:
    """Store a recording's aligned intervals."""
    with folder.writing(), open_source(paths, config, force=force) as source:
        window = SampleWindow(source)
        layout = lay_out(window, config, origin_of(paths, config))
        chain = Chain(layout, config, "iq")
        folder.claim(layout.source, force=force)
        summary = RadarSummary.of(chain.header, live=config[PaceSettings].realtime)
        done = process(cut(layout, window), chain, ["iq"], folder, summary, config[ThreadSettings])
        deque(done, maxlen=0)
        folder.drop_stations()
        folder.drop_foreign(layout.source)
    return _with_next(summary, folder, STAGES["iq"])


def run_stage(folder: RunFolder, spec: StageSpec, config: Config) -> RadarSummary:
    """Make one stage's file from the earlier ones.

    An input that was not kept is worked out again from the recording. If `config` changes an
    earlier stage's setting, that stage's file is made again too.
    """
    with folder.rewriting():
        return _run_stage(folder, spec, config)


def _run_stage(folder: RunFolder, spec: StageSpec, config: Config) -> RadarSummary:
    latest = latest_header(folder, spec)
    layout, config = SourceLayout.of(latest), config.over(stored_config(latest, spec))
    with ExitStack() as stack:
        window = None
        if config[ReplaySettings] != layout.settings:
            window = SampleWindow(stack.enter_context(reopen(layout)))
            layout = _lay_out_again(layout, window, config)
        chain = Chain(layout, config, spec.file)
        work = plan_work(folder, chain, spec)
        if work.inputs:
            readers = [stack.enter_context(folder.open(file)) for file in work.inputs]
            intervals = with_progress(restored(chain, readers), "Intervals", layout.count())
        else:
            logger.info(
                "Reading %s again, for the stages before this one.", layout.facts.description
            )
            intervals = cut(layout, window or SampleWindow(stack.enter_context(reopen(layout))))
        summary, threads = RadarSummary.of(chain.headers[spec.file]), config[ThreadSettings]
        deque(process(intervals, chain, work.keep, folder, summary, threads, work.todo), maxlen=0)
    if spec.file == "hits":
        with folder.open("hits") as reader:
            summary.n_hits = reader.count("hits")
    return _with_next(summary, folder, spec)


def run_tracker(folder: RunFolder, config: Config) -> RadarSummary:
    """Track a run's detections, after making them again if `config` changes how they are made."""
    with folder.rewriting():
        return _run_tracker(folder, config)


def _run_tracker(folder: RunFolder, config: Config) -> RadarSummary:
    earlier = settings_before(TRACK_STAGE)
    if config.stated & keys_of(*earlier):
        latest = latest_header(folder, TRACK_STAGE)
        stored = stored_config(latest, TRACK_STAGE)
        wanted = Config.parse(config, [*earlier, ThreadSettings]).over(stored)
        array_then = {key: latest.settings.get(key) for key in stored.by_key(ArraySettings)}
        if wanted.by_key(*earlier) != stored.by_key(*earlier) | array_then:
            run_stage(folder, STAGES["detections"], wanted)
    with folder.open("detections") as reader:
        previous = folder.header("tracks")
        if previous and previous.source == reader.header.source:
            config = config.over(Config.parse(previous.settings, [SiteSettings]))
        header = track_header(reader.header, config)
        summary = RadarSummary.of(header)
        if not Origin.of(header):
            check_range_rates(reader)
        if CompactFacts.of(reader.header).compact:
            logging.getLogger(__name__).warning(
                "this run has no weak peaks, so faint tracks may be shorter than they were live; "
                "monitor keeps them with --no-compact"
            )
        scans = with_progress(read_scans(reader), "Scans", reader.count("scans"))
        tracks = write_tracks(folder.file("tracks"), header, _counted(scans, summary), live=False)
    summary.n_tracks, summary.persistent_ranges_m = tracks.n_tracks, tracks.persistent_ranges_m
    draw_and_diagnose(folder, header, summary)
    return summary


def _lay_out_again(old: SourceLayout, window: SampleWindow, config: Config) -> SourceLayout:
    """A layout with other settings, which keeps its transmitters if it keeps its carrier."""
    layout, known = lay_out(window, config, old.facts.recording), old.facts
    if layout.facts.frequency_hz != known.frequency_hz:
        return layout
    return layout.knowing(stations=known.stations, direct_paths=known.direct_paths)


def _with_next(summary: RadarSummary, folder: RunFolder, spec: StageSpec) -> RadarSummary:
    following = RADAR_STAGES[RADAR_STAGES.index(spec) + 1]
    summary.note_findings(summary.blindness())
    summary.remarks.append(f"Next: {folder.command(following.file)}")
    return summary


def _counted(scans: Iterable[Scan], summary: RadarSummary) -> Iterator[Scan]:
    for scan in scans:
        summary.add(scan.row)
        yield scan
