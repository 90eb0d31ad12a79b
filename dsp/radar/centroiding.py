"""From the CFAR's hits to one detection per echo, in metres and hertz."""

import logging
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp.cfar import Cfar
from dsp.correlation import MARGIN
from dsp.direction import broadside, snapshot_bearing
from dsp.echoes import extract_echoes, weak
from dsp.echoes.accuracy import delay_sigmas, doppler_sigmas
from dsp.echoes.cells import power_at
from dsp.echoes.near import NEAR_LAGS
from dsp.echoes.pilots import is_pilot_copy, pilot_lattice
from dsp.echoes.residual import LEAST_NOISE, EchoFit
from dsp.echoes.weak import Peaks
from dsp.radar.cancelling import Correlations, near_zone
from dsp.radar.mapping import HitFinder, Maps, echo_motion
from dsp.radar.plan import RadarPlan
from dsp.radar.tuning import FM_BAND_HZ, is_narrow
from dsp.reference.dab.mode import is_block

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

# Multipath in either channel gives a strong echo ghosts at its own Doppler. These are empirical.
_GHOST_SHARE, _GHOST_CYCLES = 2e-3, 0.6  # of its power at most, and this near in Doppler
_GHOST_BEYOND_M = 20e3  # they lie at any nearer range, and up to this much farther
_FAR_GHOST_SHARE = 3e-4  # the ghosts' own copies, which lie at any range


class Snapshots(NamedTuple):
    """What each element saw of an interval's detections, from which an array can be calibrated.

    Attributes
    ----------
    values : shape (n_detections, n_surveillance)
        Complex amplitudes, in noise that is white and of unit power.
    mixing : shape (n_surveillance, n_surveillance)
        The matrix that takes the channels' own amplitudes to those.
    """

    values: NDArray[np.complex128]
    mixing: NDArray[np.complex128]


