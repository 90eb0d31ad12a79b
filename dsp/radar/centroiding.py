"""From the CFAR's hits to one detection per echo, in metres and hertz."""

import logging

import numpy as np
from numpy.typing import NDArray

from dsp.direction import broadside, snapshot_bearing
from dsp.echoes import Echo, Motion, extract_echoes
from dsp.radar.cancelling import Correlations
from dsp.radar.mapping import Maps
from dsp.radar.plan import RadarPlan

#: One echo in one interval. The bearing is NaN without an array.
DETECTION = np.dtype(
    [
        (name, "f8")
        for name in (
            *("time_s", "range_m", "doppler_hz", "sigma_range_m", "sigma_doppler_hz"),
            *("snr_db", "bearing_deg", "sigma_bearing_deg"),
        )
    ]
)

_FASTEST_MPS2 = 9.0  # bistatic acceleration of an airliner in a turn, or passing close by
_SWEEP_LIMITS = 6, 100  # cycles per interval: fewer trials save nothing, and more cost too much


class Centroider:
    """Fits echoes to the hits. Those in the notch are clutter: subtracted, but not reported.

    Parameters
    ----------
    element_positions_m : shape (n_surveillance, 2), optional
        East and north of each surveillance antenna, for bearings.
    """

    def __init__(
        self,
        plan: RadarPlan,
        *,
        max_echoes: int = 40,
        element_positions_m: NDArray[np.float64] | None = None,
    ) -> None:
        self._plan, self._max_echoes, self._positions_m = plan, max_echoes, element_positions_m
        shape = plan.shape
        sweep = _FASTEST_MPS2 / shape.wavelength_m * shape.cpi_s**2
        self._motion = Motion(
            -shape.rate_hz / shape.frequency_hz if shape.frequency_hz else 0.0,
            round(min(max(sweep, _SWEEP_LIMITS[0]), _SWEEP_LIMITS[1])),
        )
        facing_rad = None if element_positions_m is None else broadside(element_positions_m)
        if facing_rad is not None:
            logging.getLogger(__name__).warning(
                "antennas in a line cannot tell front from back: every echo is taken to come "
                "from within 90° of %.0f°, so shield the other side",
                np.degrees(facing_rad) % 360,
            )

    def __call__(
        self, correlations: Correlations, maps: Maps, hits: NDArray[np.void], time_s: float
    ) -> NDArray[np.void]:
        """`DETECTION` rows, strongest first. The echoes are taken out of ``correlations.cross``."""
        plan = self._plan
        echoes = extract_echoes(
            correlations.cross,
            correlations.auto,
            hits,
            plan.transform,
            floors=maps.noise_floors,
            response=maps.lag_response,
            motion=self._motion,
            canceller=None if plan.canceller.method == "none" else plan.canceller,
            max_echoes=self._max_echoes,
        )
        echoes = [echo for echo in echoes if self._is_target(echo)]
        rows, metres_per_lag = np.full(len(echoes), np.nan, DETECTION), plan.shape.metres_per_lag
        rows["time_s"] = time_s
        delays = np.array([echo.delay for echo in echoes]) - correlations.direct_delay
        rows["range_m"] = np.maximum(delays, 0) * metres_per_lag
        rows["sigma_range_m"] = [echo.sigma_delay * metres_per_lag for echo in echoes]
        rows["doppler_hz"] = [echo.cycles / plan.span_s for echo in echoes]
        rows["sigma_doppler_hz"] = [echo.sigma_cycles / plan.span_s for echo in echoes]
        rows["snr_db"] = 10 * np.log10([echo.snr for echo in echoes])
        if self._positions_m is not None and echoes:
            bearing_rad, sigma_rad = snapshot_bearing(
                np.array([echo.peaks for echo in echoes]),
                maps.noise_floors,
                self._positions_m,
                plan.shape.wavelength_m,
                whitening=correlations.whitening,
            )
            rows["bearing_deg"] = np.degrees(bearing_rad) % 360
            rows["sigma_bearing_deg"] = np.degrees(sigma_rad)
        return rows

    def _is_target(self, echo: Echo) -> bool:
        slack = 1 + 2 * echo.sigma_delay
        in_range = -slack < echo.delay < self._plan.grid.max_lag + slack
        return in_range and abs(echo.cycles) > self._plan.canceller.notch_cycles
