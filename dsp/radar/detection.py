"""The whole chain on plain arrays: from one interval's samples to its detections."""

import functools
import logging
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.aligner import whole_offsets
from dsp.band import Band
from dsp.cfar import Cfar
from dsp.clock.correction import ClockCorrector
from dsp.clock.model import carrier_period
from dsp.radar.aligned import AlignedSamples
from dsp.radar.arguments import Channels, check_not_negative, check_positive
from dsp.radar.cancelling import cancel
from dsp.radar.centroiding import Centroider
from dsp.radar.mapping import HitFinder, form_maps
from dsp.radar.plan import IntervalShape, plan_radar
from dsp.radar.tuning import choose_band
from dsp.steady_span import SteadySpan, find_steady_span

_LEAST_CARRIER_HZ = 1e4  # anything less is megahertz that lacks its million


@dataclass(frozen=True, slots=True)
class _Block:
    raw: NDArray[np.float32]
    end_sample: int
    first_sample: int = 0


def detect(
    reference: ArrayLike,
    surveillance: ArrayLike,
    rate_hz: float,
    frequency_hz: float | None = None,
    *,
    max_range_m: float | None = None,
    max_doppler_hz: float | None = None,
    clutter_range_m: float | None = None,
    clutter_doppler_hz: float = 0.5,
    canceller: str = "eca-p",
    window: str = "sine",
    pfa: float = 1e-5,
    max_echoes: int = 40,
    offset: float | None = None,
    max_offset_s: float = 0.6,
    follow_clock: bool = True,
    shift_hz: float | None = None,
    decimation: int | None = None,
    element_positions_m: ArrayLike | None = None,
) -> NDArray[np.void]:
    """Find the echoes in one interval: tune, align, cancel, map, CFAR and centroid, as `run` does.

    All of the samples are one interval, so give about a second of FM, or half that of a wider
    signal. If the channels slip or drop out, the longest part without a break is used and a
    warning is logged, provided that it is over half of them.

    Parameters
    ----------
    reference : array_like, complex, shape (n,)
        The channel that points at the transmitter.
    surveillance : array_like, complex, shape (n,) or (n_channels, n)
        The channels that point at the sky.
    rate_hz : float
        Sample rate [Hz].
    frequency_hz : float, optional
        Centre frequency [Hz]. It sets the default Doppler span, allows for an echo's change of
        range within the interval, and lets one FM station be picked from a wide band.
    max_range_m, max_doppler_hz : float, optional
        The map's extent [m], [Hz]. By default 250 km for FM and 100 km for wider signals, and the
        Doppler of 600 m/s.
    clutter_range_m, clutter_doppler_hz, canceller
        As in `cancel_clutter`.
    window
        As in `cross_ambiguity`.
    pfa : float
        False-alarm probability per cell.
    max_echoes : int
        The most echoes to fit.
    offset : float, optional
        How many samples late the surveillance channels started. By default it is found, from the
        direct signal; give 0 for channels that are in step and hold none.
    max_offset_s : float
        How far to search for it, either way [s].
    follow_clock : bool
        Whether to find and correct the error of a surveillance receiver's own clock. With an
        `offset`, the channels are taken to share a clock.
    shift_hz, decimation : optional
        The station's offset from the centre [Hz], and one in how many samples to keep.
    element_positions_m : array_like, shape (n_channels, 2), optional
        East and north of each surveillance antenna [m], for bearings.

    Returns
    -------
    ndarray, structured, shape (n_echoes,)
        Strongest first: ``range_m`` (bistatic), ``doppler_hz`` (positive when the path shortens),
        ``bearing_deg`` (NaN without an array), a ``sigma_`` for each, ``snr_db``, and ``time_s``
        from the first sample to the middle of those used.

    Examples
    --------
    >>> import numpy as np, commensal
    >>> rng, rate_hz = np.random.default_rng(0), 200e3
    >>> reference, noise = rng.normal(size=(2, 200_000, 2)) @ [1, 1j]
    >>> echo = np.roll(reference, 40) * np.exp(2j * np.pi * 75 * np.arange(200_000) / rate_hz)
    >>> surveillance = np.roll(100 * reference + 0.05 * echo + noise, -1234)  # started late
    >>> rows = commensal.detect(reference, surveillance, rate_hz, frequency_hz=98.8e6)
    >>> print(f"{rows['range_m'][0] / 1e3:.0f} km, {rows['doppler_hz'][0]:.0f} Hz")
    60 km, 75 Hz
    """
    check_positive(rate_hz=rate_hz, frequency_hz=frequency_hz, max_range_m=max_range_m)
    check_positive(max_doppler_hz=max_doppler_hz, max_echoes=max_echoes, decimation=decimation)
    check_positive(max_offset_s=max_offset_s)
    check_not_negative(clutter_range_m=clutter_range_m, clutter_doppler_hz=clutter_doppler_hz)
    if frequency_hz is not None and frequency_hz < _LEAST_CARRIER_HZ:
        raise ValueError(f"frequency_hz is in hertz, so for megahertz write {frequency_hz:g}e6")
    if not all(math.isfinite(value or 0) for value in (offset, shift_hz)) or (decimation or 1) % 1:
        raise ValueError("offset and shift_hz must be finite, and decimation a whole number")
    channels = Channels.of(reference, surveillance)
    samples, n_surveillance = channels.samples, len(channels.samples) - 1
    if not samples[1:].any():
        raise ValueError("surveillance is constant throughout; it must hold a receiver's samples")
    positions_m = _positions(element_positions_m, n_surveillance, frequency_hz)
    detector = Cfar(pfa=pfa, looks=n_surveillance)
    tuned = choose_band(
        lambda count: samples[0, :count],
        rate_hz,
        frequency_hz or math.inf,
        shift_hz=shift_hz,
        decimation=decimation and int(decimation),
    )
    band, rate_hz = Band(tuned.shift_hz / rate_hz, tuned.decimation), rate_hz / tuned.decimation
    blocks = [_Block(samples.view(np.float32).reshape(len(samples), -1, 2), samples.shape[1])]
    station_hz = frequency_hz and frequency_hz + tuned.shift_hz
    period = carrier_period(rate_hz, station_hz) if follow_clock else None
    span = _usable_span(band, blocks, rate_hz, offset, max_offset_s, period)
    plan = plan_radar(
        IntervalShape(
            rate_hz=rate_hz,
            n_samples=len(span),
            n_surveillance=n_surveillance,
            frequency_hz=station_hz,
            decimation=tuned.decimation,
        ),
        max_range_m=max_range_m,
        max_doppler_hz=max_doppler_hz,
        canceller=canceller,
        clutter_range_m=clutter_range_m,
        clutter_doppler_hz=clutter_doppler_hz,
        window=window,
    )
    aligned = _aligned(band, blocks, span, plan.shape, positions_m is not None)
    correlations, _ = cancel(plan, aligned)
    maps = form_maps(plan, correlations)
    hits = HitFinder(plan, detector)(maps)
    centroider = Centroider(plan, max_echoes=max_echoes, element_positions_m=positions_m)
    return centroider(correlations, maps, hits, (span.start + span.stop) / 2 / rate_hz)


