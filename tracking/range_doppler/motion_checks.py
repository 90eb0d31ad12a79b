"""Whether a chain of detections moves as an aircraft must.

False echoes that repeat stay put, either on the ground or beside the stronger echo that they are a
copy of. A filter's likelihood over that of random clutter cannot tell them from aircraft.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tracking.range_doppler.filtering import (
    CLUTTER,
    DOPPLER,
    RANGE,
    SIGMA_DOPPLER,
    SIGMA_RANGE,
    SNR_DB,
    WEAK,
)
from tracking.range_doppler.history import Hits, ScanHistory
from tracking.range_doppler.models import Array
from tracking.range_doppler.stitching import Stitcher

# All these are empirical. Odds are in logs, of moving over staying put.
_MOST_MISFIT = 16.0  # chi-squared of one detection, so that an outlier cannot decide
_TRAVEL_ERROR = 0.03  # of the whole travel, from integrating Doppler across gaps
_GOOD_MISFIT = 4.0  # mean chi-squared of a fit that is believed
_SURE_ODDS = 8.0
_ENOUGH_ODDS = 6.0  # a fixed point reaches this with a chance under 3e-4
_RANGE_ODDS, _LEAST_RANGE_ODDS = 3.0, -1.5  # from range alone: of a short chain, and of a long one
_LONG_HITS = 10
_SLOPE_COST = 1.0  # for fitting a slope to Doppler
_CLUTTERED_SHARE = 0.4  # of a track's detections, from which it must stand out
_STANDING_OUT_ODDS = 25.0  # over clutter; a farm starts some e^11 chains an hour
_MISS_COST, _COSTLY_MISSES = 0.7, 6  # in one gap; more of them are a spell of hiding
_COPY_DB = 6.0  # a copy is at least this much weaker than its echo
_DETECTED_OFTEN = 6  # what is left of a copy in both range and Doppler is not detected so often
_BESIDE_SIGMAS = 4.0, 20.0  # in range and Doppler; for a weak peak, two and three resolution cells
_LINE_M, _LINE_SIGMAS = 16e3, 8.0  # either way in range and Doppler, where a line is looked for
_LEAST_ON_LINE, _SHARE_ON_LINE = 3, 1 / 3  # other peaks that make one: at least, and of the chain's


class _Motion(NamedTuple):
    """The evidence that a chain moves.

    Attributes
    ----------
    range_odds, doppler_odds
        Log odds that range follows Doppler and does not stay put, and that Doppler has a slope.
    fixed_misfit
        The mean chi-squared of its ranges about one value.
    """

    range_odds: float
    doppler_odds: float
    fixed_misfit: float

    @property
    def stays_put(self) -> bool:
        """Whether its range is surely fixed, although its Doppler says otherwise."""
        return self.range_odds < -_SURE_ODDS and self.fixed_misfit < _GOOD_MISFIT

    @property
    def travels(self) -> bool:
        """Whether its range surely follows its Doppler."""
        return self.range_odds > _SURE_ODDS

    @property
    def moves(self) -> bool:
        """Whether it is no fixed point in range and Doppler."""
        return self.range_odds + self.doppler_odds > _ENOUGH_ODDS


def _misfit(values: Array, weights: Array) -> float:
    """Chi-squared about a constant."""
    squares = (values - values @ weights / weights.sum()) ** 2 * weights
    return float(np.minimum(squares, _MOST_MISFIT).sum())


def _motion(times_s: Array, z: Array, wavelength_m: float) -> _Motion:
    steps_m = -wavelength_m * np.diff(times_s) * (z[1:, DOPPLER] + z[:-1, DOPPLER]) / 2
    travel_m = np.append(0.0, steps_m.cumsum())
    weights = 1 / (z[:, SIGMA_RANGE] ** 2 + (_TRAVEL_ERROR * np.ptp(travel_m)) ** 2)
    fixed, moving = _misfit(z[:, RANGE], weights), _misfit(z[:, RANGE] - travel_m, weights)
    weights = z[:, SIGMA_DOPPLER] ** -2
    since_s = times_s - times_s @ weights / weights.sum()
    spread = weights @ since_s**2
    slope_fit = ((weights * since_s) @ z[:, DOPPLER]) ** 2 / spread if len(z) > 1 else 0.0
    return _Motion((fixed - moving) / 2, float(slope_fit) / 2 - _SLOPE_COST, fixed / len(z))


def is_clutter(hits: Hits, stitcher: Stitcher) -> bool:
    """Whether a track stays put, or lies in persistent clutter and does not stand out from it.

    The clutter is taken as it is known now, and not as it was when the detections came.
    """
    times_s, z = stitcher.history.rows(hits)
    motion, local = _motion(times_s, z, stitcher.wavelength_m), stitcher.persistent.density(z)
    if np.count_nonzero(local) < _CLUTTERED_SHARE * len(z):
        return motion.stays_put
    odds = stitcher.log_likelihood(hits) - np.log(np.maximum(z[1:, CLUTTER], local[1:])).sum()
    odds -= _MISS_COST * np.minimum(np.diff(sorted(hits)) - 1, _COSTLY_MISSES).sum()
    return not (motion.travels and odds > _STANDING_OUT_ODDS)


def is_aircraft(
    hits: Hits, others: Iterable[Hits], history: ScanHistory, wavelength_m: float
) -> bool:
    """Whether a chain of weak peaks has been seen to move, on the ground and from other tracks."""
    times_s, z = history.rows(hits)
    motion = _motion(times_s, z, wavelength_m)
    needed = _RANGE_ODDS if len(z) < _LONG_HITS else _LEAST_RANGE_ODDS
    if not (motion.moves and motion.range_odds > needed):
        return False
    scans = range(min(hits), max(hits) + 1)
    meanwhile = ({scan: other[scan] for scan in scans if scan in other} for other in others)
    return not any(
        _follows(times_s, z, *history.rows(other), wavelength_m) for other in meanwhile if other
    )


def lies_on_line(hits: Hits, history: ScanHistory, density: float) -> bool:
    """Whether unclaimed peaks crowd a chain's Doppler at other ranges, so that it may be chance.

    Copies and tones are spread along range. `density` is noise's, per scan, metre and hertz.
    """
    scans = range(min(hits), max(hits) + 1)
    times_s, z = history.rows(hits)
    past = [history.scans[scan] for scan in scans]
    free = [scan.z[scan.free, :2] for scan in past]
    when_s = np.repeat([history.time_s(scan) for scan in scans], list(map(len, free)))
    apart_m, apart_hz = (
        np.abs(values - np.interp(when_s, times_s, z[:, column]))
        for column, values in enumerate(np.concatenate(free).T)
    )
    own_m = _BESIDE_SIGMAS[0] * z[:, SIGMA_RANGE].mean()
    half_hz = _LINE_SIGMAS * z[:, SIGMA_DOPPLER].mean()
    count = np.count_nonzero((apart_hz < half_hz) & (apart_m > own_m) & (apart_m < _LINE_M))
    by_chance = density * len(scans) * 4 * _LINE_M * half_hz
    return bool(count >= 2 * by_chance + max(_LEAST_ON_LINE, len(z) * _SHARE_ON_LINE))


def _follows(
    times_s: Array, z: Array, their_times_s: Array, theirs: Array, wavelength_m: float
) -> bool:
    """Whether a chain could be another track's own echo, or a copy or remnant of it."""
    shared = (times_s >= their_times_s[0]) & (times_s <= their_times_s[-1])
    if 2 * shared.sum() < len(z):
        return False
    times_s, apart = times_s[shared], z[shared]
    for column in (RANGE, DOPPLER):
        apart[:, column] -= np.interp(times_s, their_times_s, theirs[:, column])
    near = np.abs(apart[:, :2]) < _BESIDE_SIGMAS * apart[:, (SIGMA_RANGE, SIGMA_DOPPLER)]
    if not theirs[:, SNR_DB].mean() > apart[:, SNR_DB].mean() + _COPY_DB:
        return 2 * near.all(axis=1).sum() > len(apart)
    if not near.any() and np.count_nonzero(apart[:, WEAK] == 0) >= _DETECTED_OFTEN:
        return False
    return bool(near[:, DOPPLER].all()) or not _motion(times_s, apart, wavelength_m).moves
