"""One step of the fusion: follow what is placed, weigh what is not, and place what is proven."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tracking.fusion import imm
from tracking.fusion.calibrator import Calibrator
from tracking.fusion.estimates import estimates
from tracking.fusion.fleet import Fleet, FleetRules
from tracking.fusion.history import TickHistory, Trail, joined_echoes
from tracking.fusion.hypotheses import Pool
from tracking.fusion.ledger import Ledger
from tracking.fusion.model import ECHO, Records
from tracking.fusion.network import Feed
from tracking.fusion.search import same_place
from tracking.fusion.ticks import Tick

#: A recording's rows wait this long, so an aircraft is traced back as far from where it is placed.
LAG_S = 90.0
_CONTEXT_S = 15.0  # before the oldest waiting row, over which the smoother settles
_LIVE_SPAN_S = 60.0
_REFIT_S = 15.0
# The rest are empirical.
_LIVE_COAST_S = 5.0  # for which a live aircraft is still reported when nothing holds it
_CLAIM_S = 5.0  # for which a track stays with the aircraft that took its detection
_CHALLENGE_S = 10.0  # on too few paths to be fixed, after which its tracks may pair with others
_PROBATION_S = 5.0  # an aircraft that is lost sooner after being placed was a ghost
_FOUND_AGAIN_S, _STRAY_M, _STRAY_MPS2 = 60.0, 1500.0, 1.0  # from where it was heading
_SAME_VELOCITY_MPS = 40.0


class _Claim(NamedTuple):
    serial: int
    time_s: float


class Controller:
    """Takes steps that follow each other without a gap, and leaves `ESTIMATE` rows in a ledger."""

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
        self._history = TickHistory(self._steps(self._span_s) + 2, rules.step_s)
        self._fleet = Fleet(calibrator.biases, self._history, rules)
        self._pool = Pool(calibrator.biases, rules.step_s, rules.n_fixing)
        self._tracks = [np.empty(0, ECHO) for _ in feeds]
        self._claims: dict[int, _Claim] = {}
        self._names: dict[int, int] = {}  # by track, of aircraft that are not yet placed
        self._lost: list[Trail] = []
        self._serials = itertools.count()
        self._refit_s = -math.inf
        self._horizon_s = -math.inf

    def step(self, tick: Tick) -> float:
        """Take a step, and return the time up to which the ledger's rows are final."""
        if self._history.ticks and tick.number != self._history.ticks[-1].number + 1:
            self.finish()
        self._history.ticks.append(tick)
        for trail in self._fleet.remove(lost) if (lost := self._step_fleet(tick)) else ():
            self._end(trail, sound=(trail.held - trail.placed) * self._rules.step_s >= _PROBATION_S)
        tracks = self._current_tracks(tick)
        owners = self._owners(tracks)
        self._pool.step(tick, tracks[self._open(owners, tick)], self._calibrator.biases)
        self._settle(tracks, owners, last=False)
        self._list_candidates(tick)
        if tick.time_s >= self._refit_s:
            self._refit(tick.number - self._steps(LAG_S), rounds=1)
            self._refit_s, self._horizon_s = tick.time_s + _REFIT_S, tick.time_s - LAG_S
        if self._live:
            self._report_live(tick)
        return tick.time_s if self._live else self._horizon_s

    def finish(self) -> None:
        """Make every row final, and start afresh."""
        if self._history.ticks:
            now = self._history.ticks[-1]
            tracks = joined_echoes(self._tracks)
            self._settle(tracks, self._owners(tracks), last=not self._live)
            self._refit(now.number, rounds=3)
        self._restart()
        self._history.ticks.clear()
        self._tracks, self._lost = [each[:0] for each in self._tracks], []

    def _steps(self, span_s: float) -> int:
        return math.ceil(span_s / self._rules.step_s)

    def _step_fleet(self, tick: Tick) -> list[int]:
        lost = self._fleet.step(tick, self._calibrator.biases.paths)
        for scan in tick.scans:
            taken = scan.echoes[["track", "owner"]][(scan.echoes["owner"] >= 0)].tolist()
            self._claims.update((track, _Claim(owner, scan.time_s)) for track, owner in taken)
        return lost

    def _current_tracks(self, tick: Tick) -> Records:
        for scan in tick.scans:
            self._tracks[scan.feed] = scan.tracks
        for feed, tracks in enumerate(self._tracks):  # of a feed that has fallen silent
            if len(tracks) and abs(tick.time_s - tracks["time_s"][0]) > _FOUND_AGAIN_S:
                self._tracks[feed] = tracks[:0]
        return joined_echoes(self._tracks)

    def _owners(self, tracks: Records) -> list[Trail | None]:
        """The aircraft that each track's detections go to."""
        living, claims = {trail.serial: trail for trail in self._fleet.trails}, {}
        for track, last_hit_s in zip(tracks["track"].tolist(), tracks["last_hit_s"], strict=True):
            claim = self._claims.get(track)
            if claim and claim.serial in living and last_hit_s - claim.time_s < _CLAIM_S:
                claims[track] = claim
        self._claims = claims
        return [living[claims[t].serial] if t in claims else None for t in tracks["track"].tolist()]

    def _open(self, owners: list[Trail | None], tick: Tick) -> Records:
        since = tick.number - self._steps(_CHALLENGE_S)
        return np.array(
            [not each or each.fixed is None or each.fixed < since for each in owners], bool
        )

    def _settle(self, tracks: Records, owners: list[Trail | None], *, last: bool) -> None:
        """Place the hypotheses that are beyond doubt, unless the paths are."""
        pool, now = self._pool, self._history.ticks[-1]
        ready = pool.ready(last=last)
        paired = pool.members[pool.packing.chosen & pool.table["fixed"]]
        explained = np.isin(tracks["track"], paired) | np.array([bool(o) for o in owners], bool)
        fresh = tracks["time_s"] - tracks["last_hit_s"] < _CLAIM_S
        if self._calibrator.audit(tracks[fresh], explained[fresh], now.time_s, placing=bool(ready)):
            self._ledger.clear()
            self._restart()
            return
        self._withdraw_outvoted()
        placed = [self._place(row, now) for row in ready if not self._calibrator.rivals]
        if any(placed):
            first = next(k for k, t in enumerate(self._fleet.trails) if t.placed == now.number)
            self._fleet.refit(self._calibrator.biases, first=first)
            self._refit_s = min(self._refit_s, now.time_s + _REFIT_S)

    def _restart(self) -> None:
        for trail in self._fleet.remove(list(range(len(self._fleet.trails)))):
            self._lost.append(trail)
        for trail in self._lost:
            trail.held = min(trail.held, trail.reported) if not self._live else trail.held
            self._history.release(trail.serial, trail.reported if not self._live else -(2**62))
        self._lost = [trail for trail in self._lost if trail.first <= trail.held]
        self._pool = Pool(self._calibrator.biases, self._rules.step_s, self._rules.n_fixing)
        self._claims = {}

    def _holders(self, row: int) -> list[int]:
        """The rows of the fleet that hold tracks of a hypothesis."""
        claims = (self._claims.get(track) for track in self._pool.members[row].tolist())
        serials = {claim.serial for claim in claims if claim}
        return [k for k, trail in enumerate(self._fleet.trails) if trail.serial in serials]

    def _coincide(self, row: int, k: int) -> bool:
        """Whether a hypothesis is an aircraft of the fleet."""
        pool, fleet = self._pool, self._fleet
        means = np.array([pool.means[row], fleet.means[k]])
        covariances = np.array([pool.covariances[row], fleet.covariances[k]])
        return same_place(means, covariances, 0, 1)

    def _withdraw_outvoted(self) -> None:
        """Withdraw each aircraft that was never fixed, if its tracks now fit better elsewhere."""
        if all(trail.fixed is not None for trail in self._fleet.trails):
            return
        for row in np.flatnonzero(self._pool.packing.chosen).tolist():
            unfixed = [k for k in self._holders(row) if self._fleet.trails[k].fixed is None]
            for trail in self._fleet.remove([k for k in unfixed if not self._coincide(row, k)]):
                self._end(trail, sound=False)

    def _place(self, row: int, now: Tick) -> bool:
        """Place a hypothesis, unless it is an aircraft that is known already."""
        pool, fleet = self._pool, self._fleet
        members, fixed = pool.members[row], bool(pool.table["fixed"][row])
        tracks, holders = members[members >= 0].tolist(), self._holders(row)
        claimed = all(track in self._claims for track in tracks)
        if holders and (not fixed or (claimed and all(self._coincide(row, k) for k in holders))):
            return False
        name = next((self._names[track] for track in tracks if track in self._names), None)
        for k in holders:  # what it has found since it was last fixed is in doubt
            trail = fleet.trails[k]
            name = trail.name if self._coincide(row, k) else name
            trail.held = min(trail.held, trail.first - 1 if trail.fixed is None else trail.fixed)
        for trail in fleet.remove(holders):
            self._end(trail, sound=trail.held >= trail.first)
        serial, earlier = next(self._serials), self._found_again(row, now, name)
        reported = now.number - (self._history.ticks.maxlen or 0)
        if not self._live and self._horizon_s > -math.inf:
            reported = now.number - round((now.time_s - self._horizon_s) / self._rules.step_s)
        if earlier:
            name, reported = (
                earlier.name,
                max(reported, earlier.held) if not self._live else reported,
            )
        name = serial if name is None or any(t.name == name for t in fleet.trails) else name
        times = now.number, now.number, now.number, now.number if fixed else None, reported
        trail = Trail(serial, name, *times)
        fleet.place(trail, imm.picked(pool.beliefs, [row]), members, self._calibrator.biases)
        self._claims.update((track, _Claim(serial, now.time_s)) for track in tracks)
        return True

    def _found_again(self, row: int, now: Tick, name: int | None) -> Trail | None:
        """The lost aircraft, if any, that was heading for a hypothesis's place, or had its name."""
        step_s, best, least = self._rules.step_s, None, 1.0
        self._lost = [t for t in self._lost if (now.number - t.held) * step_s < self._span_s]
        for trail in self._lost:
            gap_s, last = (now.number - trail.held) * step_s, trail.states[trail.held - trail.first]
            miss_m = math.dist(last[:2] + gap_s * last[3:5], self._pool.means[row, :2])
            share = miss_m / (_STRAY_M + _STRAY_MPS2 * gap_s**2 / 2)
            turn_mps = math.dist(last[3:5], self._pool.means[row, 3:5])
            if gap_s > _FOUND_AGAIN_S or turn_mps > _SAME_VELOCITY_MPS + 2 * _STRAY_MPS2 * gap_s:
                share = math.inf
            if (share := 0.0 if trail.name == name else share) < least:
                best, least = trail, share
        self._lost = [trail for trail in self._lost if trail is not best]
        return best

    def _end(self, trail: Trail, *, sound: bool) -> None:
        """Give out a lost aircraft's rows up to when it was last held, or withdraw them."""
        oldest = self._history.ticks[0].number
        if not sound or trail.held < oldest:
            self._history.release(trail.serial, oldest - 1)
            return
        self._history.release(trail.serial, trail.held)
        del (
            trail.states[trail.held + 1 - trail.first :],
            trail.modes[trail.held + 1 - trail.first :],
        )
        if not self._live:
            owned = self._history.owned().get(trail.serial)
            rows = self._history.smooth(trail, owned, self._calibrator.biases, rounds=2).rows
            self._ledger.add(rows[max(trail.reported + 1 - trail.first, 0) :])
        self._lost.append(trail)
        self._lost = [t for t in self._lost if t.held >= oldest]

    def _refit(self, until: int, *, rounds: int) -> None:
        """Smooth the fleet, learn the biases from it, and give out its rows up to a step."""
        fleet, now = self._fleet, self._history.ticks[-1]
        for _ in range(rounds if fleet.trails else 0):
            results = list(zip(fleet.trails, fleet.refit(self._calibrator.biases), strict=True))
            sure = [result for trail, result in results if trail.fixed is not None]
            self._calibrator.learn(sure, now.time_s, self._span_s)
        for trail, result in results if fleet.trails and not self._live else ():
            last = min(until, trail.held)
            if last > trail.reported:
                begin, end = (max(k + 1 - trail.first, 0) for k in (trail.reported, last))
                self._ledger.add(result.rows[begin:end])
                trail.reported = last

    def _report_live(self, tick: Tick) -> None:
        since = tick.number - self._steps(_LIVE_COAST_S)
        held = np.array([trail.held >= since for trail in self._fleet.trails], bool)
        self._ledger.add(self._fleet.latest(tick)[held])

    def _list_candidates(self, tick: Tick) -> None:
        """Give out the places that each unplaced aircraft may be in."""
        pool, names = self._pool, {}
        hits = {track for scan in tick.scans for track in scan.echoes["track"].tolist()} - {-1}
        for row in np.flatnonzero(pool.packing.chosen).tolist():
            tracks = [track for track in pool.members[row].tolist() if track >= 0]
            if any(track in self._claims for track in tracks) or not (options := pool.options(row)):
                continue
            known = (self._names[track] for track in tracks if track in self._names)
            name = next((name for name in known if name not in names.values()), None)
            name = next(self._serials) if name is None else name
            names.update(dict.fromkeys(tracks, name))
            which = [option.row for option in options]
            seen = (
                sum(1 << p for p, t in enumerate(m) if t in hits)
                for m in pool.members[which].tolist()
            )
            paths = np.fromiter(seen, np.uint64)
            rows = estimates(name, tick.time_s, pool.means[which], pool.covariances[which], paths)
            rows["candidate"] = np.arange(len(rows))
            rows["probability"] = [option.probability for option in options]
            self._ledger.add(rows)
        alive = set(pool.members.ravel().tolist())
        self._names = {t: name for t, name in self._names.items() if t in alive} | names
