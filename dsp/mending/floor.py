"""How far the noise floor stands over the receiver's own, and what keeps it there."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from dsp.clutter.excerpt import Excerpt
from dsp.correlation import MARGIN
from dsp.fft import fast_sizes
from dsp.samples import Samples

# All of these are empirical.
_LEAST_CONTRAST = 8.0  # a reference that fills its band leaves no place to see the receiver's noise
_LEAST_OWN_SHARE = 0.1  # of the quietest level, since the reference's part of it is an estimate
_COPY_SHARE, _SILENT_SHARE = 0.15, 0.7


class StrongestCopy(NamedTuple):
    """The delay [samples] at which the reference explains most of a residual, at any Doppler.

    `share` is what it explains there beyond `usual`, the share at the median delay.
    """

    delay: int
    share: float
    usual: float

    def explains(self, excess: float = 1.0) -> bool:
        """Whether copies of the reference make up an `excess`, given as a share of the residual."""
        return self.share > _COPY_SHARE * excess or self.usual > _SILENT_SHARE


def strongest_copy(samples: Samples, excerpt: Excerpt, limit: int) -> StrongestCopy:
    """Correlate each stretch of the residual with the reference, up to a delay of `limit`."""
    length = excerpt.residual.shape[2]
    size = fast_sizes(length + limit + MARGIN)[0]
    earlier = samples.stretches(excerpt.starts - limit, length + limit + MARGIN)[0]
    products = scipy.fft.fft(excerpt.residual, size) * scipy.fft.fft(earlier, size).conj()
    correlations = np.roll(scipy.fft.ifft(products), limit + MARGIN, axis=2)
    explained = np.square(np.abs(correlations[..., : limit + MARGIN + 1]), dtype=float).sum(axis=1)
    energies = np.square(np.abs(excerpt.residual), dtype=float).sum(axis=2)
    most = energies @ np.square(np.abs(earlier), dtype=float).mean(axis=1) * length
    shares = (explained / (most[:, None] + 1e-200)).mean(axis=0)
    usual = float(np.median(shares))
    return StrongestCopy(int(shares.argmax()) - MARGIN, float(shares.max()) - usual, usual)


def own_floor(excerpt: Excerpt, from_reference: float) -> float:
    """The floor that the receiver's noise would give alone, at most; NaN if it cannot be seen.

    `from_reference` is the part of the floor that the reference's noise is known to cause, or 0.
    """
    if excerpt.reference_contrast < _LEAST_CONTRAST and not from_reference:
        return math.nan
    rest = max(excerpt.floor - from_reference, _LEAST_OWN_SHARE * excerpt.quietest)
    return min(excerpt.quietest, rest)
