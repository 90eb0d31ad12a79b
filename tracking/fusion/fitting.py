"""Fit one aircraft to several tracks at one moment, and score the fit.

A score is the log of the odds that the tracks are one aircraft, and not each an aircraft that no
other path sees. `members` give, for each path, a row of the tracks or -1.
"""

import math
from typing import Any

import numpy as np

from numerics.angles import wrap_angle
from tracking.fusion.imm import workspace
from tracking.fusion.model import (
    A_EAST,
    ACCELERATION,
    BEARING,
    CEILING_M,
    CLIMB,
    EAST,
    HEIGHT,
    LOWEST_M,
    MODE_ACCELERATIONS,
    MODE_SHARES,
    N_MEASURES,
    N_MOTION,
    NORTH,
    RANGE,
    RATE,
    SIGMA_CLIMB_MPS,
    SIGMA_HEIGHT_M,
    SIGMA_SPEED_MPS,
    USUAL_HEIGHT_M,
    V_EAST,
    V_NORTH,
    Records,
    absorb,
    in_view,
    keep_aloft,
    observe,
    spread,
)
from tracking.gaussian import Floats, kernel, normal_log_pdf, normalise_log_weights
from tracking.range_doppler.filtering import TINY, Beliefs

# Where aircraft and lone tracks are expected. Only the orders of magnitude matter.
_AIRCRAFT_PER_M2 = 5 / (math.pi * 60e3**2)
_RANGE_SPAN_M, _RATE_SPAN_MPS = 100e3, 500.0
_USUAL_ACCELERATION_MPS2, _ACCELERATION_WIDTH_MPS2 = (
    0.6,
    1.0,
)  # Cauchy; passing by makes it positive
_UNSEEN = 0.25  # the chance that a path has no track of an aircraft in its view
_STRAY_BEARINGS = 0.05
_FASTEST_MPS, _SPEED_EDGE_MPS = 310.0, 25.0  # ground speeds thin out beyond the first
_SLOWEST_MPS, _SLOW_ODDS = 45.0, 0.05  # and below this there are only helicopters

# SDs added to each measure of a track. The first allow for what its filter leaves out, and the
# second also for a linearisation far from the solution. Both are empirical.
_FINE = np.array([10.0, 0.2, 0.12, 0.005])
_ROUGH = np.array([200.0, 2.0, 0.3, 0.02])
_ROUGH_ACCELERATION_MPS2 = 2.0
_TOO_FAST_MPS = 450.0
_FREE_M = 20e3  # the SD of a fit's position about its last iterate, which damps the iteration
_ITERATIONS, _SETTLED_M = 8, 100.0


@kernel
def _lone_log_density(k: int, value: float) -> float:
    """Of measure `k`, for a track that is paired with no other."""
    if k == ACCELERATION:
        excess = (value - _USUAL_ACCELERATION_MPS2) / _ACCELERATION_WIDTH_MPS2
        return -math.log(math.pi * _ACCELERATION_WIDTH_MPS2 * (1 + excess * excess))
    return -math.log(_RANGE_SPAN_M if k == RANGE else _RATE_SPAN_MPS if k == RATE else math.tau)


@kernel
def speed_odds(speed_mps: float) -> float:
    """The log of how much rarer a ground speed is than the Gaussian prior has it."""
    if speed_mps < _SLOWEST_MPS:
        return math.log(_SLOW_ODDS) * min(2 - 2 * speed_mps / _SLOWEST_MPS, 1.0)
    return -0.5 * (max(speed_mps - _FASTEST_MPS, 0.0) / _SPEED_EDGE_MPS) ** 2


@kernel
def set_motion_prior(x: Floats, P: Floats, ground_m: float, acceleration_mps2: float) -> None:
    """Put the prior on the motion in `x` and `P`, keeping the place on the ground."""
    for i in range(N_MOTION):
        for j in range(len(P)):
            P[i, j] = P[j, i] = 0.0
    for i in range(2):
        x[V_EAST + i] = x[A_EAST + i] = 0.0
        P[i, i], P[V_EAST + i, V_EAST + i] = ground_m**2, SIGMA_SPEED_MPS**2
        P[A_EAST + i, A_EAST + i] = acceleration_mps2**2
    x[HEIGHT], P[HEIGHT, HEIGHT] = USUAL_HEIGHT_M, SIGMA_HEIGHT_M**2
    x[CLIMB], P[CLIMB, CLIMB] = 0.0, SIGMA_CLIMB_MPS**2


