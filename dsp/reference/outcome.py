"""What cleaning a reference gives, and how an interval takes a new reference."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.alignment import SEGMENT, measure_delay
from dsp.radar.aligned import AlignedSamples
from dsp.samples import Samples
from dsp.stretches import spread_starts
from numerics.codes import ReferenceKind

#: Weaker reflections than this are left in the reference: they move range zero by under 0.03
#: samples, and an echo must be very strong for their ghosts of it to be detected.
LEAST_MULTIPATH_DB = -28.0
#: An equalised reference may cancel this much worse and still be used; trials scatter by less.
TOLERATED_LOSS_DB = 0.5

_DELAY_STRETCHES, _DELAY_SAMPLES = 32, 4 * SEGMENT  # about 0.01 samples on music
_MAX_DELAY_SIGMA = 0.1  # samples; a vaguer measurement is no better than the aligner's
_MAX_DELAY_CHANGE = 1.5  # samples; multipath pulls the aligner by less, so more is another path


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
    won_db: float = math.nan
    multipath_db: float = math.nan
    noise_db: float = math.nan


def decibels(ratio: float) -> float:
    """A power ratio in decibels, finite even at zero."""
    return 10 * math.log10(max(ratio, 1e-30))


def retimed(
    samples: NDArray[np.complex64], delays: NDArray[np.float64], channel: int
) -> AlignedSamples:
    """An interval with an equalised reference, and range zero measured again on one channel.

    Reflections in the received reference pulled the aligner aside, by the same for all channels.
    If the direct path cannot be measured, `delays` stand.
    """
    starts = spread_starts(samples.shape[1], _DELAY_STRETCHES, _DELAY_SAMPLES)
    reference, other = Samples.of(samples).stretches(starts, _DELAY_SAMPLES)[[0, 1 + channel]]
    # The phase between the channels may wander from stretch to stretch.
    wander = np.angle((reference.conj() * other).sum(axis=1, keepdims=True))
    other = other * np.exp(-1j * wander)
    found = measure_delay(*(x.ravel() / (x.std() + 1e-30) for x in (reference, other)))
    change = found.samples - delays[channel]
    usable = abs(change) < _MAX_DELAY_CHANGE and found.sigma < _MAX_DELAY_SIGMA
    return AlignedSamples(samples, delays + change if usable else delays)
