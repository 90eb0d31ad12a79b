"""Find the detections that each track could take, and how well each fits."""

import math
from typing import Any

from numerics.angles import wrap_angle
from numerics.jit import kernel
from tracking.range_doppler.filtering import (
    BEARING,
    DOPPLER,
    PERSISTENT,
    RANGE,
    SIGMA_BEARING,
    SIGMA_DOPPLER,
    SIGMA_RANGE,
    SNR_DB,
    TINY,
    WEAK,
    Beliefs,
    scalar_density,
)
from tracking.range_doppler.models import Array, Model
from tracking.range_doppler.rules import Logic
from tracking.range_doppler.track_table import Pairs, Records
from tracking.range_doppler.weak_clutter import fade_likelihood

# These are empirical.
_CROSS_SPEED_MPS = 200.0  # an airliner's, taken as across the line of sight
_LEAST_DISTANCE_M = 2e3  # from the receiver, which is otherwise taken as half the bistatic range
_BEARING_OUTLIERS = 0.05  # the share of bearings that point anywhere
_MOST_FROM_BEARING = 100.0  # as a factor of likelihood: 2π times the peak density at an SD of 1.4°
_GATE_MARGIN = 2  # squared distance added to a gate that is sized by the clutter
_LEAST_EXISTENCE = 0.2  # so that a confirmed track with a low score can still compete
_LEAST_PD = 0.3  # a detection in a pair shows that the radar was not blind there
# The log odds over a miss that a confirmed track needs to take a weak peak, or a detection where
# false echoes persist. A coasting track's gate is soon too wide for them, so it is not led astray.
_DOUBTFUL_ODDS = 1.5

_LEAST_DETERMINANT = 1e-12  # guards a root against rounding
_DISTANCE_OFFSET = 1e6  # above any gate, so that a gain made from a distance is positive


@kernel
def bearing_innovation(
    track: Any, range_m: float, bearing: float, time_s: float
) -> tuple[float, float]:
    """A bearing's innovation and the track's variance, for an aircraft that may fly across."""
    swing = _CROSS_SPEED_MPS * (time_s - track.last_hit_s) / max(range_m / 2, _LEAST_DISTANCE_M)
    return wrap_angle(bearing - track.bearing), track.bearing_variance + 2 * swing * swing


@kernel
def _fit(
    x: Array, P: Array, mu: Array, t: int, z: Array, j: int, size: float, outliers: float
) -> tuple[float, float]:
    """A detection's least squared distance over a track's modes, and its density."""
    R_range, R_doppler = z[j, SIGMA_RANGE] ** 2, z[j, SIGMA_DOPPLER] ** 2
    nearest, density = math.inf, 0.0
    for a in range(x.shape[1]):
        S = P[t, a, DOPPLER, DOPPLER] + R_doppler
        innovation_hz, slope = z[j, DOPPLER] - x[t, a, DOPPLER], P[t, a, RANGE, DOPPLER] / S
        innovation_m = z[j, RANGE] - x[t, a, RANGE] - slope * innovation_hz
        P_range = max(P[t, a, RANGE, RANGE] - slope * slope * S, 0.0)
        distance = innovation_hz * innovation_hz / S + innovation_m * innovation_m / (
            P_range + R_range
        )
        nearest = min(nearest, distance)
        if distance < size:
            part = mu[t, a] * scalar_density(innovation_hz, S - R_doppler, R_doppler, outliers)[0]
            density += part * scalar_density(innovation_m, P_range, R_range, outliers)[0]
    return nearest, density


@kernel
def _window(
    x: Array, P: Array, mu: Array, t: int, R_doppler: float, useful: float, logic: Logic
) -> tuple[float, float, float, float]:
    """A track's lowest and highest Doppler, its variance in range, and the size of its gate.

    The gate ends where the density falls below `useful`, so it shrinks as clutter thickens.
    """
    low, high, variance, widest = math.inf, -math.inf, 0.0, 0.0
    for a in range(x.shape[1]):
        size, P_range, P_doppler = logic.gate_size, P[t, a, RANGE, RANGE], P[t, a, DOPPLER, DOPPLER]
        if useful > 0:
            spread = math.sqrt(
                max(P_range * P_doppler - P[t, a, RANGE, DOPPLER] ** 2, _LEAST_DETERMINANT)
            )
            reach = 2 * math.log(mu[t, a] / (math.tau * spread * useful))
            size = min(size, max(reach + _GATE_MARGIN, 0.0))
        half = min(math.sqrt(size * (P_doppler + R_doppler)), logic.box_hz)
        low, high = min(low, x[t, a, DOPPLER] - half), max(high, x[t, a, DOPPLER] + half)
        variance = max(variance, P_range + (x[t, a, RANGE] - x[t, 0, RANGE]) ** 2)
        widest = max(widest, size)
    return low, high, variance, widest


