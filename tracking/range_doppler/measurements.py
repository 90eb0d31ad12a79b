"""From a front end's detections to what `Tracker` takes, filling in what they leave unsaid."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from numerics.jit import kernel
from tracking.range_doppler.filtering import (
    BEARING,
    DOPPLER,
    N_COLUMNS,
    RANGE,
    SIGMA_BEARING,
    SIGMA_DOPPLER,
    SIGMA_RANGE,
    SIGMAS,
    SNR_DB,
)
from tracking.range_doppler.models import Array
from tracking.range_doppler.noise import GUESSES, estimate_noise

_COLUMNS = {
    "range_m": RANGE,
    "doppler_hz": DOPPLER,
    "sigma_range_m": SIGMA_RANGE,
    "sigma_doppler_hz": SIGMA_DOPPLER,
    "snr_db": SNR_DB,
    "bearing_deg": BEARING,
    "sigma_bearing_deg": SIGMA_BEARING,
}
_WANTED = "an (n, 2) array of metres and hertz, or have the fields range_m and doppler_hz"
_LARGEST = 1e12  # metres or hertz: beyond any radar, and safe to square
_LEAST_SIGMAS = (1e-3, 1e-6)  # [m, Hz]; these only keep a stated SD of 0 from being singular
_ENOUGH_SAMPLES = 200  # an SD from n samples is good to 1 / √(2n), here 5%

# The rest are empirical.
_SIGMA_BEARING_DEG = 3.0  # of a bearing that states none
_FLOOR_M = 5.0
_FLOOR_DOPPLER_CELLS = 0.02  # from fading
_FLOOR_ACCELERATION_MPS2 = 0.05  # over one interval
_QUIET_SHARE = 0.2  # of the usual bandwidth, below which the programme is silent
_QUIET_PD_SCALE = 0.4
_BANDWIDTH_DECAY = 0.995  # per scan: the usual bandwidth is the peak of some 200 scans
_BLOCK_SCANS = 300  # that one estimate of the noise rests on
_BLOCK_DETECTIONS, _LEAST_BLOCK_SCANS = 30_000, 30  # fewer scans if they are crowded
_FIRST_FIT_SCANS, _FIT_GROWTH = 8, 1.5  # live; all fits in a block then cost about three full ones


class PreparedScan(NamedTuple):
    """The arguments of one `Tracker.step`."""

    time_s: float
    z: Array
    pd_scale: float
    weak: Array | None = None


def error_floors(cpi_s: float | None, wavelength_m: float) -> tuple[float, float]:
    """Errors of range [m] and Doppler [Hz] that remain at any SNR, in intervals of `cpi_s` [s].

    An echo fades and accelerates within an interval, and shares it with what cancellation left.
    Without `cpi_s` the detections come from elsewhere, and are taken at their word.
    """
    if cpi_s is None:
        return _LEAST_SIGMAS
    accelerating_hz = _FLOOR_ACCELERATION_MPS2 * cpi_s / wavelength_m
    return _FLOOR_M, math.hypot(_FLOOR_DOPPLER_CELLS / cpi_s, accelerating_hz)


def _columns(detections: ArrayLike) -> Array:
    """The detections in the tracker's columns but their own units, with NaN for what they lack."""
    try:
        given: NDArray[Any] = np.asarray(detections)
    except ValueError:
        raise ValueError(f"detections must be {_WANTED}, got rows of unequal length") from None
    names = given.dtype.names
    if names is None:
        if given.shape == (0,):
            return np.empty((0, N_COLUMNS))
        if given.shape[1:] != (2,) or given.dtype.kind not in "fiu":
            raise ValueError(f"detections must be {_WANTED}, got {given.dtype} {given.shape}")
        z = np.full((len(given), N_COLUMNS), np.nan)
        z[:, RANGE], z[:, DOPPLER] = given.T
        return z
    if "range_m" not in names or "doppler_hz" not in names:
        raise ValueError(f"detections must be {_WANTED}, got the fields {', '.join(names)}")
    if given.ndim > 1:
        raise ValueError(f"structured detections must have shape (n,), got {given.shape}")
    z = np.full((given.size, N_COLUMNS), np.nan)
    for name, column in _COLUMNS.items():
        if name in names:
            z[:, column] = given[name]
    return z


@kernel
def _convert(z: Array, defaults: Array, floors: Array) -> tuple[float, float]:
    """Fill in defaults, add floors and turn degrees into radians, in place.

    Returns the largest range or Doppler, which is infinite for NaN, and the least sigma given.
    """
    largest, least_sigma = 0.0, 0.0
    for k in range(len(z)):
        for column in range(SIGMA_RANGE, N_COLUMNS):
            if not math.isfinite(z[k, column]):
                z[k, column] = defaults[column]
        for axis in range(RANGE, DOPPLER + 1):
            largest = math.inf if math.isnan(z[k, axis]) else max(largest, abs(z[k, axis]))
            sigma = z[k, SIGMA_RANGE + axis]
            least_sigma = sigma if sigma < least_sigma else least_sigma
            z[k, SIGMA_RANGE + axis] = math.hypot(sigma, floors[axis])
        z[k, BEARING] *= math.pi / 180
        z[k, SIGMA_BEARING] *= math.pi / 180
    return largest, least_sigma


