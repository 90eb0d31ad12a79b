"""Cancel: correlate the channels block by block, and remove the direct signal and clutter."""

from dataclasses import asdict

from dsp.correlation import MARGIN
from dsp.radar.cancelling import Correlations, cancel
from pipeline.radar.interval import Interval, made
from pipeline.radar.stage import Setup, Stage, Workspace
from recordings.radar_facts import CancelFacts
from recordings.stage_file import Table
from recordings.stages import StageSpec


class Cancel(Stage):
    """Its settings fix the map's extent too, since the blocks' length and lags follow from it."""

    result = Correlations

    def __init__(self, spec: StageSpec, setup: Setup) -> None:
        super().__init__(spec, setup)
        self._plan = plan = setup.plan
        grid, n = plan.grid, plan.shape.n_surveillance
        self.facts = CancelFacts(
            max_range_m=plan.max_range_m,
            max_doppler_hz=plan.max_doppler_hz,
            notch_hz=plan.notch_hz,
            block_samples=grid.block,
            first_block_sample=grid.first_sample,
            merged_blocks=grid.merged,
            first_lag=-MARGIN,
        )
        self.tables = {
            "cross": Table("c8", (n, grid.n_blocks, grid.n_lags), "full scale squared"),
            "auto": Table("c8", (grid.n_blocks, 2 * grid.reach + 1), "full scale squared"),
            "direct_delay": Table("f8", (), "samples by which the direct path lags lag 0"),
            "gain_cutoff": Table("f8", (), "cycles per sample"),
            "clutter": Table("c8", (n, grid.n_lags), "ratio to the reference"),
        }
        if n > 1:
            self.tables["whitening"] = Table("c16", (n, n), "ratio")

    def __call__(self, interval: Interval, workspace: Workspace) -> None:
        room = workspace.room(self, "cross"), workspace.room(self, "auto")
        interval.cancelled, report = cancel(self._plan, made(interval.iq), room)
        for name, value in asdict(report).items():
            interval.row[name] = value
