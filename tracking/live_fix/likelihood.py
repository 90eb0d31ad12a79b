"""How well a place explains the normal points, with each sensor's bias integrated out."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from numerics.jit import kernel
from tracking.live_fix.normal_points import Floats, NormalPoints

#: The error of a GPS position on each axis: a typical figure for a car's receiver.
POSITION_SIGMA_M = 3.0
#: The bias is a Cauchy-weighted mean, whose scale is this many sigmas (95% efficient on Gaussian
#: errors). It is found in this many rounds, from zero.
_CAUCHY_SIGMAS, _ROUNDS = 2.4, 3
#: Beyond this many variances an inlier's density is negligible beside an outlier's.
_FAR_SQUARED = 40.0
_LEAST_SUPPORT = 1e-12  # keeps every score finite


@dataclass(frozen=True, kw_only=True, slots=True)
class PointErrors:
    """What spoils the normal points, besides their own noise.

    Attributes
    ----------
    bias_rad
        The prior SD of the error that all of a sensor's bearings share.
    local_rad
        The SD of the error that bearings from one place share, such as a reflection's.
    outlier_share
        The share of places whose bearing could be anything.
    correlation_length
        How many successive points share one error.
    """

    bias_rad: float
    local_rad: float
    outlier_share: float
    correlation_length: float = 1.0


@dataclass(frozen=True, slots=True)
class PointFit:
    """The points as seen from one place. Each has shape (n,); the residuals are less the bias."""

    residual_rad: Floats
    variance: Floats
    inlier_probability: Floats
    bias_rad: Floats


class Likelihood:
    """Scores places against at least one normal point."""

    def __init__(
        self, points: NormalPoints, errors: PointErrors, votes: Floats | None = None
    ) -> None:
        self.points, self.errors = points, errors
        self.votes = points.votes() if votes is None else votes
        self._order = np.argsort(points.sensor, kind="stable")
        _, starts = np.unique(points.sensor[self._order], return_index=True)
        self._arguments = (
            _lines(points.rays[self._order]),
            points.variance[self._order] + errors.local_rad**2,
            self.votes[self._order] / min(errors.correlation_length, self.votes.sum()),
            np.append(starts, len(points)).astype(np.intp),
            float(errors.bias_rad) ** 2,
            float(errors.outlier_share),
        )

    def given(self, errors: PointErrors) -> "Likelihood":
        """The same points, with other errors."""
        return Likelihood(self.points, errors, self.votes)

    def __call__(self, places_m: Floats, blur_m: Floats) -> Floats:
        """Log likelihoods of places (m, 2), each uncertain by `blur_m` (m,) on each axis.

        The result has shape (2, m): with the biases, and with none.
        """
        return self._score(places_m, blur_m)[0]

    def fit(self, place_m: Floats) -> PointFit:
        """Each point's part in the likelihood of one place."""
        _, terms = self._score(place_m[None], np.zeros(1))
        residual, variance, bias = terms[:, np.argsort(self._order)]
        share = self.errors.outlier_share
        inlier = (1 - share) * np.exp(-0.5 * residual**2 / variance) / np.sqrt(math.tau * variance)
        return PointFit(residual, variance, inlier / (inlier + share / math.tau), bias)

    def _score(self, places_m: Floats, blur_m: Floats) -> tuple[Floats, Floats]:
        terms = np.empty((3, len(self.points)))
        places = np.ascontiguousarray(places_m, np.float64)
        blur_m2 = np.broadcast_to(blur_m, len(places)) ** 2 + POSITION_SIGMA_M**2
        return _log_likelihood(places, blur_m2, *self._arguments, terms), terms


def _lines(rays: Floats) -> Floats:
    """East, north, sine and cosine, shape (sides, 4, n). A ray with no mirror serves twice."""
    lacking = np.isnan(rays[:, 1:, 2:])
    sides = rays[:, :1] if lacking.all() else np.where(lacking, rays[:, :1], rays)
    east, north, bearing = sides.T
    return np.ascontiguousarray(np.stack([east, north, np.sin(bearing), np.cos(bearing)], axis=1))


