"""Build the stages that the table lists, and take a stream of intervals through them."""

import importlib
from collections.abc import Callable, Collection, Generator, Iterable, Sequence
from dataclasses import fields

from threadpoolctl import threadpool_limits

from pipeline.radar.interval import Interval
from pipeline.radar.layout import SourceLayout
from pipeline.radar.stage import Setup, Stage, Workspace
from pipeline.settings.config import Config
from pipeline.settings.stages import PROCESSING_SETTINGS, settings_of
from pipeline.workers.threads import Item, map_on_threads
from recordings.stage_file import Header
from recordings.stages import INTERVAL_STAGES, STAGES, StageSpec

#: The files that every whole run stores.
ALWAYS_KEPT = tuple(spec.file for spec in INTERVAL_STAGES if spec.always_kept)

_RESULTS = [each.name for each in fields(Interval) if each.name not in ("row", "weak", "snapshots")]


class Chain:
    """The stages of one source, in order, as far as the one that makes the file `last`.

    Attributes
    ----------
    stages, headers
        Each stage, and the header of its file, by the file's name.
    header
        The header from which the next stage's derives.
    """

    def __init__(self, layout: SourceLayout, config: Config, last: str | None = None) -> None:
        self.setup = setup = Setup(layout, Config.parse(config, PROCESSING_SETTINGS))
        self.stages: dict[str, Stage] = {}
        self.headers: dict[str, Header] = {}
        self.header = layout.header
        for spec in _specs_up_to(last):
            self.stages[spec.file] = stage = _stage_class(spec)(spec, setup)
            header = self.header
            if spec.file != header.stage:
                settings = setup.config.by_key(*settings_of(spec))
                header = header.derive(spec.file, settings, stage.facts.as_meta())
            self.headers[spec.file] = header
            if spec.made_with is None:
                self.header = header

    def transform(
        self,
        intervals: Iterable[Interval],
        keep: Collection[str],
        *,
        only: Sequence[str] | None = None,
        threads: int = 1,
        live: bool = False,
    ) -> Generator[Interval, None, None]:
        """Take each interval through the stages on one thread, and yield them in order."""
        return in_parallel(self.worker(keep, only), intervals, threads, live=live)

    def worker(
        self, keep: Collection[str], only: Sequence[str] | None = None
    ) -> Callable[[Interval], Interval]:
        """A function that takes one interval through the stages, on any thread.

        `only` names the files of the stages to run, by default all. What it returns holds only the
        results that `keep` names.
        """
        stages, workspace = [self.stages[file] for file in only or self.stages], Workspace(keep)

        def work(interval: Interval) -> Interval:
            for stage in stages:
                if not interval.skipped:
                    stage(interval, workspace)
            for result in _RESULTS:
                if result not in keep:
                    setattr(interval, result, None)
            return interval

        return work


def in_parallel(
    work: Callable[[Item], Item], items: Iterable[Item], threads: int, *, live: bool
) -> Generator[Item, None, None]:
    """`map_on_threads`, while the libraries keep to one thread each."""
    with threadpool_limits(1):  # the products are small, and the intervals fill the cores
        yield from map_on_threads(work, items, threads, live=live)


def _specs_up_to(last: str | None) -> Sequence[StageSpec]:
    """The table's rows up to the last one that the same command makes."""
    if last is None:
        return INTERVAL_STAGES
    command = STAGES[last].command
    stop = max(i for i, spec in enumerate(INTERVAL_STAGES) if spec.command == command) + 1
    return INTERVAL_STAGES[:stop]


def _stage_class(spec: StageSpec) -> type[Stage]:
    module = importlib.import_module(f"pipeline.radar.stages.{spec.name}")
    return getattr(module, spec.name.capitalize())
