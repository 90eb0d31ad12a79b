"""One pass of correlating and cancelling, with an excerpt of what it leaves."""

import functools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dsp.clutter import Canceller
from dsp.clutter.excerpt import Excerpt
from dsp.clutter.synthesis import ClutterModel
from dsp.correlation import correlate_blocks, plan_blocks
from dsp.radar.plan import RadarPlan
from dsp.samples import Samples

#: Room for ``cross`` and ``auto``.
Room = tuple[NDArray[np.complex64], NDArray[np.complex64]]

# Taps alone need blocks only for the clutter's Doppler: this many times its notch, at this loss.
_DOPPLER_PER_NOTCH, _LOSS_DB = 8, 0.09
_LENGTHS_PER_OCTAVE = 3  # of longer cancellers, so that few are ever planned


@dataclass(frozen=True)
class ClutterFit:
    """A canceller's work on some samples: the block correlations without clutter, and its taps."""

    samples: Samples
    cross: NDArray[np.complex64]
    auto: NDArray[np.complex64]
    model: ClutterModel

    @classmethod
    def of(cls, canceller: Canceller, samples: Samples, out: Room | None = None) -> Self:
        """Correlate and cancel."""
        cross, auto = correlate_blocks(samples, canceller.grid, out)
        taps = canceller.cancel(cross, auto)
        return cls(samples, cross, auto, ClutterModel(canceller.grid, canceller.functions, taps))

    @functools.cached_property
    def excerpt(self) -> Excerpt:
        """Some stretches of the residual."""
        return Excerpt.of(self.samples, self.model)


def taps_canceller(plan: RadarPlan, max_delay: int) -> Canceller:
    """A quicker canceller than the plan's, for taps and no map, that reaches at least so far."""
    if max_delay > plan.canceller.max_delay:
        octaves = math.ceil(_LENGTHS_PER_OCTAVE * math.log2(max_delay)) / _LENGTHS_PER_OCTAVE
        max_delay = max(min(math.ceil(2**octaves), plan.farthest_clutter_lag), max_delay)
    return _with_long_blocks(plan.canceller, max_delay)


@functools.lru_cache(maxsize=16)
def _with_long_blocks(like: Canceller, max_delay: int) -> Canceller:
    n = like.grid.n_samples
    grid = plan_blocks(n, max_delay, _DOPPLER_PER_NOTCH * like.notch_cycles / n, _LOSS_DB)
    return like.on(grid, max_delay)