class Centroider:
    """Fits echoes to the hits. Those in the notch are clutter: subtracted, but not reported.

    Parameters
    ----------
    element_positions_m : shape (n_surveillance, 2), optional
        East and north of each surveillance antenna, for bearings.
    element_gains : shape (n_surveillance,), optional
        The complex gain of each one's channel, where they differ.
    weak_detector
        The CFAR that weak peaks must pass, if they are wanted.
    """

    def __init__(
        self,
        plan: RadarPlan,
        *,
        max_echoes: int = 40,
        element_positions_m: NDArray[np.float64] | None = None,
        element_gains: NDArray[np.complex128] | None = None,
        weak_detector: Cfar | None = None,
    ) -> None:
        self._gains = np.ones(plan.shape.n_surveillance) if element_gains is None else element_gains
        self._weak_detector = weak_detector
        self._weak_finder = HitFinder(plan, weak_detector) if weak_detector else None
        self._plan, self._max_echoes, self._positions_m = plan, max_echoes, element_positions_m
        self._motion = echo_motion(plan.shape)
        above_fm = (plan.shape.frequency_hz or math.inf) > FM_BAND_HZ[1]
        self._may_have_pilots = above_fm and not (
            is_narrow(plan.shape.rate_hz) or is_block(plan.shape.frequency_hz)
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
        """`DETECTION` rows, strongest first: the first part of what `measure` returns."""
        return self.measure(correlations, maps, hits, time_s)[0]

    def measure(
        self, correlations: Correlations, maps: Maps, hits: NDArray[np.void], time_s: float
    ) -> tuple[NDArray[np.void], Snapshots]:
        """`DETECTION` rows, strongest first, and their snapshots.

        The echoes are taken out of ``maps.search.residual``, or else of ``correlations.cross``.
        """
        plan, search, earlier = self._plan, maps.search, []
        if search:
            earlier, hits = self._detected(search.fits, hits), search.left_of(hits)
        echoes = extract_echoes(
            search.residual if search else correlations.cross,
            correlations.auto,
            hits,
            plan.transform,
            floors=maps.noise_floors,
            response=maps.lag_response,
            motion=self._motion,
            canceller=None if plan.canceller.method == "none" else plan.canceller,
            max_echoes=self._max_echoes,
            earlier=earlier,
        )
        peaks = np.reshape([echo.peaks for echo in echoes], (len(echoes), len(maps.maps)))
        found = Peaks(
            delay=np.array([echo.delay for echo in echoes]),
            cycles=np.array([echo.cycles for echo in echoes]),
            snr=np.array([echo.snr for echo in echoes]),
            values=peaks,
        )
        rows, is_target = self._rows(found, correlations, maps, time_s)
        rows, values = rows[: self._max_echoes], peaks[is_target][: self._max_echoes]
        mix = np.eye(len(maps.maps)) if correlations.whitening is None else correlations.whitening
        if self._positions_m is not None and len(rows):
            bearing_rad, sigma_rad = snapshot_bearing(
                values,
                maps.noise_floors,
                self._positions_m,
                plan.shape.wavelength_m,
                whitening=mix * self._gains,
            )
            rows["bearing_deg"] = np.degrees(bearing_rad) % 360
            rows["sigma_bearing_deg"] = np.degrees(sigma_rad)
        scale = np.maximum(maps.noise_floors, np.finfo(np.float32).tiny) ** -0.5 + 0j
        return rows, Snapshots(values * scale, mix * scale[:, None])

    def weak(
        self, correlations: Correlations, maps: Maps, hits: NDArray[np.void], time_s: float
    ) -> NDArray[np.void]:
        """`DETECTION` rows of the peaks too weak to be hits, strongest first.

        Call it after the detections are made, with the same arguments: it needs what CLEAN left.
        They get no bearings, which would cost more than all the rest.
        """
        if self._weak_detector is None or self._weak_finder is None:
            return np.empty(0, DETECTION)
        candidates = weak.candidates(maps.levelled(), hits, self._weak_detector)
        cells = self._weak_finder(maps, candidates)
        if maps.search:
            cells = maps.search.left_of(cells)
        if len(hits):
            residual = maps.search.residual if maps.search else correlations.cross
            left = power_at(cells, residual, maps.noise_floors, self._plan.transform)
            cells = cells[left > cells["threshold"]]
        cells = weak.without_range_copies(cells, maps.lag_response)
        found = weak.interpolate(cells, maps.maps, maps.noise_floors, self._plan.transform)
        return self._rows(found, correlations, maps, time_s)[0]

    def _detected(self, fits: list[EchoFit], hits: NDArray[np.void]) -> list[EchoFit]:
        """The fits whose restored peaks are hits, each given the local noise there."""
        cycles, detected = self._plan.transform.cycles[hits["bin"]], []
        for fit in fits:
            near = (np.abs(hits["lag"] - fit.column) < 1) & (np.abs(cycles - fit.cycles) < 1)
            if near.any():
                noise = hits["noise"][near][hits["power"][near].argmax()]
                fit.noise = max(float(noise), LEAST_NOISE)
                detected.append(fit)
        return detected

    def _is_ghost(self, found: Peaks, maps: Maps) -> NDArray[np.bool_]:
        is_ghost, search = np.zeros(len(found.snr), bool), maps.search
        beyond = _GHOST_BEYOND_M / self._plan.shape.metres_per_lag - MARGIN
        for fit in search.fits[: search.n_strong] if search else ():
            assert fit.peaks is not None
            shares = np.where(found.delay < fit.column + beyond, _GHOST_SHARE, _FAR_GHOST_SHARE)
            levels = shares * np.mean(np.abs(fit.peaks) ** 2 / maps.noise_floors)
            alike = np.abs(found.cycles - fit.cycles) < _GHOST_CYCLES + abs(fit.sweep) / 4
            is_ghost |= alike & (found.snr < levels)
        return is_ghost

    def _rows(
        self, found: Peaks, correlations: Correlations, maps: Maps, time_s: float
    ) -> tuple[NDArray[np.void], NDArray[np.bool_]]:
        """Those in the map and outside the notch, in metres and hertz, and which they are."""
        plan, total_snr = self._plan, found.snr * len(maps.maps)
        sigma_delay = delay_sigmas(maps.lag_response, total_snr)
        slack = 1 + 2 * sigma_delay
        is_target = (-slack < found.delay) & (found.delay < plan.grid.max_lag + slack)
        is_target &= np.abs(found.cycles) > plan.canceller.notch_cycles
        is_target &= ~self._is_ghost(found, maps)
        if self._may_have_pilots:
            lattice = pilot_lattice(correlations.auto, plan.transform)
            is_target &= ~is_pilot_copy(found, maps.power, lattice, plan.transform)
        delay = found.delay
        if correlations.gain_cutoff and (delay < NEAR_LAGS).any():
            zone = near_zone(plan, correlations.auto, correlations.gain_cutoff)
            plain = maps.search.plain if maps.search else maps.maps
            near = zone.measure(found, plain, correlations.direct_delay)
            delay, sigma_delay = near.delay, np.maximum(sigma_delay, near.sigma)
            is_target &= near.is_echo
        rows, step_m = np.full(len(is_target), np.nan, DETECTION), plan.shape.metres_per_lag
        rows["time_s"] = time_s
        rows["range_m"] = np.maximum(delay - correlations.direct_delay, 0) * step_m
        rows["sigma_range_m"] = sigma_delay * step_m
        rows["doppler_hz"] = found.cycles / plan.span_s
        rows["sigma_doppler_hz"] = doppler_sigmas(plan.transform, total_snr) / plan.span_s
        rows["snr_db"] = 10 * np.log10(found.snr)
        return rows[is_target], is_target
