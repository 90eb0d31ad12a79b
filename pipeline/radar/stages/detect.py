"""Detect: the map's cells that stand above their local noise."""

from collections.abc import Callable

import numpy as np

from dsp.cfar import HIT
from dsp.radar.mapping import HitFinder
from pipeline.radar.interval import Interval, made
from pipeline.radar.stage import Setup, Stage, Workspace
from pipeline.settings.radar import DetectSettings
from recordings.stage_file import RowWriter, StageReader, Table
from recordings.stages import StageSpec


class Detect(Stage):
    """Runs the CFAR. Its file holds every interval's hits end to end, and their counts."""

    def __init__(self, spec: StageSpec, setup: Setup) -> None:
        super().__init__(spec, setup)
        self._find = HitFinder(setup.plan, setup.detector(setup.config[DetectSettings].pfa))
        self.tables = {
            "hits": Table(HIT, units="map indices; ratios to the noise floor"),
            "hit_counts": Table("i8", units="hits in each scan"),
        }

    def __call__(self, interval: Interval, workspace: Workspace) -> None:
        interval.hits = self._find(made(interval.maps))

    def store(self, writer: RowWriter, interval: Interval) -> None:
        hits = np.empty(0, HIT) if interval.hits is None else interval.hits
        writer.append("hits", hits)
        writer.append("hit_counts", np.array([len(hits)]))
        writer.append("scans", interval.row)

    def restorer(self, reader: StageReader) -> Callable[[Interval], None]:
        counts, first = (count for piece in reader.pieces("hit_counts") for count in piece), 0

        def restore(interval: Interval) -> None:
            nonlocal first
            interval.hits = reader.read("hits", first, first + int(next(counts)))
            first += len(interval.hits)

        return restore
