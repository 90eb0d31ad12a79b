"""Hand out the parts of many recordings, and finish each recording as its last part arrives."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from pipeline.batch.parts import Part, process
from pipeline.batch.recording import SplitRecording
from pipeline.console.errors import one_line
from pipeline.console.progress import with_progress
from pipeline.runs.summary import RadarSummary
from pipeline.settings.batch import BatchSettings
from pipeline.settings.config import Config, ConfigLike
from pipeline.settings.stages import PROCESSING_SETTINGS
from pipeline.settings.workers import WorkerSettings
from pipeline.workers.processes import parallel_map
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
        except (OSError, ValueError) as error:
            yield BatchOutcome(files[0], folder / name, error=one_line(error))
            continue
        if recording.is_finished():
            yield BatchOutcome(files[0], folder / name)
        else:
            todo.append((files[0], recording, recording.missing()))
    everything = [part for _, _, missing in todo for part in missing]
    with closing(parallel_map(process, everything, config[WorkerSettings])) as done:
        results = with_progress(done, "Parts", len(everything))
        for source, recording, missing in todo:
            errors = []
            for part, result in zip(missing, results, strict=False):
                try:
                    recording.keep(part, result)
                except (OSError, ValueError) as error:
                    errors.append(one_line(error))
            yield _finish(source, recording, errors)
        deque(results, maxlen=0)  # lets the bar and the workers end


def _finish(source: Path, recording: SplitRecording, errors: list[str]) -> BatchOutcome:
    if not errors:
        try:
            return BatchOutcome(source, recording.folder.path, recording.join())
        except (OSError, ValueError) as error:
            errors.append(one_line(error))
    return BatchOutcome(source, recording.folder.path, error=errors[0])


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
