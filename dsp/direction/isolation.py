"""Find where in frequency and time an emitter is, and gather the array's covariance there.

A wildlife tag fills a thousandth of the band for a fiftieth of the time, and a broadcast fills all
of it. So bands of every width are tried, whole and gated in time. The winner is the one whose
samples say most about a single direction: N g² / (1 + g) for N independent samples at an array SNR
of g, to which the inverse of the Cramér-Rao bound is proportional.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from dsp.checks import as_array
from dsp.direction.geometry import Floats
from dsp.direction.spectrogram import Cells as Cells  # for callers, beside `isolate`
from dsp.direction.spectrogram import Matrices, Powers, analyse

MIN_SAMPLES = 128  # sixteen of the shortest frames

_FRAME_S = 0.004  # several frames to a tag's pulse
_NARROWEST_BINS = 4  # the main lobe of a tone
_FALSE_ALARM = 1e-6  # the chance that one interval of noise passes for a signal, roughly
# The rest are empirical.
_LEAKAGE = 1e-3  # of the mean noise: more than the window leaks into a stop band
_USUAL_FRAMES, _FEWEST_FRAMES = 48, 16  # to an interval; the fewer to resolve a narrow band
_FEWEST_CELLS = 32  # bins times frames in half a band, for its covariance to mean something
_LONGEST_BURST = 64  # frames
_FLOOR_QUANTILE = 0.3  # of a band's power over time, so that pulses may fill most of it
_GATE_SIGMAS = 3.5  # a gated frame stands this far above the floor's scatter
_GATE_SHARE = 0.3  # and this share of the way up to the loudest frame
_MAX_DUTY = 0.75  # a signal that is on for longer is taken to be steady
_UNGATED_WEIGHT = 0.8  # on the information of a steady signal, against that of a gated one


@dataclass(frozen=True, kw_only=True, slots=True)
class Signal:
    """An emitter's share of one interval.

    Attributes
    ----------
    covariance : shape (n_elements, n_elements)
    n_snapshots
        How many independent samples the covariance is worth.
    snr
        Signal over noise power at one element, within the band and times that were kept.
    offset_hz, bandwidth_hz
        The signal's centre, from the centre frequency, and the width that was kept.
    times_s, weights : shape (n,)
        When its energy arrived, from the interval's first sample. The weights sum to 1.
    pulsed
        Whether only part of the interval was kept.
    bins_hz : shape (n_bins,)
    by_bin : shape (n_bins, n_elements, n_elements)
        The offset of each bin that was kept, and its part of the covariance.
    """

    covariance: Matrices
    n_snapshots: float
    snr: float
    offset_hz: float
    bandwidth_hz: float
    times_s: Floats
    weights: Floats
    pulsed: bool
    bins_hz: Floats
    by_bin: Matrices


@dataclass(frozen=True, slots=True)
class _Region:
    bins: slice
    gate: NDArray[np.bool_] | None
    by_bin: Matrices
    covariance: Matrices
    n_snapshots: float
    array_snr: float
    signal_by_bin: Floats

    @property
    def information(self) -> float:
        return self.n_snapshots * self.array_snr**2 / (1 + self.array_snr)

    @property
    def merit(self) -> float:
        """Gating a strong pulse gains no accuracy, but it says when the bearing was taken."""
        return self.information * (_UNGATED_WEIGHT if self.gate is None else 1)


def isolate(
    samples: ArrayLike, rate_hz: float, band_hz: tuple[float, float] | None = None
) -> Signal | None:
    """The strongest signal that the channels share, or None if they show only noise.

    Parameters
    ----------
    samples : shape (n_elements, n)
        Finite samples, at least `MIN_SAMPLES` of each element.
    rate_hz
        Their rate [Hz].
    band_hz
        The lowest and highest offset from the centre frequency to consider [Hz].
    """
    return next(isolate_each(samples, rate_hz, band_hz), None)


def isolate_each(
    samples: ArrayLike, rate_hz: float, band_hz: tuple[float, float] | None = None
) -> Iterator[Signal]:
    """As `isolate`, and then each time the strongest in the frequencies that are left."""
    samples = as_array("samples", samples, np.complex64, ("n_elements", "n"), contiguous=False)
    if len(samples) < 2 or samples.shape[1] < MIN_SAMPLES:
        raise ValueError(f"samples must have shape (>= 2, >= {MIN_SAMPLES}), got {samples.shape}")
    if not 0 < rate_hz < math.inf or (band_hz is not None and not band_hz[0] < band_hz[1]):
        raise ValueError(f"need rate_hz > 0 and an ascending band_hz, got {rate_hz} and {band_hz}")
    length = _frame_length(samples.shape[1], rate_hz, band_hz)
    offsets_hz = (np.arange(length) - length // 2) * rate_hz / length
    allowed = _allowed_bins(offsets_hz, band_hz)
    by_bin, power = analyse(samples, length, allowed)
    if not np.isfinite(by_bin).all() and not np.isfinite(samples).all():
        raise ValueError("samples must be finite; leave out the intervals that are not")
    if not by_bin.diagonal(0, 1, 2).real.sum(axis=0).all():
        return  # a dead channel
    n_frames = power.shape[1]

    # In a filter's stop band lies only what the window leaks, which is alike from bin to bin
    # and would pass for a signal. A little noise of our own hides it.
    floor = _LEAKAGE * _unshared_power(by_bin).mean() / n_frames * np.eye(len(samples))
    by_bin += floor * n_frames

    spectra = _Spectra(samples, length, allowed, by_bin, power, floor)
    found = spectra.strongest(slice(0, len(by_bin)))
    while found:
        found.sort(key=lambda each: each[0].merit)
        best, span = found.pop()
        yield _as_signal(best, power[best.bins], offsets_hz[allowed][best.bins], rate_hz / length)
        for rest in (slice(span.start, best.bins.start), slice(best.bins.stop, span.stop)):
            found += spectra.strongest(rest) if rest.stop - rest.start >= _NARROWEST_BINS else []


@dataclass(frozen=True, slots=True)
class _Spectra:
    """An interval in the `allowed` bins of frames of `length`, with `floor` added to each frame."""

    samples: Cells
    length: int
    allowed: slice
    by_bin: Matrices
    power: Powers
    floor: Floats

    def strongest(self, span: slice) -> list[tuple[_Region, slice]]:
        """The best region within some of those bins, paired with them; or nothing."""
        n_frames = self.power.shape[1]
        steady = _moved(_best_band(self.by_bin[span], n_frames), span.start)
        regions = [_region(self.by_bin[steady], steady, None, n_frames)]
        for bins in (steady, _moved(_best_burst(self.power[span]), span.start)):
            if (gate := _gate(self.power[bins], len(self.samples))) is not None:
                gated = analyse(self.samples, self.length, _moved(bins, self.allowed.start), gate)
                regions.append(_region(gated[0] + self.floor * gate.sum(), bins, gate, gate.sum()))
        found = [region for region in regions if _is_significant(region, self.power.size)]
        return [(max(found, key=lambda region: region.merit), span)] if found else []


def _moved(bins: slice, by: int) -> slice:
    return slice(bins.start + by, bins.stop + by)


def _as_signal(best: _Region, power: Powers, offsets_hz: Floats, bin_hz: float) -> Signal:
    n_elements = len(best.covariance)
    by_frame = power.sum(axis=0, dtype=np.float64)
    kept = np.ones(len(by_frame), bool) if best.gate is None else best.gate
    noise = by_frame[kept].mean() * n_elements / (n_elements + best.array_snr)
    weights = np.maximum(by_frame - noise, 1e-9 * noise)[kept]
    return Signal(
        covariance=best.covariance,
        n_snapshots=best.n_snapshots,
        snr=best.array_snr / n_elements,
        offset_hz=float(np.average(offsets_hz, weights=best.signal_by_bin)),
        bandwidth_hz=len(offsets_hz) * bin_hz,
        times_s=(np.flatnonzero(kept) + 1) / 2 / bin_hz,
        weights=weights / weights.sum(),
        pulsed=best.gate is not None,
        bins_hz=offsets_hz,
        by_bin=best.by_bin,
    )


def _frame_length(n_samples: int, rate_hz: float, band_hz: tuple[float, float] | None) -> int:
    wanted = min(_FRAME_S * rate_hz, n_samples / _USUAL_FRAMES)
    if band_hz is not None:
        resolving = 2 * _NARROWEST_BINS * rate_hz / (band_hz[1] - band_hz[0])
        wanted = max(wanted, min(resolving, n_samples / _FEWEST_FRAMES))
    return 1 << max(3, int(math.log2(max(wanted, 1))))


def _allowed_bins(offsets_hz: Floats, band_hz: tuple[float, float] | None) -> slice:
    if band_hz is None:
        return slice(0, len(offsets_hz))
    start, stop = np.searchsorted(offsets_hz, band_hz).tolist()
    if stop - start < _NARROWEST_BINS:
        start = (start + stop - _NARROWEST_BINS) // 2
        start = min(max(start, 0), len(offsets_hz) - _NARROWEST_BINS)
        stop = start + _NARROWEST_BINS
    return slice(start, stop)


def coherence(covariance: Matrices) -> Matrices:
    """Covariances, shape (..., n, n), with every channel scaled to unit power."""
    scale = np.sqrt(np.maximum(covariance.diagonal(0, -2, -1).real, 1e-300))
    return covariance / scale[..., :, None] / scale[..., None, :]


def _array_snr(largest_eigenvalue: NDArray[np.floating], n_elements: int) -> Floats:
    rest = (n_elements - largest_eigenvalue) / (n_elements - 1)
    noise = np.maximum(rest, 1e-6)  # single precision reaches no lower
    return np.maximum(largest_eigenvalue / noise - 1, 1e-12)


def _unshared_power(by_bin: Matrices) -> Floats:
    """Roughly, the power in each bin that does not come from one direction."""
    return (by_bin.trace(axis1=1, axis2=2).real - np.linalg.norm(by_bin, axis=(1, 2))).clip(0)


def _best_band(by_bin: Matrices, n_frames: int) -> slice:
    """Search half-overlapping bands, of widths that double, for the most information."""
    n_bins, n_elements, _ = by_bin.shape
    total = by_bin.trace(axis1=1, axis2=2).real
    rest = _unshared_power(by_bin)
    sums = [by_bin, np.column_stack([total, rest, total * rest])]
    best, most, half = slice(0, n_bins), -1.0, 1
    while len(sums[0]) > 1:
        covariance, scalars = (values[:-1] + values[1:] for values in sums)
        is_wide = 2 * half >= _NARROWEST_BINS and half * n_frames >= _FEWEST_CELLS
        if len(covariance) == 1 or is_wide:
            snr = _array_snr(np.linalg.eigvalsh(coherence(covariance))[:, -1], n_elements)
            worth = np.abs(scalars[:, 0] * scalars[:, 1]) / (np.abs(scalars[:, 2]) + 1e-300)
            information = np.minimum(worth, 2 * half) * snr**2 / (1 + snr)
            first = int(information.argmax())
            if information[first] > most:
                best, most = (
                    slice(first * half, min((first + 2) * half, n_bins)),
                    information[first],
                )
        sums = [np.add.reduceat(values, np.arange(0, len(values), 2)) for values in sums]
        half *= 2
    return best


def _best_burst(power: Powers) -> slice:
    """The narrow band in which a short burst stands out most from that band's own average."""
    pairs = power[0:-1:2] + power[1::2]
    level = pairs[:-1] + pairs[1:]
    level /= level.mean(axis=1, keepdims=True) + np.float32(1e-30)
    best, most, half = 0, -math.inf, 1
    while level.shape[1] > 4 and 2 * half <= _LONGEST_BURST:
        excess = ((level[:, :-1] + level[:, 1:]).max(axis=1) - 2 * half) / math.sqrt(half)
        if excess.max() > most:
            best, most = int(excess.argmax()), excess.max()
        level, half = level[:, 0:-1:2] + level[:, 1::2], 2 * half
    return slice(2 * best, 2 * best + _NARROWEST_BINS)


