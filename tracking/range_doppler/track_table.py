"""The track table, a record for each current track, and what else the kernels share."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracking.range_doppler.association import Indices
from tracking.range_doppler.models import Array

Records = NDArray[Any]

N_RECENT = 16  # detections kept before confirmation; also the greatest M that --m-of-n takes
N_SPARE = 3  # beliefs at the end of the stack that serve as scratch space
TRACK_RECORD = np.dtype(
    [
        ("serial", "i8"),
        ("recent", "i8", (N_RECENT,)),  # a ring of the running numbers of its last detections
        ("hit", "i8"),  # its detection in this scan, or -1
        ("rival", "i8"),  # the serial of a confirmed track that took one which it could have, or -1
        ("n_hits", "i8"),
        ("n_scans", "i8"),  # in which the radar could see it
        ("n_misses", "i8"),  # in a row
        ("last_hit_s", "f8"),
        ("score", "f8"),
        ("floor", "f8"),  # the score at which it is deleted
        ("hits", "f8"),  # fading counts, which give its probability of detection
        ("scans", "f8"),
        ("visible", "f8"),  # the chance that the radar could see it in this scan
        ("pd", "f8"),
        ("snr_db", "f8"),  # a fading mean; NaN if not known
        ("bearing", "f8"),
        ("bearing_variance", "f8"),
        ("confirmed", "?"),
    ],
    align=True,
)


class Measurements(NamedTuple):
    """A scan's detections, sorted by Doppler, with the running number of the first."""

    z: Array
    first_number: int
    time_s: float


class Pairs(NamedTuple):
    """The candidate pairs of a scan (see `association`), and each one's likelihood ratio."""

    first: Indices
    detection: Indices
    gain: Array
    ratio: Array
