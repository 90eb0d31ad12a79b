"""What every study shares: its request, seeded parallel runs and plots."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pipeline.console.progress import with_progress
from pipeline.settings.workers import WorkerSettings
from pipeline.workers.processes import parallel_map
from recordings.atomic import replacing

Result = TypeVar("Result")

#: Enough to outweigh sending a task to a worker, and few enough to share the runs evenly.
_RUNS_PER_TASK = 5


@dataclass(frozen=True, kw_only=True, slots=True)
class StudyRequest:
    """What the user asked of a study. `output` is an existing folder for plots, or None."""

    runs: int
    seed: int
    rotation_rad: float
    output: Path | None = None
    workers: WorkerSettings = field(default_factory=WorkerSettings)


def each_run(
    one_run: Callable[[np.random.Generator], Result], request: StudyRequest, label: str
) -> Iterator[Result]:
    """Call the picklable `one_run` once per run, in parallel, and yield the results in order.

    A run's generator depends only on the seed and the run's number, never on the workers. Each
    call starts the workers afresh, so do all of a study's cases inside one `one_run`.
    """
    runs = range(request.runs)
    tasks = [runs[start : start + _RUNS_PER_TASK] for start in runs[::_RUNS_PER_TASK]]
    done = parallel_map(partial(_some_runs, one_run, request.seed), tasks, request.workers)
    for results in with_progress(done, label, len(tasks)):
        yield from results


def monte_carlo(
    one_run: Callable[[np.random.Generator], Result], request: StudyRequest, label: str
) -> list[Result]:
    """`each_run`, as a list."""
    return list(each_run(one_run, request, label))


def _some_runs(
    one_run: Callable[[np.random.Generator], Result], seed: int, runs: range
) -> list[Result]:
    return [one_run(np.random.default_rng([seed, run])) for run in runs]


@contextmanager
def plot_panels(path: Path, rows: int, columns: int) -> Iterator[list[Any]]:
    """Yield a grid of matplotlib axes as a flat list, then save it as a PNG with legends."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.2 * columns, 4.0 * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    yield panels
    for axes in panels:
        axes.grid(alpha=0.3)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small")
    with replacing(path) as partial_path:
        figure.savefig(partial_path, format="png", dpi=110)
