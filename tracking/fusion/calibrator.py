"""Keep the biases up to date: from the placed aircraft, and by an audit now and then."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tracking.fusion.audit import Audit, Fault, Verdict
from tracking.fusion.biases import Biases
from tracking.fusion.history import Smoothed
from tracking.fusion.model import N_MOTION, Records
from tracking.fusion.network import Feed
from tracking.gaussian import Floats

#: A transmitter that fits better this far from where it is listed is left out. A nearer one is
#: moved, since lists often give no more than a hundredth of a degree.
MISPLACED_M = 700.0

# These are empirical. Gains are logs of odds; by chance alone they reach about 5.
_CERTAIN_GAIN, _WORRYING_GAIN, _CLEAR_LEAD = 15.0, 9.0, 4.0
_FIRST_WAIT_S, _LONGEST_WAIT_S = 4.0, 300.0  # between audits; the wait doubles
_FEWEST_TRACKS = 6  # two aircraft on three paths
_SELF_CHECKING = 5  # baselines, from which a fault shows as one path's tracks being left over
_EXPLAINED_SHARE = 0.6  # of a path's tracks, below which it is then doubted
_MEMORY_S = 1800.0  # of the biases, since clocks drift


class Calibrator:
    """Holds the `biases`.

    Attributes
    ----------
    verdicts
        The faults that have been found and acted on.
    rivals
        The suspects, while something is wrong and it is not clear what. Nothing is placed then.
    """

    def __init__(self, feeds: Sequence[Feed], *, audits: bool) -> None:
        self._feeds, self._audits = feeds, audits
        self.biases = self._base = Biases.expected(feeds)
        self.verdicts: list[Verdict] = []
        self.rivals: list[Verdict] = []
        self._next_s, self._wait_s, self._audited = math.inf, _FIRST_WAIT_S, False
        self._forget()

    def _forget(self) -> None:
        count = len(self._base.mean)
        self._banked: list[Floats] = [np.zeros((count, count)), np.zeros(count)]
        self._latest, self._banked_s = self._banked, -math.inf

    def learn(self, results: Sequence[Smoothed], time_s: float, span_s: float) -> None:
        """Take in aircraft that were smoothed under `biases`, over the `span_s` up to `time_s`.

        Spans overlap, so each replaces the one before, until a whole span has passed.
        """
        if time_s - self._banked_s >= span_s:
            kept = math.exp(-span_s / _MEMORY_S)
            self._banked = [kept * a + b for a, b in zip(self._banked, self._latest, strict=True)]
            self._banked_s = time_s
        self._latest = [0 * part for part in self._banked]
        for result in results:
            lesson = self.biases.lesson(
                result.mean[N_MOTION:], result.covariance[N_MOTION:, N_MOTION:]
            )
            if np.isfinite(lesson[0]).all() and np.isfinite(lesson[1]).all():
                self._latest = [a + b for a, b in zip(self._latest, lesson, strict=True)]
        self.biases = self._base.taught(
            *(a + b for a, b in zip(self._banked, self._latest, strict=True))
        )

    def audit(self, tracks: Records, explained: Records, time_s: float, *, insist: bool) -> bool:
        """Audit the paths if that is due, and say whether the placed aircraft must be withdrawn.

        `tracks` are the current ones, and `explained` is a mask of those that an aircraft accounts
        for. With `insist`, biases that have had no audit get one now.
        """
        paths = self.biases.paths
        n_baselines = len(set(paths["baseline"][paths["used"]].tolist()))
        if not self._audits or n_baselines < 3 or len(tracks) < _FEWEST_TRACKS:
            return False
        self._next_s = min(self._next_s, time_s + self._wait_s)
        if time_s < self._next_s and (self._audited or not insist):
            return False
        self._audited, self._wait_s = True, min(2 * self._wait_s, _LONGEST_WAIT_S)
        self._next_s = time_s + self._wait_s
        n_tracks, n_explained = (
            np.bincount(feeds, minlength=len(self._feeds))[paths["feed"]]
            for feeds in (tracks["feed"], tracks["feed"][explained])
        )
        networked = np.bincount(paths["feed"])[paths["feed"]] > 1
        doubted = (n_explained < _EXPLAINED_SHARE * n_tracks) | networked
        doubted |= n_baselines < _SELF_CHECKING
        if not doubted.any():
            self.rivals = []
            return False
        return self._judge(
            Audit(self._feeds, self.biases, tracks, time_s).verdicts(doubted), time_s
        )

    def doubt(self) -> None:
        """Take the biases as unaudited again."""
        self._audited = False

    def _judge(self, verdicts: list[Verdict], time_s: float) -> bool:
        verdicts = [each for each in verdicts if each.gain > _WORRYING_GAIN]
        self.rivals = []
        if not verdicts:
            return False
        best = verdicts[0]
        close = [each for each in verdicts if each.gain > best.gain - _CLEAR_LEAD]
        best = next((each for each in close if each.fault is Fault.DELAYS), best)
        alike = all((each.paths & best.paths).any() for each in close)
        # The first order of a network's delays was only a guess, so less unseats it.
        certain = best.gain >= _CERTAIN_GAIN or best.fault is Fault.DELAYS
        if not (certain and alike):
            self.rivals = close
            return certain
        self._next_s, self._wait_s = time_s + _FIRST_WAIT_S, _FIRST_WAIT_S
        self.verdicts.append(best)
        self.biases = self._base = self._acting_on(best)
        self._audited = False
        self._forget()
        return True

    def _acting_on(self, verdict: Verdict) -> Biases:
        if verdict.fault is not Fault.POSITION:
            sigmas = self._base.at(verdict.places)[1]
            covariance = verdict.covariance + np.diag(sigmas**2)
            return self._base.assuming(verdict.places, verdict.mean, covariance)
        paths = self._base.paths.copy()
        if math.hypot(*verdict.mean) < MISPLACED_M:
            paths["tx"][verdict.paths, :2] += verdict.mean
        else:
            paths["used"][verdict.paths] = False
        return replace(self._base, paths=paths)
