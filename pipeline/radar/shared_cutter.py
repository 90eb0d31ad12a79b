"""Cut a source once for several stations, which share its offset and its clock."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from dsp.clock.correction import margin_of
from dsp.shared_aligner import SharedAligner, StationPair
from dsp.splitter import Splitter
from pipeline.radar.carriers import Carrier
from pipeline.radar.cutter import Cutter, RangeZeros, first_lock
from pipeline.radar.interval import Interval, made
from pipeline.radar.window import SampleWindow
from recordings.radar_tables import Status

#: One interval of each station, over the same samples.
Round = list[Interval]


class SharedCutter(Cutter):
    """Gives every station the same intervals, and skips one for all of them or for none."""

    def __init__(self, carriers: Sequence[Carrier], window: SampleWindow) -> None:
        layouts = [carrier.layout for carrier in carriers]
        super().__init__(layouts[0].knowing(direct_paths=()), window)
        ranking = sorted(range(len(carriers)), key=lambda i: -carriers[i].level_db)
        readers = [(layout.readers(window), layout.facts.frequency_hz) for layout in layouts]
        self._aligners = self._shared = [
            SharedAligner(
                [StationPair(read[0], read[place], frequency_hz) for read, frequency_hz in readers],
                ranking,
                layouts[0].max_offset,
                first_lock(layouts[0]),
            )
            for place in range(1, len(layouts[0].channels))
        ]
        self._own_zeros = [RangeZeros(layout, window) for layout in layouts]
        self._splitter = Splitter([each.band for each in layouts]) if len(layouts) > 1 else None

    def rounds(self) -> Iterator[Round]:
        """Yield the source's intervals, still with its wide blocks."""
        for shared in self.intervals():
            yield [self._own(shared, index) for index in range(len(self._own_zeros))]

    def split(self, intervals: Round) -> None:
        """Give each interval its station's samples for its wide blocks. Any thread may call it."""
        if self._splitter is None or intervals[0].skipped:
            return
        raws, n = [made(interval.raw) for interval in intervals], self._layout.shape.n_samples
        starts = zip(*(raw.starts for raw in raws), strict=True)
        spans = {
            channel: range(min(each) - margin_of(n), max(each) + n + margin_of(n))
            for channel, each in zip(self._layout.channels, starts, strict=True)
        }
        blocks = {block.first_sample: block for raw in raws for block in raw.blocks}
        narrow = self._splitter([blocks[first] for first in sorted(blocks)], spans)
        for interval, raw, stretches in zip(intervals, raws, narrow, strict=True):
            interval.raw = replace(raw, split=stretches)

    def _own(self, shared: Interval, index: int) -> Interval:
        interval = Interval(shared.row.copy())
        if shared.raw is None:
            return interval
        start, locks = shared.raw.starts[0], [each.lock_of(index) for each in self._shared]
        interval.raw = self._raw(start, self._own_zeros[index].moved(locks, start))
        interval.row["offset_samples"] = self._offsets(start, locks)[0] * self._band.factor
        if self._layout.settings.offset is None:
            checks = [aligner.check_of(index) for aligner in self._shared]
            interval.row["status"] = Status(max(check.state for check in checks))
            interval.row["coherence"] = checks[0].coherence
        return interval
