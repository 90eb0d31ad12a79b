"""From one interval's aligned samples to the cells that stand above the noise."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp import ambiguity
from dsp.cfar import Cfar
from dsp.correlation import correlate_blocks
from dsp.interpolation import advance
from dsp.radar.plan import RadarPlan
from dsp.samples import Samples

_SAME_DELAY = 0.15  # samples; interpolating channels that differ by less gains under 0.1 dB
_LEVEL_STRETCHES, _LEVEL_SAMPLES = 16, 512  # 8192 samples give a level to 0.05 dB


@dataclass(frozen=True, slots=True)
class AlignedSamples:
    """An interval's channels, in step to a whole sample and without DC.

    Attributes
    ----------
    samples : shape (1 + n_surveillance, n_samples)
        The reference first.
    delays : shape (n_surveillance,)
        The fraction of a sample by which each channel's direct path is still late.
    """

    samples: Samples | NDArray[np.complex64]
    delays: NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class Correlations:
    """The block correlations of `dsp.correlation`, with the clutter taken out of `cross`.

    Attributes
    ----------
    cross : shape (n_surveillance, n_blocks, n_lags)
    auto : shape (n_blocks, 2 * reach + 1)
    direct_delay
        The direct path's lag, which is range zero [samples].
    """

    cross: NDArray[np.complex64]
    auto: NDArray[np.complex64]
    direct_delay: float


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


def levels_db(samples: Samples) -> NDArray[np.float64]:
    """Each channel's power [dB of full scale], from short stretches all along it."""
    n_channels, n = samples.shape
    length = min(n, _LEVEL_SAMPLES)
    places = np.linspace(0, n - length, _LEVEL_STRETCHES).astype(int)
    with np.errstate(over="ignore", invalid="ignore"):
        some = samples.stretches(places, length).reshape(n_channels, -1).astype(complex)
        return 10 * np.log10(some.var(axis=1) + 1e-30)


def cancel(
    plan: RadarPlan,
    aligned: AlignedSamples,
    out: tuple[NDArray[np.complex64], NDArray[np.complex64]] | None = None,
) -> tuple[Correlations, float]:
    """Correlate the channels and remove the clutter. Also returns the mean cancellation [dB].

    `out` is room for ``cross`` and ``auto``.
    """
    cross, auto = correlate_blocks(aligned.samples, plan.grid, out)
    taps = plan.canceller.cancel(cross, auto)
    cancellation_db = plan.canceller.cancellation_db(aligned.samples, taps).mean()
    for channel, later in enumerate(aligned.delays - aligned.delays[0]):
        if abs(later) > _SAME_DELAY:
            cross[channel] = advance(cross[channel], later)
    return Correlations(cross, auto, aligned.delays[0]), cancellation_db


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

    def __call__(self, maps: Maps) -> NDArray[np.void]:
        """The cells above their thresholds, as `dsp.cfar.HIT` rows."""
        along_range = lag_correlation(maps.lag_response)
        return self._detector(maps.power, along_range, self._bin_correlation, self._notch)