@kernel
def _odds(track: Any, ratio: float) -> float:
    """The log odds that a likely track gave a detection, rather than missed."""
    real = 1 / (1 + math.exp(-track.score))
    return math.log(max(real, _LEAST_EXISTENCE) * ratio / (1 - real * track.pd))


@kernel
def _gain(track: Any, z: Array, j: int, ratio: float, distance: float, logic: Logic) -> float:
    """What a pair is worth to the assignment; minus infinity if it must not be made."""
    if track.confirmed and (z[j, WEAK] or z[j, PERSISTENT]):
        odds = _odds(track, ratio)
        return odds if odds > _DOUBTFUL_ODDS else -math.inf
    if logic.by_distance or logic.max_scans:
        return _DISTANCE_OFFSET - distance  # the gate alone decides whether a pair may be made
    if track.score > 0 or track.confirmed:
        return _odds(track, ratio)
    if ratio > 1 - track.pd:  # a doubtful track takes what helps it, and the better one wins
        return math.log(ratio / (1 - track.pd)) + track.score - track.floor
    return -math.inf


@kernel
def gate_all(
    model: Model,
    beliefs: Beliefs,
    tracks: Records,
    z: Array,
    clutter: Array,
    time_s: float,
    logic: Logic,
    pairs: Pairs,
) -> int:
    """List the pairs inside the gates; `z` is sorted by Doppler. Return -1 if `pairs` is full."""
    x, P, mu = beliefs
    first, detection, gains, ratios = pairs
    noisiest, thinnest, count = 0.0, math.inf, 0
    for j in range(len(z)):
        noisiest, thinnest = max(noisiest, z[j, SIGMA_DOPPLER]), min(thinnest, clutter[j])
    by_likelihood = not (logic.by_distance or logic.max_scans) and logic.gate_size < math.inf
    for t in range(len(tracks)):
        track, first[t + 1] = tracks[t], count
        if time_s - track.last_hit_s > logic.max_coast_s or not len(z):
            continue
        pd, useful = max(track.pd, _LEAST_PD), 0.0
        if by_likelihood and track.score <= 0 and not track.confirmed:
            useful = thinnest * (1 - track.pd) / pd
            useful /= 1.0 if math.isnan(track.bearing) else _MOST_FROM_BEARING
        low, high, variance, size = _window(x, P, mu, t, noisiest * noisiest, useful, logic)
        begin, end = 0, len(z)
        while begin < end:
            middle = (begin + end) // 2
            begin, end = (middle + 1, end) if z[middle, DOPPLER] < low else (begin, middle)
        for j in range(begin, len(z)):
            if z[j, DOPPLER] > high:
                break
            apart = abs(z[j, RANGE] - x[t, 0, RANGE])
            if apart * apart > size * (variance + z[j, SIGMA_RANGE] ** 2) or apart > logic.box_m:
                continue
            if z[j, WEAK] and not track.confirmed:
                continue
            distance, density = _fit(x, P, mu, t, z, j, size, model.outlier_share)
            if z[j, WEAK]:
                density *= fade_likelihood(z[j, SNR_DB], track.snr_db)
            if not math.isnan(z[j, BEARING] + track.bearing):
                innovation, spread = bearing_innovation(track, z[j, RANGE], z[j, BEARING], time_s)
                fit = scalar_density(
                    innovation, spread, z[j, SIGMA_BEARING] ** 2, model.outlier_share
                )[0]
                density *= _BEARING_OUTLIERS + (1 - _BEARING_OUTLIERS) * math.tau * fit
            ratio = pd * density / clutter[j] + TINY
            gain = _gain(track, z, j, ratio, distance, logic)
            if distance < size and gain > -math.inf:
                if count == len(gains):
                    return -1
                detection[count], gains[count], ratios[count] = j, gain, ratio
                count += 1
        first[t + 1] = count
    return count
