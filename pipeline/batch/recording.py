"""One recording of a batch: its parts, and the run that they are joined into."""

import math
import shutil
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from pipeline.batch import parts
from pipeline.radar import chain
from pipeline.radar.band import SampleWindow
from pipeline.radar.origin import origin_of
from pipeline.radar.replay import Replay, replay_header
from pipeline.radar.runs import finish_run
from pipeline.radar.summary import RadarSummary
from pipeline.settings.batch import BatchSettings
from pipeline.sources.opening import open_source
from pipeline.tracks import track_header
from recordings.run_folder import RunFolder
from recordings.stage_file import Header


class Recording:
    """Finished parts wait in the run's ``batch-parts`` folder, so that a batch can resume."""

    def __init__(
        self, paths: Sequence[Path], folder: RunFolder, given: Mapping[str, Any], *, force: bool
    ) -> None:
        with open_source(paths, given) as source:
            iq = replay_header(SampleWindow(source), given, origin_of(paths, given))
        self.folder, self._stages = folder, chain.build_stages(iq, given)
        self._tracks = track_header(self._stages["detections"].header, given)
        folder.claim(iq.source, force=force)
        size = max(round(BatchSettings.pick(given).split_s / iq.meta["step_s"]), 1)
        firsts = range(0, Replay(iq).count() or 1, size)
        stops = [*firsts[1:], math.inf]
        self.parts = [
            parts.Part(iq, dict(given), *span) for span in zip(firsts, stops, strict=True)
        ]

    def is_finished(self) -> bool:
        """Whether the run already holds the tracks that these settings give."""
        header = self.folder.header("tracks")
        same = header is not None and header.identity == self._tracks.identity
        return same and all(map(self.folder.has, ("tracks", *chain.ALWAYS_KEPT)))

    def missing(self) -> list[parts.Part]:
        """The parts that are still to be done."""
        return [p for p in self.parts if not parts.saved_locks(self._path(p), self._header(p))]

    def keep(self, part: parts.Part, done: parts.Done | str) -> None:
        """Store what a worker made of a part, or raise its error."""
        if isinstance(done, str):
            raise ValueError(done)
        self._path(part).parent.mkdir(exist_ok=True)
        levels = self._stages["display"].tables["levels"]
        parts.save(self._path(part), self._header(part), levels, done)

    def join(self) -> RadarSummary:
        """Track through all the parts as one stream, and clear them away."""
        self._mend_joins()
        summary = RadarSummary(self._tracks.meta, n_detections=0)
        intervals = (interval for part in self.parts for interval in parts.load(self._path(part)))
        kept = [self._stages[name] for name in chain.ALWAYS_KEPT]
        with closing(chain.store(intervals, kept, self.folder, summary)) as stored:
            finish_run(stored, self.folder, self._tracks, chain.ALWAYS_KEPT, summary)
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
        return self._stages["detections"].header.derive(
            "part", {"span": [part.first, str(part.stop)]}
        )