@kernel(error_model="numpy")
def _log_likelihood(
    places: Floats,
    blur_m2: Floats,
    lines: Floats,
    own_variance: Floats,
    votes: Floats,
    edges: NDArray[np.intp],
    bias_variance: float,
    outlier_share: float,
    terms: Floats,
) -> Floats:
    """Against that of outliers alone. `terms` is left with the last place's `PointFit`."""
    residual, variance = terms[0], terms[1]
    misses, scores = np.empty((len(lines), len(votes))), np.zeros((2, len(places)))
    first, second = misses[0], misses[-1]
    odds = (1 - outlier_share) / outlier_share * math.sqrt(math.tau)
    for k in range(len(places)):
        for side in range(len(lines)):
            _aim(places[k], blur_m2[k], lines[side], own_variance, misses[side], variance)
        support = 0.0
        for sensor in range(len(edges) - 1):
            own = slice(edges[sensor], edges[sensor + 1])
            bias, precision = _bias(
                first[own], second[own], variance[own], votes[own], bias_variance
            )
            # The likelihood is taken as Gaussian in the bias: its integral, and its value at zero.
            scores[0, k] -= 0.5 * (bias**2 / bias_variance + math.log(precision * bias_variance))
            scores[1, k] -= 0.5 * bias**2 * (1 / bias_variance + precision)
            for i in range(edges[sensor], edges[sensor + 1]):
                residual[i], terms[2, i] = _smaller(first[i] - bias, second[i] - bias), bias
                squared = residual[i] ** 2 / variance[i]
                if squared < _FAR_SQUARED:
                    ratio = odds * math.exp(-0.5 * squared) / math.sqrt(variance[i])
                    support += votes[i] * math.log(1 + ratio)
        # Less the chance that all are outliers: a place that none points at is not being sought.
        scores[:, k] += support + math.log(_LEAST_SUPPORT - math.expm1(-support))
    return scores


@kernel(fastmath=True, forceinline=True, error_model="numpy")
def _aim(
    place: Floats, blur_m2: float, line: Floats, own: Floats, miss: Floats, variance: Floats
) -> None:
    """Fill in each line's bearing less the place's, and its variance.

    With t = tan(miss / 2), 2t / √(1 + 2t²/3) is within 0.01° of the miss up to 30°, and unlike an
    arctangent it is vectorised.
    """
    x, y, easts, norths, sines, cosines = place[0], place[1], line[0], line[1], line[2], line[3]
    for i in range(len(miss)):
        east, north = x - easts[i], y - norths[i]
        across, along = sines[i] * north - cosines[i] * east, sines[i] * east + cosines[i] * north
        squared = east * east + north * north
        variance[i] = own[i] + blur_m2 / (squared + blur_m2)
        below = (math.sqrt(squared) + abs(along)) ** 2 + 2 / 3 * across * across + 1e-12
        angle = 2 * across / math.sqrt(below)
        miss[i] = angle if along > 0 else math.copysign(math.pi, across) - angle


@kernel(fastmath=True, forceinline=True, error_model="numpy")
def _bias(
    first: Floats, second: Floats, variance: Floats, votes: Floats, bias_variance: float
) -> tuple[float, float]:
    """One sensor's likeliest bias, and its precision, from its misses and their mirrors'."""
    bias, precision = 0.0, 1 / bias_variance
    for round_ in range(_ROUNDS):
        slack = bias_variance if round_ == 0 else 0.0
        pull, precision = 0.0, 1 / bias_variance
        for i in range(len(votes)):
            one, other = first[i] - bias, second[i] - bias
            miss = other if abs(other) < abs(one) else one
            wide = (variance[i] + slack) * _CAUCHY_SIGMAS**2
            weight = votes[i] * wide / (variance[i] * (wide + miss * miss))
            pull, precision = pull + weight * (miss + bias), precision + weight
        bias = pull / precision
    return bias, precision


@kernel
def _smaller(first: float, second: float) -> float:
    return second if abs(second) < abs(first) else first
