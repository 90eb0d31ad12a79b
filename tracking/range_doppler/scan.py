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
from tracking.range_doppler.books import N_RECENT, Logic, Pairs, Records
from tracking.range_doppler.filtering import (
    BEARING,
    DOPPLER,
    RANGE,
    SIGMA_BEARING,
    SIGMA_RANGE,
    Beliefs,
    blend,
    copy,
    predict,
    start,
    update,
)
from tracking.range_doppler.gating import bearing_miss
from tracking.range_doppler.models import Array, Model

_DELETION_DROP, _TENTATIVE_DROP = 12.0, 3.6
_BLIND_DROP_PER_S = 0.12  # so that one chance detection after a long coast is not believed
_MOST_AT_BIRTH = -4.0
_MOST_PER_HIT, _MOST_PER_SUSPECT_HIT = 2.5, 1.0


@kernel
def predict_all(
    model: Model,
    beliefs: Beliefs,
    books: Records,
    F: Array,
    Q: Array,
    growth: float,
    stay: float,
    notch_hz: float,
    clarity: float,
    step_s: float,
) -> float:
    """Move every track on, and return how many detections the likely ones should have."""
    x, P, mu = beliefs
    expected = 0.0
    for t in range(len(books)):
        book = books[t]
        predict(x, P, mu, t, F, Q, growth, stay, model.shares)
        book.visible = clarity
        for a in range(x.shape[1]):
            doppler, width = abs(x[t, a, DOPPLER]), math.sqrt(2 * P[t, a, DOPPLER, DOPPLER])
            if doppler - notch_hz < 3 * width:
                inside = math.erf((notch_hz - doppler) / width)
                inside += math.erf((notch_hz + doppler) / width)
                book.visible -= 0.95 * clarity * mu[t, a] * inside / 2
        book.pd = book.visible * min(max(book.hits / book.looks, 0.3), 0.9)
        book.score -= _BLIND_DROP_PER_S * step_s * (1 - book.visible)
        expected += book.pd if book.score > 0 else 0.0
    return expected


@kernel
def update_softly(
    model: Model, beliefs: Beliefs, books: Records, z: Array, pairs: Pairs, weight: Array
) -> None:
    """Replace each belief by the mixture of its updates, weighted by the pairs' probabilities."""
    x, P, mu = beliefs
    prior, trial = len(x) - 3, len(x) - 2
    for t in range(len(books)):
        missed = 1.0
        for pair in range(pairs.first[t], pairs.first[t + 1]):
            missed -= weight[pair]
        if missed == 1.0:
            continue
        copy(x, P, mu, t, prior)
        for a in range(x.shape[1]):
            mu[t, a] *= max(missed, 1e-12)
        for pair in range(pairs.first[t], pairs.first[t + 1]):
            if weight[pair] > 0:
                copy(x, P, mu, prior, trial)
                row = z[pairs.detection[pair]]
                update(x, P, mu, trial, row, model.gains, books[t].n_hits, model.outlier_share)
                for a in range(x.shape[1]):
                    mu[t, a] += weight[pair] * mu[trial, a]
                    blend(x, P, t, a, trial, a, weight[pair] * mu[trial, a] / mu[t, a])


@kernel
def update_firmly(
    model: Model, beliefs: Beliefs, books: Records, z: Array, pairs: Pairs, weight: Array
) -> None:
    """Correct each track by the one detection that it was given."""
    x, P, mu = beliefs
    for t in range(len(books)):
        for pair in range(pairs.first[t], pairs.first[t + 1]):
            if weight[pair] > 0:
                row = z[pairs.detection[pair]]
                update(x, P, mu, t, row, model.gains, books[t].n_hits, model.outlier_share)


@kernel
def find_rivals(books: Records, n_detections: int, pairs: Pairs, weight: Array) -> None:
    """Note which confirmed tracks are close enough to have been mistaken for each other."""
    taker = np.zeros(n_detections, np.int64)  # serial + 1
    for t in range(len(books)):
        for pair in range(pairs.first[t], pairs.first[t + 1]):
            if weight[pair] > 0.5 and books[t].confirmed:
                taker[pairs.detection[pair]] = books[t].serial + 1
    for t in range(len(books)):
        books[t].rival = -1
        for pair in range(pairs.first[t], pairs.first[t + 1]):
            if weight[pair] <= 0.5 and pairs.gain[pair] > 0 and taker[pairs.detection[pair]]:
                books[t].rival = taker[pairs.detection[pair]] - 1


