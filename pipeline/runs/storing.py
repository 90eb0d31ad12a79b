"""Run a chain over a stream of intervals, and write what is to be kept."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager

from pipeline.console.progress import with_progress
from pipeline.radar.chain import Chain
from pipeline.radar.cutter import Cutter
from pipeline.radar.interval import Interval
from pipeline.radar.layout import SourceLayout
from pipeline.radar.window import SampleWindow
from pipeline.runs.summary import RadarSummary
from pipeline.settings.radar import ThreadSettings
from pipeline.workers.threads import default_threads
from recordings.radar_tables import as_scans
from recordings.run_folder import RunFolder
from recordings.stage_file import StageReader, write_stage


def cut(layout: SourceLayout, window: SampleWindow) -> Iterator[Interval]:
    """A source's raw intervals, with a progress bar."""
    return with_progress(Cutter(layout, window).intervals(), "Intervals", layout.count())


def restored(chain: Chain, readers: Sequence[StageReader]) -> Iterator[Interval]:
    """The intervals in some stages' files, with the `SCAN` rows of the last."""
    restorers = [chain.stages[reader.header.stage].restorer(reader) for reader in readers]
    for rows in map(as_scans, readers[-1].pieces("scans")):
        for i in range(len(rows)):
            interval = Interval(rows[i : i + 1].copy())
            for restore in restorers:
                restore(interval)
            yield interval


def process(
    intervals: Iterable[Interval],
    chain: Chain,
    keep: Sequence[str],
    folder: RunFolder,
    summary: RadarSummary,
    settings: ThreadSettings,
    only: Sequence[str] | None = None,
) -> Generator[Interval, None, None]:
    """`Chain.transform`, and then `store`."""
    threads = settings.threads or default_threads()
    done = chain.transform(intervals, keep, only=only, threads=threads, live=summary.live)
    return store(done, chain, keep, folder, summary)


def store(
    intervals: Generator[Interval, None, None],
    chain: Chain,
    keep: Sequence[str],
    folder: RunFolder,
    summary: RadarSummary,
) -> Generator[Interval, None, None]:
    """Write each interval as `storing` does, and pass it on."""
    with closing(intervals), storing(chain, keep, folder, summary) as add:
        for interval in intervals:
            add(interval)
            yield interval


@contextmanager
def storing(
    chain: Chain, keep: Sequence[str], folder: RunFolder, summary: RadarSummary
) -> Iterator[Callable[[Interval], None]]:
    """Yield a function that counts an interval, and adds it to each file that `keep` names.

    Offline, the files replace their forerunners only at the end.
    """
    live, stages = summary.live, [chain.stages[file] for file in keep]

    def add(interval: Interval) -> None:
        for stage, writer in zip(stages, writers, strict=True):
            stage.store(writer, interval)
            if live:
                writer.commit()
        summary.add(interval.row)

    with ExitStack() as files:
        writers = [
            files.enter_context(
                write_stage(folder.file(file), chain.headers[file], stage.file_tables(), live=live)
            )
            for file, stage in zip(keep, stages, strict=True)
        ]
        yield add
        summary.require_some()