class ScanPreparer:
    """Checks each scan, puts it in SI units, and judges its detection probability.

    A sigma that a detection does not state is taken from `sigmas` [m, Hz], or else left as NaN.
    `floors` [m, Hz] are added to every sigma in quadrature.
    """

    def __init__(
        self, sigmas: tuple[float | None, float | None], floors: tuple[float, float]
    ) -> None:
        self._defaults = np.full(N_COLUMNS, np.nan)
        self._defaults[SIGMAS] = np.array(sigmas, np.float64)
        self._defaults[SIGMA_BEARING] = _SIGMA_BEARING_DEG
        self._floors = np.array(floors)
        self._usual_hz = 0.0
        self._time_s = -math.inf

    def prepare(
        self,
        time_s: float,
        detections: ArrayLike,
        weak: ArrayLike | None,
        *,
        skipped: bool,
        bandwidth_hz: float | None,
    ) -> PreparedScan:
        """Take `RangeDopplerTracker.update`'s arguments. A refused scan changes nothing."""
        if not math.isfinite(time_s):
            raise ValueError(f"time_s must be finite, got {time_s}")
        if time_s <= self._time_s:
            raise ValueError(f"scan times must rise, got {time_s} s after {self._time_s} s")
        z = self._rows(() if skipped else detections, time_s)
        peaks = None if skipped or weak is None else self._rows(weak, time_s)
        if peaks is not None and math.isnan(peaks[:, SIGMAS].sum()):
            peaks = peaks[~np.isnan(peaks[:, SIGMAS]).any(axis=1)]
        pd_scale = 0.0 if skipped else self._pd_scale(bandwidth_hz)
        self._time_s = time_s
        return PreparedScan(time_s, z, pd_scale, peaks)

    def _rows(self, detections: ArrayLike, time_s: float) -> Array:
        z = _columns(detections)
        largest, least_sigma = _convert(z, self._defaults, self._floors)
        if not largest < _LARGEST:
            raise ValueError(
                f"the scan at {time_s} s has a range or Doppler that is NaN, infinite or over "
                f"{_LARGEST:g}; drop that detection"
            )
        if least_sigma < 0:
            raise ValueError(f"the scan at {time_s} s has a negative sigma; NaN means unknown")
        return z

    def _pd_scale(self, bandwidth_hz: float | None) -> float:
        """A miss counts for little in a silent programme."""
        if bandwidth_hz is None or not 0 <= bandwidth_hz < math.inf:
            return 1.0
        self._usual_hz = max(bandwidth_hz, _BANDWIDTH_DECAY * self._usual_hz)
        return _QUIET_PD_SCALE if bandwidth_hz < _QUIET_SHARE * self._usual_hz else 1.0


class NoiseFiller:
    """Fills in unstated sigmas, estimated from a block of scans at a time until they are certain.

    A block starts at a scan that lacks a sigma. Its scans wait for its estimate, unless `live`:
    then each goes on at once with the best so far, which is renewed as the block grows.
    """

    def __init__(self, wavelength_m: float, *, live: bool) -> None:
        self.noise = GUESSES[0]
        self._wavelength_m, self._live = wavelength_m, live
        self._block: list[PreparedScan] = []
        self._n_detections = 0  # in the scans after the block's first
        self._next_fit: float = _FIRST_FIT_SCANS

    def push(self, scan: PreparedScan) -> list[PreparedScan]:
        """Take in a scan, and return those that are ready to be tracked."""
        if self._block:
            self._n_detections += len(scan.z)
        elif not math.isnan(scan.z[:, SIGMAS].sum()):
            return [scan]
        elif self.noise.n_samples >= _ENOUGH_SAMPLES:
            return [self._filled(scan)]
        self._block.append(scan)
        crowded = self._n_detections >= _BLOCK_DETECTIONS
        full = len(self._block) > (_LEAST_BLOCK_SCANS if crowded else _BLOCK_SCANS)
        if not self._live:
            return self.flush() if full else []
        if full or len(self._block) >= self._next_fit:
            self._fit()
            self._next_fit *= _FIT_GROWTH
        if full or self.noise.n_samples >= _ENOUGH_SAMPLES:
            self._take_block()
        return [self._filled(scan)]

    def flush(self) -> list[PreparedScan]:
        """Return the scans that are still waiting."""
        if self._live or not self._block:
            return []
        self._fit()
        return [self._filled(scan) for scan in self._take_block()]

    def _fit(self) -> None:
        found = estimate_noise([(scan.time_s, scan.z) for scan in self._block], self._wavelength_m)
        if found is not None and found.n_samples > self.noise.n_samples:
            self.noise = found

    def _take_block(self) -> list[PreparedScan]:
        block, self._block = self._block, []
        self._n_detections, self._next_fit = 0, _FIRST_FIT_SCANS
        return block

    def _filled(self, scan: PreparedScan) -> PreparedScan:
        return scan._replace(z=self.noise.fill(scan.z))
