"""Solve every target of a run."""

import logging
import shlex
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.console.progress import with_progress
from pipeline.console.wording import count
from pipeline.settings.config import Config, ConfigLike
from pipeline.settings.shared import SeedSettings
from pipeline.settings.tma import SeparationSettings, TmaPlotSettings, TmaSettings
from pipeline.settings.workers import WorkerSettings
from pipeline.tma.known import learn_from
from pipeline.tma.separating import Target, find_targets, owners_of, separation_lines, solve_targets
from pipeline.tma.solving import Solved, Solver
from pipeline.tma.summary import Summary
from pipeline.workers.processes import parallel_map
from recordings.bearing_tables import BearingMeta, Bearings, read_bearings
from recordings.run_folder import RunFolder
from recordings.stage_file import StageReader, write_stage
from recordings.tma_tables import LEFT_OUT, TMA_TABLES, TmaFacts, append_solution
from tracking.geodesy import LocalFrame

#: A target is solved whole, in memory, at several hundred bytes a bearing.
MAX_BEARINGS_PER_TARGET = 1_000_000
#: Less work than this is done in one process, since each worker takes seconds to start.
_WORTH_PROCESSES_S = 5.0
#: Targets are sent to workers several at a time, but in enough tasks to share them evenly.
_TARGETS_PER_TASK, _FEWEST_TASKS = 8, 16
_RESULT_SETTINGS = TmaSettings, SeparationSettings, SeedSettings
_log = logging.getLogger(__name__)


def run_tma(run: RunFolder, given: ConfigLike | None = None) -> list[str]:
    """Write a run's tma.h5 and tma.png from its bearings, and return the lines of a summary.

    `given` holds settings by configuration key, such as ``{"filter": "fix"}``.
    """
    config = Config.parse(given or {}, (*_RESULT_SETTINGS, WorkerSettings, TmaPlotSettings))
    with run.rewriting():
        return _run_tma(run, config)


def _run_tma(run: RunFolder, config: Config) -> list[str]:
    solver = Solver.from_settings(config[TmaSettings], config[SeedSettings].seed)
    plot = config[TmaPlotSettings].plot
    for flag in solver.unused_flags():
        _log.warning("%s means nothing to %s, and is ignored", flag, solver.method)
    with run.open("bearings") as reader:
        _check_sizes(reader)
        header, bearings = reader.header, read_bearings(reader)
    solver = replace(solver, sensors=bearings.meta.sensors)
    usable, named = _require_usable(run, bearings), "tracks" in header.lineage
    targets = find_targets(bearings, usable, config[SeparationSettings], named=named)
    owners, names = owners_of(targets, len(usable)), tuple(target.name for target in targets)
    shared_out = (owners[usable] == LEFT_OUT).any() or not set(names) <= set(bearings.meta.targets)
    known_path = config[TmaSettings].known
    known = learn_from(Path(known_path), targets, bearings.meta) if known_path else None
    solver = replace(solver, learnt=known.learnt if known else None)
    results = _solve_all(solver, targets, config[WorkerSettings])
    first = next(results)
    facts = TmaFacts(mode_names=first.mode_names, owner_names=names * bool(shared_out))
    header = header.derive("tma", config.by_key(*_RESULT_SETTINGS), facts.as_meta())
    summary = Summary(LocalFrame(*bearings.meta.origin) if bearings.meta.origin else None)
    with write_stage(run.file("tma"), header, TMA_TABLES) as writer:
        writer.append("owners", owners if shared_out else owners[:0])
        results = with_progress(chain([first], results), "tma", len(targets))
        for solved, target in zip(results, targets, strict=True):
            findings = (*target.findings, *solved.solution.findings)
            append_solution(writer, replace(solved.solution, findings=findings))
            summary.add(solved)
            if known:
                known.score(solved.solution)
    title = f"{solver.method}: {count(len(targets), 'target')}"
    picture = run.path / "tma.png"
    picture.unlink(missing_ok=True)  # it showed the result that has just been replaced
    if plot:
        left_out = bearings.rows[usable & (owners == LEFT_OUT)] if shared_out else None
        _draw(picture, title, summary, targets, left_out, bearings.meta)
    what = "fixes" if bearings.meta.animals or bearings.meta.grids else "tma"
    suffix = "kml" if bearings.meta.origin else "csv"
    return [
        f"Filter {title}, {usable.sum()} bearings",
        *separation_lines(targets),
        *(known.lines() if known else ()),
        *summary.lines(),
        f"Wrote {run.file('tma')}" + f" and {picture}" * plot,
        f"Next: commensal export {shlex.quote(str(run.path))} --what {what} -o {what}.{suffix}",
    ]


def _draw(
    path: Path,
    title: str,
    summary: Summary,
    targets: list[Target],
    left_out: NDArray[Any] | None,
    meta: BearingMeta,
) -> None:
    from pipeline.tma.picture import draw_tma

    shown = [solved.solution for solved in summary.kept]
    title += f", the first {len(shown)} shown" * (len(shown) < len(targets))
    own = {target.name: target.rows for target in targets}
    animals = dict(zip(meta.targets, meta.animals, strict=False))
    draw_tma(path, shown, own, summary.kept[0].mode_names, title, left_out, animals)


def _usable(rows: NDArray[Any]) -> NDArray[np.bool_]:
    needed = ("time_s", "bearing_deg", "observer_east_m", "observer_north_m")
    return np.all([np.isfinite(rows[name]) for name in needed], axis=0)


def _check_sizes(reader: StageReader) -> None:
    """Refuse a target with too many bearings, holding only a piece of the file at a time."""
    if reader.count("bearings") <= MAX_BEARINGS_PER_TARGET:
        return
    names = BearingMeta.of(reader.header).targets
    sizes = np.zeros(len(names), np.int64)
    for rows in reader.pieces("bearings"):
        np.add.at(sizes, rows["target"][_usable(rows)], 1)
    for name, size in zip(names, sizes, strict=True):
        if size > MAX_BEARINGS_PER_TARGET:
            raise ValueError(
                f"target {name} has {size:,} bearings, and tma takes up to "
                f"{MAX_BEARINGS_PER_TARGET:,} for each; split the log, or average it"
            )


def _require_usable(run: RunFolder, bearings: Bearings) -> NDArray[np.bool_]:
    whole = _usable(bearings.rows)
    if not whole.any():
        raise ValueError(
            f"{run.file('bearings')} holds no bearing with an observer position, so there is "
            "nothing to locate; measure or import the bearings again"
        )
    if not whole.all():
        _log.warning("left out %d bearings that lack a value or a position", (~whole).sum())
    return whole


def _solve_all(solver: Solver, targets: list[Target], workers: WorkerSettings) -> Iterator[Solved]:
    """The first target compiles the filter; the second shows whether processes would pay."""
    solve = partial(solve_targets, solver)
    yield from solve(targets[:1])
    started = time.perf_counter()
    second = solve(targets[1:2])
    rest = targets[2:]
    quick = (time.perf_counter() - started) * len(rest) < _WORTH_PROCESSES_S
    yield from second
    if not rest or (quick and workers == WorkerSettings()):
        workers = WorkerSettings(workers=1)
    size = min(_TARGETS_PER_TASK, 1 + len(rest) // _FEWEST_TASKS)
    tasks = (rest[start : start + size] for start in range(0, len(rest), size))
    yield from chain.from_iterable(parallel_map(solve, tasks, workers))
