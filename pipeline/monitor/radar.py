"""The radar path of one connection: one station or several, from samples to a journal."""

import logging
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.fusion.plan import FusedRun, FusionPlan
from pipeline.fusion.stage import Fusion
from pipeline.monitor.journal import Journal
from pipeline.monitor.messages import Outcome
from pipeline.radar.carriers import Carrier
from pipeline.radar.chain import Chain
from pipeline.radar.cutter import Cutter
from pipeline.radar.interval import Interval
from pipeline.radar.layout import SourceLayout
from pipeline.radar.origin import lay_out, origin_of
from pipeline.radar.shared_cutter import Round, SharedCutter
from pipeline.radar.window import SampleWindow
from pipeline.runs.planning import kept_files
from pipeline.runs.stations import finished_rounds, for_fusion, listed_in, plan_carriers
from pipeline.settings.config import Config
from pipeline.settings.monitor import MonitorSettings
from pipeline.settings.radar import StationSettings, ThreadSettings
from pipeline.tracks.stage import TrackWriter, track_header
from pipeline.watch.watching import UNWATCHED, Watch
from pipeline.workers.threads import default_threads
from recordings.aircraft_tables import AIRCRAFT_TABLES
from recordings.radar_tables import Status
from recordings.run_folder import RunFolder
from recordings.site_rows import CompactWriter, compact_layout
from recordings.source import Source
from recordings.stage_file import RowWriter
from recordings.stations import megahertz
from recordings.track_tables import TRACK_TABLES

_log = logging.getLogger(__name__)

_RUN = RunFolder(Path())  # whichever is being written


class _Station:
    """A station's chain and tracker, and its files in the journal."""

    def __init__(
        self, layout: SourceLayout, folder: RunFolder, config: Config, journal: Journal
    ) -> None:
        self.folder, self.chain, self._journal = folder, Chain(layout, config), journal
        self.keep = kept_files(self.chain, config)
        self.header = track_header(self.chain.header, config)
        tracked = journal.add(folder.path, self.header, TRACK_TABLES)
        self.tracks = TrackWriter(tracked, self.header, live=True)
        self._outputs: dict[str, RowWriter] = {}
        compact = config[MonitorSettings].compact
        for file in self.keep:
            own = self.chain.headers[file], self.chain.stages[file].file_tables()
            own = compact_layout(*own) if compact else own
            output = journal.add(folder.path, *own, is_map=file != "detections")
            self._outputs[file] = CompactWriter(output) if compact else output

    def take(self, interval: Interval) -> NDArray[Any]:
        """Store and track a finished interval. Returns its track rows, with the SITE's ids."""
        for file, output in self._outputs.items():
            self.chain.stages[file].store(output, interval)
        rows = self.tracks.add(interval.as_scan()).copy()
        rows["track_id"] += (self._journal.first_id or 1) - 1
        return rows


@dataclass(frozen=True, slots=True)
class _Band:
    stations: Sequence[_Station]
    rounds: Generator[Round, None, None]
    carriers: Sequence[Carrier] = ()
    fusion: Fusion | None = None


def radar_outcomes(
    source: Source, config: Config, journal: Journal, watch: Watch = UNWATCHED
) -> Generator[Outcome, None, None]:
    """Put each interval's rows in the journal, and then yield what it gave.

    However it ends, the rows that were held back are left in the journal.
    """
    several = config[StationSettings].stations is not None
    band = (_several if several else _one)(SampleWindow(source), config, journal)
    layout = band.stations[0].chain.setup.layout
    half_s = layout.facts.cpi_s / 2
    if several:
        watch.follow_stations(band.carriers, config)
    else:
        watch.follow_radar(layout, config)
    try:
        with closing(band.rounds):
            for intervals in band.rounds:
                n_tracks = 0
                for index, interval in enumerate(intervals):
                    rows = band.stations[index].take(interval)
                    watch.add_scan(interval.as_scan(), rows, index)
                    n_tracks += len(np.unique(rows["track_id"]))
                if band.fusion:
                    for index, carrier in enumerate(band.carriers):
                        band.fusion.add(index, for_fusion(carrier, intervals[index]))
                yield _outcome(intervals, half_s, n_tracks)
    finally:
        for station in band.stations:
            station.tracks.finish()
        if band.fusion:
            band.fusion.finish()


def _one(window: SampleWindow, config: Config, journal: Journal) -> _Band:
    layout = lay_out(window, config, origin_of((), config))
    station = _Station(layout, _RUN, config, journal)
    threads = config[ThreadSettings].threads or default_threads()

    def rounds() -> Generator[Round, None, None]:
        cut = Cutter(layout, window).intervals()
        with closing(
            station.chain.transform(cut, station.keep, threads=threads, live=True)
        ) as done:
            yield from ([interval] for interval in done)

    return _Band([station], rounds())


def _several(window: SampleWindow, config: Config, journal: Journal) -> _Band:
    listed = listed_in(config)
    plan = plan_carriers(window, listed, config, origin_of((), config))
    stations = [_Station(c.layout, _RUN.station(c.name), config, journal) for c in plan.carriers]
    carriers = ", ".join(megahertz(c.layout.facts.frequency_hz) for c in plan.carriers)
    outside = ", ".join(station.name for station in plan.outside)
    _log.info(f"Using {carriers}" + f"; outside the band: {outside}" * bool(outside))
    workers = [station.chain.worker(station.keep) for station in stations]
    rounds = finished_rounds(SharedCutter(plan.carriers, window), workers, config, live=True)
    return _Band(stations, rounds, plan.carriers, _fusion(stations, config, journal))


def _fusion(stations: Sequence[_Station], config: Config, journal: Journal) -> Fusion | None:
    plan = FusionPlan(_RUN, [FusedRun.of(each.folder, each.header) for each in stations], config)
    if plan.refusal:
        why = plan.refusal.partition(";")[0]
        _log.warning(
            f"no aircraft are placed, since {why}; they need --rx, and masts in --stations"
        )
        return None
    return Fusion(plan, journal.add(_RUN.path, plan.header(), AIRCRAFT_TABLES), live=True)


def _outcome(intervals: Round, half_s: float, n_tracks: int) -> Outcome:
    rows = np.concatenate([interval.row for interval in intervals])
    return Outcome(
        start_s=float(rows["time_s"][0]) - half_s,
        end_s=float(rows["time_s"][0]) + half_s,
        skipped=all(interval.skipped for interval in intervals),
        locked=bool(rows["status"].min() <= Status.HELD),
        n_found=int(rows["n_detections"].sum()),
        n_tracks=n_tracks,
    )
