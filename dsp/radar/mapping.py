"""From one interval's correlations to its map, and the cells that stand above the noise."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp import ambiguity
from dsp.cfar import Cfar
from dsp.radar.cancelling import Correlations
from dsp.radar.plan import RadarPlan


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
    """

    maps: NDArray[np.complex64]
    power: NDArray[np.float32]
    noise_floors: NDArray[np.float64]
    lag_response: NDArray[np.complex64]


def form_maps(
    plan: RadarPlan, correlations: Correlations, out: NDArray[np.complex64] | None = None
) -> Maps:
    """Transform the blocks into Doppler. `out` is room for the complex maps."""
    maps = plan.transform(correlations.cross, out)
    floors = ambiguity.noise_floors(maps)
    response = ambiguity.lag_response(correlations.auto, plan.transform.window)
    return Maps(maps, ambiguity.relative_power(maps, floors), floors, response)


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
        along_range = lag_correlation(maps.lag_response)
        return self._detector(
            maps.power, along_range, self._bin_correlation, self._notch, among=among
        )
