"""The density of noise peaks below the detection threshold, and what a peak's SNR says.

A noise peak's power over the threshold is exponential, and an echo's has a longer tail. Both the
threshold and the noise's mean are learnt, since they depend on the detector and on the channels.
"""

import math

import numpy as np

from numerics.jit import kernel
from tracking.range_doppler.clutter import ClutterMap
from tracking.range_doppler.filtering import CLUTTER, SNR_DB
from tracking.range_doppler.models import Array

_ECHO_TAIL = 3.3  # the mean excess of an echo of 9 dB over that of noise, at a Pfa of 1e-3
_WIDEST_DB = 100.0  # keeps ratios of power finite and above 0
# The rest are empirical.
_FEWEST, _LARGEST_BATCH = 30, 1000  # SNRs from which the quartiles are taken
_MOST_EXCESS = 6.0  # in noise means, beyond which a stronger peak is no likelier an echo
_LEAST_SPREAD_DB = 0.05  # between the quartiles, below which SNR tells nothing


@kernel
def fade_likelihood(snr_db: float, usual_db: float) -> float:
    """How likely so weak a peak is from an echo of its usual SNR, over one as weak as the peak.

    The echo fades as Rayleigh's law has it (Swerling 1). Unknown SNRs give 1.
    """
    if not snr_db < usual_db:
        return 1.0
    fade = 10 ** (max(snr_db - usual_db, -_WIDEST_DB) / 10)
    return fade * math.exp(1 - fade)


@kernel
def fade_likelihoods(snr_db: Array, usual_db: float) -> Array:
    """`fade_likelihood` for each of some SNRs."""
    out = np.empty(len(snr_db))
    for k in range(len(out)):
        out[k] = fade_likelihood(snr_db[k], usual_db)
    return out


@kernel
def _weigh_by_snr(z: Array, snr_db: Array, low_db: float, high_db: float) -> None:
    """Divide each row's clutter by its SNR's likelihood for a weak echo, over that for noise.

    `low_db` and `high_db` are the noise peaks' quartiles. Those of an exponential lie ln(4/3) and
    ln(4) means above its start.
    """
    spread = 10 ** (min(high_db - low_db, _WIDEST_DB) / 10) - 1
    for k in range(len(z)):
        if not math.isnan(snr_db[k]):
            above = (10 ** (min(snr_db[k] - low_db, _WIDEST_DB) / 10) - 1) / spread
            excess = min(max(math.log(4 / 3) + math.log(3) * above, 0.0), _MOST_EXCESS)
            z[k, CLUTTER] *= _ECHO_TAIL * math.exp(-excess * (1 - 1 / _ECHO_TAIL))


class WeakClutterMap(ClutterMap):
    """A `ClutterMap` for weak peaks, whose density is weighted for an echo as weak as they are."""

    def __init__(self, wavelength_m: float) -> None:
        super().__init__(wavelength_m)
        self._snrs_db: list[float] = []
        self._quartiles_db, self._n_wanted = (0.0, 0.0), _FEWEST

    def weigh(self, z: Array, n_expected: float) -> None:
        """As `ClutterMap.weigh`."""
        snr_db = z[:, SNR_DB].copy()
        self._learn_snrs(snr_db)
        z[:, SNR_DB] = np.nan  # the model of a detection's SNR does not hold for these
        super().weigh(z, n_expected)
        z[:, SNR_DB] = snr_db
        low_db, high_db = self._quartiles_db
        if high_db - low_db > _LEAST_SPREAD_DB:
            _weigh_by_snr(z, snr_db, low_db, high_db)

    def _learn_snrs(self, snr_db: Array) -> None:
        """Take the quartiles of ever larger batches."""
        self._snrs_db += snr_db.tolist()
        if len(self._snrs_db) >= self._n_wanted:
            batch = np.array(self._snrs_db)
            known = np.sort(batch[np.isfinite(batch)])
            if len(known) >= _FEWEST:
                self._quartiles_db = float(known[len(known) // 4]), float(known[-len(known) // 4])
            self._snrs_db, self._n_wanted = [], min(2 * len(batch), _LARGEST_BATCH)