@kernel
def _note_hit(book: Any, z: Array, number: int, time_s: float) -> None:
    if math.isnan(book.bearing):
        book.bearing, book.bearing_variance = z[BEARING], z[SIGMA_BEARING] ** 2
    elif not math.isnan(z[BEARING]):
        miss, variance = bearing_miss(book, z[RANGE], z[BEARING], time_s)
        R = z[SIGMA_BEARING] ** 2
        if miss * miss < 16 * (variance + R):
            book.bearing += miss * variance / (variance + R)
            book.bearing_variance = variance * R / (variance + R)
        else:  # either may be the wrong one, so widen until they agree
            book.bearing_variance = 4 * variance + R
    book.recent[book.n_hits % N_RECENT] = number
    book.n_hits += 1
    book.n_misses = 0
    book.last_hit_s = time_s


@kernel
def _most_evidence(z: Array, logic: Logic) -> float:
    if z[SIGMA_RANGE] > logic.blurred_m:
        return 0.0
    suspect = abs(z[DOPPLER]) < logic.slow_hz or z[RANGE] < z[SIGMA_RANGE]
    return _MOST_PER_SUSPECT_HIT if suspect else _MOST_PER_HIT


@kernel
def _survives(book: Any, logic: Logic, time_s: float) -> bool:
    """Confirm a track if it is due, and say whether it lives on."""
    if time_s - book.last_hit_s > logic.max_coast_s:
        return False
    if logic.max_looks:
        book.confirmed = book.confirmed or book.n_hits >= logic.min_hits
        book.score = logic.confirm_score if book.confirmed else -1.0
        if book.confirmed:
            return book.n_misses < logic.max_misses
        return book.n_looks - book.n_hits <= logic.max_looks - logic.min_hits
    if book.score >= logic.confirm_score:
        book.score, book.floor = logic.confirm_score, logic.confirm_score - _DELETION_DROP
        book.confirmed = True
    return book.score > book.floor


@kernel
def renew_all(
    model: Model,
    beliefs: Beliefs,
    books: Records,
    z: Array,
    pairs: Pairs,
    weight: Array,
    birth_odds: Array,
    number: int,
    time_s: float,
    logic: Logic,
) -> int:
    """Score, confirm and delete the tracks, start new ones, and return how many there are.

    `number` is the running number of the first row of `z`. The `birth_odds` of the detections that
    likely tracks took are set to 0; every other detection starts a track.
    """
    x, P, mu = beliefs
    count = 0
    for t in range(len(pairs.first) - 1):
        book = books[t]
        book.hit, ratio = -1, 1 - book.pd
        for pair in range(pairs.first[t], pairs.first[t + 1]):
            if weight[pair] > 0.5:
                book.hit, ratio = pairs.detection[pair], ratio + pairs.ratio[pair]
        most = math.inf if book.confirmed or book.hit < 0 else _most_evidence(z[book.hit], logic)
        book.score += min(math.log(ratio), most)
        look = 1.0 if book.hit >= 0 else book.visible
        book.hits = (1 - 0.04 * look) * book.hits + (book.hit >= 0)
        book.looks = (1 - 0.04 * look) * book.looks + look
        book.n_looks += look > 0.5
        book.n_misses += look > 0.5
        if book.hit >= 0:
            _note_hit(book, z[book.hit], number + book.hit, time_s)
        if _survives(book, logic, time_s):
            if book.hit >= 0 and (book.score > 0 or book.confirmed or logic.max_looks):
                birth_odds[book.hit] = 0.0
            if count < t:
                books[count] = book
                copy(x, P, mu, t, count)
            count += 1
    for j in range(len(z)):
        if birth_odds[j] > 0:
            book = books[count]
            start(x, P, mu, count, model.start, model.shares, z[j])
            book.serial, book.hit, book.n_hits, book.n_looks = number + j, j, 0, 1
            book.score = min(math.log(birth_odds[j]), _MOST_AT_BIRTH)
            book.floor, book.hits, book.looks = book.score - _TENTATIVE_DROP, 3.3, 5.0
            book.bearing, book.confirmed = math.nan, False
            _note_hit(book, z[j], number + j, time_s)
            count += 1
    return count
