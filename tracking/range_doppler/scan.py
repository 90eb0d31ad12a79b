"""What a scan does to all tracks at once: predict, update, score, confirm and delete.

A track's score is the log odds that it is real. A detection adds the log of its likelihood over
the clutter's, and a miss adds the log of the chance of missing. That chance is learnt for each
track, and is 1 where the radar is blind, so a track coasts through the notch cheaply.

Real false detections repeat: clutter that cancellation left, and copies that the programme makes
of it. So a detection can add only so much to an unconfirmed track, however well it fits.
"""

import math
from typing import Any

import numpy as np

from numerics.jit import kernel
from tracking.gaussian import copy_in_stack, merge_in_stack
from tracking.range_doppler.filtering import (
    BEARING,
    DOPPLER,
    PERSISTENT,
    RANGE,
    SIGMA_BEARING,
    SIGMA_RANGE,
    SNR_DB,
    WEAK,
    Beliefs,
    Dynamics,
    predict,
    start,
    update,
)
from tracking.range_doppler.gating import bearing_innovation
from tracking.range_doppler.models import Array, Model
from tracking.range_doppler.rules import Logic
from tracking.range_doppler.track_table import N_RECENT, Measurements, Pairs, Records

# Scores are natural logs of odds. All these are empirical: a greater drop holds a fading target
# longer but lets its track wander onto clutter, and a greater gain confirms sooner but less surely.
_DELETION_DROP = 12.0  # from the confirming score
_TENTATIVE_DROP = 3.6  # from the score at birth
_BLIND_DROP_PER_S = 0.12  # so that one chance detection after a long coast is not believed
_MOST_AT_BIRTH = -4.0
_MOST_PER_HIT, _MOST_PER_SUSPECT_HIT = 2.5, 1.0  # so a score of 7 takes six detections at least

# A track's detection probability is its fading count of hits over that of scans. Also empirical.
_PRIOR_HITS, _PRIOR_SCANS = 3.3, 5.0  # a Pd of 0.66, with the weight of five scans
_PD_FADING = 0.04  # a memory of 25 scans
_SNR_FADING = 0.3  # of the mean SNR, which must follow a fade of a few scans
#: Limits on a learnt detection probability, so that a miss is neither free nor fatal.
LEAST_PD, MOST_PD = 0.3, 0.9
_NOTCH_DEPTH = 0.95  # the share of detections that the notch takes
_NOTCH_REACH = 3  # erfc(3) is 2e-5, so a track this far out is clear of the notch

_BEARING_GATE = 16  # a squared innovation of four SDs
_BEARING_WIDENING = 4  # doubles the SD
_LEAST_WEIGHT = 1e-12  # of the missed-detection hypothesis, which the others are merged into


@kernel
def predict_all(
    model: Model,
    beliefs: Beliefs,
    tracks: Records,
    dynamics: Dynamics,
    notch_hz: float,
    pd_scale: float,
    step_s: float,
) -> float:
    """Move every track on, and return how many detections the likely ones should have."""
    x, P, mu = beliefs
    F, Q, growth, stay = dynamics.F[0], dynamics.Q[0], dynamics.growth[0], dynamics.stay[0]
    expected = 0.0
    for t in range(len(tracks)):
        track = tracks[t]
        predict(x, P, mu, t, F, Q, growth, stay, model.shares)
        track.visible = pd_scale
        for a in range(x.shape[1]):
            doppler, width = abs(x[t, a, DOPPLER]), math.sqrt(2 * P[t, a, DOPPLER, DOPPLER])
            if doppler - notch_hz < _NOTCH_REACH * width:
                inside = math.erf((notch_hz - doppler) / width)
                inside += math.erf((notch_hz + doppler) / width)
                track.visible -= _NOTCH_DEPTH * pd_scale * mu[t, a] * inside / 2
        track.pd = track.visible * min(max(track.hits / track.scans, LEAST_PD), MOST_PD)
        track.score -= _BLIND_DROP_PER_S * step_s * (1 - track.visible)
        expected += track.pd if track.score > 0 else 0.0
    return expected


