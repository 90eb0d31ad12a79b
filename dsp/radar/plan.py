"""All that is settled before the first interval: the map's extent, its blocks and its canceller."""

import math
import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.ambiguity import DopplerTransform
from dsp.clutter import Canceller
from dsp.correlation import MARGIN, TILE, BlockGrid, plan_blocks
from dsp.radar.tuning import FM_BAND_HZ, is_narrow
from numerics.constants import SPEED_OF_LIGHT_MPS

MAX_INTERVAL_BYTES = 2 << 30

# Bistatic ranges at which airliners fade into the noise, and beyond which hills are out of sight.
_FAR_RANGE_M, _NEAR_RANGE_M = 250e3, 100e3
_FAR_CLUTTER_M, _NEAR_CLUTTER_M = 150e3, 60e3
_FARTHEST_CLUTTER_M = 600e3  # there and back to mountains at the radio horizon
_MOST_SOUGHT_LAGS = 2048  # which bounds the search's cost: 300 km at DAB's rate
_SAMPLES_PER_TAP = 32  # with fewer, the taps take away much of the echoes too
_FASTEST_MPS = 600.0  # an airliner straight at both antennas
_DOPPLER_LIMITS_HZ = 200, 1000  # of the default: FM's usual span, and what stays affordable at UHF
_MAX_DOPPLER_SHARE = 1 / 8  # of the rate; beyond it a block is too short to hold the edge loss
# Unmerged blocks per cycle of Doppler that lose 1 dB: from sinc(x) = 10^(-1/20) at x = 1 / 3.8.
_BLOCKS_PER_CYCLE = 3.8


