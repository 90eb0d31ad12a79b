"""Hand out the parts of many recordings, and finish each recording as its last part arrives."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from pipeline.batch.parts import Part, PartResult, process
from pipeline.batch.recording import SplitRecording
from pipeline.console.errors import one_line
from pipeline.console.progress import with_progress
from pipeline.runs.summary import RadarSummary
from pipeline.settings.batch import BatchSettings
from pipeline.settings.config import Config, ConfigLike
from pipeline.settings.stages import PROCESSING_SETTINGS
from pipeline.settings.workers import WorkerSettings
from pipeline.workers.processes import parallel_map
from recordings.atomic import NO_ROOM
from recordings.run_folder import RunFolder


@dataclass(frozen=True, slots=True)
class BatchOutcome:
    """What became of one recording: a `summary`, an `error`, or neither if it was done before."""

    source: Path
    run: Path
    summary: RadarSummary | None = None
    error: str | None = None


def run_batch(
    paths: Sequence[Path], folder: Path, given: ConfigLike, *, force: bool = False
) -> Iterator[BatchOutcome]:
    """Make a run in `folder` for each recording, and yield the outcomes as they are known."""
    config = Config.parse(given, [BatchSettings, WorkerSettings, *PROCESSING_SETTINGS])
    todo: list[tuple[Path, SplitRecording, list[Part]]] = []
    for files, name in _named(paths, config[BatchSettings].files_each):
        try:
            recording = SplitRecording(files, RunFolder(folder / name), config, force=force)
            with recording.claimed():
                missing = None if recording.is_finished() else recording.missing()
        except (OSError, ValueError) as error:
            yield BatchOutcome(files[0], folder / name, error=one_line(error))
            continue
        if missing is None:
            yield BatchOutcome(files[0], folder / name)
        else:
            todo.append((files[0], recording, missing))
    everything = [part for _, _, missing in todo for part in missing]
    with closing(parallel_map(process, everything, config[WorkerSettings])) as done:
        results = with_progress(done, "Parts", len(everything))
        for source, recording, missing in todo:
            arriving = zip(missing, results, strict=False)
            outcome = _finish(source, recording, arriving)
            deque(arriving, maxlen=0)  # those of a recording that was refused
            yield outcome
        deque(results, maxlen=0)  # lets the bar and the workers end


def _finish(
    source: Path, recording: SplitRecording, arriving: Iterator[tuple[Part, PartResult | str]]
) -> BatchOutcome:
    """Keep and join a recording's parts. Runs are held one by one, as there may be thousands."""
    run = recording.folder.path
    errors: list[str] = []
    with ExitStack() as held:
        with _noting(errors):
            held.enter_context(recording.claimed())
        if not errors:
            for part, result in arriving:
                with _noting(errors):
                    recording.keep(part, result)
        if not errors:
            with _noting(errors):
                return BatchOutcome(source, run, recording.join())
    return BatchOutcome(source, run, error=errors[0])


@contextmanager
def _noting(errors: list[str]) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        if getattr(error, "errno", None) in NO_ROOM:
            raise  # every other recording would fail too
        errors.append(one_line(error))


def _named(paths: Sequence[Path], files_each: int) -> list[tuple[Sequence[Path], str]]:
    """Each recording's files, and its run's name: the file's, with its folder's if need be."""
    listed = set(paths)  # a wildcard catches both halves of a SigMF recording
    paths = [
        path
        for path in dict.fromkeys(paths)
        if path.suffix != ".sigmf-data" or path.with_suffix(".sigmf-meta") not in listed
    ]
    if len(paths) % files_each:
        raise ValueError(
            f"{len(paths)} files do not make whole recordings of {files_each}; check --files-each"
        )
    groups = [paths[i : i + files_each] for i in range(0, len(paths), files_each)]
    firsts = [files[0].absolute() for files in groups]
    stems = Counter(path.stem.lower() for path in firsts)
    names = [
        path.stem if stems[path.stem.lower()] == 1 else f"{path.parent.name}-{path.name}"
        for path in firsts
    ]
    name, count = Counter(map(str.lower, names)).most_common(1)[0]
    if count > 1:
        raise ValueError(
            f"two recordings would share the run {name}; rename one, or batch them apart"
        )
    return list(zip(groups, names, strict=True))
