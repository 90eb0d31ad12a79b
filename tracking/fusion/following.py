"""Share a scan's detections among placed aircraft, on every path, and update them."""

import math
from typing import Any

import numpy as np

from numerics.angles import wrap_angle
from tracking.fusion.imm import mean_state, update, workspace
from tracking.fusion.model import (
    BEARING,
    MODES,
    N_MEASURES,
    OUTLIER_SHARE,
    RANGE,
    RATE,
    Records,
    in_view,
    lag_variance,
    observe,
    spread,
)
from tracking.gaussian import Floats, kernel
from tracking.range_doppler.association import assign_globally
from tracking.range_doppler.filtering import TINY, Beliefs, scalar_density

#: How well one path sees one aircraft. ``pd`` is its fading share of hits, ``score`` the log odds
#: that they are the aircraft's own, and ``age_s`` the time since the last.
HOLD = np.dtype([("pd", "f8"), ("score", "f8"), ("age_s", "f8"), ("bearings", "?")], align=True)

# These are empirical.
#: A path holds an aircraft from the first score, and cannot bank more than the second.
HELD_SCORE, MOST_SCORE = 5.0, 12.0
_MOST_PER_HIT = 3.0  # so that one chance detection does not make a path hold
_PD_FADING, _LEAST_PD, _MOST_PD = 0.1, 0.1, 0.9
_WEAK_ODDS = 1.5  # in logs, over a miss, that a weak peak needs; as in the range-Doppler tracker
_GATE, _GATE_NOISE = 40.0, 4.0  # squared SDs, with room for outliers in the noise's variance
_STRAY_BEARINGS = 0.05
_MOST_PAIRS = 8  # detections that one aircraft may contest on one path


@kernel
def _predict_measures(
    beliefs: Beliefs, t: int, path: Any, lag_s: float, work: Floats, out: Floats
) -> None:
    """Fill `out` (modes, 2, measures) with each mode's predictions and their variances."""
    x, P, _ = beliefs
    H, about, cross, z = work[:N_MEASURES], work[-3], work[-2], work[-1]
    mean_state(beliefs, t, about)
    observe(about, path, lag_s, z, H)
    slip_s = lag_s - (about[path.clock] if path.clock >= 0 else 0.0)
    for a in range(x.shape[1]):
        for k in (RANGE, RATE, BEARING):
            out[a, 0, k] = z[k]
            for i in range(len(about)):
                out[a, 0, k] += H[k, i] * (x[t, a, i] - about[i])
            out[a, 1, k] = spread(P[t, a], H, k, cross) + lag_variance(k, slip_s, MODES[a])


@kernel
def _density(echo: Any, mu: Floats, predicted: Floats) -> float:
    total = 0.0
    for a in range(len(mu)):
        density = mu[a]
        for k in (RATE, RANGE, BEARING):
            miss, variance = echo.z[k] - predicted[a, 0, k], predicted[a, 1, k]
            if math.isnan(miss):
                continue
            if k != BEARING and miss * miss > _GATE * (variance + _GATE_NOISE * echo.variance[k]):
                density = 0.0
                break
            miss = wrap_angle(miss) if k == BEARING else miss
            part = scalar_density(miss, variance, echo.variance[k], OUTLIER_SHARE)[0]
            density *= _STRAY_BEARINGS + math.tau * part if k == BEARING else part
        total += density
    return total


@kernel
def follow(
    beliefs: Beliefs,
    holds: Records,
    serials: Records,
    paths: Records,
    lit: Records,
    echoes: Records,
    lag_s: float,
    pd_scale: float,
) -> None:
    """Take in one scan of the paths `lit`, which is `lag_s` after the beliefs by its own clock.

    `holds` has shape (k, n_paths). Detections that have an owner are passed over, and those that
    are taken get the aircraft's serial and the path.
    """
    n_slots, work = len(serials) * len(lit), workspace(beliefs.x.shape[2])
    first, rows = np.zeros(n_slots + 1, np.int64), np.empty(n_slots * _MOST_PAIRS, np.int64)
    gains, views = np.empty(len(rows)), np.empty(n_slots)
    predicted = np.zeros((len(MODES), 2, N_MEASURES))
    for slot in range(n_slots):
        t, p = slot // len(lit), lit[slot % len(lit)]
        _predict_measures(beliefs, t, paths[p], lag_s, work, predicted)
        views[slot] = pd_scale * in_view(paths[p], work[-1], math.sqrt(predicted[0, 1, RATE]))
        pd, count, mu = max(holds[t, p].pd * views[slot], _LEAST_PD), first[slot], beliefs.mu[t]
        for j, echo in enumerate(echoes):
            if echo.owner < 0 and count < first[slot] + _MOST_PAIRS:
                odds = _density(echo, mu, predicted) * pd / ((1 - pd) * echo.clutter + TINY)
                if odds > (math.exp(_WEAK_ODDS) if echo.weak else 1.0):
                    rows[count], gains[count], count = j, math.log(odds), count + 1
        first[slot + 1] = count
    weights = np.zeros(len(rows))
    assign_globally(np.arange(n_slots), first, rows, gains, np.ones(len(echoes)), weights)
    for slot in range(n_slots):
        t, p = slot // len(lit), lit[slot % len(lit)]
        hold, hit = holds[t, p], 0.0
        gain = math.log(1 - hold.pd * views[slot])
        for pair in range(first[slot], first[slot + 1]):
            if weights[pair] > 0:
                echo, hit = echoes[rows[pair]], 1.0
                update(beliefs, t, paths[p], echo, lag_s, work)
                echo.owner, echo.path, hold.age_s = serials[t], p, 0.0
                hold.bearings = not math.isnan(echo.z[BEARING])
                gain = min(gain + gains[pair], _MOST_PER_HIT / (1 + echo.weak))
        hold.score = min(max(hold.score + gain, 0.0), MOST_SCORE)
        hold.pd += _PD_FADING * max(views[slot], hit) * (hit - hold.pd)
        hold.pd = min(max(hold.pd, _LEAST_PD), _MOST_PD)
