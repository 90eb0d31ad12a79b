"""A hunt in brief, as lines of text."""

import logging
import math
import shlex
import time
from collections.abc import Callable, Sequence

import numpy as np

from pipeline.console.wording import count
from pipeline.hunt.fixes import Transmitter
from pipeline.hunt.state import HuntState, Reading
from pipeline.hunt.wording import advice, doubts, errors_found, rough_distance
from recordings.run_folder import RunFolder
from tracking.ellipses import CHI2_95

_LINE_S = 0.9  # just under the usual interval, so that none of its bearings is skipped
#: A trouble is told once it has lasted this long, which a GPS's first second does not.
_TROUBLE_S = 2.0

_log = logging.getLogger(__name__)


class Commentary:
    """Passes a line about each target to `show`, about once a second, and logs the troubles."""

    def __init__(self, show: Callable[[str], None]) -> None:
        self._show, self._shown_s = show, -math.inf
        self._shown: dict[str, Reading] = {}
        self._since_s: dict[str, float] = {}
        self._told: set[str] = set()

    def __call__(self, state: HuntState) -> None:
        now_s = time.monotonic()
        if self._shown_s == -math.inf:
            self._show(f"Hunting with {state.description}")
            self._shown_s = now_s - _LINE_S
        self._tell(state.troubles, now_s)
        fresh = {k: v for k, v in state.readings.items() if self._shown.get(k) is not v}
        if fresh and now_s > self._shown_s + _LINE_S:
            self._shown, self._shown_s = dict(state.readings), now_s
            for target, reading in fresh.items():
                self._show(_lines(state, target, reading))

    def _tell(self, troubles: Sequence[str], now_s: float) -> None:
        self._since_s = {each: self._since_s.get(each, now_s) for each in troubles}
        for trouble, since_s in self._since_s.items():
            if now_s > since_s + _TROUBLE_S and trouble not in self._told:
                self._told.add(trouble)
                _log.warning(trouble)
        if self._told and not troubles:
            self._told.clear()
            _log.info("That has cleared.")


def summary(state: HuntState, run: RunFolder) -> list[str]:
    """The lines that close a hunt. One that could place no bearing is an error."""
    left_out = ", ".join(f"{number} with {why}" for why, number in state.left_out.items())
    if not state.n_bearings:
        if state.left_out:
            why = "".join(f"; {trouble}" for trouble in state.troubles)
            raise ValueError(f"no bearing could be used: {left_out}{why}")
        return ["No bearing came, so nothing was stored"]
    lines = [f"{count(state.n_bearings, 'bearing')} in {run.path}"]
    lines[0] += f"; left out {left_out}" * bool(left_out)
    for each in state.transmitters:
        said = [*doubts(each.fix), errors_found(each.fix)]
        lines += [f"Target {_printable(each.name)}: {_place(state, each)}"]
        lines += [f"  {sentence}" for sentence in said]
    folder = shlex.quote(str(run.path))
    return [*lines, f"Next: commensal report {folder}, or the same command to go on"]


def _lines(state: HuntState, target: str, reading: Reading) -> str:
    """A bearing, and beside it its transmitter's fix; or beneath it, those of several."""
    start = f"{_printable(target)}  " * (len(state.readings) > 1) + _bearing(state, reading)
    own = [each for each in state.transmitters if each.target == target]
    if len(own) == 1:
        return f"{start}  {_brief(state, own[0])}"
    return "\n  ".join([start, *(f"{_printable(e.name)}: {_brief(state, e)}" for e in own)])


def _printable(name: str) -> str:
    return "".join(c if c.isprintable() else " " for c in name[:60])


def _bearing(state: HuntState, reading: Reading) -> str:
    relative_deg, pose = (reading.sighting.bearing_deg + 180) % 360 - 180, reading.pose
    true_deg = state.true(relative_deg + pose.heading_deg) if pose else math.nan
    true = "---°" if math.isnan(true_deg) else f"{round(true_deg) % 360:03d}°"
    return f"{true} {abs(relative_deg):3.0f}° {'left' if relative_deg < 0 else 'right':5}"


def _place(state: HuntState, transmitter: Transmitter) -> str:
    fix = transmitter.fix
    if not fix.located:
        return "no fix yet"
    within = rough_distance(math.sqrt(CHI2_95 * np.linalg.eigvalsh(fix.covariance)[-1]))
    if state.frame is None:
        return f"east {fix.position_m[0]:.0f} m, north {fix.position_m[1]:.0f} m ± {within}"
    lat_deg, lon_deg = state.frame.from_map(*fix.position_m)
    return f"{lat_deg:.5f}, {lon_deg:.5f} ± {within}"


def _brief(state: HuntState, transmitter: Transmitter) -> str:
    fix, place = transmitter.fix, _place(state, transmitter)
    if fix.located:
        doubt = " (in doubt)" * bool(doubts(fix))
        place += f"{doubt}, {rough_distance(state.sight(transmitter)[0])} away"
    return f"{place}; {advice(state.leg(transmitter), state.north_deg)}"
