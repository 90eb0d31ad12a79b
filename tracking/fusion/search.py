"""Find the sets of tracks, at most one from each path, that could be one aircraft."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracking.fusion.biases import Biases
from tracking.fusion.fitting import grow, refine
from tracking.fusion.imm import moments, no_beliefs, picked
from tracking.fusion.model import BEARING, N_MOTION, RANGE, Records
from tracking.fusion.starts import grid_starts, ring_starts
from tracking.gaussian import Floats, kernel
from tracking.range_doppler.filtering import Beliefs

#: The most hypotheses that are held, or fitted in one search; it bounds time and memory.
MAX_HYPOTHESES = 3000
#: A hypothesis with a lower score is not worth following.
LEAST_SCORE = -8.0
_MOST_PARTNERS = 3  # other baselines on which a track's ring is crossed in one search
_ROUGH_BEHIND = 25.0  # how far a rough score may trail the best of each of its tracks
_ROUGH_NEAR_M, _ROUGH_NEAR_SHARE = 2000.0, 0.05  # rough fits this close lead to one solution
_NEAR_M, _NEAR_SIGMAS = 1000.0, 2.0  # and fine ones this close are one


class Fits(NamedTuple):
    """Hypotheses: each path's track or -1, shape (k, n_paths), and their beliefs and scores."""

    members: NDArray[np.int64]
    beliefs: Beliefs
    scores: Floats


@kernel
def same_place(means: Floats, covariances: Floats, a: int, b: int) -> bool:
    """Whether two of some estimates put an aircraft at what a map's reader would call one place."""
    east, north = means[a, 0] - means[b, 0], means[a, 1] - means[b, 1]
    least = (_NEAR_M / _NEAR_SIGMAS) ** 2
    for t in (a, b):  # under each one's own ellipse, so that a vague one is not near everything
        ee, nn = covariances[t, 0, 0] + least, covariances[t, 1, 1] + least
        en = covariances[t, 0, 1]
        square = (nn * east * east - 2 * en * east * north + ee * north * north) / (
            ee * nn - en * en
        )
        if not square < _NEAR_SIGMAS**2:
            return False
    return True


@kernel
def _first_of_each(members: Records, order: Records, means: Floats, covariances: Floats) -> Records:
    kept, begin = np.ones(len(order), np.bool_), 0
    for k in range(len(order)):
        for p in range(members.shape[1]):
            begin = k if members[order[k], p] != members[order[begin], p] else begin
        for earlier in order[begin:k]:
            if kept[earlier] and same_place(means, covariances, earlier, order[k]):
                kept[order[k]] = False
                break
    return kept


def distinct(members: Records, ranks: Floats, means: Floats, covariances: Floats) -> Records:
    """A mask that keeps, of hypotheses with the same tracks and place, the one of highest rank."""
    return _first_of_each(members, np.lexsort((-ranks, *members.T)), means, covariances)


def _partners(paths: Records, spans: Records, own: int, turn: int, most: int) -> Records:
    """Rows of a track and its path, on the next few baselines. Each `turn` takes other ones."""
    lit = paths["used"] & (spans[:, 0] < spans[:, 1])
    baselines, mine = np.unique(paths["baseline"][lit]), paths["baseline"][own]
    place, half = int(np.searchsorted(baselines, mine)), len(baselines) // 2
    # Each pair of baselines is met from one side only.
    steps = [s for s in range(1, half + 1) if 2 * s < len(baselines) or place < half]
    met = np.roll(baselines, -place)[np.roll(steps, -turn * most)[:most].astype(int)]
    others = np.flatnonzero(lit & np.isin(paths["baseline"], met))
    rows = [(track, path) for path in others for track in range(*spans[path])]
    return np.array(rows, np.int64).reshape(-1, 2)


def _rough_fits(
    tracks: Records, due: Records, biases: Biases, time_s: float, turn: int
) -> list[tuple[Records, Floats, Floats]]:
    paths, (x, P) = biases.paths, biases.prior()
    spans = np.column_stack([np.searchsorted(tracks["feed"], paths["feed"] + k) for k in (0, 1)])
    ranged, found = not np.isnan(tracks["z"][:, RANGE]).all(), []
    alone = len(set(paths["baseline"][paths["used"]])) == 1
    for own in np.flatnonzero(paths["used"]).tolist():
        partners = _partners(paths, spans, own, turn, _MOST_PARTNERS if ranged else 1)
        due_partners = partners[due[partners[:, 0]]]
        for anchor in range(*spans[own]):
            wanted = partners if due[anchor] else due_partners
            wanted = wanted[wanted[:, 0] != anchor]
            if alone and due[anchor] and np.isfinite(tracks["z"][anchor, BEARING]):
                wanted = np.array([[-1, own]])
            if len(wanted):
                starts = (
                    ring_starts(x, paths, tracks, anchor, own, wanted)
                    if ranged
                    else grid_starts(wanted)
                )
                fits = grow(
                    x, P.diagonal().copy(), paths, tracks, spans, time_s, (anchor, own), starts
                )
                good = fits[2] > max(LEAST_SCORE, fits[2].max(initial=0.0) - _ROUGH_BEHIND)
                found.append((fits[0][good], fits[1][good], fits[2][good]))
    return found


def search(tracks: Records, due: Records, biases: Biases, time_s: float, turn: int = 0) -> Fits:
    """Every likely hypothesis that begins from a pair of tracks of which one is `due`.

    `tracks` are `ECHO` rows in order of feed, and `due` is a mask over them. The hypotheses hold at
    `time_s`. With many baselines a search tries only some pairs, and each `turn` others.
    """
    found = _rough_fits(tracks, due, biases, time_s, turn) if due.any() else []
    if not found:
        return Fits(np.zeros((0, len(biases.paths)), int), no_beliefs(biases.n_states), np.zeros(0))
    members, motions, scores = map(np.concatenate, zip(*found, strict=True))
    near_m = _ROUGH_NEAR_M + _ROUGH_NEAR_SHARE * np.hypot(motions[:, 0], motions[:, 1])
    kept = distinct(members, scores, motions, (near_m[:, None, None] / 2) ** 2 * np.eye(2))
    best = np.full(len(tracks) + 1, np.inf)
    best[:-1] = -np.inf
    np.maximum.at(best, members.ravel(), np.repeat(scores, members.shape[1]))
    behind = best[members].min(axis=1) - scores
    kept = np.flatnonzero(kept & (behind < _ROUGH_BEHIND))
    kept = kept[np.argsort(behind[kept], kind="stable")[:MAX_HYPOTHESES]]
    members, beliefs = members[kept], no_beliefs(biases.n_states, len(kept))
    scores = refine(biases.prior(), biases.paths, tracks, members, motions[kept], time_s, beliefs)
    scores = np.nan_to_num(scores, nan=-np.inf)
    kept = distinct(members, scores, *moments(beliefs, N_MOTION)) & (scores > LEAST_SCORE)
    named = np.append(tracks["track"], -1)[members[kept]]
    return Fits(named, picked(beliefs, kept), scores[kept])
