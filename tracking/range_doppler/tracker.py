"""Scans of detections in, segments of confirmed tracks out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tracking.range_doppler.associator import Associator
from tracking.range_doppler.bearing_filter import filter_bearings
from tracking.range_doppler.estimation import estimate
from tracking.range_doppler.filtering import BEARING, N_COLUMNS, SIGMA_BEARING, SNR_DB
from tracking.range_doppler.history import ConfirmedTrack, Hits, PastScan, ScanHistory
from tracking.range_doppler.models import Array, Model
from tracking.range_doppler.motion_checks import is_aircraft, is_clutter, lies_on_line
from tracking.range_doppler.rules import Rules
from tracking.range_doppler.scan_rows import scan_rows
from tracking.range_doppler.stitching import Stitcher, swap_tails
from tracking.range_doppler.weak_search import WeakSearch

# These are empirical.
_CONTEXT_SCANS = 512  # reported rows that the filter is run over again, to arrive settled
_BLOCK_SCANS = 256  # between reports; fewer would run the filter over that context more often
_OPENING_SCANS = 20  # tracks confirmed this early were there before, and are not births
_PRIOR_BIRTH_SCANS = 50  # the birth rate starts as one in so many scans
_CROSSING_SCANS = 20  # after which it is clear which way two tracks left each other
_STITCH_ODDS = 1.5  # in logs: two aircraft under one name are worse than one under two
_SECURE_DROP = 1.5  # a detection is reported once its track's score is this near to confirming


class Segment(NamedTuple):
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


#: Another name for `Segment`.
Stretch = Segment


class _Crossing(NamedTuple):
    """Two tracks that competed for detections, and the first and last scan in which they did."""

    one: ConfirmedTrack
    other: ConfirmedTrack
    began: int
    ended: int


class Tracker:
    """A multi-target tracker whose memory does not grow with the number of scans.

    It takes any `Model`, and detections that state their noise. `RangeDopplerTracker` wraps it.

    Parameters
    ----------
    model, rules
        The filter, and how tracks gate, begin and end.
    wavelength_m
        The carrier's, as given to the model [m].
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
        if not 0 < wavelength_m < math.inf:
            raise ValueError(f"wavelength_m must be positive and finite, got {wavelength_m}")
        if not 0 <= notch_hz < math.inf:
            raise ValueError(f"notch_hz must be finite and at least 0, got {notch_hz}")
        self._model, self._rules, self._smooth, self._prompt = model, rules, smooth, prompt
        self._revises = not prompt and rules.m_of_n is None
        self._notch_hz, self._wavelength_m = float(notch_hz), wavelength_m
        self._associator = Associator(model, rules, wavelength_m)
        self._history = ScanHistory()
        self._persistent = self._associator.clutter.persistent
        self._stitcher = Stitcher(model, self._history, wavelength_m, notch_hz, self._persistent)
        self._search: WeakSearch | None = None  # until a scan has weak peaks
        self._living: dict[int, ConfirmedTrack] = {}
        self._tracks: list[ConfirmedTrack] = []
        self._horizon = -1  # without `prompt`, every row up to this scan has been reported
        self._crossings: dict[tuple[int, int], _Crossing] = {}
        self._n_births = 0
        self.n_tracks = 0

    @property
    def persistent_ranges_m(self) -> tuple[tuple[float, float], ...]:
        """The spans of range [m] in which false echoes have persisted, nearest first."""
        return self._persistent.spans_m()

    def step(
        self,
        time_s: float,
        detections: ArrayLike,
        *,
        weak: ArrayLike | None = None,
        pd_scale: float = 1.0,
        clarity: float = 1.0,
    ) -> list[Segment]:
        """Take in one scan, and return whatever has become final.

        Parameters
        ----------
        time_s : float
            Later than the last scan's [s].
        detections : array_like, shape (n, 4 to 7)
            Range [m], Doppler [Hz] and their SDs; then, optionally or NaN, SNR [dB], bearing and
            its SD [rad].
        weak : array_like, shape (k, 4 to 7), optional
            Likewise, the peaks below the detection threshold. M-of-N rules pass them over.
        pd_scale : float
            A factor on the detection probability, from 1 down to 0 for a scan in which the radar
            was blind. A miss counts for that much.
        clarity : float
            Another name for `pd_scale`.
        """
        history, associator = self._history, self._associator
        if not (math.isfinite(time_s) and (not history.times_s or time_s > history.times_s[-1])):
            raise ValueError(f"scan times must be finite and rise, got {time_s} s")
        if self._rules.m_of_n or (weak is not None and not np.size(weak)):
            weak = None
        z, pd_scale = scan_rows(detections, weak, time_s), pd_scale * clarity
        if not 0 <= pd_scale <= 1:
            raise ValueError(f"pd_scale must be from 0 to 1, got {pd_scale}")
        history.add(time_s, pd_scale, PastScan(z, associator.n_detections, np.ones(len(z), bool)))
        associator.step(float(time_s), z, self._notch_hz, float(pd_scale), weak=weak is not None)
        self._follow()
        if associator.weak_clutter is not None:
            self._search_weak(associator.weak_clutter.per_scan)
        if self._prompt:
            return self._report(history.now)
        if self._revises:
            self._note_crossings()
            self._resolve_swaps(history.now - _CROSSING_SCANS)
        return [] if history.now % _BLOCK_SCANS else self._report(self._settled())

    def finish(self) -> list[Segment]:
        """Return all that is still held back."""
        self._resolve_swaps(self._history.now)
        return self._report(self._history.now) if self._tracks else []

    def _follow(self) -> None:
        """Add this scan's detections to the confirmed tracks, and take in newly confirmed ones."""
        history, table = self._history, self._associator.tracks
        now, (z, _, free) = history.now, history.scans[history.now]
        confirmed = table["confirmed"].nonzero()[0]
        columns = (table[name][confirmed].tolist() for name in ("serial", "hit", "score"))
        before, self._living, fresh = self._living, {}, []
        overdue = history.scan_at(history.times_s[-1] - self._rules.max_coast_s)
        for index, serial, hit, score in zip(confirmed, *columns, strict=True):
            track = before.get(serial)
            if track is None:
                fresh.append((serial, table["recent"][index, : table["n_hits"][index]].tolist()))
                continue
            self._living[serial] = track
            if hit >= 0:
                track.hits[now], free[hit] = z[hit].copy(), False
                if score > self._rules.confirm_score - _SECURE_DROP or track.secure < overdue:
                    track.secure = now
        older = self._tracks.copy() if fresh else []
        for serial, numbers in fresh:
            self._adopt(serial, history.claim(numbers), older)

    def _search_weak(self, peaks_per_scan: float) -> None:
        """Confirm the aircraft that chains of weak peaks reveal."""
        history, wavelength_m = self._history, self._wavelength_m
        if self._search is None:
            self._search = WeakSearch(history, self._rules.logic(wavelength_m), wavelength_m)
        for hits in self._search.step(peaks_per_scan):
            others, density = (t.hits for t in self._tracks), peaks_per_scan / self._associator.area
            moves = is_aircraft(hits, others, history, wavelength_m)
            if moves and not lies_on_line(hits, history, density):
                numbers, n_scans = history.claim_rows(hits), history.now + 1 - min(hits)
                serial = self._associator.admit(numbers, *history.rows(hits), n_scans)
                copies = {scan: row.copy() for scan, row in hits.items()}  # lets the scans go
                self._adopt(serial, copies, self._tracks.copy())

    def _is_clutter(self, hits: Hits) -> bool:
        return self._rules.m_of_n is None and is_clutter(hits, self._stitcher)

    def _adopt(self, serial: int, hits: Hits, older: list[ConfirmedTrack]) -> None:
        """Keep a newly confirmed track, stitched to the lost track that it continues, if any."""
        has_snr = any(row[SNR_DB] > -math.inf for row in hits.values())
        others = self._living.values() if has_snr and self._rules.m_of_n is None else ()
        sidelobes = (self._stitcher.is_sidelobe(hits, other.hits) for other in others)
        if not hits or any(sidelobes) or self._is_clutter(hits):
            self._history.release(hits)
            self._associator.drop(serial)
            return
        if self._rules.m_of_n is None:
            hits = self._stitcher.find_start(hits, self._horizon + 1)
            if self._stitch(serial, hits, older):
                return
        self._living[serial] = ConfirmedTrack(hits, max(hits))
        self._tracks.append(self._living[serial])
        self._n_births += self._history.now > _OPENING_SCANS

    def _stitch(self, serial: int, hits: Hits, older: list[ConfirmedTrack]) -> bool:
        history = self._history
        first = min(hits)
        oldest = history.scan_at(history.time_s(first) - self._rules.max_coast_s)
        births = self._birth_density()
        options = [
            (self._stitcher.stitch_odds(track.hits, last, hits, births), last, track)
            for track in older
            if track.secure >= oldest
            for last in track.possible_ends(first)
            if oldest <= last < max(hits)
        ]
        odds, last, track = max(options, key=lambda option: option[0], default=(0, 0, None))
        if track is None or odds < _STITCH_ODDS:
            return False
        older.remove(track)
        for stray in [key for key, other in self._living.items() if other is track]:
            self._associator.drop(stray)
            del self._living[stray]
        track.hits = {scan: row for scan, row in track.hits.items() if scan <= last} | hits
        track.secure, self._living[serial] = max(hits), track
        return True

    def _birth_density(self) -> float:
        """New targets per scan, metre and hertz."""
        per_scan = (self._n_births + 1) / (self._history.now + _PRIOR_BIRTH_SCANS)
        return per_scan / self._associator.area

    def _withdraw_clutter(self) -> None:
        """Forget the tracks, not yet reported, that hindsight shows to be clutter."""
        false = [t for t in self._tracks if not t.track_id and self._is_clutter(t.secured())]
        self._tracks = [track for track in self._tracks if track not in false]
        for serial in [key for key, track in self._living.items() if track in false]:
            self._associator.drop(serial)
            del self._living[serial]

    def _split(self) -> None:
        """Cut each track that went on from one target to another."""
        for track in self._tracks:  # which grows, so that the tails are looked at too
            cut = self._stitcher.split_scan(track.secured(), track.reported, self._birth_density())
            if cut is not None:
                track.hits, tail = swap_tails(track.hits, {}, cut)
                new = ConfirmedTrack(tail, track.secure)
                track.secure = max(track.hits)
                self._tracks.append(new)
                self._living = {k: new if t is track else t for k, t in self._living.items()}

    def _note_crossings(self) -> None:
        tracks, now = self._associator.tracks, self._history.now
        for index in (tracks["confirmed"] & (tracks["rival"] >= 0)).nonzero()[0]:
            one, other = sorted((int(tracks["serial"][index]), int(tracks["rival"][index])))
            if one in self._living and other in self._living:
                earlier = self._crossings.get((one, other))
                self._crossings[one, other] = _Crossing(
                    self._living[one], self._living[other], earlier.began if earlier else now, now
                )

    def _resolve_swaps(self, before: int) -> None:
        """Let tracks that met and parted before a scan change places, if that fits better."""
        for key in [key for key, crossing in self._crossings.items() if crossing.ended <= before]:
            one, other, began, ended = self._crossings.pop(key)
            began = max(began, self._horizon + 1)
            cut = self._stitcher.swap_scan(one.secured(), other.secured(), began, ended)
            if cut is not None:
                one.hits, other.hits = swap_tails(one.hits, other.hits, cut)
                one.secure, other.secure = other.secure, one.secure
                swap = {one: other, other: one}
                self._living = {k: swap.get(track, track) for k, track in self._living.items()}

    def _settled(self) -> int:
        """The last scan that no new track can reach back to, even by continuing a lost one."""
        history = self._history
        return history.scan_at(history.time_s(min(history.scans)) - self._rules.max_coast_s) - 1

    def _report(self, until: int) -> list[Segment]:
        """Report every secure row up to a scan, and forget what can no longer matter."""
        history = self._history
        if self._revises:
            self._split()
            self._withdraw_clutter()
        due = [track for track in self._tracks if track.reported < min(track.secure, until)]
        due = sorted((t for t in due if min(t.hits) <= until), key=lambda track: min(track.hits))
        segments = [self._segment(track, min(track.secure, until)) for track in due]
        if not self._prompt:
            self._horizon = max(until, -1)
        stale = self._settled()
        living = set(self._living.values())
        self._tracks = [
            track
            for track in self._tracks
            if track in living or track.secure > min(stale, track.reported)
        ]
        needed = [min(track.hits) for track in self._tracks]
        history.forget(min([*needed, until, stale]) - 1)
        return segments

    def _segment(self, track: ConfirmedTrack, until: int) -> Segment:
        if not track.track_id:
            self.n_tracks += 1
            track.track_id = self.n_tracks
        begin = min(track.hits)
        times_s, z = self._history.table(track.hits, begin, track.secure)
        x, P, _ = estimate(self._model, times_s, z, smooth=self._smooth)
        bearings = filter_bearings(times_s, z[:, BEARING], z[:, SIGMA_BEARING], smooth=self._smooth)
        state = np.column_stack([x[:, :2], bearings[0]])
        sigma = np.column_stack([np.sqrt(P[:, (0, 1), (0, 1)]), bearings[1]])
        rows = slice(max(track.reported + 1 - begin, 0), until + 1 - begin)
        track.reported = until
        keep = max((scan for scan in track.hits if scan <= until - _CONTEXT_SCANS), default=begin)
        track.hits = {scan: row for scan, row in track.hits.items() if scan >= keep}
        return Segment(track.track_id, times_s[rows], state[rows], sigma[rows], z[rows, :N_COLUMNS])
