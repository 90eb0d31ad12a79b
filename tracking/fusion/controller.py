"""One step of the fusion: follow what is placed, weigh what is not, and place what is proven."""

import math
from collections.abc import Sequence

import numpy as np

from tracking.fusion import imm
from tracking.fusion.calibrator import Calibrator
from tracking.fusion.claims import Claims
from tracking.fusion.estimates import path_bits
from tracking.fusion.fleet import Fleet, FleetRules
from tracking.fusion.history import TickHistory, Trail, joined_echoes
from tracking.fusion.hypotheses import Pool, is_fresh
from tracking.fusion.ledger import Ledger
from tracking.fusion.model import ECHO, Records
from tracking.fusion.naming import Names
from tracking.fusion.network import Feed
from tracking.fusion.search import same_place
from tracking.fusion.ticks import Tick
from tracking.fusion.twins import without_twins

#: A recording's rows wait this long, so an aircraft is traced back as far from where it is placed.
LAG_S = 90.0
_CONTEXT_S = 15.0  # before the oldest waiting row, over which the smoother settles
_LIVE_SPAN_S = 60.0  # that is smoothed when live, for the linearisation and the biases
_REFIT_S = 15.0
# The rest are empirical.
_LAST_ROUNDS = 3  # of smoothing and learning the biases, at the end
_LAST_AUDITS = 3  # that may each put one fault right, at the end
_LIVE_COAST_S = 5.0  # for which a live aircraft is still reported when nothing holds it
_CHALLENGE_S = 10.0  # on too few paths to be fixed, after which its tracks may pair with others
_PROBATION_S = 5.0  # an aircraft that is lost sooner after being placed was a ghost
_CONFIRMING_S = 8.0  # from the first detection of a track to its first hypothesis
_SILENT_S = 30.0  # without a scan, after which a feed's tracks are dropped


