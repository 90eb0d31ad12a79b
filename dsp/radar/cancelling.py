"""From one interval's aligned samples to their correlations, without the clutter."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.correlation import correlate_blocks
from dsp.interpolation import advance
from dsp.radar.aligned import AlignedSamples
from dsp.radar.plan import RadarPlan
from dsp.reference.choice import clean_reference

_SAME_DELAY = 0.15  # samples; interpolating channels that differ by less gains under 0.1 dB


@dataclass(frozen=True, slots=True)
class Correlations:
    """The block correlations of `dsp.correlation`, with the clutter taken out of `cross`.

    Attributes
    ----------
    cross : shape (n_surveillance, n_blocks, n_lags)
    auto : shape (n_blocks, 2 * reach + 1)
    direct_delay
        The direct path's lag, which is range zero [samples].
    whitening : shape (n_surveillance, n_surveillance), optional
        The matrix by which the channels were mixed to null interference.
    """

    cross: NDArray[np.complex64]
    auto: NDArray[np.complex64]
    direct_delay: float
    whitening: NDArray[np.complex128] | None = None


@dataclass(slots=True)
class CancelReport:
    """What cancelling found and won. The fields are those of a ``scans`` table."""

    cancellation_db: float = math.nan
    reference_kind: int = 0
    multipath_db: float = math.nan
    reference_won_db: float = math.nan


def cancel(
    plan: RadarPlan,
    aligned: AlignedSamples,
    out: tuple[NDArray[np.complex64], NDArray[np.complex64]] | None = None,
) -> tuple[Correlations, CancelReport]:
    """Correlate the channels and remove the clutter.

    `out` is room for ``cross`` and ``auto``.
    """
    report = CancelReport()
    if plan.remedies.clean_reference:
        cleaned = clean_reference(plan, aligned)
        aligned, report.reference_kind = cleaned.aligned, cleaned.kind
        report.reference_won_db, report.multipath_db = cleaned.won_db, cleaned.multipath_db
    cross, auto = correlate_blocks(aligned.samples, plan.grid, out)
    taps = plan.canceller.cancel(cross, auto)
    report.cancellation_db = plan.canceller.cancellation_db(aligned.samples, taps).mean()
    for channel, later in enumerate(aligned.delays - aligned.delays[0]):
        if abs(later) > _SAME_DELAY:
            cross[channel] = advance(cross[channel], later)
    return Correlations(cross, auto, aligned.delays[0]), report
