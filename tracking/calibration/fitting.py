"""From a guess to the transmitter's place and its covariance, by robust least squares.

Besides the place, all echoes share a clock offset, a delay and a scale error of the reported
heights. Each aircraft has its own latency, height error, range bias and rate bias, which are
eliminated by a Schur complement: so a long track does not count as many independent ones.
"""

from dataclasses import dataclass

import numpy as np

from tracking.bistatic import earth_drop_m
from tracking.calibration.search import GUESS, WIDE_GATE
from tracking.calibration.traffic import N_POINTS, SEGMENT_S, Indices, Traffic, agreement, echoes
from tracking.geodesy import Floats
from tracking.metrics import Gate

_GATE = 1200.0, 4.0  # what a latency of 2 s does to an airliner's range [m] and rate [m/s]
_LEAST_AGREEMENT = 0.4  # of a segment with its aircraft; empirical

# The shared unknowns: east, north and height [m], clock offset [s], delay [m], height scale.
_STEPS = np.array([10.0, 10.0, 10.0, 0.5, 1.0, 1e-3])  # of their finite differences
_SIGMA_PLACE_M = 1e6  # only keeps an unobservable place finite
SIGMA_DELAY_M = 80.0  # multipath in the reference moves every echo alike
_SIGMA_HEIGHT_SCALE = 0.04  # air 10 K from the standard's makes barometric height this wrong
#: An aircraft's own latency [s], height [m], range bias [m] and rate bias [m/s]. ADS-B allows a
#: latency of 0.6 s that is not made up for, and gives velocity in whole knots.
_SIGMA_OWN = np.array([0.4, 80.0, 40.0, 0.4])
_LEAST_NOISE = np.array([20.0, 0.2])  # of a point's range [m] and rate [m/s]

_MAD_TO_SD, _DEGREES_OF_FREEDOM = 1.48, 4  # of Student's t, which weighs down outliers
_WIDE_ROUNDS, _MOST_ROUNDS, _REWEIGHTINGS = 2, 10, 3
_SETTLED_SIGMAS = 0.1
_CAUTION = 1.5  # by which simulated errors exceed the SDs of a reweighted fit to few aircraft
_LONGEST_STEP = 0.3  # of the distance to the transmitter, over which its echoes are far from linear


@dataclass(frozen=True, slots=True)
class MastFit:
    """A place that explains some tracks.

    Attributes
    ----------
    unknowns : shape (6,)
        East and north, height above the receiver's [m], the tracks' clock less the flights' [s],
        delay [m], and the share by which true heights exceed the reported ones.
    covariance : shape (6, 6)
    pairs : shape (k, 2)
        Each segment that it explains, and its flight.
    supports_s : shape (k,)
        Their durations, each times its agreement.
    """

    unknowns: Floats
    covariance: Floats
    pairs: Indices
    supports_s: Floats

    @property
    def support_s(self) -> float:
        """How much track it explains."""
        return float(self.supports_s.sum())

    @property
    def tx_m(self) -> Floats:
        """Cartesian east, north and up."""
        return _cartesian(self.unknowns)

    @property
    def time_offset_s(self) -> float:
        """How much later the tracks' clock reads than the flights'."""
        return float(self.unknowns[3])

    @property
    def delay_m(self) -> float:
        """How much longer than their geometry the ranges read."""
        return float(self.unknowns[4])

    def as_guess(self, delay_m: float) -> np.void:
        """A `GUESS` row from which to fit again."""
        return np.array([(self.tx_m, self.time_offset_s, delay_m, self.support_s)], GUESS)[0]

    @property
    def n_aircraft(self) -> int:
        """How many flights it rests on."""
        return len(np.unique(self.pairs[:, 1]))

    def sigmas_from(self, place_m: Floats) -> float:
        """The Mahalanobis distance over the ground to another place."""
        apart_m = place_m[:2] - self.unknowns[:2]
        return float(np.sqrt(apart_m @ np.linalg.solve(self.covariance[:2, :2], apart_m)))


def fit_mast(
    traffic: Traffic, guess: np.void, height_m: tuple[float, float], *, any_delay: bool = False
) -> MastFit | None:
    """Pair and fit in turn, from a `GUESS` row; None if it comes to explain nothing.

    `height_m` is the mean and SD of the mast's height above the receiver's. The guess's delay is
    taken to be nearly right, unless `any_delay`.
    """
    mean = np.array([*guess["tx_m"][:2], height_m[0], 0, guess["delay_m"], 0])
    sigma_delay_m = _SIGMA_PLACE_M if any_delay else SIGMA_DELAY_M
    sigma_time_s = max(traffic.max_time_offset_s, _SIGMA_OWN[0])
    shared = height_m[1], sigma_time_s, sigma_delay_m, _SIGMA_HEIGHT_SCALE
    sigma = np.array([_SIGMA_PLACE_M, _SIGMA_PLACE_M, *shared])
    unknowns = np.array([*mean[:3], guess["time_offset_s"], *mean[4:]])
    for number in range(_MOST_ROUNDS):
        pairs, _ = _pair(traffic, unknowns, WIDE_GATE if number < _WIDE_ROUNDS else _GATE)
        if not len(pairs):
            return None
        sigma[2] = np.hypot(height_m[1], unknowns[2] - mean[2])  # a few masts stand on mountains
        step, covariance = _solve(traffic, pairs, unknowns, mean, sigma)
        longest_m = _LONGEST_STEP * np.hypot(*unknowns[:2]) + WIDE_GATE[0]
        unknowns = unknowns + step / max(1, np.hypot(*step[:2]) / longest_m)
        if number >= _WIDE_ROUNDS and (step**2 < _SETTLED_SIGMAS**2 * covariance.diagonal()).all():
            break
    pairs, fits = _pair(traffic, unknowns, _GATE)
    supports_s = fits * traffic.durations_s[pairs[:, 0]]
    return MastFit(unknowns, _CAUTION**2 * covariance, pairs, supports_s) if len(pairs) else None


