"""One interval's samples, as every later step takes them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.samples import Samples

_LEVEL_STRETCHES, _LEVEL_SAMPLES = 16, 512  # 8192 samples give a level to 0.05 dB


@dataclass(frozen=True, slots=True)
class AlignedSamples:
    """An interval's channels, in step to a whole sample and without DC.

    Attributes
    ----------
    samples : shape (1 + n_surveillance, n_samples)
        The reference first.
    delays : shape (n_surveillance,)
        The fraction of a sample by which each channel's direct path is still late.
    """

    samples: Samples | NDArray[np.complex64]
    delays: NDArray[np.float64]


def levels_db(samples: Samples) -> NDArray[np.float64]:
    """Each channel's power [dB of full scale], from short stretches all along it."""
    n_channels, n = samples.shape
    length = min(n, _LEVEL_SAMPLES)
    places = np.linspace(0, n - length, _LEVEL_STRETCHES).astype(int)
    with np.errstate(over="ignore", invalid="ignore"):
        some = samples.stretches(places, length).reshape(n_channels, -1).astype(complex)
        return 10 * np.log10(some.var(axis=1) + 1e-30)