def _gate(power: Powers, n_elements: int) -> NDArray[np.bool_] | None:
    """The frames in which a band is louder than its floor; None if no part stands out."""
    level = power.sum(axis=0, dtype=np.float64)
    n_bins, n_frames = power.shape
    span = max(3, math.ceil(2 * (n_elements + 4) / n_bins))  # enough cells for a covariance
    level = np.convolve(np.pad(level, span, mode="reflect"), np.ones(span) / span, "same")
    level = level[span:-span]
    floor = np.quantile(level, _FLOOR_QUANTILE)
    scatter = floor / math.sqrt(n_elements * n_bins * span / 2)
    gate = level > floor + max(_GATE_SIGMAS * scatter, _GATE_SHARE * (level.max() - floor))
    gate = np.convolve(gate, np.ones(3), "same") > 0
    return gate if span <= gate.sum() <= _MAX_DUTY * n_frames else None


def _region(
    by_bin: Matrices, bins: slice, gate: NDArray[np.bool_] | None, n_frames: int
) -> _Region:
    covariance = by_bin.sum(axis=0)
    n_elements = len(covariance)
    values, vectors = np.linalg.eigh(coherence(covariance))
    scale = np.sqrt(np.maximum(covariance.diagonal().real, 1e-300))
    towards = vectors[:, -1] / scale
    beam = np.einsum("i,bij,j->b", towards.conj(), by_bin, towards).real
    rest = np.maximum(by_bin.diagonal(0, 1, 2).real @ scale**-2 - beam, 1e-12) / (n_elements - 1)
    # Where filters have shaped the noise, a band is worth fewer bins than it has.
    worth = min(len(by_bin), beam.sum() * rest.sum() / max(beam @ rest, 1e-300))
    snr = float(_array_snr(values[-1], n_elements))
    signal = np.maximum(beam - rest, 1e-12)
    return _Region(bins, gate, by_bin, covariance, worth * n_frames / 2, snr, signal)


def _is_significant(region: _Region, n_tried: int) -> bool:
    """Test that the channels are not independent, whatever their gains (Hadamard's ratio)."""
    n_elements = len(region.covariance)
    values = np.linalg.eigvalsh(coherence(region.covariance))
    statistic = -(region.n_snapshots - (n_elements + 1) / 3) * np.log(values.clip(1e-12)).sum()
    pairs = n_elements * (n_elements - 1) / 2
    return bool(statistic > special.gammainccinv(pairs, _FALSE_ALARM / math.sqrt(n_tried)))
