"""A whole run: from a source, through every stage, to tracks."""

from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path

from pipeline.inspection.excerpts import FirstSeconds
from pipeline.radar.chain import Chain
from pipeline.radar.cutter import Cutter
from pipeline.radar.interval import Interval
from pipeline.radar.origin import lay_out, origin_of
from pipeline.radar.window import SampleWindow
from pipeline.runs.diagnosis import draw_and_diagnose
from pipeline.runs.planning import kept_files, outdated
from pipeline.runs.storing import cut, process
from pipeline.runs.summary import RadarSummary
from pipeline.settings.base import keys_of
from pipeline.settings.config import Config
from pipeline.settings.devices import DeviceSettings
from pipeline.settings.fusion import FusionSettings
from pipeline.settings.radar import PaceSettings, ThreadSettings
from pipeline.sources.opening import open_source
from pipeline.tracks.stage import track_header, writing_tracks
from pipeline.watch.watching import UNWATCHED, Watch, watching_run
from recordings.run_folder import RunFolder
from recordings.source import Source
from recordings.stage_file import Header


def run_radar(
    what: Sequence[Path] | Source, folder: RunFolder, config: Config, *, force: bool = False
) -> RadarSummary:
    """Take a source through every stage, under a `config` of `RUN_SETTINGS`.

    `what` is a recording's files, an open source, or nothing for the receiver that `config` names.
    """
    if stated := sorted(config.stated & keys_of(FusionSettings)):
        raise ValueError(f"--{stated[0].replace('_', '-')} is for fusing; add --stations FILE")
    paths = () if isinstance(what, Source) else what
    device = config[DeviceSettings].device
    live = bool(device or config[PaceSettings].realtime)
    with (
        folder.writing(),
        what if isinstance(what, Source) else open_source(paths, config, force=force) as source,
    ):
        opening = FirstSeconds(source) if device else None
        window = SampleWindow(opening or source)
        layout = lay_out(window, config, origin_of(paths, config))
        chain = Chain(layout, config)
        keep = kept_files(chain, config)
        header = track_header(chain.header, config)
        folder.claim(header.source, force=force)
        summary = RadarSummary.of(header, live=live)
        if live:  # the new files take their places at once, and older ones would make them stale
            folder.drop(outdated(folder, header, keep))
            folder.drop_stations()
        intervals = Cutter(layout, window).intervals() if live else cut(layout, window)
        done = process(intervals, chain, keep, folder, summary, config[ThreadSettings])
        with watching_run(source, folder.path) as watch, closing(done):
            watch.follow_radar(layout, config)
            track_run(done, folder, header, keep, summary, watch)
        unfiled = opening.kept() if opening else source
        draw_and_diagnose(folder, header, summary, None if paths else unfiled)
    return summary


def track_run(
    intervals: Iterable[Interval],
    folder: RunFolder,
    header: Header,
    keep: Sequence[str],
    summary: RadarSummary,
    watch: Watch = UNWATCHED,
) -> None:
    """Track a whole run's intervals, and clear away what they replace."""
    with writing_tracks(folder.file("tracks"), header, live=summary.live) as writer:
        for scan in (interval.as_scan() for interval in intervals):
            watch.add_scan(scan, writer.add(scan))
    tracks = writer.summary
    summary.n_tracks, summary.persistent_ranges_m = tracks.n_tracks, tracks.persistent_ranges_m
    folder.drop(outdated(folder, header, keep))
    folder.drop_stations()
    folder.drop_foreign(header.source)
