"""From the CFAR's hits to one detection per echo, in metres and hertz."""

import logging

import numpy as np
from numpy.typing import NDArray

from dsp.cfar import Cfar
from dsp.direction import broadside, snapshot_bearing
from dsp.echoes import Motion, extract_echoes, weak
from dsp.echoes.accuracy import delay_sigmas, doppler_sigmas
from dsp.echoes.weak import Peaks
from dsp.radar.cancelling import Correlations
from dsp.radar.mapping import HitFinder, Maps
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
    weak_detector
        The CFAR that weak peaks must pass, if they are wanted.
    """

    def __init__(
        self,
        plan: RadarPlan,
        *,
        max_echoes: int = 40,
        element_positions_m: NDArray[np.float64] | None = None,
        weak_detector: Cfar | None = None,
    ) -> None:
        self._weak_detector = weak_detector
        self._weak_finder = HitFinder(plan, weak_detector) if weak_detector else None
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
        found = Peaks(
            delay=np.array([echo.delay for echo in echoes]),
            cycles=np.array([echo.cycles for echo in echoes]),
            snr=np.array([echo.snr for echo in echoes]),
            values=np.reshape([echo.peaks for echo in echoes], (len(echoes), len(maps.maps))),
        )
        return self._rows(found, correlations, maps, time_s)

    def weak(
        self, correlations: Correlations, maps: Maps, hits: NDArray[np.void], time_s: float
    ) -> NDArray[np.void]:
        """`DETECTION` rows of the peaks too weak to be hits, strongest first.

        Call it after the detections are made, with the same arguments: it needs what CLEAN left.
        They get no bearings, which would cost more than all the rest.
        """
        if self._weak_detector is None or self._weak_finder is None:
            return np.empty(0, DETECTION)
        candidates = weak.candidates(maps.power, hits, self._weak_detector)
        cells = self._weak_finder(maps, candidates)
        if len(hits):
            cells = weak.still_standing(
                cells, correlations.cross, maps.noise_floors, self._plan.transform
            )
        cells = weak.without_range_copies(cells, maps.lag_response)
        found = weak.interpolate(cells, maps.maps, maps.noise_floors, self._plan.transform)
        return self._rows(found, correlations, maps, time_s)

    def _rows(
        self, found: Peaks, correlations: Correlations, maps: Maps, time_s: float
    ) -> NDArray[np.void]:
        """Those in the map and outside the notch, in metres, hertz and degrees."""
        plan, total_snr = self._plan, found.snr * len(maps.maps)
        sigma_delay = delay_sigmas(maps.lag_response, total_snr)
        slack = 1 + 2 * sigma_delay
        is_target = (-slack < found.delay) & (found.delay < plan.grid.max_lag + slack)
        is_target &= np.abs(found.cycles) > plan.canceller.notch_cycles
        rows, step_m = np.full(len(is_target), np.nan, DETECTION), plan.shape.metres_per_lag
        rows["time_s"] = time_s
        rows["range_m"] = np.maximum(found.delay - correlations.direct_delay, 0) * step_m
        rows["sigma_range_m"] = sigma_delay * step_m
        rows["doppler_hz"] = found.cycles / plan.span_s
        rows["sigma_doppler_hz"] = doppler_sigmas(plan.transform, total_snr) / plan.span_s
        rows["snr_db"] = 10 * np.log10(found.snr)
        rows = rows[is_target]
        if self._positions_m is not None and found.values is not None and len(rows):
            bearing_rad, sigma_rad = snapshot_bearing(
                found.values[is_target],
                maps.noise_floors,
                self._positions_m,
                plan.shape.wavelength_m,
                whitening=correlations.whitening,
            )
            rows["bearing_deg"] = np.degrees(bearing_rad) % 360
            rows["sigma_bearing_deg"] = np.degrees(sigma_rad)
        return rows
