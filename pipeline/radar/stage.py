"""What each radar stage must be able to do, and what it is given."""

import functools
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from dsp.cfar import Cfar
from dsp.radar.plan import RadarPlan, Remedies, plan_radar
from pipeline.console.errors import in_flags
from pipeline.radar.interval import Interval
from pipeline.radar.layout import SourceLayout
from pipeline.settings.config import Config
from pipeline.settings.radar import CancelSettings, DetectSettings, MapSettings
from recordings.facts import Facts
from recordings.radar_tables import SCAN
from recordings.stage_file import RowWriter, StageReader, Table
from recordings.stages import StageSpec


@dataclass(frozen=True)
class Setup:
    """All that a stage may know before the first interval. No stage knows another."""

    layout: SourceLayout
    config: Config

    @functools.cached_property
    def plan(self) -> RadarPlan:
        """The map's extent, its blocks, its canceller and its transform."""
        cancel, mapping = self.config[CancelSettings], self.config[MapSettings]
        clutter_km = cancel.clutter_range_km
        with in_flags():
            return plan_radar(
                self.layout.shape,
                max_range_m=cancel.max_range_km and 1e3 * cancel.max_range_km,
                max_doppler_hz=cancel.max_doppler_hz,
                edge_loss_db=cancel.edge_loss_db,
                canceller=cancel.canceller,
                clutter_range_m=None if clutter_km is None else 1e3 * clutter_km,
                clutter_doppler_hz=cancel.clutter_doppler_hz,
                iterations=cancel.iterations,
                window=mapping.window,
                remedies=Remedies(
                    clean_reference=cancel.clean_reference,
                    follow_gain=cancel.follow_gain,
                    extend_clutter=cancel.extend_clutter,
                    remove_interference=cancel.remove_interference,
                    blank_impulses=cancel.blank_impulses,
                    search_again=mapping.search_again,
                ),
            )

    def detector(self, pfa: float) -> Cfar:
        """The CFAR that the settings describe, at some false-alarm probability."""
        settings = self.config[DetectSettings]
        return Cfar(
            pfa=pfa,
            kind=settings.cfar,
            axis=settings.cfar_axis,
            train=settings.cfar_train,
            guard=settings.cfar_guard,
            looks=self.layout.shape.n_surveillance,
        )


@dataclass(frozen=True, slots=True)
class Workspace:
    """Knows which results outlive an interval's turn on a thread, and lends room for the others."""

    kept: Collection[str]

    _scratch: ClassVar = threading.local()

    def room(self, stage: "Stage", table: str) -> NDArray[Any]:
        """Room for one row, reused if it can be: fresh memory costs as much as an FFT pass."""
        layout = stage.tables[table]
        arrays = {} if stage.spec.file in self.kept else vars(self._scratch)
        key = f"{stage.spec.file}.{table}"
        if key not in arrays or arrays[key].shape != layout.shape:
            arrays[key] = np.empty(layout.shape, layout.dtype)
        return arrays[key]


class Stage(ABC):
    """A transform of one interval, independent of all others, and the file that holds its result.

    Attributes
    ----------
    result
        The dataclass that it puts into the `Interval` field named after its file.
    tables
        The layout of each of that class's fields. A file has a row of each for every interval that
        is not skipped.
    facts
        What it adds to the header, for readers of its file and for later stages.
    """

    result: ClassVar[Callable[..., Any] | None] = None

    def __init__(self, spec: StageSpec, setup: Setup) -> None:
        self.spec = spec
        self.tables: dict[str, Table] = {}
        self.facts = Facts()

    @abstractmethod
    def __call__(self, interval: Interval, workspace: Workspace) -> None:
        """Add this stage's result to an interval that is not skipped. Any thread may call it."""

    def file_tables(self) -> dict[str, Table]:
        """The tables of this stage's file."""
        return {"scans": Table(SCAN), **self.tables}

    def store(self, writer: RowWriter, interval: Interval) -> None:
        """Append an interval to this stage's file."""
        for table in () if interval.skipped else self.tables:
            values = getattr(getattr(interval, self.spec.file), table)
            writer.append(table, np.asarray(values)[None])
        writer.append("scans", interval.row)

    def restorer(self, reader: StageReader) -> Callable[[Interval], None]:
        """A function that gives each interval in turn the result that `store` wrote."""
        position, result = 0, type(self).result
        stored = [name for name in self.tables if name in reader.tables]  # older files have fewer

        def restore(interval: Interval) -> None:
            nonlocal position
            if result is not None and not interval.skipped:
                rows = {name: reader.read(name, position, position + 1)[0] for name in stored}
                setattr(interval, self.spec.file, result(**rows))
                position += 1

        return restore