def _positions(
    given: ArrayLike | None, n_surveillance: int, frequency_hz: float | None
) -> NDArray[np.float64] | None:
    if given is None:
        return None
    positions_m = np.asarray(given, np.float64)
    if positions_m.shape != (n_surveillance, 2) or n_surveillance < 2 or frequency_hz is None:
        raise ValueError(
            "bearings need frequency_hz, two or more surveillance channels and a row of "
            f"element_positions_m for each; got {n_surveillance} and shape {positions_m.shape}"
        )
    return positions_m


def _aligned(
    band: Band, blocks: list[_Block], span: SteadySpan, shape: IntervalShape, is_array: bool
) -> AlignedSamples:
    wholes = whole_offsets(span.offsets)
    starts = dict(enumerate([span.start, *(span.start - whole for whole in wholes)]))
    convert = ClockCorrector(band, len(span), shape.rate_hz, shape.frequency_hz)
    converted = convert(blocks, starts, span.clocks)
    if is_array and converted.n_clocks > 1:
        raise ValueError(
            "the surveillance channels differ in clock, so their phases give no bearings; feed "
            "them from one clock, or leave out element_positions_m"
        )
    return AlignedSamples(converted.samples, np.subtract(wholes, span.offsets))


def _usable_span(
    band: Band,
    blocks: list[_Block],
    rate_hz: float,
    offset: float | None,
    max_offset_s: float,
    period: float | None,
) -> SteadySpan:
    n_channels, n = len(blocks[0].raw), (blocks[0].end_sample - 1) // band.factor + 1
    if offset is None:
        readers = [functools.partial(band.stretch, blocks, c) for c in range(n_channels)]
        max_offset = min(int(max_offset_s * rate_hz), n)
        span = find_steady_span(readers[0], readers[1:], n, max_offset, period)
    else:
        span = SteadySpan.at_offset(offset / band.factor, n_channels - 1, n)
    if 2 * len(span) <= n:
        raise ValueError(
            f"the channels keep step for only {len(span) / rate_hz:.3g} s of {n / rate_hz:.3g} s, "
            "which must be over half; give a stretch without a slip, or check offset"
        )
    if span.is_cut(n):
        logging.getLogger(__name__).warning(span.describe(rate_hz, band.factor))
    return span
