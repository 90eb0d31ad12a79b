"""Stage 2: correlate the channels block by block, and remove the direct signal and clutter."""

import math
from collections.abc import Mapping
from typing import Any

from dsp.clutter import Canceller
from dsp.correlation import MARGIN, correlate_blocks, plan_blocks
from dsp.interpolation import advance
from numerics.constants import SPEED_OF_LIGHT_MPS
from pipeline.radar.replay import FM_BAND_HZ, Replay, is_narrow
from pipeline.radar.stage import Interval, Stage
from pipeline.settings.radar import CancelSettings
from recordings.stage_file import Table

_FASTEST_MPS = 600.0  # an airliner straight at both antennas
_SAME_DELAY = 0.15  # samples; channels that differ by less are left as they are


class Cancel(Stage):
    """Fixes the map's extent, since the blocks' length and lags follow from it."""

    name = "cancelled"
    needs = ("iq",)

    def __init__(self, replay: Replay, given: Mapping[str, Any]) -> None:
        settings, meta = CancelSettings.pick(given), replay.header.meta
        rate_hz, frequency_hz = replay.rate_hz, meta["frequency_hz"]
        far = is_narrow(rate_hz) or frequency_hz < FM_BAND_HZ[1]
        max_range_m = 1e3 * (settings.max_range_km or (250 if far else 100))
        fastest_hz = math.ceil(_FASTEST_MPS * frequency_hz / SPEED_OF_LIGHT_MPS / 10) * 10
        max_doppler_hz = settings.max_doppler_hz or min(max(fastest_hz, 200), 1000)
        clutter_km = settings.clutter_range_km
        if clutter_km is None:
            clutter_km = 150 if is_narrow(rate_hz) else 60
        self.metres_per_lag = SPEED_OF_LIGHT_MPS / rate_hz
        self.max_doppler = max_doppler_hz / rate_hz
        max_lag = math.ceil(min(max_range_m / self.metres_per_lag, 1e15))
        self._check_size(replay, max_lag, max_doppler_hz, settings.edge_loss_db)
        try:
            self.grid = grid = plan_blocks(
                replay.n_samples, max_lag, self.max_doppler, settings.edge_loss_db
            )
        except ValueError:
            raise ValueError(
                f"an interval of {meta['cpi_s']:g} s at {rate_hz:g} S/s is too short for a range "
                f"of {max_range_m / 1e3:g} km; check --rate, raise --cpi or lower --max-range-km"
            ) from None
        self.span_s = grid.n_blocks * grid.block / rate_hz
        self.canceller = Canceller(
            grid,
            method=settings.canceller,
            max_delay=math.ceil(min(1e3 * clutter_km, max_range_m) / self.metres_per_lag),
            cycles=settings.clutter_doppler_hz * meta["cpi_s"],
            iterations=settings.iterations,
        )
        self.notch_cycles = self.canceller.notch_cycles
        facts = {
            "max_range_m": max_range_m,
            "max_doppler_hz": max_doppler_hz,
            "notch_hz": self.notch_cycles / self.span_s,
            "block_samples": grid.block,
            "first_block_sample": grid.first_sample,
            "merged_blocks": grid.merged,
            "first_lag": -MARGIN,
        }
        self.header = replay.header.derive(self.name, settings.by_key(), facts)
        n = meta["n_surveillance"]
        self.tables = {
            "cross": Table("c8", (n, grid.n_blocks, grid.n_lags), "full scale squared"),
            "auto": Table("c8", (grid.n_blocks, 2 * grid.reach + 1), "full scale squared"),
            "direct_delay": Table("f8", (), "samples by which the direct path lags lag 0"),
        }

    @staticmethod
    def _check_size(replay: Replay, max_lag: int, max_doppler_hz: float, loss_db: float) -> None:
        n_channels = len(replay.channels)
        n_blocks = max_doppler_hz * replay.header.meta["cpi_s"] * 3.8 / math.sqrt(loss_db)
        cells = min(n_blocks, replay.n_samples) * (max_lag + 32)
        # The correlations, CLEAN's copy of them, and the maps.
        needed = 8 * cells * 3 * n_channels
        needed += 8 * 16 * 4 * max_lag * (2 * n_channels + 5)  # the tiles of the transforms
        replay.check_size(needed)
        if max_doppler_hz > replay.rate_hz / 8:
            raise ValueError(
                f"a Doppler of {max_doppler_hz:g} Hz is too much for {replay.rate_hz:g} S/s; "
                f"check --rate, or keep --max-doppler under {replay.rate_hz / 8:g}"
            )

    def __call__(self, interval: Interval) -> None:
        samples, delays = interval.arrays["samples"], interval.arrays["delays"]
        room = self.new_array("cross"), self.new_array("auto")
        cross, auto = correlate_blocks(samples, self.grid, room)
        taps = self.canceller.cancel(cross, auto)
        interval.row["cancellation_db"] = self.canceller.cancellation_db(samples, taps).mean()
        for channel, delay in enumerate(delays):
            if abs(delay - delays[0]) > _SAME_DELAY:
                cross[channel] = advance(cross[channel], delay - delays[0])
        interval.arrays |= {"cross": cross, "auto": auto, "direct_delay": delays[0]}
