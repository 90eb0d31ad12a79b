"""Clean an FM reference: equalise its multipath, and limit its noise, if a trial bears them out."""

import math

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from dsp.radar.aligned import AlignedSamples
from dsp.radar.plan import RadarPlan
from dsp.reference.constant_modulus import (
    DEEP_RIPPLE,
    PRECURSORS,
    RUN,
    Channel,
    fit_channel,
    glance,
)
from dsp.reference.filtering import filtered, filtered_stretches, frequency_response
from dsp.reference.limiter import Limiter
from dsp.reference.outcome import (
    LEAST_MULTIPATH_DB,
    TOLERATED_LOSS_DB,
    CleanReference,
    decibels,
    retimed,
)
from dsp.reference.trial import Blend, Trial
from dsp.samples import Samples
from dsp.stretches import spread_starts
from numerics.codes import ReferenceKind

_LONGEST_PATH_S = 130e-6  # 39 km of extra path
_LEAST_SAMPLES = 1 << 14  # of an interval; fewer hold too few stretches
_GLANCES, _GLANCE_SAMPLES = 32, 2 * RUN  # about twelve samples to each unknown
_FITS, _FIT_SAMPLES = 24, 512
_TRIALS, _TRIAL_SAMPLES = 12, 1024
_FILTER_SIZE = 4096

# These are empirical.
_LEAST_NOISE_DB = -42.0  # less seldom sets the floor: a dongle's own range is hardly more
_MOST_NOISE_DB = -10.0  # an envelope that stays rougher than this is not FM's
_LEAST_EXPLAINED = 0.15  # of the ripple, by the first step, for it to be taken for multipath
_LEAST_WIN_DB = 0.2  # of limiting
_SHARE_TOLERANCE = 0.6  # limiting's best share is within this of 1, if it takes out only noise
_LEAST_OWN_NOISE = 0.1  # a smaller share than this is not measured well
_OCCUPIED = 0.01  # of the mean density; bins above this count alike in the multipath's level
_LEAST_BANDWIDTH_KEPT = 0.6  # an equaliser that narrows the signal more has picked out a carrier


def clean_fm(plan: RadarPlan, aligned: AlignedSamples) -> CleanReference:
    """The interval with its best reference, which is the received one unless that is poor FM."""
    samples = Samples.of(aligned.samples)
    if samples.shape[1] < _LEAST_SAMPLES:
        return CleanReference(aligned)
    n_taps = PRECURSORS + 1 + math.ceil(_LONGEST_PATH_S * plan.shape.rate_hz)
    some, level = _unit_stretches(samples, _GLANCES, _GLANCE_SAMPLES + n_taps)
    if not level:
        return CleanReference(aligned)
    ripple, channel = glance(some[0], n_taps)
    explained = ripple - channel.ripple
    reflected = decibels(explained) > LEAST_MULTIPATH_DB and explained > _LEAST_EXPLAINED * ripple
    multipath_db = math.nan
    if reflected or (channel.ripple > DEEP_RIPPLE and _is_smoother(some[1], some[0])):
        some, level = _unit_stretches(samples, _FITS, _FIT_SAMPLES)
        if not level:
            return CleanReference(aligned)
        channel = fit_channel(some[0], some[1], n_taps)
        multipath_db = _multipath_db(some[0], channel)
    noise_db = decibels(channel.noise)
    if noise_db > _MOST_NOISE_DB:
        return CleanReference(aligned)
    received = CleanReference(aligned, noise_db=noise_db)
    if not multipath_db > LEAST_MULTIPATH_DB:
        if noise_db < _LEAST_NOISE_DB:
            return received
        multipath_db = math.nan
    return _best(plan, received, channel, level, multipath_db)


