"""From one interval's correlations to its map, and the cells that stand above the noise."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp import ambiguity
from dsp.cfar import Cfar
from dsp.correlation import MARGIN
from dsp.echoes.model import Motion
from dsp.echoes.near import NEAR_LAGS
from dsp.echoes.restoring import restore_echoes
from dsp.echoes.search import Search, SearchSetup, search_again
from dsp.echoes.taken import GainAgain
from dsp.radar.cancelling import Correlations, near_zone
from dsp.radar.plan import IntervalShape, RadarPlan

_FASTEST_MPS2 = 9.0  # bistatic acceleration of an airliner in a turn, or passing close by
_SWEEP_LIMITS = 6, 100  # cycles per interval: fewer trials save nothing, and more cost too much


@dataclass(frozen=True, slots=True)
class Maps:
    """An interval's cross-ambiguity.

    Attributes
    ----------
    maps : shape (n_surveillance, n_lags, n_bins)
    power : shape (n_lags, n_bins)
        Over the noise floor, averaged over channels.
    noise_floors : shape (n_surveillance,)
    lag_response : shape (2 * reach + 1,)
        An echo's shape along range.
    near_noise : shape (MARGIN + NEAR_LAGS, n_bins), optional
        The share of the floor that following the gain has left in the first rows.
    search
        The echoes that the maps show without their sidelobes, and what is left, if there are any.
    whole
        False once read from a file, which does not hold `search`.
    """

    maps: NDArray[np.complex64]
    power: NDArray[np.float32]
    noise_floors: NDArray[np.float64]
    lag_response: NDArray[np.complex64]
    near_noise: NDArray[np.float32] | None = None
    search: Search | None = None
    whole: bool = False

    def levelled(self) -> NDArray[np.float32]:
        """`power`, with the noise near the direct path as high as elsewhere."""
        if self.near_noise is None or self.near_noise.min() == 1:
            return self.power
        power = self.power.copy()
        power[: len(self.near_noise)] /= self.near_noise
        return power


def form_maps(
    plan: RadarPlan, correlations: Correlations, out: NDArray[np.complex64] | None = None
) -> Maps:
    """Transform the blocks into Doppler, and free the maps of strong echoes' sidelobes.

    `out` is room for the complex maps. `correlations` is not changed.
    """
    maps = plan.transform(correlations.cross, out)
    floors = ambiguity.noise_floors(maps)
    response = ambiguity.lag_response(correlations.auto, plan.transform.window)
    power, search = ambiguity.relative_power(maps, floors), None
    if plan.remedies.search_again and plan.canceller.method != "none":
        setup = SearchSetup(
            cross=np.ascontiguousarray(correlations.cross, np.complex64),
            auto=np.ascontiguousarray(correlations.auto, np.complex64),
            response=response,
            transform=plan.transform,
            canceller=plan.canceller,
            motion=echo_motion(plan.shape),
            gain_again=_gain_again(plan, correlations),
        )
        search = search_again(setup, maps, floors, power)
    if search:
        maps, floors = search.maps.copy(), search.floors
        restore_echoes(maps, search.fits, response, plan.transform)
        power = ambiguity.relative_power(maps, floors)
    near_noise = _near_noise(plan, correlations)
    return Maps(maps, power, floors, response, near_noise, search, whole=True)


def _gain_again(plan: RadarPlan, correlations: Correlations) -> GainAgain | None:
    if not correlations.gain_cutoff or correlations.clutter is None:
        return None
    cycles = correlations.gain_cutoff * plan.span_s * plan.shape.rate_hz
    return GainAgain(correlations.clutter, correlations.auto, cycles)


def near_noise_shape(plan: RadarPlan) -> tuple[int, int]:
    """The shape of `Maps.near_noise`."""
    return min(MARGIN + NEAR_LAGS, plan.grid.n_lags), len(plan.doppler_hz)


def _near_noise(plan: RadarPlan, correlations: Correlations) -> NDArray[np.float32]:
    noise = np.ones(near_noise_shape(plan), np.float32)
    if cutoff := correlations.gain_cutoff:
        shares = near_zone(plan, correlations.auto, cutoff).noise(correlations.direct_delay)
        noise[:, np.abs(plan.doppler_hz) < cutoff * plan.shape.rate_hz] = shares[: len(noise), None]
    return noise


def echo_motion(shape: IntervalShape) -> Motion:
    """How aircraft can move within an interval."""
    sweep = _FASTEST_MPS2 / shape.wavelength_m * shape.cpi_s**2
    return Motion(
        -shape.rate_hz / shape.frequency_hz if shape.frequency_hz else 0.0,
        round(min(max(sweep, _SWEEP_LIMITS[0]), _SWEEP_LIMITS[1])),
    )


def lag_correlation(lag_response: NDArray[np.complex64]) -> NDArray[np.floating]:
    """Squared correlation of a map's noise in rows 0, 1, 2... apart, which the programme causes."""
    return np.abs(lag_response[len(lag_response) // 2 :]) ** 2


class HitFinder:
    """Runs a CFAR on a plan's maps, telling it how their noise is correlated."""

    def __init__(self, plan: RadarPlan, detector: Cfar) -> None:
        self._detector = detector
        self._bin_correlation = plan.transform.bin_correlation()
        self._notch = np.abs(plan.transform.cycles) < plan.canceller.notch_cycles

    def __call__(self, maps: Maps, among: NDArray[np.int64] | None = None) -> NDArray[np.void]:
        """The cells above their thresholds, as `dsp.cfar.HIT` rows: of all, or `among` some."""
        along_range, power = lag_correlation(maps.lag_response), maps.levelled()
        hits = self._detector(power, along_range, self._bin_correlation, self._notch, among=among)
        if power is not maps.power:
            cells = hits["lag"], hits["bin"]
            shares = maps.power[cells] / power[cells]
            for name in "power", "noise", "threshold":
                hits[name] *= shares
        return hits
