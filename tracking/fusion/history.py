"""The recent steps, and each placed aircraft's way through them."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from tracking.fusion.biases import Biases
from tracking.fusion.estimates import estimates, path_bits
from tracking.fusion.model import BEARING, CLIMB, ECHO, HEIGHT, LOWEST_M, MODES, Records
from tracking.fusion.network import count_baselines
from tracking.fusion.open_height import N_FOR_HEIGHT, widen
from tracking.fusion.smoothing import smooth
from tracking.fusion.ticks import Tick
from tracking.gaussian import Floats

_RAW = np.dtype((np.void, ECHO.itemsize))  # joins many times quicker than rows with fields
_STEADY_S = 40.0  # about as long as a rate of climb is held
_ONSET_STEPS = 2  # by which a filter notices a manoeuvre late


@dataclass(kw_only=True, slots=True, eq=False)
class Trail:
    """A placed aircraft's past. Its times are the numbers of steps.

    Attributes
    ----------
    serial, name
        What marks its detections, and what its rows carry. A lost aircraft that is found again has
        a new serial and its old name.
    first, states, modes, paths
        Its states, its modes' probabilities and a mask of the paths that held it, at each step from
        `first` on.
    placed, held, fixed, reported
        When it was placed, when it was last held, when its paths last allowed only one place, and
        its last row that has been given out.
    """

    serial: int
    name: int
    first: int
    placed: int
    held: int
    fixed: int | None
    reported: int
    states: list[Floats] = field(default_factory=list)
    modes: list[Floats] = field(default_factory=list)
    paths: list[Records] = field(default_factory=list)

    def extend(self, state: Floats, modes: Floats, paths: Records) -> None:
        """Add a step."""
        self.states.append(state)
        self.modes.append(modes)
        self.paths.append(paths)

    def keep(self, steps: slice) -> None:
        """Keep some of the steps, counted from `first`, which the caller must then set."""
        self.states, self.modes, self.paths = (
            self.states[steps],
            self.modes[steps],
            self.paths[steps],
        )


class Smoothed(NamedTuple):
    """A trail's `ESTIMATE` rows from its first step, and the Gaussian of its last state."""

    rows: Records
    mean: Floats
    covariance: Floats


def joined_echoes(parts: list[Records]) -> Records:
    """`ECHO` rows, end to end."""
    return np.concatenate([np.empty(0, _RAW), *(part.view(_RAW) for part in parts)]).view(ECHO)


class TickHistory:
    """The last `span` steps, without gaps. Their detections are marked with their owners."""

    def __init__(self, span: int, step_s: float, *, ranges: bool) -> None:
        self.ticks = deque[Tick](maxlen=span)
        self._step_s, self._ranges = step_s, ranges

    def owned(self) -> dict[int, tuple[Records, Records]]:
        """By aircraft's serial: its detections, and the number of each one's step."""
        scans = [(tick.number, scan.echoes) for tick in self.ticks for scan in tick.scans]
        echoes = joined_echoes([echoes for _, echoes in scans])
        numbers = np.repeat([number for number, _ in scans], [len(rows) for _, rows in scans])
        order = np.flatnonzero(echoes["owner"] >= 0)
        order = order[np.argsort(echoes["owner"][order], kind="stable")]
        serials, starts = np.unique(echoes["owner"][order], return_index=True)
        shares = zip(serials.tolist(), np.split(order, starts)[1:], strict=True)
        return {serial: (echoes.take(rows), numbers[rows].astype(int)) for serial, rows in shares}

    def release(
        self, serial: int | None, *, after: float | None = None, before: float = math.inf
    ) -> None:
        """Take an aircraft's mark, or with None all marks, off the steps between two."""
        for tick in self.ticks:
            if (after is None or after < tick.number) and tick.number < before:
                for owners in (scan.echoes["owner"] for scan in tick.scans):
                    owners[(owners == serial) | (serial is None)] = -1

    def smooth(
        self, trail: Trail, owned: tuple[Records, Records] | None, biases: Biases, rounds: int
    ) -> Smoothed:
        """Improve a trail's states, as far back as the steps reach, from its detections."""
        gone = max(self.ticks[0].number - trail.first, 0)
        trail.keep(slice(gone, None))
        trail.first += gone
        echoes, numbers = owned or (np.empty(0, ECHO), np.empty(0, int))
        inside = (numbers >= trail.first) & (numbers < trail.first + len(trail.states))
        echoes, steps = echoes.compress(inside), numbers[inside] - trail.first
        first_s = self.ticks[trail.first - self.ticks[0].number].time_s
        means, modes, clock = np.array(trail.states), _blends(trail.modes), (first_s, self._step_s)
        prior = biases.prior()
        for _ in range(rounds):
            reference = _steadied(means, self._step_s)
            means, covariances, last, heights = smooth(
                prior, biases.paths, echoes, steps, reference, modes, clock
            )
        trail.states = list(means)
        seen = np.zeros((len(means), len(biases.paths)), bool)
        seen[steps, echoes["path"]] = True
        times_s = first_s + self._step_s * np.arange(len(means))
        rows = estimates(trail.name, times_s, means, covariances, path_bits(seen))
        rows["motion"][:, HEIGHT], rows["covariance"][:, HEIGHT, HEIGHT] = (
            heights[:, 0],
            heights[:, 1] ** 2,
        )
        rows["bearings"] = np.isfinite(echoes["z"][:, BEARING]).any()
        if self._ranges:
            held = np.array(trail.paths)
            n_held = count_baselines(biases.paths, held)
            held[n_held < N_FOR_HEIGHT - 1] = held.any(axis=0)  # it coasts on what those gave
            known_s = times_s[n_held >= N_FOR_HEIGHT]
            open_s = np.abs(times_s[:, None] - known_s).min(axis=1, initial=math.inf)
            widen(rows, held, open_s, biases.paths, prior[0])
        return Smoothed(rows, means[-1], last)


def _steadied(states: Floats, step_s: float) -> Floats:
    """The states at which to linearise.

    A wobble in the rate of climb explains noise in Doppler better the higher the aircraft is, so
    linearising about it would draw the aircraft upwards.
    """
    steady, span = states.copy(), 2 * round(_STEADY_S / step_s / 2) + 1
    steady[:, CLIMB] = uniform_filter1d(states[:, CLIMB], span, mode="reflect")
    steady[:, HEIGHT] = np.maximum(states[:, HEIGHT], LOWEST_M)
    return steady


def _blends(probabilities: list[Floats]) -> Floats:
    """Each step's row of `MODES`: the hardest that the filters believed in about then."""
    blends = np.array(probabilities) @ MODES
    padded = np.concatenate([blends[:1], blends, *[blends[-1:]] * _ONSET_STEPS])
    nearby = np.stack([padded[k : k + len(blends)] for k in range(2 + _ONSET_STEPS)])
    return nearby[nearby[..., 1].argmax(axis=0), np.arange(len(blends))]
