"""Replay: convert the raw blocks that a `Cutter` has picked to the station's band, without DC.

A channel with a clock of its own is brought onto the reference's.
"""

import logging
import threading

from dsp.clock.correction import ClockCorrector
from dsp.radar.aligned import AlignedSamples, levels_db
from pipeline.console.errors import in_flags
from pipeline.radar.interval import Interval, made
from pipeline.radar.stage import Setup, Stage, Workspace
from pipeline.settings.shared import ArraySettings
from recordings.radar_tables import Status
from recordings.stage_file import Table
from recordings.stages import StageSpec

logger = logging.getLogger(__name__)

# Floats may have any scale, but the squares of their correlations must fit single precision.
_LEAST_LEVEL_DB, _MOST_LEVEL_DB = -170, 120


class Replay(Stage):
    """Skips an interval whose samples are constant or, if allowed, not finite."""

    result = AlignedSamples

    def __init__(self, spec: StageSpec, setup: Setup) -> None:
        super().__init__(spec, setup)
        self._layout, shape = setup.layout, setup.layout.shape
        with in_flags():
            shape.check_size()
        self._convert = ClockCorrector(
            self._layout.band, shape.n_samples, shape.rate_hz, shape.frequency_hz
        )
        self._needs_one_clock = bool(setup.config[ArraySettings].array)
        self._warned = threading.Lock()
        n = shape.n_surveillance
        self.tables = {
            "samples": Table("c8", (1 + n, shape.n_samples), "full scale"),
            "delays": Table("f8", (n,), "samples by which the direct path is still late"),
        }

    def __call__(self, interval: Interval, workspace: Workspace) -> None:
        layout, raw, interval.raw = self._layout, made(interval.raw), None
        starts = dict(zip(layout.channels, raw.starts, strict=True))
        converted = self._convert(raw.split or raw.blocks, starts, raw.clocks)
        samples, finite = converted.samples, converted.finite
        interval.row["clock_ppm"] = converted.clock_ppm
        if converted.n_clocks > 1:
            self._rule_out_bearings()
        if not finite.all():
            interval.row["status"] = Status.INVALID
            if layout.settings.skip_invalid:
                return
            raise ValueError(
                f"channel {layout.channels[finite.argmin()]} of {layout.facts.description} has NaN "
                f"or infinite samples near {interval.row['time_s'][0]:g} s; check --format, or "
                "add --skip-invalid to pass over such intervals"
            )
        levels = levels_db(samples)
        interval.row["reference_dbfs"], interval.row["surveillance_dbfs"] = levels[:2]
        heard = levels[0] > _LEAST_LEVEL_DB and levels[1:].max() > _LEAST_LEVEL_DB
        if not (heard and levels.max() < _MOST_LEVEL_DB):
            interval.row["status"] = Status.INVALID
        kept = self.spec.file in workspace.kept
        interval.iq = AlignedSamples(samples[:, :] if kept else samples, raw.delays)

    def _rule_out_bearings(self) -> None:
        fault = f"the surveillance channels of {self._layout.facts.description} differ in clock"
        if self._needs_one_clock:
            raise ValueError(
                f"{fault}, so their phases give no bearings; feed them from one clock, or leave "
                "out --array"
            )
        if self._warned.acquire(blocking=False):  # never released, so this is said once
            logger.warning(f"{fault}: each is corrected, but --array would give false bearings")
