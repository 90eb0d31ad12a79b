"""Whether a chain of detections moves as an aircraft must.

False echoes that repeat stay put, either on the ground or beside the stronger echo that they are a
copy of. A filter's likelihood over that of random clutter cannot tell them from aircraft.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tracking.range_doppler.filtering import DOPPLER, RANGE, SIGMA_DOPPLER, SIGMA_RANGE, SNR_DB
from tracking.range_doppler.history import Hits, ScanHistory
from tracking.range_doppler.models import Array
from tracking.range_doppler.persistence import PersistentClutter

# All these are empirical. Odds are in logs, of moving over staying put.
_MOST_MISFIT = 16.0  # chi-squared of one detection, so that an outlier cannot decide
_TRAVEL_ERROR = 0.03  # of the whole travel, from integrating Doppler across gaps
_GOOD_MISFIT = 4.0  # mean chi-squared of a fit that is believed
_SURE_ODDS = 8.0
_ENOUGH_ODDS = 6.0  # a fixed point reaches this with a chance under 3e-4
_RANGE_ODDS, _LEAST_RANGE_ODDS = 3.0, -1.5  # from range alone: of a short chain, and of a long one
_LONG_HITS = 10
_SLOPE_COST = 1.0  # for fitting a slope to Doppler
_COPY_DB = 6.0  # a copy is at least this much weaker than its echo
_BESIDE_SIGMAS = 4.0, 20.0  # in range and Doppler; for a weak peak, two and three resolution cells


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


def is_clutter(
    times_s: Array, z: Array, persistent: PersistentClutter, wavelength_m: float
) -> bool:
    """Whether a track stays put, or lies mostly in persistent clutter and is not seen to travel."""
    motion = _motion(times_s, z, wavelength_m)
    suspect = persistent.found and 2 * np.count_nonzero(persistent.density(z)) > len(z)
    return not motion.travels if suspect else motion.stays_put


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
    return bool(near[:, DOPPLER].all()) or not _motion(times_s, apart, wavelength_m).moves
