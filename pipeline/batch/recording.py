"""One recording of a batch: its parts, and the run that they are joined into."""

import math
import shutil
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from pipeline.batch import parts
from pipeline.radar.chain import ALWAYS_KEPT, Chain
from pipeline.radar.origin import lay_out, origin_of
from pipeline.radar.window import SampleWindow
from pipeline.runs.diagnosis import draw_and_diagnose
from pipeline.runs.storing import store
from pipeline.runs.summary import RadarSummary
from pipeline.runs.whole import track_run
from pipeline.settings.batch import BatchSettings
from pipeline.settings.config import Config
from pipeline.sources.opening import open_source
from pipeline.tracks import track_header
from recordings.run_folder import RunFolder
from recordings.stage_file import Header


class SplitRecording:
    """Finished parts wait in the run's ``batch-parts`` folder, so that a batch can resume."""

    def __init__(
        self, paths: Sequence[Path], folder: RunFolder, config: Config, *, force: bool
    ) -> None:
        with open_source(paths, config) as source:
            layout = lay_out(SampleWindow(source), config, origin_of(paths, config))
        self.folder, self._chain = folder, Chain(layout, config)
        self._tracks = track_header(self._chain.header, config)
        self._force = force
        size = max(round(config[BatchSettings].split_s / layout.facts.step_s), 1)
        firsts = range(0, layout.count() or 1, size)
        spans = zip(firsts, [*firsts[1:], math.inf], strict=True)
        self.parts = [parts.Part(layout.header, config, *span) for span in spans]

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Be the run's only writer, unless it has another or holds another source's results."""
        with self.folder.writing():
            self.folder.claim(self._tracks.source, force=self._force)
            yield

    def is_finished(self) -> bool:
        """Whether the run already holds the tracks that these settings give."""
        header = self.folder.header("tracks")
        same = header is not None and header.identity == self._tracks.identity
        return same and all(map(self.folder.has_whole, ("tracks", *ALWAYS_KEPT)))

    def missing(self) -> list[parts.Part]:
        """The parts that are still to be done."""
        return [p for p in self.parts if not parts.saved_locks(self._path(p), self._header(p))]

    def keep(self, part: parts.Part, done: parts.PartResult | str) -> None:
        """Store what a worker made of a part, or raise its error."""
        if isinstance(done, str):
            raise ValueError(done)
        self._path(part).parent.mkdir(exist_ok=True)
        levels = self._chain.stages["display"].tables["levels"]
        parts.save(self._path(part), self._header(part), levels, done)

    def join(self) -> RadarSummary:
        """Track through all the parts as one stream, and clear them away."""
        self._mend_joins()
        summary = RadarSummary.of(self._tracks)
        intervals = (interval for part in self.parts for interval in parts.load(self._path(part)))
        with closing(store(intervals, self._chain, ALWAYS_KEPT, self.folder, summary)) as stored:
            track_run(stored, self.folder, self._tracks, ALWAYS_KEPT, summary)
        draw_and_diagnose(self.folder, self._tracks, summary)
        shutil.rmtree(self._path(self.parts[0]).parent)
        return summary

    def _mend_joins(self) -> None:
        """Do a part again if it did not begin in the state in which its forerunner ended."""
        expected = None
        for part in self.parts:
            locks = parts.saved_locks(self._path(part), self._header(part))
            if locks is None or expected not in (None, locks[0]):
                done = parts.process(replace(part, locks=expected))
                self.keep(part, done)
                assert not isinstance(done, str)
                locks = done.entry, done.exit
            expected = locks[1]

    def _path(self, part: parts.Part) -> Path:
        return self.folder.path / "batch-parts" / f"{part.first:09}.h5"

    def _header(self, part: parts.Part) -> Header:
        return self._chain.header.derive("part", {"span": [part.first, str(part.stop)]})
