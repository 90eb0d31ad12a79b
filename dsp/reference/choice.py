"""Choose the reference that cancels best."""

from dataclasses import dataclass
from enum import IntEnum

from dsp.radar.aligned import AlignedSamples
from dsp.radar.plan import RadarPlan


class ReferenceKind(IntEnum):
    """What was done to the reference. The values are those of a ``scans`` table."""

    RECEIVED = 0
    EQUALISED = 1
    LIMITED = 2
    REBUILT = 3


@dataclass(frozen=True, slots=True)
class CleanReference:
    """An interval with the reference to use, and what is known of the one received.

    Attributes
    ----------
    won_db
        How much less is left after cancellation; NaN if the reference is as received.
    multipath_db
        The reflections that were taken out, over the direct path; NaN if none were.
    noise_db
        The noise and distortion left in the reference to use, over its signal; NaN if not known.
    """

    aligned: AlignedSamples
    kind: ReferenceKind = ReferenceKind.RECEIVED
    won_db: float = float("nan")
    multipath_db: float = float("nan")
    noise_db: float = float("nan")


def clean_reference(plan: RadarPlan, aligned: AlignedSamples) -> CleanReference:
    """The interval with its best reference. It keeps no state, so any thread may call it."""
    return CleanReference(aligned)
