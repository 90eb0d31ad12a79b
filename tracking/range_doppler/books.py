"""The records that the kernels keep of each track, and the other tables that they share."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracking.range_doppler.association import Indices
from tracking.range_doppler.models import Array

Records = NDArray[Any]

N_RECENT = 16
N_SPARE = 3  # beliefs at the end of the stack that serve as scratch space
BOOK = np.dtype(
    [
        ("serial", "i8"),
        ("recent", "i8", (N_RECENT,)),  # a ring of the running numbers of its last detections
        ("hit", "i8"),  # its detection in this scan, or -1
        ("rival", "i8"),  # the serial of a confirmed track that took one which it could have, or -1
        ("n_hits", "i8"),
        ("n_looks", "i8"),
        ("n_misses", "i8"),  # in a row
        ("last_hit_s", "f8"),
        ("score", "f8"),
        ("floor", "f8"),  # the score at which it is deleted
        ("hits", "f8"),  # fading counts, which give its probability of detection
        ("looks", "f8"),
        ("visible", "f8"),  # the chance that the radar could see it in this scan
        ("pd", "f8"),
        ("bearing", "f8"),
        ("bearing_variance", "f8"),
        ("confirmed", "?"),
    ],
    align=True,
)


class Logic(NamedTuple):
    """The rules of gating and of a track's life, as the kernels need them."""

    gate_size: float  # infinite for a rectangular gate
    box_m: float  # infinite for an elliptical gate
    box_hz: float
    by_distance: bool  # rank pairs by Mahalanobis distance, not by likelihood
    confirm_score: float
    min_hits: int  # the M of M-of-N
    max_looks: int  # the N of M-of-N, or 0 to go by score
    max_misses: int
    max_coast_s: float
    slow_hz: float  # clutter residue lies within this Doppler
    blurred_m: float  # a range SD above which a detection cannot help to confirm


class Pairs(NamedTuple):
    """The candidate pairs of a scan (see `association`), and each one's likelihood ratio."""

    first: Indices
    detection: Indices
    gain: Array
    ratio: Array