def _unit_stretches(
    samples: Samples, count: int, length: int
) -> tuple[NDArray[np.complex64], float]:
    """Stretches of every channel over the reference's level, and that level: 0 if unusable."""
    some = samples.stretches(spread_starts(samples.shape[1], count, length), length)
    level = math.sqrt(np.mean(np.abs(some[0]).astype(float) ** 2))
    return (some / np.float32(level), level) if 1e-15 < level < 1e15 else (some, 0.0)


def _is_smoother(one: NDArray[np.complex64], other: NDArray[np.complex64]) -> bool:
    """Whether an envelope is much steadier than another. It shows FM behind deep multipath."""
    first, second = (np.abs(x).astype(float) for x in (one, other))
    return bool(2 * first.var() * second.mean() ** 2 < second.var() * first.mean() ** 2)


def _multipath_db(stretches: NDArray[np.complex64], channel: Channel) -> float:
    """The reflections over the direct path, across the station's band; NaN if they are not such."""
    size = stretches.shape[1]
    window, cycles = np.hanning(size).astype(np.float32), np.fft.fftfreq(size)
    density = (np.abs(scipy.fft.fft(stretches * window)) ** 2).sum(axis=0)
    sent = density * np.abs(channel.equaliser(size)) ** 2
    widths = [math.sqrt(np.cov(cycles, aweights=d + 1e-30, ddof=0)) for d in (density, sent)]
    if widths[1] < _LEAST_BANDWIDTH_KEPT * widths[0]:
        return math.nan
    weights = sent / (sent + _OCCUPIED * sent.mean())
    response = frequency_response(channel.taps, -PRECURSORS, size)
    total = float(weights @ np.abs(response) ** 2)
    direct = abs(weights @ response) ** 2 / weights.sum()
    return decibels(total / direct - 1)


def _best(
    plan: RadarPlan, received: CleanReference, channel: Channel, level: float, multipath_db: float
) -> CleanReference:
    """Try the equalised and the limited reference, and make whichever is best."""
    samples, equalise = Samples.of(received.aligned.samples), math.isfinite(multipath_db)
    starts = spread_starts(samples.shape[1], _TRIALS, _TRIAL_SAMPLES, _FIT_SAMPLES)
    trial = Trial(samples.stretches(starts, _TRIAL_SAMPLES), plan.canceller.n_taps)
    equalised = filtered_stretches(
        samples, channel.equaliser(2 * _TRIAL_SAMPLES), starts, _TRIAL_SAMPLES
    )
    limiter = Limiter(equalised / level, channel.centre, channel.noise)
    change = limiter.change(equalised / level) * level
    blend = trial.blend(trial.fit(equalised) if equalise else trial.received, change)
    share = _limiter_share(blend)
    won_db = decibels(trial.received.left / blend.left(share))
    # What the surveillance channel holds too is no noise to the canceller.
    noise = channel.noise * min(max(abs(blend.best_share), _LEAST_OWN_NOISE), 1)
    if not (won_db > -TOLERATED_LOSS_DB if equalise else share):
        return CleanReference(received.aligned, noise_db=decibels(noise))
    reference, whole = filtered(samples, channel.equaliser(_FILTER_SIZE) / level), samples[:, :]
    if share:
        reference += share * limiter.change(reference)
    np.multiply(reference, level, out=whole[0])
    delays = received.aligned.delays
    return CleanReference(
        retimed(whole, delays, trial.channel) if equalise else AlignedSamples(whole, delays),
        ReferenceKind.LIMITED if share else ReferenceKind.EQUALISED,
        won_db,
        multipath_db,
        decibels(noise * (1 - share * (2 - share) * limiter.removed)),
    )


def _limiter_share(blend: Blend) -> float:
    """How much of the limiter's change to make, 0 to 1.

    Another station in both channels gives a best share far from 1. It is left, since limiting
    would distort it and it could then not be subtracted.
    """
    share = min(blend.best_share.real, 1.0)
    wins = decibels(blend.unchanged / blend.left(share)) > _LEAST_WIN_DB
    return share if wins and abs(blend.best_share - 1) < _SHARE_TOLERANCE else 0.0
