"""Apply the remedies of `dsp.mending` that an interval needs, in order.

The gain goes first, since it hides all else; then clutter beyond the taps. What is left of the
samples without their clutter then shows sparks and other transmitters. Each of those disturbs the
gain's estimate, so that is made again after them.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.clutter.excerpt import Excerpt, mean_power
from dsp.correlation import MARGIN
from dsp.mending import gain, impulses, interference
from dsp.mending.far_clutter import farthest_clutter
from dsp.mending.floor import strongest_copy
from dsp.radar.clutter_fit import ClutterFit, Room, taps_canceller
from dsp.radar.plan import RadarPlan
from dsp.samples import Samples

# These are empirical.
_HARMLESS = 1.05  # a remedy that raises an excerpt's floor by more has mistaken its trouble
_WORTHWHILE = 0.95  # longer taps must lower the floor to this
_SURER_EXCERPT = 4  # times the usual, in which a strong echo no longer passes for clutter
_EXTENSIONS = 2  # strong far clutter can hide weaker clutter beyond it
_STATION_ROUNDS = 2
_SWAY_NOTCHES = 2.5  # how far from zero Doppler swaying clutter shows in a pause
_LARGE_GAIN_WIN = 300.0  # after so much, the first taps were too poor a model to divide by


@dataclass(slots=True)
class Removed:
    """The power that each remedy took out of the floor; NaN if it was not applied."""

    gain: float = math.nan
    far_clutter: float = math.nan
    interference: float = math.nan
    impulses: float = math.nan


class Mender:
    """Mends one interval, starting from the plan's own `fit` of it.

    Attributes
    ----------
    gain
        All that was divided out, if anything was.
    max_delay
        How far clutter was cancelled [samples].
    whitening
        The matrix by which the channels were mixed, if they were.
    """

    def __init__(self, plan: RadarPlan, fit: ClutterFit, direct_delay: float) -> None:
        self._plan, self._remedies, self._fit = plan, plan.remedies, fit
        self._direct = int(np.clip(MARGIN + round(direct_delay), 0, plan.grid.n_lags - 3))
        self._canceller = taps_canceller(plan, plan.canceller.max_delay)
        self.removed = Removed()
        self.gain: gain.Gain | None = None
        self.max_delay = plan.canceller.max_delay
        self.whitening: NDArray[np.complex128] | None = None

    @property
    def unmended(self) -> Excerpt:
        """What is left after the gain and far clutter, which leave the noise as it was."""
        return self._fit.excerpt

    def mean_taps(self) -> NDArray[np.complex64]:
        """The clutter's mean taps at the map's columns, shape (n_surveillance, n_lags)."""
        model, n_lags = self._fit.model, self._plan.grid.n_lags
        taps = np.zeros((len(model.taps), n_lags), np.complex64)
        taps[:, : model.taps.shape[2]] = (model.functions.mean(axis=0) @ model.taps)[:, :n_lags]
        return taps

    def mend(self, out: Room | None) -> ClutterFit:
        """The plan's fit of the mended samples; the first one itself if they needed nothing."""
        first, remedies = self._fit, self._remedies
        uneven = remedies.blank_impulses and impulses.blocks_are_uneven(first.cross)
        if remedies.follow_gain and self.gain_varies(first):
            self._divide_by_gain()
        self._extend_taps()
        excerpt = self._fit.excerpt
        bursts = uneven or (remedies.blank_impulses and impulses.has_bursts(excerpt.residual))
        if self._fit is first and not (self.gain or bursts or self._interferes(excerpt)):
            return first
        final = self._mend_residual(first, out)
        if (
            final is not first
            and not self.gain
            and remedies.follow_gain
            and self.gain_varies(final)
        ):
            self._divide_by_gain()  # it lay hidden under what has now been removed
            final = self._mend_residual(final, out)
        return final

    def gain_varies(self, fit: ClutterFit) -> bool:
        """Whether a fit by the plan's own canceller leaves sidebands on the direct path."""
        window, span_s = self._plan.transform.window, self._plan.span_s
        if not gain.gain_varies(fit.cross, self._direct, window, span_s):
            return False
        loud = gain.without_pauses(window, fit.auto)
        sway = round(_SWAY_NOTCHES * self._plan.canceller.notch_cycles)
        return loud is None or gain.gain_varies(fit.cross, self._direct, loud, span_s, sway)

    def far_clutter(self, fit: ClutterFit, limit: int) -> int | None:
        """The delay up to which clutter is left beyond the taps, if any is [samples]."""
        if not farthest_clutter(fit.samples, fit.excerpt, self.max_delay, limit):
            return None
        surer = Excerpt.of(fit.samples, fit.model, _SURER_EXCERPT)
        return farthest_clutter(fit.samples, surer, self.max_delay, limit)

    def _divide_by_gain(self) -> None:
        start, rate_hz = self._fit, self._plan.shape.rate_hz
        for _ in range(2):
            fit = self._fit
            samples = fit.samples[:, :]
            found = gain.follow_gain(
                fit.model.still(fit.auto).whole(fit.samples), samples[1:], rate_hz
            )
            gain.divide_out(samples[1:], found)
            divided = ClutterFit.of(self._canceller, Samples.of(samples))
            if divided.excerpt.floor < _HARMLESS * fit.excerpt.floor:
                self._fit = divided
            self.gain = found if self.gain is None else self.gain.times(found)
            if fit.excerpt.floor < _LARGE_GAIN_WIN * divided.excerpt.floor:
                break
        self.removed.gain = max(start.excerpt.floor - self._fit.excerpt.floor, 0)

    def _extend_taps(self) -> None:
        plan, start = self._plan, self._fit
        limit = plan.farthest_clutter_lag if self._remedies.extend_clutter else plan.clutter_lag
        for _ in range(_EXTENSIONS):
            if not (farthest := self.far_clutter(self._fit, limit)):
                return
            canceller = taps_canceller(plan, farthest)
            longer = ClutterFit.of(canceller, self._fit.samples)
            if longer.excerpt.floor > _WORTHWHILE * self._fit.excerpt.floor:
                return
            self._fit, self._canceller, self.max_delay = longer, canceller, canceller.max_delay
            self.removed.far_clutter = start.excerpt.floor - longer.excerpt.floor

    def _interferes(self, excerpt: Excerpt) -> bool:
        if not self._remedies.remove_interference:
            return False
        if len(excerpt.residual) > 1:
            return interference.whitening_matrix(excerpt.residual) is not None
        if not interference.has_station(excerpt.residual[0]):
            return False
        # A very strong echo has a constant envelope too.
        return not strongest_copy(self._fit.samples, excerpt, self._plan.grid.max_lag).explains()

    def _mend_residual(self, last: ClutterFit, out: Room | None) -> ClutterFit:
        fit = self._fit
        samples, clutter = fit.samples[:, :], fit.model.whole(fit.samples)
        residual, valid = samples[1:], fit.model.valid
        residual -= clutter
        residual[:, : valid.start] = residual[:, valid.stop :] = 0
        weights = impulses.blanking_weights(residual) if self._remedies.blank_impulses else None
        calm = fit.excerpt.within(residual if weights is None else residual * weights)
        interferes = self._interferes(calm)
        if fit is last and not (self.gain or interferes or weights is not None):
            return last
        if weights is not None:
            self.removed.impulses = float(mean_power(residual).mean() - calm.powers.mean())
        trust = np.ones(residual.shape[1], np.float32) if weights is None else weights
        if interferes and len(residual) > 1:
            self._remove_station_from_beam(samples, clutter, trust, calm)
            self.whitening = interference.whitening_matrix(calm.within(residual * trust).residual)
            if self.whitening is not None:
                mix = self.whitening.astype(np.complex64)
                residual[:], clutter = mix @ residual, mix @ clutter
        elif interferes:
            self._remove_station(samples, clutter, trust)
        if interferes:
            self.removed.interference = calm.floor - calm.within(residual * trust).floor
        if self.gain:
            self._refine_gain(residual, clutter, trust)
        if weights is not None:
            shape = self._plan.shape
            residual *= impulses.made_up(weights, self._plan.max_doppler_hz / shape.rate_hz)
        return ClutterFit.of(self._plan.canceller, Samples.of(samples), out)

    def _remove_station_from_beam(
        self,
        samples: NDArray[np.complex64],
        clutter: NDArray[np.complex64],
        trust: NDArray[np.float32],
        calm: Excerpt,
    ) -> None:
        """If an array's strongest interferer is an FM station, subtract it.

        A null would also hide the aircraft in its direction.
        """
        steering = interference.strongest_steering(calm.residual)
        seen = np.tensordot(steering.conj(), calm.residual, 1)
        if not interference.has_station(seen):
            return
        before = steering.conj() @ samples[1:]
        beam = np.array([samples[0], before])
        self._remove_station(beam, (steering.conj() @ clutter)[None], trust)
        samples[1:] += np.outer(steering, beam[1] - before)

    def _remove_station(
        self,
        samples: NDArray[np.complex64],
        clutter: NDArray[np.complex64],
        trust: NDArray[np.float32],
    ) -> None:
        """`samples` are the reference and the residual.

        The station has disturbed the taps and the gain, whose errors bend its envelope. So they
        are fitted again without it, before it is removed for good.
        """
        for _ in range(_STATION_ROUNDS):
            trial = samples.copy()
            interference.remove_station(trial[1], trust)
            if self.gain:
                left = self._gain_left(trial[1:], clutter, trust)
                gain.subtract_scaled(samples[1:], clutter, left)
                gain.subtract_scaled(trial[1:], clutter, left)
            trial[1] *= trust
            fit = ClutterFit.of(self._canceller, Samples.of(trial))
            samples[1:] -= fit.model.whole(fit.samples)
        interference.remove_station(samples[1], trust)

    def _refine_gain(
        self,
        residual: NDArray[np.complex64],
        clutter: NDArray[np.complex64],
        trust: NDArray[np.float32],
    ) -> None:
        """Take out what the first estimate missed: in each channel, unless they have been mixed."""
        if self.whitening is not None:
            gain.subtract_scaled(residual, clutter, self._gain_left(residual, clutter, trust))
            return
        for one, model in zip(residual[:, None], clutter[:, None], strict=True):
            gain.subtract_scaled(one, model, self._gain_left(one, model, trust))

    def _gain_left(
        self,
        residual: NDArray[np.complex64],
        clutter: NDArray[np.complex64],
        trust: NDArray[np.float32],
    ) -> gain.Gain:
        assert self.gain is not None
        left = gain.follow_gain(
            clutter, residual, self._plan.shape.rate_hz, least=self.gain.cutoff, weights=trust
        )
        self.gain = self.gain.times(left.plus_one())
        return left
