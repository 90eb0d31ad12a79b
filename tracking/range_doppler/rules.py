"""The rules of gating, association, confirmation and deletion."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from tracking.range_doppler.association import METHODS

_SLOW_MPS = 30.0  # the range rate below which clutter survives cancellation; empirical
# The span over which a sine window's noise power is correlated, in intervals: the integral of the
# window's squared autocorrelation.
_NOISE_SPAN = 0.586


class Logic(NamedTuple):
    """The rules of gating and of a track's life, as the kernels need them."""

    gate_size: float  # infinite for a rectangular gate
    box_m: float  # infinite for an elliptical gate
    box_hz: float
    by_distance: bool  # rank pairs by Mahalanobis distance, not by likelihood
    confirm_score: float
    min_hits: int  # the M of M-of-N
    max_scans: int  # the N of M-of-N, or 0 to go by score
    max_misses: int
    max_coast_s: float
    slow_hz: float  # clutter residue lies within this Doppler
    blurred_m: float  # a range SD above which a detection cannot help to confirm
    independence: float  # the share of a scan's evidence that earlier scans did not already give


def _is_count(value: float) -> bool:
    return value >= 1 and float(value).is_integer()


@dataclass(frozen=True, kw_only=True, slots=True)
class Rules:
    """How tracks gate, share detections, begin and end.

    Attributes
    ----------
    association
        ``global``, ``jpda`` or ``nearest``.
    gate_size, gate_box
        The elliptical gate's squared Mahalanobis distance; or, if given, the half-widths of a
        rectangular gate [m, Hz]. A Gaussian innovation exceeds 40 with a chance of exp(-20); the
        default is that wide to let in manoeuvres and outliers.
    confirm_score
        The log odds of being real that confirm a track. The default is about 1100 to 1.
    blurred_m
        A detection whose range SD is greater, as in a silent programme, can keep a track alive but
        cannot help to confirm it.
    m_of_n, max_misses
        If given, M detections in the first N scans confirm a track instead, and `max_misses` in a
        row delete it.
    max_coast_s
        The longest a track lives without a detection, blind or not.
    overlap
        The share of each interval that the next repeats. Its noise is repeated too, so a weak peak
        then counts for less.
    """

    association: str = "global"
    gate_size: float = 40.0
    gate_box: tuple[float, float] | None = None
    confirm_score: float = 7.0
    blurred_m: float = math.inf
    m_of_n: tuple[int, int] | None = None
    max_misses: int = 4
    max_coast_s: float = 60.0
    overlap: float = 0.0

    def __post_init__(self) -> None:
        if self.association not in METHODS:
            raise ValueError(
                f"association must be one of {', '.join(METHODS)}, got {self.association}"
            )
        for name in ("gate_size", "blurred_m", "max_coast_s"):
            if not getattr(self, name) > 0:
                raise ValueError(f"{name} must be positive, got {getattr(self, name)}")
        if not math.isfinite(self.confirm_score):
            raise ValueError(f"confirm_score must be finite, got {self.confirm_score}")
        if not 0 <= self.overlap < 1:
            raise ValueError(f"overlap must be at least 0 and under 1, got {self.overlap}")
        if not _is_count(self.max_misses):
            raise ValueError(f"max_misses must be a whole number from 1, got {self.max_misses}")
        if self.gate_box is not None:
            box = tuple(self.gate_box)
            if len(box) != 2 or not all(half > 0 for half in box):
                raise ValueError(f"gate_box must be two positive half-widths [m, Hz], got {box}")
            object.__setattr__(self, "gate_box", box)
        if self.m_of_n is not None:
            counts = tuple(self.m_of_n)
            if len(counts) != 2 or not all(map(_is_count, counts)) or counts[0] > counts[1]:
                raise ValueError(f"m_of_n must be whole numbers with 1 ≤ M ≤ N, got {counts}")
            object.__setattr__(self, "m_of_n", counts)

    def logic(self, wavelength_m: float) -> Logic:
        """The same rules for the kernels."""
        box_m, box_hz = self.gate_box or (math.inf, math.inf)
        min_hits, max_scans = self.m_of_n or (0, 0)
        return Logic(
            math.inf if self.gate_box else float(self.gate_size),
            float(box_m),
            float(box_hz),
            self.association == "nearest",
            float(self.confirm_score),
            int(min_hits),
            int(max_scans),
            int(self.max_misses),
            float(self.max_coast_s),
            _SLOW_MPS / wavelength_m,
            float(self.blurred_m),
            min((1 - self.overlap) / _NOISE_SPAN, 1.0),
        )