def _cartesian(unknowns: Floats) -> Floats:
    east_m, north_m, height_m = unknowns[:3]
    return np.array([east_m, north_m, height_m - earth_drop_m(np.hypot(east_m, north_m))])


def _predict(states: Floats, unknowns: Floats, raised_m: float = 0.0) -> Floats:
    """The echoes of flights that have already been moved by the clock offset."""
    heights_m = states[..., 2] + earth_drop_m(np.hypot(states[..., 0], states[..., 1]))
    states = states.copy()
    states[..., 2] += unknowns[5] * heights_m + raised_m
    return echoes(states, _cartesian(unknowns)) + np.array([unknowns[4], 0])


def _pair(traffic: Traffic, unknowns: Floats, gate: Gate) -> tuple[Indices, Floats]:
    """Each segment's best flight, if it is good enough, and their agreement."""
    segment = traffic.pairs[:, 0]
    predicted = _predict(traffic.states(traffic.pairs, unknowns[3]), unknowns)
    fits = agreement(traffic.segments[segment], predicted, gate)
    order = np.lexsort((-fits, segment))
    best = order[np.unique(segment[order], return_index=True)[1]]
    best = best[fits[best] > _LEAST_AGREEMENT]
    return traffic.pairs[best], fits[best]


def _linearise(traffic: Traffic, pairs: Indices, unknowns: Floats) -> tuple[Floats, Floats]:
    """Residuals, shape (k, N_POINTS, 2), and their slopes in the 6 shared and 4 own unknowns."""
    states = traffic.states(pairs, unknowns[3])

    def predict(moved: Floats) -> Floats:
        same = moved[3] == unknowns[3]
        return _predict(states if same else traffic.states(pairs, moved[3]), moved)

    predicted = predict(unknowns)
    slopes = [
        (predict(unknowns + step) - predict(unknowns - step)) / (2 * step.sum())
        for step in np.diag(_STEPS)
    ]
    by_height = _predict(states, unknowns, 1.0) - predicted
    own = slopes[3], by_height, slopes[4], slopes[4][..., ::-1]
    return traffic.segments[pairs[:, 0], :, 1:] - predicted, np.stack([*slopes, *own], axis=-1)


def _solve(
    traffic: Traffic, pairs: Indices, unknowns: Floats, mean: Floats, sigma: Floats
) -> tuple[Floats, Floats]:
    """One Gauss-Newton step of the shared unknowns, and their covariance."""
    residuals, slopes = _linearise(traffic, pairs, unknowns)
    known = np.isfinite(slopes).all(axis=(2, 3))
    slopes = np.nan_to_num(slopes) * np.append(sigma, _SIGMA_OWN)  # so that each prior's SD is 1
    flights, flight = np.unique(pairs[:, 1], return_inverse=True)
    # The points of a short segment lie close together, and share their errors.
    shares = (known * traffic.durations_s[pairs[:, :1]] / SEGMENT_S)[..., None]
    left = residuals = np.nan_to_num(residuals)
    own = np.zeros((len(flights), len(_SIGMA_OWN)))
    for _ in range(_REWEIGHTINGS):
        noise = np.hypot(_MAD_TO_SD * np.median(np.abs(left[known]), axis=0), _LEAST_NOISE)
        weighted = slopes * (shares * _trust(left / noise) / noise**2)[..., None]
        rows = np.concatenate([slopes, residuals[..., None]], axis=-1)
        normal = np.zeros((len(flights), slopes.shape[-1], rows.shape[-1]))
        flat = (each.reshape(len(pairs), 2 * N_POINTS, -1) for each in (weighted, rows))
        np.add.at(normal, flight, next(flat).mT @ next(flat))
        step, own, covariance = _eliminate(normal, _trust(own), (mean - unknowns) / sigma)
        left = (
            residuals - slopes[..., :6] @ step - np.vecdot(slopes[..., 6:], own[flight, None, None])
        )
    return step * sigma, covariance * np.outer(sigma, sigma)


def _trust(sigmas: Floats) -> Floats:
    return np.minimum((_DEGREES_OF_FREEDOM + 1) / (_DEGREES_OF_FREEDOM + sigmas**2), 1)


def _eliminate(normal: Floats, own_prior: Floats, pull: Floats) -> tuple[Floats, Floats, Floats]:
    """Solve each aircraft's normal equations, shape (n, 10, 11) with their right-hand sides.

    Returns the shared step, the aircraft's own unknowns and the covariance. That is widened if the
    aircraft disagree on the place by more than it allows, as the sandwich estimator measures.
    """
    own_block = normal[:, 6:, 6:-1] + own_prior[..., None] * np.eye(own_prior.shape[1])
    taken = np.linalg.solve(own_block, normal[:, 6:])
    reduced = normal[:, :6] - normal[:, :6, 6:-1] @ taken
    covariance = np.linalg.inv(reduced[..., :6].sum(axis=0) + np.eye(6))
    step = covariance @ (reduced[..., -1].sum(axis=0) + pull)
    moves = (reduced[..., -1] - reduced[..., :6] @ step) @ covariance[:, :2]
    scatter = moves.T @ moves * len(normal) / max(len(normal) - 2, 1)
    widening = max(1.0, np.trace(np.linalg.solve(covariance[:2, :2], scatter)) / 2)
    return step, taken[..., -1] - taken[..., :6] @ step, widening * covariance
