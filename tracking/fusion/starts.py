"""Places from which to look for the aircraft of one track."""

import math

import numpy as np

from numerics.angles import wrap_angle
from tracking.fusion.model import (
    BEARING,
    EARTH_RADIUS_M,
    EAST,
    HEIGHT,
    N_MEASURES,
    NORTH,
    RANGE,
    Records,
    observe,
)
from tracking.gaussian import Floats, kernel

#: A place, with the SDs of its height and on the ground, and a second track and its path, or -1.
START = np.dtype(
    [
        *((name, "f8") for name in ("east", "north", "height", "sigma_height", "sigma_ground")),
        *((name, "i8") for name in ("track", "path")),
    ]
)

_HEIGHTS_M, _SIGMA_HEIGHT_M = (1500.0, 6000.0, 10_500.0), 2200.0  # three slices that cover the sky
_RING_POINTS = 64  # chords then stay within 0.12% of the ring
_RING_SIGMA_M = 10e3  # wide enough to leave the position to the measurements
_MOST_CROSSINGS = 4  # of two ellipses
_STEEPEST = 0.95  # of an ellipsoid's half-width: no ring is cut higher
# Without ranges the starts are a polar grid. Doppler changes with direction from the ends, so its
# cells grow with distance.
_GRID_NEAREST_M, _GRID_FARTHEST_M, _GRID_STEP, _GRID_HEIGHT_M = 4e3, 160e3, 0.2, 6000.0


@kernel
def _cut_ring(rx: Floats, tx: Floats, range_m: float, height_m: float, ring: Floats) -> bool:
    """Fill `ring` with the places at one bistatic range and height, if there are any."""
    east, north = tx[0] - rx[0], tx[1] - rx[1]
    baseline, heading = math.hypot(east, north), math.atan2(north, east)
    along = (max(range_m, 0.0) + baseline) / 2
    across = math.sqrt(max(along * along - baseline * baseline / 4, 1.0))
    for k in range(len(ring)):
        turn = math.tau * k / (len(ring) - 1)
        u, v, shrink = along * math.cos(turn), across * math.sin(turn), 1.0
        east = u * math.cos(heading) - v * math.sin(heading)
        north = u * math.sin(heading) + v * math.cos(heading)
        for _ in range(3):
            ring[k, 0] = (rx[0] + tx[0]) / 2 + shrink * east
            ring[k, 1] = (rx[1] + tx[1]) / 2 + shrink * north
            drop = (ring[k, 0] ** 2 + ring[k, 1] ** 2) / (2 * EARTH_RADIUS_M)
            above = min(abs(height_m - drop - (rx[2] + tx[2]) / 2) / across, _STEEPEST)
            shrink = math.sqrt(1 - above * above)
    return height_m < _HEIGHTS_M[1] or height_m - (rx[2] + tx[2]) / 2 < across + _SIGMA_HEIGHT_M


@kernel
def ring_starts(
    x: Floats, paths: Records, tracks: Records, anchor: int, own: int, partners: Records
) -> Records:
    """Where the ring of track `anchor`, on path `own`, crosses those of its `partners`.

    Those are rows of a track and its path. The row (-1, `own`) stands for the anchor's bearing.
    `x` is a state that holds the biases.
    """
    starts = np.empty(len(_HEIGHTS_M) * _MOST_CROSSINGS * len(partners), START)
    state, z, H = x.copy(), np.empty(N_MEASURES), np.empty((N_MEASURES, len(x)))
    ring, values = np.empty((_RING_POINTS + 1, 2)), np.empty(_RING_POINTS + 1)
    range_m, count = tracks[anchor].z[RANGE] - x[paths[own].bias], 0
    for height_m in _HEIGHTS_M:
        if not _cut_ring(paths[own].rx, paths[own].tx, range_m, height_m, ring):
            continue
        for row in range(len(partners)):
            track, path = partners[row, 0], partners[row, 1]
            if row == 0 or path != partners[row - 1, 1]:
                for k in range(len(ring)):
                    state[EAST], state[NORTH], state[HEIGHT] = ring[k, 0], ring[k, 1], height_m
                    observe(state, paths[path], 0.0, z, H)
                    turn = wrap_angle(z[BEARING] - tracks[anchor].z[BEARING])
                    values[k] = z[RANGE] if track >= 0 else turn if abs(turn) < 1 else math.nan
            wanted = tracks[track].z[RANGE] if track >= 0 else 0.0
            for k in range(_RING_POINTS):
                before, after = values[k] - wanted, values[k + 1] - wanted
                if before * after <= 0 and before != 0 and count < len(starts):
                    start, share = starts[count], before / (before - after)
                    start.east = ring[k, 0] + share * (ring[k + 1, 0] - ring[k, 0])
                    start.north = ring[k, 1] + share * (ring[k + 1, 1] - ring[k, 1])
                    start.height, start.track, start.path = height_m, track, path
                    start.sigma_height, start.sigma_ground = _SIGMA_HEIGHT_M, _RING_SIGMA_M
                    count += 1
    return starts[:count]


def grid_starts(partners: Records) -> Records:
    """A grid around the first receiver, for each row of `partners`: a track and its path."""
    logs = np.arange(math.log(_GRID_NEAREST_M), math.log(_GRID_FARTHEST_M), _GRID_STEP)
    turns = np.linspace(0, math.tau, round(math.tau / _GRID_STEP), endpoint=False)
    places = np.exp(logs[:, None] + 1j * turns).ravel()
    starts = np.empty((len(partners), len(places)), START)
    starts["east"], starts["north"], starts["height"] = places.real, places.imag, _GRID_HEIGHT_M
    starts["sigma_height"], starts["sigma_ground"] = 2 * _SIGMA_HEIGHT_M, _GRID_STEP * abs(places)
    starts["track"], starts["path"] = partners[:, :1], partners[:, 1:]
    return starts.ravel()