class Controller:
    """Takes steps in order, and leaves `ESTIMATE` rows in a ledger."""

    def __init__(
        self,
        feeds: Sequence[Feed],
        calibrator: Calibrator,
        ledger: Ledger,
        rules: FleetRules,
        *,
        live: bool,
    ) -> None:
        self._calibrator, self._ledger, self._rules, self._live = calibrator, ledger, rules, live
        self._span_s = _LIVE_SPAN_S if live else LAG_S + _REFIT_S + _CONTEXT_S
        self._history = TickHistory(
            self._steps(self._span_s) + 2, rules.step_s, ranges=rules.ranges
        )
        self._fleet = Fleet(calibrator.biases, self._history, rules)
        self._pool = Pool(calibrator.biases, rules)
        self._tracks = [np.empty(0, ECHO) for _ in feeds]
        self._heard_s = [-math.inf] * len(feeds)
        self._claims, self._names = Claims(), Names(rules.step_s)
        self._refit_s = -math.inf
        self._final = 0  # the last step whose rows can no longer change

    def step(self, tick: Tick) -> float:
        """Take a step, and return the time up to which the ledger's rows are final."""
        fleet, ticks = self._fleet, self._history.ticks
        if not ticks or tick.number != ticks[-1].number + 1:
            self.finish()
            self._final = tick.number - 1
        ticks.append(tick)
        for trail in fleet.remove(fleet.step(tick, self._calibrator.biases.paths)):
            self._end(trail, sound=trail.held - trail.placed >= self._steps(_PROBATION_S))
        self._claims.note(tick)
        tracks = self._current_tracks(tick)
        owners, since = self._claims.owners(tracks, fleet.trails), self._steps(_CHALLENGE_S)
        sure = [bool(t and t.fixed is not None and tick.number - t.fixed <= since) for t in owners]
        self._pool.step(tick, tracks[~np.array(sure, bool)], self._calibrator.biases)
        self._settle(tracks, last=False)
        self._list_candidates(tick)
        if tick.time_s >= self._refit_s:
            self._refit(tick.number - self._steps(LAG_S), rounds=1)
            self._refit_s = tick.time_s + _REFIT_S
        if self._live:
            self._report_live(tick)
        return tick.time_s - (tick.number - self._final) * self._rules.step_s

    def finish(self) -> None:
        """Make every row final, and start afresh."""
        if self._history.ticks and not self._live:
            now = self._history.ticks[-1]._replace(scans=[])
            tracks = self._current_tracks(now)
            if not self._fleet.trails:
                self._calibrator.doubt()
            for _ in range(_LAST_AUDITS):
                if self._settle(tracks, last=True):
                    break
                self._pool.step(now, tracks, self._calibrator.biases)
            self._refit(now.number, rounds=_LAST_ROUNDS)
        self._restart()
        self._history.ticks.clear()
        self._tracks = [each[:0] for each in self._tracks]

    def _steps(self, span_s: float) -> int:
        return math.ceil(span_s / self._rules.step_s)

    def _current_tracks(self, tick: Tick) -> Records:
        for scan in tick.scans:
            self._tracks[scan.feed] = scan.tracks
            self._heard_s[scan.feed] = tick.time_s
        for feed, heard_s in enumerate(self._heard_s):
            if tick.time_s - heard_s > _SILENT_S:
                self._tracks[feed] = self._tracks[feed][:0]
        return without_twins(joined_echoes(self._tracks), self._calibrator.biases.paths)

    def _settle(self, tracks: Records, *, last: bool) -> bool:
        """Place the hypotheses that are beyond doubt. Returns False if an audit undid them all."""
        pool, fleet, now = self._pool, self._fleet, self._history.ticks[-1]
        ready, tracks = pool.ready(last=last), tracks[is_fresh(tracks)]
        paired = set(pool.members[pool.packing.chosen & pool.table["fixed"]].ravel().tolist())
        explained = np.array(
            [t in paired or t in self._claims for t in tracks["track"].tolist()], bool
        )
        if self._calibrator.audit(tracks, explained, now.time_s, insist=bool(ready) or last):
            self._ledger.clear()
            self._restart()
            return False
        self._review_unfixed()
        for row in [] if self._calibrator.rivals else ready:
            self._place(row, now)
        if new := [k for k, trail in enumerate(fleet.trails) if trail.placed == now.number]:
            fleet.refit(self._calibrator.biases, first=new[0])
        return True

    def _restart(self) -> None:
        """Withdraw all that has not been given out."""
        for trail in self._fleet.remove(list(range(len(self._fleet.trails)))):
            self._names.lose(trail)
        self._names.rewind()
        self._history.release(None, after=self._final if not self._live else None)
        self._pool = Pool(self._calibrator.biases, self._rules)
        self._claims = Claims()

    def _coincide(self, row: int, k: int) -> bool:
        """Whether a hypothesis is an aircraft of the fleet."""
        now, biases = self._history.ticks[-1], self._calibrator.biases
        placed = self._fleet.latest(now, biases)[k : k + 1]
        both = np.concatenate([placed, self._pool.estimates([row], -1, now.time_s, biases)])
        return same_place(both["motion"].copy(), both["covariance"].copy(), 0, 1)

    def _review_unfixed(self) -> None:
        """End each aircraft that was never fixed, once its hypothesis is in doubt again.

        If its tracks now fit better elsewhere, its rows are withdrawn too.
        """
        pool, fleet = self._pool, self._fleet
        if all(trail.fixed is not None for trail in fleet.trails):
            return
        for row in np.flatnonzero(pool.packing.chosen).tolist():
            for k in reversed(self._claims.holders(pool.tracks(row), fleet.trails)):
                if fleet.trails[k].fixed is None:
                    same = self._coincide(row, k)
                    if not same or pool.is_doubted(row):
                        self._end(fleet.remove([k])[0], sound=same)

    def _place(self, row: int, now: Tick) -> None:
        """Place a hypothesis, unless it adds nothing to an aircraft that is placed already."""
        pool, fleet, paths = self._pool, self._fleet, self._calibrator.biases.paths
        tracks, fixed = pool.tracks(row), bool(pool.table["fixed"][row])
        holders = self._claims.holders(tracks, fleet.trails)
        same = [fleet.trails[k].name for k in holders if self._coincide(row, k)]
        known = len(same) == len(holders) and all(track in self._claims for track in tracks)
        if holders and (known or not fixed):
            return
        belief = imm.picked(pool.beliefs, [row])
        if not fleet.bears_out(belief, pool.members[row], paths):
            return
        for trail in fleet.remove(holders):  # what each did since it was last fixed is in doubt
            trail.held = min(trail.held, trail.first - 1 if trail.fixed is None else trail.fixed)
            self._end(trail, sound=True)
        name = same[0] if same else self._names.of(tracks, [t.name for t in fleet.trails])
        serial, reported = self._names.new(), now.number - len(self._history.ticks)
        if earlier := self._names.found(pool.means[row], now.number, name):
            name, reported = earlier.name, reported if self._live else earlier.held
        if not fixed:  # before its hypothesis began, it may have been its mirror
            reported = max(
                reported, now.number - self._steps(pool.table["age_s"][row] + _CONFIRMING_S)
            )
        trail = Trail(
            serial=serial,
            name=serial if name is None else name,
            first=now.number,
            placed=now.number,
            held=now.number,
            fixed=now.number if fixed else None,
            reported=reported if self._live else max(reported, self._final),
        )
        fleet.place(trail, belief, pool.members[row], paths)
        self._claims.grant(tracks, serial, now.time_s)

    def _end(self, trail: Trail, *, sound: bool) -> None:
        """Give out a lost aircraft's rows up to when it was last held, or else withdraw them."""
        history = self._history
        if not sound:
            trail.held = min(trail.held, trail.reported)
        history.release(trail.serial, after=trail.held)
        count = max(trail.held + 1 - trail.first, 0)
        trail.keep(slice(count))
        if count and trail.held > trail.reported and not self._live:
            owned = history.owned().get(trail.serial)
            rows = history.smooth(trail, owned, self._calibrator.biases, rounds=2).rows
            self._ledger.add(rows[max(trail.reported + 1 - trail.first, 0) :])
        self._names.lose(trail)

    def _refit(self, until: int, *, rounds: int) -> None:
        """Smooth the fleet, learn the biases from it, and give out its rows up to a step."""
        fleet, now, results = self._fleet, self._history.ticks[-1], []
        for _ in range(rounds if fleet.trails else 0):
            results = list(zip(fleet.trails, fleet.refit(self._calibrator.biases), strict=True))
            sure = [result for trail, result in results if trail.fixed is not None]
            self._calibrator.learn(sure, now.time_s, self._span_s)
        if self._live:
            return
        for trail, result in results:
            if (last := min(until, trail.held)) > trail.reported:
                begin, end = (max(k + 1 - trail.first, 0) for k in (trail.reported, last))
                self._ledger.add(result.rows[begin:end])
                trail.reported = last
        self._final = max(self._final, until)

    def _report_live(self, tick: Tick) -> None:
        held = [tick.number - t.held <= self._steps(_LIVE_COAST_S) for t in self._fleet.trails]
        self._ledger.add(self._fleet.latest(tick, self._calibrator.biases)[np.array(held, bool)])
        self._final = tick.number
        for trail in self._fleet.trails:
            trail.reported = tick.number

    def _list_candidates(self, tick: Tick) -> None:
        """Give out the places that each unplaced aircraft may be in."""
        pool, names = self._pool, dict[int, int]()
        if not len(pool.members):
            return
        seen = np.isin(pool.members, joined_echoes([scan.echoes for scan in tick.scans])["track"])
        taken = {trail.name for trail in self._fleet.trails}
        for row in np.flatnonzero(pool.packing.chosen).tolist():
            tracks = pool.tracks(row)
            if any(track in self._claims for track in tracks) or not (options := pool.options(row)):
                continue
            name = self._names.of(tracks, taken)
            taken.add(name := self._names.new() if name is None else name)
            names.update(dict.fromkeys(tracks, name))
            which = [option.row for option in options]
            rows = pool.estimates(which, name, tick.time_s, self._calibrator.biases)
            rows["paths"] = path_bits(seen[which] & (pool.members[which] >= 0))
            rows["candidate"] = np.arange(len(rows))
            rows["probability"] = [option.probability for option in options]
            self._ledger.add(rows)
        self._names.remember(names, set(pool.members.ravel().tolist()))