@kernel
def _take(x: Floats, P: Floats, track: Any, added: Floats, work: Floats) -> float:
    """Update by a track, which `work` holds the prediction of, and return the gain in score."""
    H, about, cross, z = work[:N_MEASURES], work[-3], work[-2], work[-1]
    gain = -math.log(track.lone)
    for k in range(N_MEASURES):
        if not math.isnan(track.z[k]):
            R = track.variance[k] + added[k]
            density = absorb(x, P, about, H, k, track.z[k] - z[k], R, cross)[0]
            odds = density * math.exp(-_lone_log_density(k, track.z[k]))
            gain += math.log(odds + (_STRAY_BEARINGS if k == BEARING else TINY))
    return gain


@kernel
def _look(
    x: Floats, variances: Floats, path: Any, lag_s: float, added: Floats, work: Floats
) -> None:
    """Predict a path's measures into `work`, and fill `added` with their rough errors."""
    H, about, z = work[:N_MEASURES], work[-3], work[-1]
    for i in range(len(x)):
        about[i] = x[i]
    about[HEIGHT] = max(about[HEIGHT], LOWEST_M)
    observe(about, path, lag_s, z, H)
    for k in range(N_MEASURES):
        added[k] = _ROUGH[k] ** 2
        for i in range(N_MOTION, len(x)):
            added[k] += H[k, i] ** 2 * variances[i]


@kernel
def _best_track(
    P: Floats, tracks: Records, span: Records, members: Records, added: Floats, work: Floats
) -> int:
    """The row within `span` that best fits the prediction in `work`, or -1 if none fits."""
    H, cross, z = work[:N_MEASURES], work[-2], work[-1]
    rate_variance = spread(P, H, np.int64(RATE), cross) + added[RATE]
    best, most = -1, math.log(_UNSEEN)
    for j in range(span[0], span[1]):
        track = tracks[j]
        if (track.z[RATE] - z[RATE]) ** 2 > 16 * (rate_variance + track.variance[RATE]):
            continue
        gain = 0.0
        for k in range(N_MEASURES):
            if not math.isnan(track.z[k]):
                miss = wrap_angle(track.z[k] - z[k]) if k == BEARING else track.z[k] - z[k]
                variance = spread(P, H, k, cross) + added[k] + track.variance[k]
                odds = normal_log_pdf(miss, variance) - _lone_log_density(k, track.z[k])
                gain += max(odds, math.log(_STRAY_BEARINGS)) if k == BEARING else odds
        for member in members:
            gain = -math.inf if member == j else gain
        if gain > most:
            best, most = j, gain
    return best


@kernel
def _unseen(paths: Records, p: int, members: Records, z: Floats) -> float:
    """The cost of having no track on path `p`. Paths on one baseline share it."""
    count = 0
    for other in range(len(paths)):
        if paths[other].baseline == paths[p].baseline:
            if members[other] >= 0:
                return 0.0
            count += 1
    return math.log(1 - (1 - _UNSEEN) * in_view(paths[p], z, _ROUGH[RATE])) / count