@dataclass(frozen=True, kw_only=True, slots=True)
class IntervalShape:
    """An interval's samples: their rate and number after `decimation`, and the carrier if known."""

    rate_hz: float
    n_samples: int
    n_surveillance: int = 1
    frequency_hz: float | None = None
    decimation: int = 1

    @property
    def cpi_s(self) -> float:
        """The coherent processing interval."""
        return self.n_samples / self.rate_hz

    @property
    def metres_per_lag(self) -> float:
        """The bistatic range of one sample's delay."""
        return SPEED_OF_LIGHT_MPS / self.rate_hz

    @property
    def wavelength_m(self) -> float:
        """The carrier's wavelength; infinite if it is not known."""
        return SPEED_OF_LIGHT_MPS / self.frequency_hz if self.frequency_hz else math.inf

    def check_size(self, map_bytes: float = 0) -> None:
        """Refuse an interval whose samples, raw and converted, and map would not fit in memory."""
        needed = map_bytes + 8 * (1 + self.n_surveillance) * self.n_samples * (1 + self.decimation)
        limit = min(MAX_INTERVAL_BYTES, _physical_memory() // 4)
        if needed > limit:
            raise ValueError(
                f"the map is too large: one interval would need {needed / 2**30:.3g} GiB of "
                f"memory, and the limit is {limit / 2**30:.3g}; "
                "shorten the interval, or lower max_range_m or max_doppler_hz"
            )


@dataclass(frozen=True, kw_only=True, slots=True)
class Remedies:
    """Which of a site's troubles may be mended. Each is, only if the data shows it."""

    clean_reference: bool = True
    follow_gain: bool = True
    extend_clutter: bool = True
    remove_interference: bool = True
    blank_impulses: bool = True
    search_again: bool = True


@dataclass(frozen=True, kw_only=True, slots=True)
class RadarPlan:
    """The grid, canceller and transform that every interval of one shape shares.

    `clutter_lag` is the clutter's range as asked for [samples]. The canceller stops at the map's
    edge, and longer taps are fitted in intervals that show clutter beyond it.
    """

    shape: IntervalShape
    max_range_m: float
    max_doppler_hz: float
    clutter_lag: int
    grid: BlockGrid
    canceller: Canceller
    transform: DopplerTransform
    remedies: Remedies

    @property
    def span_s(self) -> float:
        """The time that the blocks cover. Doppler in cycles, divided by it, is in hertz."""
        return self.grid.n_blocks * self.grid.block / self.shape.rate_hz

    @property
    def farthest_clutter_lag(self) -> int:
        """How far clutter is looked for [samples]."""
        lag = min(math.ceil(_FARTHEST_CLUTTER_M / self.shape.metres_per_lag), _MOST_SOUGHT_LAGS)
        return max(min(lag, self.shape.n_samples // _SAMPLES_PER_TAP), self.clutter_lag)

    @property
    def notch_hz(self) -> float:
        """Half the width of the band around zero Doppler that is taken for clutter."""
        return self.canceller.notch_cycles / self.span_s

    @property
    def range_m(self) -> NDArray[np.float64]:
        """The bistatic range of each of the map's rows, margins included."""
        return (np.arange(self.grid.n_lags, dtype=float) - MARGIN) * self.shape.metres_per_lag

    @property
    def doppler_hz(self) -> NDArray[np.float64]:
        """The Doppler of each of the map's columns."""
        return np.asarray(self.transform.cycles / self.span_s, float)


def default_clutter_range_m(rate_hz: float) -> float:
    """How far clutter is cancelled unless told."""
    return _FAR_CLUTTER_M if is_narrow(rate_hz) else _NEAR_CLUTTER_M


def plan_radar(
    shape: IntervalShape,
    *,
    max_range_m: float | None = None,
    max_doppler_hz: float | None = None,
    edge_loss_db: float = 0.3,
    canceller: str = "eca-p",
    clutter_range_m: float | None = None,
    clutter_doppler_hz: float = 0.5,
    iterations: int = 100,
    window: str = "sine",
    remedies: Remedies | None = None,
) -> RadarPlan:
    """Settle the map for intervals of one shape. None takes a default that suits the signal."""
    rate_hz = shape.rate_hz
    far = is_narrow(rate_hz) or (shape.frequency_hz or math.inf) < FM_BAND_HZ[1]
    max_range_m = max_range_m or (_FAR_RANGE_M if far else _NEAR_RANGE_M)
    max_doppler_hz = max_doppler_hz or _default_doppler_hz(shape)
    if clutter_range_m is None:
        clutter_range_m = default_clutter_range_m(rate_hz)
    max_lag = math.ceil(min(max_range_m / shape.metres_per_lag, 1e15))
    _check_map(shape, max_lag, max_doppler_hz, edge_loss_db)
    try:
        grid = plan_blocks(shape.n_samples, max_lag, max_doppler_hz / rate_hz, edge_loss_db)
    except ValueError:
        raise ValueError(
            f"an interval of {shape.cpi_s:g} s at {rate_hz:g} S/s is too short for a range of "
            f"{max_range_m / 1e3:g} km; check rate_hz, lengthen the interval or lower max_range_m"
        ) from None
    return RadarPlan(
        shape=shape,
        max_range_m=max_range_m,
        max_doppler_hz=max_doppler_hz,
        clutter_lag=math.ceil(
            min(clutter_range_m / shape.metres_per_lag, shape.n_samples // _SAMPLES_PER_TAP)
        ),
        grid=grid,
        canceller=Canceller(
            grid,
            method=canceller,
            max_delay=math.ceil(min(clutter_range_m, max_range_m) / shape.metres_per_lag),
            cycles=clutter_doppler_hz * shape.cpi_s,
            iterations=iterations,
        ),
        transform=DopplerTransform(grid, max_doppler_hz / rate_hz, window),
        remedies=remedies or Remedies(),
    )


def _default_doppler_hz(shape: IntervalShape) -> float:
    if shape.frequency_hz is None:
        return min(_DOPPLER_LIMITS_HZ[0], shape.rate_hz * _MAX_DOPPLER_SHARE)
    fastest_hz = math.ceil(_FASTEST_MPS * shape.frequency_hz / SPEED_OF_LIGHT_MPS / 10) * 10
    return min(max(fastest_hz, _DOPPLER_LIMITS_HZ[0]), _DOPPLER_LIMITS_HZ[1])


def _check_map(shape: IntervalShape, max_lag: int, max_doppler_hz: float, loss_db: float) -> None:
    n_channels = 1 + shape.n_surveillance
    n_blocks = max_doppler_hz * shape.cpi_s * _BLOCKS_PER_CYCLE / math.sqrt(loss_db)
    cells = min(n_blocks, shape.n_samples) * (max_lag + 4 * MARGIN)
    needed = 8 * cells * 3 * n_channels  # the correlations, CLEAN's copy of them, and the maps
    needed += 8 * TILE * 4 * max_lag * (2 * n_channels + 5)  # the tiles of the transforms
    shape.check_size(needed)
    if max_doppler_hz > (limit_hz := shape.rate_hz * _MAX_DOPPLER_SHARE):
        raise ValueError(
            f"a Doppler of {max_doppler_hz:g} Hz is too much for {shape.rate_hz:g} S/s; "
            f"check rate_hz, or keep max_doppler_hz under {limit_hz:g}"
        )


def _physical_memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows
        return 4 * MAX_INTERVAL_BYTES
