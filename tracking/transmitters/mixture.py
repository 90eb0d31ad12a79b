"""A log as a mixture of still sources and noise, fitted by expectation maximisation.

Which source is heard is a hidden Markov chain. How readily it changes is learnt, so one model
covers turns of a minute and a change at every row. All the sources share each sensor's bias.

Constants with no stated origin are empirical.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from numerics.angles import wrap_angle
from tracking.bearings_only.error_model import BIAS_SIGMA_RAD
from tracking.bearings_only.log import BearingLog, Floats
from tracking.transmitters.chain import UNIFORM, bell, smooth
from tracking.transmitters.scatter import GREATEST_SIGMA_RAD, follows_closely

#: Multipath scatters a bearing by about this much, or else anywhere.
_SCATTERED_RAD = math.radians(25)
#: The observer's position error, as a share of its travel. It counts only beside a source.
_POSITION_ERROR = 2e-3
#: Stated sigmas count only against each other, and by at most this factor.
_MOST_WEIGHT = 4.0
#: The longest step of a source as a share of its range, and its greatest range in travels.
_LONGEST_STEP, FARTHEST = 0.3, 100.0
#: The noise found is at least this share of the scatter between neighbours, which includes motion.
_LEAST_OF_SCATTER = 0.3
_MOST_STAY, _STAY_OVER_GAP = 0.9995, 0.5
_CONVERGED_NATS = 0.05


def some_rows(log: BearingLog, rows: NDArray[np.intp]) -> BearingLog:
    """A log of only these rows, which must rise."""
    return BearingLog(**{each.name: getattr(log, each.name)[rows] for each in fields(log)})


@dataclass(frozen=True, kw_only=True, slots=True)
class Sightings:
    """Bearings as the mixture reads them.

    Attributes
    ----------
    spread : shape (n,)
        Each bearing's sigma over that of its sensor's usual one.
    scatter_rad : shape (sensors,)
    extent_m
        The observers' travel, or a nominal one if they have none.
    """

    log: BearingLog
    spread: Floats
    joined: NDArray[np.bool_]
    scatter_rad: Floats
    extent_m: float

    @classmethod
    def of(cls, log: BearingLog, scatter_rad: Floats) -> Self:
        """Prepare a log whose sensors have the scatter given."""
        spread = np.ones(len(log))
        for rows in log.sensor_rows():
            if len(stated := rows[np.isfinite(log.sigma_rad[rows])]):
                spread[stated] = log.sigma_rad[stated] / np.median(log.sigma_rad[stated])
        return cls(
            log=log,
            spread=spread.clip(1 / _MOST_WEIGHT, _MOST_WEIGHT),
            joined=follows_closely(log.time_s),
            scatter_rad=scatter_rad,
            extent_m=log.extent_m() or 1e3,
        )

    def some(self, rows: NDArray[np.intp]) -> Self:
        """Only these rows, which must rise. The sensors keep their numbers."""
        log = some_rows(self.log, rows)
        return replace(self, log=log, spread=self.spread[rows], joined=follows_closely(log.time_s))

    def offsets(self, places_m: Floats) -> tuple[Floats, Floats]:
        """East and north from each observer to each place [m], shape (n, k) each."""
        observer = self.log.observer_m
        return places_m[:, 0] - observer[:, :1], places_m[:, 1] - observer[:, 1:]

    def residuals(self, places_m: Floats, bias_rad: Floats) -> Floats:
        """Each bearing, or its mirror if nearer, less that of each place [rad], shape (n, k)."""
        log = self.log
        seen = np.arctan2(*self.offsets(places_m)) + bias_rad[log.sensor, None]
        residual = wrap_angle(log.bearing_rad[:, None] - seen)
        if np.isnan(log.mirror_rad).all():
            return residual
        other = wrap_angle(log.mirror_rad[:, None] - seen)
        return np.where(np.abs(other) < np.abs(residual), other, residual)


class Rota(NamedTuple):
    """`size` sources that take one turn after another, changing at the times `begin_s`.

    Those are `regular` if they lie on a grid. `out_of_turn` is the odds of each bearing that comes
    from another source; by default they only settle close calls.
    """

    begin_s: Floats
    size: int
    regular: bool
    out_of_turn: float = 0.6

    def sources(self, time_s: Floats) -> NDArray[np.intp]:
        """Whose turn it is at each time."""
        return np.searchsorted(self.begin_s, time_s, "right") % self.size


@dataclass(frozen=True, kw_only=True, slots=True)
class Mixture:
    """The parameters of k sources.

    Attributes
    ----------
    places_m : shape (k, 2)
    bias_rad, sigma_rad : shape (sensors,)
    shares : shape (k + 1,)
        Of the turns. The last is that of stretches which no source explains.
    stay
        The chance that a turn goes on at each bearing.
    errors : shape (3,)
        The shares of a source's bearings that are true, scattered and anywhere.
    """

    places_m: Floats
    bias_rad: Floats
    sigma_rad: Floats
    shares: Floats
    stay: float
    errors: Floats
    rota: Rota | None = None

    def with_places(self, places_m: Floats) -> Self:
        """The same sensors and pace, with other sources, equally likely."""
        count = len(places_m) + 1
        return replace(self, places_m=places_m, shares=np.full(count, 1 / count), rota=None)


@dataclass(frozen=True, kw_only=True, slots=True)
class Fit:
    """How a mixture explains n bearings.

    Attributes
    ----------
    posterior : shape (n, k + 1)
        Whose turn it is.
    residual_rad, sigma_rad, inlier : shape (n, k)
        Against each source. `inlier` is the chance of being its true bearing.
    score
        The log likelihood, with the bias's prior.
    """

    mixture: Mixture
    posterior: Floats
    residual_rad: Floats
    sigma_rad: Floats
    inlier: Floats
    draws: Floats
    error_counts: Floats
    score: float

    def __len__(self) -> int:
        return len(self.mixture.places_m)


def explain(data: Sightings, mixture: Mixture) -> Fit:
    """The expectation step."""
    residual = data.residuals(mixture.places_m, mixture.bias_rad)
    east, north = data.offsets(mixture.places_m)
    nearness = (_POSITION_ERROR * data.extent_m) ** 2 / (east**2 + north**2 + 1e-300)
    sigma = np.sqrt((mixture.sigma_rad[data.log.sensor] * data.spread)[:, None] ** 2 + nearness)
    either = np.where(np.isnan(data.log.mirror_rad), 1.0, 0.5)[:, None]
    true = either * mixture.errors[0] * bell(residual, sigma)
    scattered = either * mixture.errors[1] * bell(residual, _SCATTERED_RAD)
    density = np.full((len(residual), len(mixture.shares)), UNIFORM)
    density[:, :-1] = true + scattered + mixture.errors[2] * UNIFORM
    odds = np.ones_like(density)
    if mixture.rota is not None:
        due = mixture.rota.sources(data.log.time_s)[:, None] == np.arange(mixture.rota.size)
        odds[:, :-1] = np.where(due, 1.0, mixture.rota.out_of_turn)
    stay = np.where(data.joined, mixture.stay, min(mixture.stay, _STAY_OVER_GAP))
    posterior, draws, log_likelihood = smooth(odds * density, mixture.shares, stay)
    weight = posterior[:, :-1] / density[:, :-1]
    inlier = weight * true
    anywhere = weight.sum() * mixture.errors[2] * UNIFORM
    return Fit(
        mixture=mixture,
        posterior=posterior,
        residual_rad=residual,
        sigma_rad=sigma,
        inlier=inlier,
        draws=draws,
        error_counts=np.array([inlier.sum(), np.sum(weight * scattered), anywhere]),
        score=log_likelihood - 0.5 * float(np.sum((mixture.bias_rad / BIAS_SIGMA_RAD) ** 2)),
    )


def normal_equations(data: Sightings, fit: Fit) -> tuple[Floats, Floats, Floats]:
    """The information and gradient of the places and then the biases, and each source's range.

    A source is held within about its own range, where the bearings do not fix it.
    """
    east, north = data.offsets(fit.mixture.places_m)
    square = east**2 + north**2 + 1e-300
    weight, k = fit.inlier / fit.sigma_rad**2, len(fit)
    range_m = np.sqrt(np.average(square, 0, fit.inlier + 1e-12))
    slopes = np.stack([north / square, -east / square], axis=-1)
    weighted = slopes * weight[..., None]
    sensors = np.eye(len(data.scatter_rad))[data.log.sensor]
    size = 2 * k + sensors.shape[1]
    information = np.zeros((size, size))
    blocks = weighted.transpose(1, 2, 0) @ slopes.transpose(1, 0, 2)
    for index, block in enumerate(blocks + np.eye(2) / range_m[:, None, None] ** 2):
        information[2 * index : 2 * index + 2, 2 * index : 2 * index + 2] = block
    information[2 * k :, : 2 * k] = sensors.T @ weighted.reshape(len(weight), -1)
    information[: 2 * k, 2 * k :] = information[2 * k :, : 2 * k].T
    information[2 * k :, 2 * k :] = np.diag(weight.sum(axis=1) @ sensors + BIAS_SIGMA_RAD**-2)
    by_place = np.einsum("nkc,nk->kc", weighted, fit.residual_rad).ravel()
    by_bias = (weight * fit.residual_rad).sum(axis=1) @ sensors
    gradient = np.concatenate([by_place, by_bias - fit.mixture.bias_rad / BIAS_SIGMA_RAD**2])
    return information, gradient, range_m


def improve(data: Sightings, fit: Fit) -> Mixture:
    """The maximisation step, with one of Gauss-Newton for the places and biases."""
    mixture, k, sensor = fit.mixture, len(fit), data.log.sensor
    information, gradient, range_m = normal_equations(data, fit)
    step = np.linalg.solve(information, gradient)
    length_m = np.hypot(*step[: 2 * k].reshape(k, 2).T)
    shortened = np.minimum(1, _LONGEST_STEP * range_m / (length_m + 1e-300))
    # What is left of a source's step must not count on the bias having taken all of its own.
    step[2 * k :] *= shortened.min()
    held = gradient[: 2 * k] - information[: 2 * k, 2 * k :] @ step[2 * k :]
    move_m = np.linalg.solve(information[: 2 * k, : 2 * k], held).reshape(k, 2)
    move_m *= np.minimum(1, _LONGEST_STEP * range_m / (np.hypot(*move_m.T) + 1e-300))[:, None]
    centre_m = data.log.observer_m.mean(axis=0)
    offset_m = mixture.places_m + move_m - centre_m
    offset_m /= np.maximum(1, np.hypot(*offset_m.T) / (FARTHEST * data.extent_m))[:, None]

    sensors = len(data.scatter_rad)
    squares = np.sum(fit.inlier * (fit.residual_rad / fit.sigma_rad) ** 2, axis=1)
    total = np.bincount(sensor, squares, sensors) + 1
    sigma = mixture.sigma_rad * np.sqrt(
        total / (np.bincount(sensor, fit.inlier.sum(1), sensors) + 1)
    )
    return Mixture(
        places_m=centre_m + offset_m,
        bias_rad=mixture.bias_rad + step[2 * k :],
        sigma_rad=sigma.clip(_LEAST_OF_SCATTER * data.scatter_rad, GREATEST_SIGMA_RAD),
        shares=(fit.draws + 0.5) / (fit.draws + 0.5).sum(),
        stay=float(np.clip(1 - fit.draws.sum() / len(sensor), 0.01, _MOST_STAY)),
        errors=(fit.error_counts + 1) / (fit.error_counts + 1).sum(),
        rota=mixture.rota,
    )


def refine(data: Sightings, fit: Fit, rounds: int) -> Fit:
    """The best fit within some rounds of expectation maximisation."""
    best = fit
    for _ in range(rounds):
        before, fit = fit.score, explain(data, improve(data, fit))
        best = fit if fit.score > best.score else best
        if abs(fit.score - before) < _CONVERGED_NATS:
            break
    return best
