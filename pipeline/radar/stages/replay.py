"""Replay: convert the raw blocks that a `Cutter` has picked to the station's band, without DC."""

from dsp.radar.aligned import AlignedSamples, levels_db
from pipeline.console.errors import in_flags
from pipeline.radar.interval import Interval, made
from pipeline.radar.stage import Setup, Stage, Workspace
from recordings.radar_tables import Status
from recordings.stage_file import Table
from recordings.stages import StageSpec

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
        n = shape.n_surveillance
        self.tables = {
            "samples": Table("c8", (1 + n, shape.n_samples), "full scale"),
            "delays": Table("f8", (n,), "samples by which the direct path is still late"),
        }

    def __call__(self, interval: Interval, workspace: Workspace) -> None:
        layout, raw, interval.raw = self._layout, made(interval.raw), None
        starts = dict(zip(layout.channels, raw.starts, strict=True))
        samples, finite = layout.band.without_dc(raw.blocks, starts, layout.shape.n_samples)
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