@kernel
def grow(
    prior: Floats,
    variances: Floats,
    paths: Records,
    tracks: Records,
    spans: Records,
    time_s: float,
    anchor: tuple[int, int],
    starts: Records,
) -> tuple[Records, Floats, Floats]:
    """From each start, add the best track of every other path, and score the whole roughly.

    `prior` and `variances` are a state's, for its biases. `spans` are each path's first and last
    rows of `tracks`, and `anchor` is a row and its path. Returns members, motions and scores.
    """
    members = np.full((len(starts), len(paths)), -1)
    motions, scores = np.empty((len(starts), N_MOTION)), np.full(len(starts), -math.inf)
    x, P, work = prior.copy(), np.zeros((N_MOTION, N_MOTION)), workspace(len(prior))
    added = np.empty(N_MEASURES)
    for s, start in enumerate(starts):
        mine, score = members[s], math.log(_AIRCRAFT_PER_M2 * math.tau * start.sigma_ground**2)
        mine[start.path], mine[anchor[1]] = start.track, anchor[0]
        for again in range(2):  # the first pass finds the velocity, at which the second linearises
            velocity = (x[V_EAST], x[V_NORTH]) if again else (0.0, 0.0)
            x[EAST], x[NORTH] = start.east, start.north
            set_motion_prior(x, P, start.sigma_ground, _ROUGH_ACCELERATION_MPS2)
            x[HEIGHT], P[HEIGHT, HEIGHT] = start.height, start.sigma_height**2
            x[V_EAST], x[V_NORTH] = velocity
            for p in range(len(paths)):
                if mine[p] >= 0:
                    track = tracks[mine[p]]
                    _look(x, variances, paths[p], track.time_s - time_s, added, work)
                    if again:
                        score += _take(x, P, track, added, work)
                    else:
                        miss, R = track.z[RATE] - work[-1, RATE], added[RATE]
                        P[EAST, EAST] = P[NORTH, NORTH] = P[HEIGHT, HEIGHT] = 0.0
                        absorb(x, P, work[-3], work[:N_MEASURES], np.int64(RATE), miss, R, work[-2])
            if math.hypot(x[V_EAST], x[V_NORTH]) > _TOO_FAST_MPS:
                score = -math.inf
                break
        for p in range(len(paths)):
            if mine[p] < 0 and paths[p].used and score > -math.inf:
                lag_s = tracks[spans[p, 0]].time_s - time_s if spans[p, 0] < spans[p, 1] else 0.0
                _look(x, variances, paths[p], lag_s, added, work)
                mine[p] = _best_track(P, tracks, spans[p], mine, added, work)
                if mine[p] >= 0:
                    score += _take(x, P, tracks[mine[p]], added, work)
                else:
                    score += _unseen(paths, p, mine, work[-1])
        speed_mps = math.hypot(x[V_EAST], x[V_NORTH])
        scores[s] = score + keep_aloft(x, P) + speed_odds(0.9 * speed_mps)
        scores[s] -= 0.5 * (speed_mps / SIGMA_SPEED_MPS) ** 2
        for i in range(N_MOTION):
            motions[s, i] = x[i]
    return members, motions, scores


@kernel
def _fit_mode(
    x: Floats,
    P: Floats,
    prior: tuple[Floats, Floats],
    acceleration_mps2: float,
    paths: Records,
    tracks: Records,
    members: Records,
    time_s: float,
    work: Floats,
) -> float:
    """Gauss-Newton from the state in `work`, which ends near the solution. Returns the score."""
    H, about, z = work[:N_MEASURES], work[-3], work[-1]
    added, score = _FINE * _FINE, 0.0
    for iteration in range(_ITERATIONS):
        for i in range(len(x)):
            x[i] = about[i] if i < HEIGHT else prior[0][i]
            for j in range(len(x)):
                P[i, j] = prior[1][i, j]
        set_motion_prior(x, P, _FREE_M, acceleration_mps2)
        score = math.log(_AIRCRAFT_PER_M2 * math.tau * _FREE_M**2)
        about[HEIGHT] = min(max(about[HEIGHT], LOWEST_M), CEILING_M)
        for p in range(len(paths)):
            if members[p] >= 0:
                observe(about, paths[p], tracks[members[p]].time_s - time_s, z, H)
                score += _take(x, P, tracks[members[p]], added, work)
            elif paths[p].used:
                observe(about, paths[p], 0.0, z, H)
                score += _unseen(paths, p, members, z)
        score += keep_aloft(x, P)
        moved_m = math.hypot(x[EAST] - about[EAST], x[NORTH] - about[NORTH])
        moved_m += abs(max(x[HEIGHT], LOWEST_M) - about[HEIGHT]) / 2
        for i in range(len(x)):  # height overshoots when it is low, so later steps are halved
            about[i] += (x[i] - about[i]) / (1 if iteration < 1 else 2)
        if moved_m < _SETTLED_M and iteration:
            break
    return score


@kernel
def refine(
    prior: tuple[Floats, Floats],
    paths: Records,
    tracks: Records,
    members: Records,
    motions: Floats,
    time_s: float,
    beliefs: Beliefs,
) -> Floats:
    """Fit each row of `members` from its rough motion into `beliefs`, and return the scores."""
    x, P, mu = beliefs
    scores, work = np.empty(len(members)), workspace(x.shape[2])
    for t in range(len(members)):
        for a in range(x.shape[1]):
            for i in range(x.shape[2]):
                work[-3, i] = motions[t, i] if i < N_MOTION else prior[0][i]
            mu[t, a] = math.log(MODE_SHARES[a]) + _fit_mode(
                x[t, a],
                P[t, a],
                prior,
                MODE_ACCELERATIONS[a],
                paths,
                tracks,
                members[t],
                time_s,
                work,
            )
        scores[t] = normalise_log_weights(mu[t])
    return scores
