"""Scans of detections in, stretches of confirmed tracks out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tracking.range_doppler.associator import Associator, Rules
from tracking.range_doppler.bearing_filter import filter_bearings
from tracking.range_doppler.estimation import estimate
from tracking.range_doppler.filtering import BEARING, DOPPLER, N_COLUMNS, SIGMA_BEARING, SNR_DB
from tracking.range_doppler.hindsight import Hindsight, swap_tails
from tracking.range_doppler.history import History, Hits, PastScan, Trail
from tracking.range_doppler.models import Array, Model

_CONTEXT_SCANS = 512  # reported rows that the filter is run over again, to arrive settled
_BLOCK_SCANS = 256
_OPENING_SCANS = 20  # tracks confirmed this early were there before, and are not births
_MEETING_SCANS = 20  # after which it is clear which way two tracks left each other
_REJOIN_ODDS = 1.5  # in logs: two aircraft under one name are worse than one under two
_SECURE_DROP = 1.5


class Stretch(NamedTuple):
    """The next k intervals of one track.

    Attributes
    ----------
    state, sigma : shape (k, 3)
        Range [m], Doppler [Hz] and bearing [rad, NaN if unmeasured], and their SDs.
    detections : shape (k, 7)
        The detection that each interval gave, or NaN.
    """

    track_id: int
    time_s: Array
    state: Array
    sigma: Array
    detections: Array


class Tracker:
    """A multi-target tracker whose memory does not grow with the number of scans.

    Parameters
    ----------
    notch_hz
        Half-width of the zone around zero Doppler in which the radar is blind.
    smooth
        Whether estimates use the later detections that are known when they are reported.
    prompt
        Report each row as soon as it is known. Otherwise rows wait some hundred scans, which gives
        the smoother its view ahead and keeps all tracks' rows in step.
    """

    def __init__(
        self,
        model: Model,
        rules: Rules,
        *,
        wavelength_m: float,
        notch_hz: float = 0.0,
        smooth: bool = True,
        prompt: bool = False,
    ) -> None:
        self._model, self._rules, self._smooth, self._prompt = model, rules, smooth, prompt
        self._reviews = not prompt and rules.m_of_n is None
        self._notch_hz = float(notch_hz)
        self._associator = Associator(model, rules, wavelength_m)
        self._history = History()
        self._hindsight = Hindsight(model, self._history, wavelength_m, notch_hz)
        self._living: dict[int, Trail] = {}
        self._trails: list[Trail] = []
        self._horizon = -1  # without `prompt`, every row up to this scan has been reported
        self._meetings: dict[tuple[int, int], tuple[Trail, Trail, int, int]] = {}
        self._n_births = 0
        self.n_tracks = 0

    def step(self, time_s: float, detections: ArrayLike, *, clarity: float = 1.0) -> list[Stretch]:
        """Take in one scan, and return whatever has become final.

        Parameters
        ----------
        detections : array_like, shape (n, 4 to 7)
            Range [m], Doppler [Hz] and their SDs; then, optionally or NaN, SNR [dB], bearing and
            its SD [rad].
        clarity
            Scales the chance of detection, from 1 down to 0 for a scan in which the radar was
            blind. A miss counts for that much.
        """
        history, associator = self._history, self._associator
        if not (math.isfinite(time_s) and (not history.times_s or time_s > history.times_s[-1])):
            raise ValueError(f"scan times must be finite and rise, got {time_s} s")
        z = _checked(detections, time_s)
        history.add(time_s, clarity, PastScan(z, associator.n_detections, np.ones(len(z), bool)))
        associator.step(float(time_s), z, self._notch_hz, float(clarity))
        self._follow()
        if self._prompt:
            return self._report(history.now)
        if self._reviews:
            self._note_meetings()
            self._untangle(history.now - _MEETING_SCANS)
        return [] if history.now % _BLOCK_SCANS else self._report(self._settled())

    def finish(self) -> list[Stretch]:
        """Return all that is still held back."""
        self._untangle(self._history.now)
        return self._report(self._history.now) if self._trails else []

    def _follow(self) -> None:
        """Add this scan's detections to the confirmed tracks' trails, and start new trails."""
        history, books = self._history, self._associator.books
        now, (z, _, free) = history.now, history.scans[history.now]
        confirmed = books["confirmed"].nonzero()[0]
        columns = (books[name][confirmed].tolist() for name in ("serial", "hit", "score"))
        before, self._living, fresh = self._living, {}, []
        overdue = history.scan_at(history.times_s[-1] - self._rules.max_coast_s)
        for index, serial, hit, score in zip(confirmed, *columns, strict=True):
            trail = before.get(serial)
            if trail is None:
                fresh.append((serial, books["recent"][index, : books["n_hits"][index]].tolist()))
                continue
            self._living[serial] = trail
            if hit >= 0:
                trail.hits[now], free[hit] = z[hit].copy(), False
                if score > self._rules.confirm_score - _SECURE_DROP or trail.secure < overdue:
                    trail.secure = now
        older = self._trails.copy() if fresh else []
        for serial, numbers in fresh:
            self._adopt(serial, history.claim(numbers), older)

    def _adopt(self, serial: int, hits: Hits, older: list[Trail]) -> None:
        """Give a newly confirmed track a trail: that of a lost track which it continues, if any."""
        has_snr = any(row[SNR_DB] > -math.inf for row in hits.values())
        others = self._living.values() if has_snr and self._rules.m_of_n is None else ()
        if not hits or any(self._hindsight.is_copy(hits, other.hits) for other in others):
            self._history.release(hits)
            self._associator.drop(serial)
            return
        if self._rules.m_of_n is None:
            hits = self._hindsight.find_start(hits, self._horizon + 1)
            if self._rejoin(serial, hits, older):
                return
        self._living[serial] = Trail(hits, max(hits))
        self._trails.append(self._living[serial])
        self._n_births += self._history.now > _OPENING_SCANS

    def _rejoin(self, serial: int, hits: Hits, older: list[Trail]) -> bool:
        history = self._history
        first = min(hits)
        oldest = history.scan_at(history.time_s(first) - self._rules.max_coast_s)
        births = self._birth_density()
        options = [
            (self._hindsight.rejoin_odds(trail.hits, last, hits, births), last, trail)
            for trail in older
            if trail.secure >= oldest
            for last in trail.possible_ends(first)
            if oldest <= last < max(hits)
        ]
        odds, last, trail = max(options, key=lambda option: option[0], default=(0, 0, None))
        if trail is None or odds < _REJOIN_ODDS:
            return False
        older.remove(trail)
        for stray in [key for key, other in self._living.items() if other is trail]:
            self._associator.drop(stray)
            del self._living[stray]
        trail.hits = {scan: row for scan, row in trail.hits.items() if scan <= last} | hits
        trail.secure, self._living[serial] = max(hits), trail
        return True

    def _birth_density(self) -> float:
        """New targets per scan, metre and hertz."""
        return (self._n_births + 1) / (self._history.now + 50) / self._associator.clutter.area

    def _split(self) -> None:
        """Cut each track that went on from one target to another."""
        for trail in self._trails:  # which grows, so that the tails are looked at too
            cut = self._hindsight.split_scan(trail.secured(), trail.told, self._birth_density())
            if cut is not None:
                trail.hits, tail = swap_tails(trail.hits, {}, cut)
                new = Trail(tail, trail.secure)
                trail.secure = max(trail.hits)
                self._trails.append(new)
                self._living = {k: new if t is trail else t for k, t in self._living.items()}

    def _note_meetings(self) -> None:
        books, now = self._associator.books, self._history.now
        for index in (books["confirmed"] & (books["rival"] >= 0)).nonzero()[0]:
            one, other = sorted((int(books["serial"][index]), int(books["rival"][index])))
            if one in self._living and other in self._living:
                began = self._meetings[one, other][2] if (one, other) in self._meetings else now
                self._meetings[one, other] = self._living[one], self._living[other], began, now

    def _untangle(self, before: int) -> None:
        """Let tracks that met and parted before a scan change places, if that fits better."""
        for key in [key for key, meeting in self._meetings.items() if meeting[3] <= before]:
            one, other, began, ended = self._meetings.pop(key)
            began = max(began, self._horizon + 1)
            cut = self._hindsight.swap_scan(one.secured(), other.secured(), began, ended)
            if cut is not None:
                one.hits, other.hits = swap_tails(one.hits, other.hits, cut)
                one.secure, other.secure = other.secure, one.secure
                swap = {one: other, other: one}
                self._living = {k: swap.get(trail, trail) for k, trail in self._living.items()}

    def _settled(self) -> int:
        """The last scan that no new track can reach back to, even by continuing a lost one."""
        history = self._history
        return history.scan_at(history.time_s(min(history.scans)) - self._rules.max_coast_s) - 1

    def _report(self, until: int) -> list[Stretch]:
        """Report every secure row up to a scan, and forget what can no longer matter."""
        history = self._history
        if self._reviews:
            self._split()
        due = [trail for trail in self._trails if trail.told < min(trail.secure, until)]
        due = sorted((t for t in due if min(t.hits) <= until), key=lambda trail: min(trail.hits))
        stretches = [self._stretch(trail, min(trail.secure, until)) for trail in due]
        if not self._prompt:
            self._horizon = max(until, -1)
        stale = self._settled()
        living = set(self._living.values())
        self._trails = [
            trail
            for trail in self._trails
            if trail in living or trail.secure > min(stale, trail.told)
        ]
        needed = [min(trail.hits) for trail in self._trails]
        history.forget(min([*needed, until, stale]) - 1)
        return stretches

    def _stretch(self, trail: Trail, until: int) -> Stretch:
        if not trail.track_id:
            self.n_tracks += 1
            trail.track_id = self.n_tracks
        begin = min(trail.hits)
        times_s, z = self._history.table(trail.hits, begin, trail.secure)
        x, P, _ = estimate(self._model, times_s, z, smooth=self._smooth)
        bearings = filter_bearings(times_s, z[:, BEARING], z[:, SIGMA_BEARING], smooth=self._smooth)
        state = np.column_stack([x[:, :2], bearings[0]])
        sigma = np.column_stack([np.sqrt(P[:, (0, 1), (0, 1)]), bearings[1]])
        rows = slice(max(trail.told + 1 - begin, 0), until + 1 - begin)
        trail.told = until
        keep = max((scan for scan in trail.hits if scan <= until - _CONTEXT_SCANS), default=begin)
        trail.hits = {scan: row for scan, row in trail.hits.items() if scan >= keep}
        return Stretch(trail.track_id, times_s[rows], state[rows], sigma[rows], z[rows, :N_COLUMNS])


def _checked(detections: ArrayLike, time_s: float) -> Array:
    """Detections sorted by Doppler, with every column, and one more for the clutter density."""
    given = np.asarray(detections, np.float64)
    z = np.full((len(given), N_COLUMNS + 1), np.nan)
    if not len(given):
        return z
    if given.ndim != 2 or not 4 <= given.shape[1] <= N_COLUMNS:
        raise ValueError(f"detections must have shape (n, 4 to 7), got {given.shape}")
    z[:, : given.shape[1]] = given[given[:, DOPPLER].argsort(kind="stable")]
    if not (math.isfinite(z[:, :4].sum()) and z[:, 2:4].min() > 0):
        raise ValueError(f"the scan at {time_s} s needs finite detections with positive sigmas")
    if not z[:, SIGMA_BEARING].min() > 0:
        z[~(z[:, SIGMA_BEARING] > 0), BEARING] = np.nan
    return z
