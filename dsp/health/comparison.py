"""Judgements across several measurements: the usual value, the better channel, the clutter left."""

from collections.abc import Mapping, Sequence
from dataclasses import fields

import numpy as np
from numpy.typing import NDArray

from dsp.correlation import MARGIN
from dsp.health.spectrum import Spectrum

#: Below this `Spectrum.envelope_spread` a signal is taken for FM; noise and OFDM give about 0.5.
STEADY_ENVELOPE = 0.3

# The rest are empirical: margins that simulated healthy scenes stay within.
_CLEANER = 1.5  # ratio of two channels' envelope spread or ripple
_CLEARER_DB = 3.0  # difference of their SNRs
_STRONG_CLUTTER = 1e4  # over the noise in a map
_CLUTTER_SHARE = 0.1  # of the strongest clutter left; less may be its sidelobe
_NEAR_MEDIAN, _AGREEING_SHARE = 0.25, 0.7


def typical_spectrum(spectra: Sequence[Spectrum]) -> Spectrum:
    """One channel's usual spectrum. Pauses in the programme do not count against its width."""
    heard = [spectrum for spectrum in spectra if spectrum.has_signal]
    usual = {
        field.name: float(np.median([getattr(each, field.name) for each in heard or spectra]))
        for field in fields(Spectrum)
        if field.name != "has_signal"
    }
    usual["width"] = float(np.quantile([each.width for each in heard or spectra], 0.75))
    return Spectrum(has_signal=4 * len(heard) >= len(spectra), **usual)


def better_reference(spectra: Mapping[int, Spectrum], reference: int) -> tuple[int, bool] | None:
    """A channel that hears the transmitter better, and whether for less multipath or less noise.

    Loudness is no guide, since each receiver has its own gain. Multipath and noise are.
    """
    steady = min(each.envelope_spread for each in spectra.values()) < STEADY_ENVELOPE
    blur = {c: each.envelope_spread if steady else each.ripple for c, each in spectra.items()}
    best = min((c for c in spectra if c != reference), key=blur.__getitem__)
    gain_db = spectra[best].snr_db - spectra[reference].snr_db
    # The envelope's spread takes in noise too, but the spectrum's ripple does not.
    cleaner = blur[reference] > _CLEANER * blur[best] and (steady or gain_db > -_CLEARER_DB)
    clearer = gain_db > 2 * _CLEARER_DB and blur[reference] >= blur[best]
    return (best, cleaner) if cleaner or clearer else None


def agreed_median(values: Sequence[float], least: float) -> float:
    """The median, if it exceeds `least` in size and most of the values lie near it; else 0."""
    middle = float(np.median(values))
    near = np.abs(np.subtract(values, middle)) < _NEAR_MEDIAN * abs(middle)
    return middle if abs(middle) > least and near.mean() > _AGREEING_SHARE else 0.0


def farthest_clutter_lag(cross: NDArray[np.complex64], n_taps: int) -> int:
    """The lag of the farthest strong, still echo beyond the canceller's taps; 0 if there is none.

    `cross` holds one channel's cancelled block correlations, shape (n_blocks, n_lags).
    """
    blocks = cross.astype(complex)
    still = len(blocks) * np.abs(blocks.mean(axis=0)) ** 2
    least = max(_STRONG_CLUTTER * np.median(blocks.var(axis=0)), _CLUTTER_SHARE * still.max())
    column = int(np.flatnonzero(still > least).max(initial=0))
    return column - MARGIN if column >= n_taps else 0