@kernel
def jpda_update(
    model: Model, beliefs: Beliefs, tracks: Records, z: Array, pairs: Pairs, weight: Array
) -> None:
    """Replace each belief by the mixture of its updates, weighted by the pairs' probabilities."""
    x, P, mu = beliefs
    prior, trial = len(x) - 3, len(x) - 2
    for t in range(len(tracks)):
        missed = 1.0
        for pair in range(pairs.first[t], pairs.first[t + 1]):
            missed -= weight[pair]
        if missed == 1.0:
            continue
        copy_in_stack(x, P, mu, t, prior)
        for a in range(x.shape[1]):
            mu[t, a] *= max(missed, _LEAST_WEIGHT)
        for pair in range(pairs.first[t], pairs.first[t + 1]):
            if weight[pair] > 0:
                copy_in_stack(x, P, mu, prior, trial)
                row = z[pairs.detection[pair]]
                update(x, P, mu, trial, row, model.gains, tracks[t].n_hits, model.outlier_share)
                for a in range(x.shape[1]):
                    mu[t, a] += weight[pair] * mu[trial, a]
                    merge_in_stack(x, P, t, a, trial, a, weight[pair] * mu[trial, a] / mu[t, a])


@kernel
def kalman_update(
    model: Model, beliefs: Beliefs, tracks: Records, z: Array, pairs: Pairs, weight: Array
) -> None:
    """Correct each track by the one detection that it was given."""
    x, P, mu = beliefs
    for t in range(len(tracks)):
        for pair in range(pairs.first[t], pairs.first[t + 1]):
            if weight[pair] > 0:
                row = z[pairs.detection[pair]]
                update(x, P, mu, t, row, model.gains, tracks[t].n_hits, model.outlier_share)


@kernel
def find_rivals(tracks: Records, n_detections: int, pairs: Pairs, weight: Array) -> None:
    """Note which confirmed tracks are close enough to have been mistaken for each other."""
    taker = np.zeros(n_detections, np.int64)  # serial + 1
    for t in range(len(tracks)):
        for pair in range(pairs.first[t], pairs.first[t + 1]):
            if weight[pair] > 0.5 and tracks[t].confirmed:
                taker[pairs.detection[pair]] = tracks[t].serial + 1
    for t in range(len(tracks)):
        tracks[t].rival = -1
        for pair in range(pairs.first[t], pairs.first[t + 1]):
            if weight[pair] <= 0.5 and pairs.gain[pair] > 0 and taker[pairs.detection[pair]]:
                tracks[t].rival = taker[pairs.detection[pair]] - 1


@kernel
def _note_hit(track: Any, z: Array, number: int, time_s: float) -> None:
    if math.isnan(track.bearing):
        track.bearing, track.bearing_variance = z[BEARING], z[SIGMA_BEARING] ** 2
    elif not math.isnan(z[BEARING]):
        innovation, variance = bearing_innovation(track, z[RANGE], z[BEARING], time_s)
        R = z[SIGMA_BEARING] ** 2
        if innovation * innovation < _BEARING_GATE * (variance + R):
            track.bearing += innovation * variance / (variance + R)
            track.bearing_variance = variance * R / (variance + R)
        else:  # either may be the wrong one, so widen until they agree
            track.bearing_variance = _BEARING_WIDENING * variance + R
    if math.isnan(track.snr_db):
        track.snr_db = z[SNR_DB]
    elif not math.isnan(z[SNR_DB]):
        track.snr_db += _SNR_FADING * (z[SNR_DB] - track.snr_db)
    track.recent[track.n_hits % N_RECENT] = number
    track.n_hits += 1
    track.n_misses = 0
    track.last_hit_s = time_s


@kernel
def is_suspect(z: Array, logic: Logic) -> bool:
    """Whether a detection lies where false ones repeat: near zero, or where they were seen to."""
    return abs(z[DOPPLER]) < logic.slow_hz or z[RANGE] < z[SIGMA_RANGE] or z[PERSISTENT] > 0


@kernel
def _most_evidence(z: Array, logic: Logic) -> float:
    if z[SIGMA_RANGE] > logic.blurred_m:
        return 0.0
    return _MOST_PER_SUSPECT_HIT if is_suspect(z, logic) else _MOST_PER_HIT


