"""How much arrives from each direction, for people to look at."""

import numpy as np

from dsp.direction.geometry import Floats, steering
from dsp.direction.isolation import Matrices, coherence

#: Added to the unit diagonal. Empirical: it keeps a peak some degrees wide, and 20 dB high at most.
_LOADING = 0.05


def direction_spectrum_db(covariance: Matrices, positions_m: Floats, wavelength_m: float) -> Floats:
    """Capon's spectrum at each whole degree clockwise from the array's front, shape (360,).

    `covariance` is of calibrated samples, shape (n, n), and `positions_m` has shape (n, 2).
    """
    responses = steering(positions_m, np.radians(np.arange(360)), wavelength_m).T
    loaded = coherence(covariance) + _LOADING * np.eye(len(covariance))
    return -10 * np.log10(np.sum(responses.conj() * np.linalg.solve(loaded, responses), 0).real)
