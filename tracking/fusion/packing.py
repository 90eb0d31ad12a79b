"""Choose among hypotheses that share tracks, and say how sure the choice is.

The choice is the set of hypotheses with no track in common whose scores sum highest, as far as
exchanges can find it. An exchange brings one hypothesis in, puts out those in its way, and fills
the gaps with the best that fit. What it would lose gives the odds on that rival.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracking.fusion.model import Index, Records
from tracking.fusion.search import same_place
from tracking.gaussian import Floats, kernel

_MAX_ROUNDS = 20  # of exchanges; two or three are usual
_LEAST_GAIN = 1e-9


class Packing(NamedTuple):
    """For each hypothesis: whether it is chosen, and what follows.

    Attributes
    ----------
    margins
        For the others, the log of their odds against the choice; 0 for the chosen.
    doubts
        For the chosen, the odds that there is no aircraft at their place.
    """

    chosen: NDArray[np.bool_]
    margins: Floats
    doubts: Floats

    def picked(self, which: Records) -> "Packing":
        """That of some hypotheses, by mask or by index."""
        return Packing(self.chosen[which], self.margins[which], self.doubts[which])


class _Table(NamedTuple):
    """Hypotheses by falling score. Track t is in ``users[first[t]:first[t + 1]]``, best first."""

    members: Records
    scores: Floats
    first: Records
    users: Records
    owners: Records


@kernel
def _assign(table: _Table, h: int, owner: Index) -> None:
    for p in range(table.members.shape[1]):
        if table.members[h, p] >= 0:
            table.owners[table.members[h, p]] = owner


@kernel
def _is_free(table: _Table, h: int) -> bool:
    for p in range(table.members.shape[1]):
        if table.members[h, p] >= 0 and table.owners[table.members[h, p]] >= 0:
            return False
    return True


@kernel
def _exchange(table: _Table, rival: int, out: Records, into: Records) -> tuple[int, int, float]:
    """Bring a rival in. Fill `out` and `into`, and return their lengths and the gain."""
    members, scores, first, users, owners = table
    n_out, n_in, gain, best = 0, 0, 0.0, rival
    for track in members[rival]:
        if track >= 0 and owners[track] >= 0:
            out[n_out], n_out, gain = owners[track], n_out + 1, gain - scores[owners[track]]
            _assign(table, owners[track], np.int64(-1))
    while best < len(scores):
        into[n_in], n_in, gain = best, n_in + 1, gain + scores[best]
        _assign(table, best, best)
        best = len(scores)
        for h in out[:n_out]:
            for track in members[h]:
                if track >= 0 and owners[track] < 0:
                    for k in range(first[track], first[track + 1]):
                        if users[k] >= best or scores[users[k]] <= 0:
                            break
                        if _is_free(table, users[k]):
                            best = users[k]
    return n_out, n_in, gain


@kernel
def _pack(table: _Table, means: Floats, covariances: Floats) -> tuple[Records, Floats, Floats]:
    count, n_paths = table.members.shape
    chosen, margins, doubts = np.zeros(count, np.bool_), np.zeros(count), np.zeros(count)
    out, into = np.empty(n_paths, np.int64), np.empty(n_paths**2 + 1, np.int64)
    for h in range(count):
        if table.scores[h] > 0 and _is_free(table, h):
            chosen[h] = True
            _assign(table, h, h)
    for _ in range(_MAX_ROUNDS):
        improved = False
        for h in range(count):
            doubts[h], margins[h] = math.exp(-max(table.scores[h], 0.0)), 0.0
        for rival in range(count):
            if chosen[rival]:
                continue
            n_out, n_in, gain = _exchange(table, rival, out, into)
            better = gain > _LEAST_GAIN
            improved, margins[rival] = improved or better, min(gain, 0.0)
            for h in into[:n_in]:
                chosen[h] = better
                _assign(table, h, h if better else -1)
            for h in out[:n_out]:
                chosen[h], stays = not better, False
                if not better:
                    _assign(table, h, h)
                    for other in into[:n_in]:
                        stays = stays or same_place(means, covariances, h, other)
                    doubts[h] += 0.0 if stays else math.exp(gain)
        if not improved:
            break
    return chosen, margins, doubts


def pack(members: Records, scores: Floats, means: Floats, covariances: Floats) -> Packing:
    """Choose among hypotheses.

    Parameters
    ----------
    members : shape (k, n_paths)
        Each one's track on each path, or -1.
    scores : shape (k,)
        The log of its odds against its tracks being alone.
    means, covariances : shapes (k, n) and (k, n, n)
        Its state, with east and north first.
    """
    order = np.argsort(-scores, kind="stable")
    names, numbers = np.unique(np.append(members[order], -1), return_inverse=True)
    numbers = numbers[:-1].reshape(members.shape) - 1
    by_track = np.argsort(numbers.ravel(), kind="stable")
    first = np.searchsorted(numbers.ravel()[by_track], np.arange(len(names)))
    users, owners = by_track // members.shape[1], np.full(len(names), -1)
    table = _Table(numbers, scores[order], first, users, owners)
    return Packing(*_pack(table, means[order], covariances[order])).picked(np.argsort(order))
