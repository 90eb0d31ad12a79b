"""The live stage from rows of bearings.h5 to those of tma.h5. It outlives any one run's files."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.hunt.wording import advice, doubts, errors_found
from pipeline.tma.separating import part_names
from recordings.bearing_tables import NOISE_SIGMA_DEG, BearingMeta
from recordings.radar_tables import blank_rows
from recordings.run_folder import RunFolder
from recordings.stage_file import Header, write_stage
from recordings.text.times import unix_s_of
from recordings.tma_tables import (
    MANOEUVRE,
    STATE,
    TMA_TABLES,
    TargetSolution,
    TmaFacts,
    append_solution,
)
from tracking.bearings_only.log import Floats, bearing_of, direction
from tracking.live_fix.fixer import LiveFix, LiveFixer
from tracking.live_fix.legs import next_leg

#: The most earlier fixes that are kept of a transmitter. A longer hunt keeps them farther apart.
_MOST_STATES = 256
_NEEDED = ("time_s", "bearing_deg", "observer_east_m", "observer_north_m")


@dataclass(slots=True)
class _History:
    """`STATE` rows, timed from 1970: an even selection, and the newest."""

    states: NDArray[Any] = field(default_factory=lambda: blank_rows(STATE, 0))
    step_s: float = 0.5

    def add(self, state: NDArray[Any]) -> None:
        times_s = self.states["time_s"]
        if len(times_s) and (
            times_s[-1] >= state["time_s"][0] or (np.diff(times_s[-2:]) < self.step_s).any()
        ):
            self.states = self.states[:-1]
        elif len(times_s) >= _MOST_STATES:
            self.states, self.step_s = self.states[::2], 2 * self.step_s
        self.states = np.concatenate([self.states, state])


@dataclass(slots=True)
class _Target:
    """The bearings that go by one name, and the transmitters that they show."""

    newest: Any
    newest_s: float
    fixer: LiveFixer
    is_solved: bool = False
    fixes: list[LiveFix] = field(default_factory=list)
    histories: list[_History] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Transmitter:
    """A fix, under its name in tma.h5. `target` is the name that its bearings have."""

    name: str
    target: str
    fix: LiveFix
    states: NDArray[Any]


class LiveFixes:
    """Keeps a fix of each still transmitter, in bounded memory and time.

    One may serve several runs in turn. It starts afresh if their origin changes.
    """

    def __init__(self) -> None:
        self._helper = ThreadPoolExecutor(1, "separating")
        self._targets: dict[str, _Target] = {}
        self._origin: tuple[float, float] | None = None

    def add(self, rows: NDArray[Any], meta: BearingMeta) -> None:
        """Take `BEARING` rows, with what their file's header says of them. This is quick."""
        if meta.origin != self._origin:
            self._targets, self._origin = {}, meta.origin
        whole = np.isfinite(sum(rows[name] for name in _NEEDED))
        start_s = unix_s_of(meta.start_utc) or 0.0
        for row in rows[whole & ~(rows["sigma_deg"] >= NOISE_SIGMA_DEG)]:
            name, time_s = meta.targets[row["target"]], start_s + row["time_s"]
            target = self._targets.get(name) or _Target(row, time_s, LiveFixer(self._helper))
            self._targets[name] = target
            target.newest, target.newest_s, target.is_solved = row, time_s, False
            target.fixer.add(
                time_s,
                (row["observer_east_m"], row["observer_north_m"]),
                math.radians(row["bearing_deg"]),
                sigma_rad=math.radians(row["sigma_deg"]),
                mirror_rad=math.radians(row["mirror_deg"]),
                sensor=int(row["sensor"]),
            )

    def solve(self) -> list[Transmitter]:
        """Every transmitter, from all the rows so far. A target with new rows takes some 30 ms."""
        found = []
        for name, target in self._targets.items():
            if not target.is_solved:
                _solve(target)
            names = part_names(name, len(target.fixes)) if len(target.fixes) > 1 else (name,)
            for own, fix, history in zip(names, target.fixes, target.histories, strict=True):
                found.append(Transmitter(own, name, fix, history.states))
        return found

    def write(self, run: RunFolder, bearings: Header) -> None:
        """Replace a run's tma.h5, given the header of its bearings. With no fix, do nothing."""
        if not (transmitters := self.solve()):
            return
        meta = BearingMeta.of(bearings)
        start_s = unix_s_of(meta.start_utc) or 0.0
        parted = tuple(each.name for each in transmitters if each.name != each.target)
        facts = TmaFacts(owner_names=(*meta.targets, *parted) if parted else ())
        header = bearings.derive("tma", {"filter": "fix", "live": True}, facts.as_meta())
        with write_stage(run.file("tma"), header, TMA_TABLES) as writer:
            for each in transmitters:
                newest = self._targets[each.target].newest
                append_solution(writer, _solution(each, newest, start_s))


def _observer_m(row: Any) -> Floats:
    return np.array([row["observer_east_m"], row["observer_north_m"]])


def _solve(target: _Target) -> None:
    target.fixes, target.is_solved = target.fixer.solve(), True
    if len(target.histories) != len(target.fixes):
        target.histories = [_History() for _ in target.fixes]
    for fix, history in zip(target.fixes, target.histories, strict=True):
        state, offset_m = blank_rows(STATE, 1), fix.position_m - _observer_m(target.newest)
        along = direction(bearing_of(offset_m))
        state["time_s"], state["range_m"] = target.newest_s, np.hypot(*offset_m)
        state["east_m"], state["north_m"] = fix.position_m
        state["v_east_mps"] = state["v_north_mps"] = 0
        state["covariance"] = np.pad(fix.covariance, (0, 2))
        state["sigma_range_m"] = math.sqrt(along @ fix.covariance @ along)
        for name in ("observer_east_m", "observer_north_m", "bearing_deg"):
            state[name] = target.newest[name]
        history.add(state)


def _solution(transmitter: Transmitter, newest: Any, start_s: float) -> TargetSolution:
    fix, states = transmitter.fix, transmitter.states.copy()
    states["time_s"] -= start_s
    leg = next_leg(fix, _observer_m(newest), math.radians(newest["heading_deg"]))
    return TargetSolution(
        target_id=transmitter.name,
        method="fix",
        states=states[min(np.searchsorted(states["time_s"], -1e-3), len(states) - 1) :],
        manoeuvres=np.zeros(0, MANOEUVRE),
        range_observable=fix.located,
        n_bearings=round(fix.points.count.sum()),
        findings=(*doubts(fix), errors_found(fix), f"Advice: {advice(leg)}."),
    )
