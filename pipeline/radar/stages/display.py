"""Small copies of the maps, for pictures."""

import math

import numpy as np

from dsp.ambiguity import shrink
from dsp.correlation import MARGIN
from pipeline.radar.interval import Interval, made
from pipeline.radar.stage import Setup, Stage, Workspace
from recordings.radar_facts import MapAxes
from recordings.radar_tables import DISPLAY_STEP_DB
from recordings.stage_file import RowWriter, Table
from recordings.stages import StageSpec

_MAX_CELLS = 256  # on each axis, which keeps an hour of FM under 200 MB


class Display(Stage):
    """Shrinks each map to one byte per cell. A skipped interval gets a blank one."""

    def __init__(self, spec: StageSpec, setup: Setup) -> None:
        super().__init__(spec, setup)
        plan, doppler_hz = setup.plan, setup.plan.doppler_hz
        cells = plan.grid.max_lag + 1, len(doppler_hz)
        rows, columns = math.ceil(cells[0] / _MAX_CELLS), math.ceil(cells[1] / _MAX_CELLS)
        self._factors = rows, columns
        step_m, step_hz = plan.shape.metres_per_lag, doppler_hz[1] - doppler_hz[0]
        self.facts = MapAxes(
            first_range_m=(rows - 1) / 2 * step_m,
            range_step_m=rows * step_m,
            first_doppler_hz=doppler_hz[0] + (columns - 1) / 2 * step_hz,
            doppler_step_hz=columns * step_hz,
        )
        shape = math.ceil(cells[0] / rows), math.ceil(cells[1] / columns)
        self.tables = {"levels": Table("u1", shape, f"{DISPLAY_STEP_DB} dB over the noise floor")}

    def __call__(self, interval: Interval, workspace: Workspace) -> None:
        small = shrink(made(interval.maps).power[MARGIN:-MARGIN], self._factors)
        steps = np.log10(np.maximum(small, 1, out=small), out=small) * (10 / DISPLAY_STEP_DB)
        interval.display = np.minimum(steps + 0.5, 255).astype(np.uint8)

    def store(self, writer: RowWriter, interval: Interval) -> None:
        blank = np.zeros(self.tables["levels"].shape, np.uint8)
        writer.append("levels", (blank if interval.skipped else made(interval.display))[None])
        writer.append("scans", interval.row)
