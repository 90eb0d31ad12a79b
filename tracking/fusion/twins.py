"""Stations on one mast give twin tracks of an aircraft, which agree wherever it is."""

import numpy as np

from tracking.fusion.hypotheses import is_fresh
from tracking.fusion.model import ACCELERATION, RANGE, RATE, Records

# Twins agree in range [m] and in rate [m/s] to within this, for biases and clocks, and some SDs.
_SLACK, _SIGMAS = np.array([500.0, 3.0]), 4.0


def without_twins(tracks: Records, paths: Records) -> Records:
    """Of the `ECHO` rows of tracks that are one echo on one baseline, keep one, which is fresh.

    Twins would make any hypothesis that held them look proven, although they say nothing of how
    baselines pair up.
    """
    single = paths[np.bincount(paths["feed"])[paths["feed"]] == 1]
    kept = np.ones(len(tracks), bool)
    for baseline in np.flatnonzero(np.bincount(single["baseline"]) > 1):
        rows = np.flatnonzero(
            np.isin(tracks["feed"], single["feed"][single["baseline"] == baseline])
        )
        rows = rows[np.lexsort((tracks["track"][rows], ~is_fresh(tracks[rows])))]
        some, both = tracks[rows], [RANGE, RATE]
        lags_s = some["time_s"].max(initial=-np.inf) - some["time_s"]
        z = some["z"][:, both] + lags_s[:, None] * some["z"][:, [RATE, ACCELERATION]]
        variances = some["variance"][:, both]
        apart = np.abs(z[:, None] - z) > _SLACK + _SIGMAS * np.sqrt(variances[:, None] + variances)
        twins = ~apart.any(axis=2) & (some["feed"][:, None] != some["feed"])
        kept[rows] = ~np.tril(twins, -1).any(axis=1)
    return tracks if kept.all() else tracks[kept]