@kernel
def _survives(track: Any, logic: Logic, time_s: float) -> bool:
    """Confirm a track if it is due, and say whether it lives on."""
    if time_s - track.last_hit_s > logic.max_coast_s:
        return False
    if logic.max_scans:
        track.confirmed = track.confirmed or track.n_hits >= logic.min_hits
        track.score = logic.confirm_score if track.confirmed else -1.0
        if track.confirmed:
            return track.n_misses < logic.max_misses
        return track.n_scans - track.n_hits <= logic.max_scans - logic.min_hits
    if track.score >= logic.confirm_score:
        track.score, track.floor = logic.confirm_score, logic.confirm_score - _DELETION_DROP
        track.confirmed = True
    return track.score > track.floor


@kernel
def _score(track: Any, ratio: float, most: float) -> None:
    """Add this scan's likelihood ratio to a track's score, and count its hit or miss."""
    track.score += min(math.log(ratio), most)
    seen = 1.0 if track.hit >= 0 else track.visible
    track.hits = (1 - _PD_FADING * seen) * track.hits + (track.hit >= 0)
    track.scans = (1 - _PD_FADING * seen) * track.scans + seen
    track.n_scans += seen > 0.5
    track.n_misses += seen > 0.5


@kernel
def _initiate(track: Any, serial: int, hit: int, birth_odds: float) -> None:
    track.serial, track.hit, track.n_hits, track.n_scans = serial, hit, 0, 1
    track.score = min(math.log(birth_odds), _MOST_AT_BIRTH)
    track.floor = track.score - _TENTATIVE_DROP
    track.hits, track.scans = _PRIOR_HITS, _PRIOR_SCANS
    track.bearing, track.snr_db, track.confirmed = math.nan, math.nan, False


@kernel
def admit(
    tracks: Records, serial: int, z: Array, times_s: Array, n_scans: int, logic: Logic
) -> None:
    """Make the last record a confirmed track's, which had the detections `z` in `n_scans`."""
    track = tracks[len(tracks) - 1]
    _initiate(track, serial, -1, 1.0)
    for k in range(len(z)):
        _note_hit(track, z[k], -1, times_s[k])
    share = min(1 / (_PD_FADING * n_scans), 1.0)
    track.hits, track.scans = track.hits + share * len(z), track.scans + share * n_scans
    track.score, track.rival = logic.confirm_score, -1
    _survives(track, logic, track.last_hit_s)


@kernel
def manage_tracks(
    model: Model,
    beliefs: Beliefs,
    tracks: Records,
    measured: Measurements,
    pairs: Pairs,
    weight: Array,
    birth_odds: Array,
    logic: Logic,
) -> int:
    """Score, confirm and delete the tracks, start new ones, and return how many there are.

    The `birth_odds` of the detections that likely tracks took are set to 0; every other detection
    starts a track, unless it is weak.
    """
    x, P, mu = beliefs
    z, number, time_s = measured
    count = 0
    for t in range(len(pairs.first) - 1):
        track = tracks[t]
        track.hit, ratio = -1, 1 - track.pd
        for pair in range(pairs.first[t], pairs.first[t + 1]):
            if weight[pair] > 0.5:
                track.hit, ratio = pairs.detection[pair], ratio + pairs.ratio[pair]
        if track.hit >= 0 and z[track.hit, WEAK]:
            ratio **= logic.independence
        capped = track.hit >= 0 and not track.confirmed
        _score(track, ratio, _most_evidence(z[track.hit], logic) if capped else math.inf)
        if track.hit >= 0:
            _note_hit(track, z[track.hit], number + track.hit, time_s)
        if _survives(track, logic, time_s):
            if track.hit >= 0 and (track.score > 0 or track.confirmed or logic.max_scans):
                birth_odds[track.hit] = 0.0
            if count < t:
                tracks[count] = track
                copy_in_stack(x, P, mu, t, count)
            count += 1
    for j in range(len(z)):
        if birth_odds[j] > 0 and not z[j, WEAK]:
            start(x, P, mu, count, model.start, model.shares, z[j])
            _initiate(tracks[count], number + j, j, birth_odds[j])
            _note_hit(tracks[count], z[j], number + j, time_s)
            count += 1
    return count
