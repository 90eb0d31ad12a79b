"""The cross-ambiguity function: each channel's range-Doppler map."""

import math

from dsp.echoes.accuracy import rms_bandwidth
from dsp.radar.mapping import Maps, form_maps, near_noise_shape
from pipeline.radar.interval import Interval, made
from pipeline.radar.stage import Setup, Stage, Workspace
from recordings.radar_facts import MapAxes
from recordings.stage_file import Table
from recordings.stages import StageSpec

_LEAST_WON_DB = 0.5  # a few times the error of a floor


class Caf(Stage):
    """Makes the complex maps, shape (range, Doppler), and their power over the noise."""

    result = Maps

    def __init__(self, spec: StageSpec, setup: Setup) -> None:
        super().__init__(spec, setup)
        self._plan = plan = setup.plan
        self.facts = MapAxes(
            first_range_m=plan.range_m[0],
            range_step_m=plan.shape.metres_per_lag,
            first_doppler_hz=plan.doppler_hz[0],
            doppler_step_hz=plan.doppler_hz[1] - plan.doppler_hz[0],
        )
        n, cells = plan.shape.n_surveillance, (plan.grid.n_lags, len(plan.doppler_hz))
        self.tables = {
            "maps": Table("c8", (n, *cells), "full scale squared"),
            "power": Table("f4", cells, "ratio to the noise floor"),
            "noise_floors": Table("f8", (n,), "full scale to the fourth"),
            "lag_response": Table("c8", (2 * plan.grid.reach + 1,), "ratio to the peak"),
            "near_noise": Table("f4", near_noise_shape(plan), "ratio to the noise floor"),
        }

    def __call__(self, interval: Interval, workspace: Workspace) -> None:
        maps = form_maps(self._plan, made(interval.cancelled), workspace.room(self, "maps"))
        interval.maps = maps
        won_db = maps.search.won_db if maps.search and maps.search.n_strong else 0.0
        interval.row["echoes_won_db"] = won_db if won_db > _LEAST_WON_DB else math.nan
        interval.row["bandwidth_hz"] = rms_bandwidth(maps.lag_response) * self._plan.shape.rate_hz
