"""Find a transmitter, and judge whether the traffic pins it down."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from tracking.calibration.fitting import SIGMA_DELAY_M, MastFit, fit_mast
from tracking.calibration.search import Guesses, guess_offsets, guess_places
from tracking.calibration.traffic import Traffic
from tracking.ellipses import CHI2_95
from tracking.geodesy import Floats

#: Of a mast that is not listed: the mean and SD of its height above the receiver's [m].
USUAL_HEIGHT_M = 200.0, 150.0
#: A place whose 95% ellipse reaches farther than this is not pinned down [m].
WIDEST_M = 1000.0
#: One aircraft fits some place whatever it is, and a second may by chance.
LEAST_AIRCRAFT = 3

# The rest are empirical: benchmarks/calibration.py counts the wrong places that they let through.
_SEARCHED_SEGMENTS = 48
_MOST_FITS, _ENOUGH_RIVALS = 16, 4
_OVER_ALIKE, _OVER_RIVAL, _BEYOND_RIVAL_S = 1.12, 1.6, 15.0  # in support
_SAME_SIGMAS, _SAME_S = 4.0, 3.0  # within which two places, and two clock offsets, are one
_THIN_S = 150.0  # with less track than this, one wrong pairing of three goes unnoticed
_OTHER_DELAY_SIGMAS = 2.5
_NEAR_M, _NEAR_SHARE = 2500.0, 0.1  # the same for guesses; the share is of their distance


class Doubt(Enum):
    """Why a transmitter's place is not known."""

    NO_FIT = "no place makes the tracks fit the truth"
    FEW_AIRCRAFT = f"fewer than {LEAST_AIRCRAFT} aircraft of the truth were tracked"
    RIVAL = "places far apart fit about equally well"
    WIDE = "the aircraft are too few, or in too few directions"


@dataclass(frozen=True, slots=True)
class MastSearch:
    """The best fit, if there is any, and why it cannot be relied on, if it cannot."""

    fit: MastFit | None
    doubt: Doubt | None


def find_transmitters(
    traffic: Traffic,
    *,
    listed_m: Sequence[Floats] = (),
    delays_m: Sequence[float] = (0.0,),
    height_m: tuple[float, float] = USUAL_HEIGHT_M,
    most: int = 1,
) -> list[MastSearch]:
    """Search everywhere for the transmitters that best explain the tracks, the best first.

    Parameters
    ----------
    traffic
        Its tracks may include false ones, and those of aircraft that are not among its flights.
    listed_m : each of shape (3,)
        Where transmitters are thought to be [m]. These are tried, but not favoured.
    delays_m
        By how much their echoes' ranges should read long: 0, or else a network's direct paths.
    height_m
        The mean and SD of a mast's height above the receiver's [m], which echoes barely show.
    most
        How many to look for. Each is sought in the tracks that the earlier ones leave.

    Returns
    -------
    list of MastSearch
        At least one. Only the last can lack a fit.
    """
    found: list[MastSearch] = []
    while len(found) < most:
        search = _Search(traffic, delays_m, height_m, is_network=most > 1)
        found.append(search.best(listed_m))
        if (fit := found[-1].fit) is None:
            break
        traffic = traffic.only(~np.isin(np.arange(len(traffic.segments)), fit.pairs[:, 0]))
    return found


class _Search:
    """The fits that compete to be one transmitter."""

    def __init__(
        self,
        traffic: Traffic,
        delays_m: Sequence[float],
        height_m: tuple[float, float],
        *,
        is_network: bool,
    ) -> None:
        self._traffic, self._delays_m, self._height_m = traffic, delays_m, height_m
        self._few = traffic.only(np.arange(len(traffic.segments)) < _SEARCHED_SEGMENTS)
        self._is_network = is_network
        self._fits: list[MastFit] = []

    def best(self, listed_m: Sequence[Floats]) -> MastSearch:
        for place_m in listed_m:
            for guess in guess_offsets(self._few, place_m)[:1]:
                self._add(guess, any_delay=True)
        self._add_best_of(guess_places(self._few, self._height_m[0], self._delays_m))
        fit = self._refitted(self._fits[0]) if self._fits else None
        if fit is None:
            return MastSearch(None, Doubt.NO_FIT)
        if fit.n_aircraft < LEAST_AIRCRAFT:
            return MastSearch(fit, Doubt.FEW_AIRCRAFT)
        if not all(map(self._beats, self._rivals())):
            return MastSearch(fit, Doubt.RIVAL)
        reach_m = math.sqrt(CHI2_95 * np.linalg.eigvalsh(fit.covariance[:2, :2])[-1])
        is_thin = fit.n_aircraft == LEAST_AIRCRAFT and fit.support_s < _THIN_S
        return MastSearch(fit, Doubt.WIDE if reach_m > WIDEST_M or is_thin else None)

    def _add(self, guess: np.void, *, any_delay: bool = False) -> MastFit | None:
        if fit := fit_mast(self._few, guess, self._height_m, any_delay=any_delay):
            self._fits = sorted([*self._fits, fit], key=lambda each: -each.support_s)
        return fit

    def _add_best_of(self, guesses: Guesses) -> None:
        """Fit the best guesses that lie apart, until the best fit has rivals to be judged by."""
        for _ in range(_MOST_FITS):
            if not len(guesses) or len(self._rivals()) >= _ENOUGH_RIVALS:
                break
            fit = self._add(guesses[0])
            for tried_m in (guesses[0]["tx_m"], *([fit.tx_m] if fit else [])):
                near_m = max(_NEAR_M, _NEAR_SHARE * float(np.linalg.norm(tried_m)))
                guesses = guesses[np.linalg.norm(guesses["tx_m"] - tried_m, axis=1) > near_m]

    def _rivals(self) -> list[MastFit]:
        """The fits that lie elsewhere than the best one."""
        return [
            fit
            for fit in self._fits[1:]
            if self._fits[0].sigmas_from(fit.tx_m) > _SAME_SIGMAS
            and math.dist(self._fits[0].tx_m[:2], fit.tx_m[:2]) > _NEAR_M
        ]

    def _beats(self, rival: MastFit) -> bool:
        """Whether the best fit clearly explains more, leaving aside what both explain alike."""
        best, support_s = self._fits[0], rival.supports_s
        alike = (rival.pairs[:, None] == best.pairs).all(axis=2).any(axis=1)
        counted = ~alike
        if self._is_network and abs(rival.time_offset_s - best.time_offset_s) < _SAME_S:
            # What explains other echoes of the same aircraft is another mast.
            same_segment, same_flight = (
                np.isin(rival.pairs[:, k], best.pairs[:, k]) for k in (0, 1)
            )
            counted &= same_segment | ~same_flight
        needed_s = _OVER_ALIKE * support_s[alike].sum() + _OVER_RIVAL * support_s[counted].sum()
        return bool(best.support_s > needed_s + _BEYOND_RIVAL_S)

    def _refitted(self, fit: MastFit) -> MastFit | None:
        """On all the traffic. A delay that is held where it should not be would move the mast."""
        free = fit_mast(self._traffic, fit.as_guess(fit.delay_m), self._height_m, any_delay=True)
        if free is None:
            return None
        nearest_m = min(self._delays_m, key=lambda delay_m: abs(delay_m - free.delay_m))
        sigma_m = math.sqrt(free.covariance[4, 4] + SIGMA_DELAY_M**2)
        if abs(free.delay_m - nearest_m) > _OTHER_DELAY_SIGMAS * sigma_m:
            return free
        return fit_mast(self._traffic, fit.as_guess(nearest_m), self._height_m)
