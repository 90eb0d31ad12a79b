"""Clean a DAB reference: the best blend of the rebuilt signal and the equalised received one.

What the received reference has and the rebuilt one lacks is partly the receiver's noise, and partly
the transmitter's own error. Every channel hears that error, so it cancels only if it is kept. A
trial finds its share, and that share of the difference is put back.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dsp.radar.aligned import AlignedSamples, levels_db
from dsp.radar.plan import RadarPlan
from dsp.reference.dab import mode
from dsp.reference.dab.modem import Rebuilt, rebuild
from dsp.reference.dab.paths import SIZE, Paths, find_paths
from dsp.reference.dab.survey import survey
from dsp.reference.dab.timing import LEAST_SPAN, find_timing
from dsp.reference.filtering import filtered, filtered_stretches, inverse_response
from dsp.reference.outcome import (
    LEAST_MULTIPATH_DB,
    TOLERATED_LOSS_DB,
    CleanReference,
    decibels,
    retimed,
)
from dsp.reference.trial import Trial
from dsp.samples import Samples
from dsp.stretches import spread_starts
from numerics.codes import ReferenceKind

_RATES_HZ = 1.75e6, 4.2e6  # less does not hold the band, and more holds its neighbours too
_LEAST_NOISE_DB = -30.0  # a good transmitter's own error is only a little under this
_LEAST_WIN_DB = 0.5  # unless there is multipath to remove
_TRIALS, _TRIAL_SAMPLES = 6, 4096
_NOTCH_FLOOR = 3e-3  # in a deeper notch than this, the rebuilt signal stands alone
_LEAST_SHARE = 0.005


def clean_dab(plan: RadarPlan, aligned: AlignedSamples) -> CleanReference:
    """The interval with its best reference, which is the received one unless that is poor DAB."""
    samples, rate_hz = Samples.of(aligned.samples), plan.shape.rate_hz
    long_enough = samples.shape[1] / rate_hz >= LEAST_SPAN / mode.RATE_HZ
    seen = (
        survey(samples, rate_hz)
        if long_enough and _RATES_HZ[0] <= rate_hz <= _RATES_HZ[1]
        else None
    )
    if not seen or (seen.noise_db < _LEAST_NOISE_DB and seen.multipath_db < LEAST_MULTIPATH_DB):
        return CleanReference(aligned)
    whole, levels = samples[:, :], (10 ** (levels_db(samples)[:2, None] / 20)).astype(np.float32)
    unit = (whole[:2].view(np.float32) / levels).view(np.complex64)
    timing = find_timing(unit, rate_hz, seen.offset_hz)
    if timing is None:
        return CleanReference(aligned)
    rebuilt = rebuild(unit[0], timing)
    paths = find_paths(whole[0], rebuilt.signal, timing.carrier, rate_hz)
    _fill_ends(rebuilt, samples, paths)
    return _best(plan, aligned, whole, Samples.of(rebuilt.signal[None]), paths)


def _fill_ends(rebuilt: Rebuilt, received: Samples, paths: Paths) -> None:
    """Let the equalised received signal stand in for the symbols that the interval's ends cut."""
    equaliser = inverse_response(paths.multipath, _NOTCH_FLOOR + paths.error) / paths.direct
    for start, stop in (0, rebuilt.known.start), (rebuilt.known.stop, len(rebuilt.signal)):
        rebuilt.signal[start:stop] = filtered_stretches(
            received, equaliser, np.array([start]), stop - start
        )[0]


def _best(
    plan: RadarPlan,
    aligned: AlignedSamples,
    whole: NDArray[np.complex64],
    rebuilt: Samples,
    paths: Paths,
) -> CleanReference:
    """Find the best blend, and put it into `whole` if it is worth having."""
    received = Samples.of(whole)
    starts = spread_starts(whole.shape[1], _TRIALS, _TRIAL_SAMPLES, SIZE)
    trial = Trial(received.stretches(starts, _TRIAL_SAMPLES), plan.canceller.n_taps)

    def tried(samples: Samples, response: NDArray[np.complex64]) -> NDArray[np.complex64]:
        return filtered_stretches(samples, response, starts, _TRIAL_SAMPLES)

    equaliser = inverse_response(paths.multipath, _NOTCH_FLOOR)
    difference = tried(received, equaliser) - tried(
        rebuilt, equaliser * paths.multipath * paths.shape
    )
    blend = trial.blend(trial.fit(tried(rebuilt, paths.shape)), difference)
    share = min(max(blend.best_share.real, _LEAST_SHARE), 1 - _LEAST_SHARE)
    won_db = decibels(trial.received.left / blend.left(share))
    reflected = decibels(paths.reflected) > LEAST_MULTIPATH_DB
    if not won_db > (-TOLERATED_LOSS_DB if reflected else _LEAST_WIN_DB):
        return CleanReference(aligned, noise_db=decibels(paths.error * (1 - share)))
    # A Wiener filter: where multipath weakens the received signal, less of it is taken.
    kept = inverse_response(paths.multipath, max((1 - share) / share, _NOTCH_FLOOR))
    parts = filtered(received, kept), filtered(rebuilt, paths.shape * (1 - kept * paths.multipath))
    np.add(*parts, out=whole[0])
    return CleanReference(
        retimed(whole, aligned.delays, trial.channel),
        ReferenceKind.REBUILT if share < 1 / 2 else ReferenceKind.EQUALISED,
        won_db,
        decibels(paths.reflected) if reflected else math.nan,
        decibels(paths.error * share * (1 - share)),
    )
