"""Share a scan's detections among tracks.

The candidate pairs form a sparse table. Track t owns the pairs ``first[t]`` to ``first[t + 1]``;
``detection`` names each pair's detection, and ``gain`` is the log of how much likelier the pair is
than a miss and a false detection. Each method fills in ``weight``, the probability of each pair,
for the tracks in ``rows`` and the detections that are still ``free``.
"""

import math

import numpy as np
from numpy.typing import NDArray

from numerics.jit import kernel
from tracking.range_doppler.models import Array

Indices = NDArray[np.int64]

# Belief propagation always converges here (Williams and Lau 2014); these only bound the work.
_MAX_ITERATIONS, _TOLERANCE = 200, 1e-6
_MAX_GAIN = 25.0  # exp(25) is 7e10, so a sum of odds still resolves the 1 that stands for a miss


@kernel
def assign_globally(
    rows: Indices, first: Indices, detection: Indices, gain: Array, free: Array, weight: Array
) -> None:
    """Choose the pairs of greatest total gain, by shortest augmenting paths.

    Each track has a column of its own that stands for a miss, so a search rarely leaves the
    track's neighbourhood and the time grows with the number of pairs.
    """
    n = len(free)
    size = n + len(first)
    price, distance = np.zeros(size), np.zeros(size)
    labels = np.zeros((6, size), np.int64)
    owner, via_row, via_pair = labels[0], labels[1], labels[2]  # owners count from 1
    visit, reached, held = labels[3], labels[4], labels[5]
    for row in rows:
        t, base, n_done, n_reached, column = row, 0.0, 0, 0, 0
        while t >= 0:
            for pair in range(first[t], first[t + 1] + 1):
                miss = pair == first[t + 1]
                j = n + t if miss else detection[pair]
                if not miss and (gain[pair] <= 0 or free[j] < 0.5):
                    continue
                length = base - price[j] - (0.0 if miss else gain[pair])
                if abs(visit[j]) != row + 1:
                    visit[j], reached[n_reached], distance[j] = row + 1, j, math.inf
                    n_reached += 1
                if visit[j] > 0 and length < distance[j]:
                    distance[j], via_row[j], via_pair[j] = length, t, -1 if miss else pair
            best = n_done
            for k in range(n_done, n_reached):
                if distance[reached[k]] < distance[reached[best]]:
                    best = k
            column = reached[best]
            reached[best], reached[n_done], visit[column] = reached[n_done], column, -row - 1
            n_done += 1
            t = owner[column] - 1
            if t >= 0:
                base = distance[column] + price[column] + gain[held[t]]
        for k in range(n_done):
            price[reached[k]] += distance[reached[k]] - distance[column]
        while t != row:
            t = via_row[column]
            before = held[t]
            owner[column], held[t] = t + 1, via_pair[column]
            if t != row:
                column = detection[before]
    for row in rows:
        if held[row] >= 0:
            weight[held[row]], free[detection[held[row]]] = 1.0, 0.0


@kernel
def assign_nearest(
    rows: Indices, first: Indices, detection: Indices, gain: Array, free: Array, weight: Array
) -> None:
    """Let each track in turn, oldest first, take its best free detection."""
    for t in rows:
        best = -1
        for pair in range(first[t], first[t + 1]):
            if free[detection[pair]] > 0.5 and (best < 0 or gain[pair] > gain[best]):
                best = pair
        if best >= 0:
            weight[best], free[detection[best]] = 1.0, 0.0


@kernel
def assign_jointly(
    rows: Indices, first: Indices, detection: Indices, gain: Array, free: Array, weight: Array
) -> None:
    """JPDA's marginal probabilities, by belief propagation (Williams and Lau 2014).

    They are exact unless two tracks share two detections, and need no list of joint events.
    """
    claim, claims = np.zeros(len(gain)), np.zeros(len(free))
    for _ in range(_MAX_ITERATIONS):
        change = 0.0
        for t in rows:
            total = 1.0
            for pair in range(first[t], first[t + 1]):
                rivals = max(claims[detection[pair]] - claim[pair], 0.0)
                odds = math.exp(min(gain[pair], _MAX_GAIN)) * free[detection[pair]]
                weight[pair] = odds / (1 + rivals)
                total += weight[pair]
            for pair in range(first[t], first[t + 1]):
                odds = math.exp(min(gain[pair], _MAX_GAIN)) * free[detection[pair]]
                new = odds / max(total - weight[pair], 1.0)
                change = max(change, abs(new - claim[pair]) / (1 + new))
                claims[detection[pair]] += new - claim[pair]
                claim[pair] = new
                weight[pair] /= total
        if change < _TOLERANCE:
            break
    for t in rows:
        for pair in range(first[t], first[t + 1]):
            free[detection[pair]] = max(free[detection[pair]] - weight[pair], 0.0)


METHODS = {"global": assign_globally, "nearest": assign_nearest, "jpda": assign_jointly}
