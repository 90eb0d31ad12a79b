"""Stage 3: the range-Doppler maps, and small copies of them for display."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dsp import ambiguity
from dsp.correlation import MARGIN
from dsp.echoes.accuracy import rms_bandwidth
from pipeline.radar.cancel import Cancel
from pipeline.radar.stage import Interval, Stage
from pipeline.settings.radar import MapSettings
from recordings.radar_tables import DISPLAY_STEP_DB
from recordings.stage_file import StageWriter, Table

_DISPLAY_CELLS = 256


class Caf(Stage):
    """Makes each channel's complex map, shape (range, Doppler), and their power over the noise."""

    name = "maps"
    needs = ("cancelled",)

    def __init__(self, cancel: Cancel, given: Mapping[str, Any]) -> None:
        settings, grid = MapSettings.pick(given), cancel.grid
        self.cancel = cancel
        self.transform = ambiguity.DopplerTransform(grid, cancel.max_doppler, settings.window)
        dopplers_hz = self.transform.cycles / cancel.span_s
        axes = {
            "first_range_m": -MARGIN * cancel.metres_per_lag,
            "range_step_m": cancel.metres_per_lag,
            "first_doppler_hz": dopplers_hz[0],
            "doppler_step_hz": dopplers_hz[1] - dopplers_hz[0],
        }
        self.header = cancel.header.derive(self.name, settings.by_key(), axes)
        n, shape = self.header.meta["n_surveillance"], (grid.n_lags, len(dopplers_hz))
        self.tables = {
            "maps": Table("c8", (n, *shape), "full scale squared"),
            "power": Table("f4", shape, "ratio to the noise floor"),
            "noise_floors": Table("f8", (n,), "full scale to the fourth"),
            "lag_response": Table("c8", (2 * grid.reach + 1,), "ratio to the peak"),
        }

    def __call__(self, interval: Interval) -> None:
        maps = self.transform(interval.arrays["cross"], self.new_array("maps"))
        floors = ambiguity.noise_floors(maps)
        response = ambiguity.lag_response(interval.arrays["auto"], self.transform.window)
        interval.row["bandwidth_hz"] = rms_bandwidth(response) * self.header.meta["rate_hz"]
        interval.arrays |= {
            "maps": maps,
            "power": ambiguity.relative_power(maps, floors),
            "noise_floors": floors,
            "lag_response": response,
        }


class Display(Stage):
    """Shrinks each map to one byte per cell. A skipped interval gets a blank one."""

    name = "display"
    needs = ("maps",)

    def __init__(self, caf: Caf) -> None:
        meta = caf.header.meta
        cells = caf.cancel.grid.max_lag + 1, len(caf.transform.cycles)
        rows, columns = self._factors = (
            math.ceil(cells[0] / _DISPLAY_CELLS),
            math.ceil(cells[1] / _DISPLAY_CELLS),
        )
        step_hz = meta["doppler_step_hz"]
        axes = {
            "first_range_m": (rows - 1) / 2 * meta["range_step_m"],
            "range_step_m": rows * meta["range_step_m"],
            "first_doppler_hz": meta["first_doppler_hz"] + (columns - 1) / 2 * step_hz,
            "doppler_step_hz": columns * step_hz,
        }
        self.header = caf.header.derive(self.name, {}, axes)
        shape = math.ceil(cells[0] / rows), math.ceil(cells[1] / columns)
        self.tables = {"levels": Table("u1", shape, f"{DISPLAY_STEP_DB} dB over the noise floor")}

    def __call__(self, interval: Interval) -> None:
        small = ambiguity.shrink(interval.arrays["power"][MARGIN:-MARGIN], self._factors)
        steps = np.log10(np.maximum(small, 1, out=small), out=small) * (10 / DISPLAY_STEP_DB)
        interval.arrays["levels"] = np.minimum(steps + 0.5, 255).astype(np.uint8)

    def store(self, writer: StageWriter, interval: Interval) -> None:
        if interval.skipped:
            writer.append("levels", np.zeros((1, *self.tables["levels"].shape), np.uint8))
        super().store(writer, interval)
