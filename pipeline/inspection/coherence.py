"""Faults between the channels: their clocks, their offset, and how well clutter cancels."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dsp.clock.model import MAX_CLOCK_ERROR
from dsp.health import Pairing, Spectrum, pair_channels
from dsp.health.comparison import agreed_median
from pipeline.inspection.converter import name_channels
from pipeline.inspection.excerpts import Span
from pipeline.inspection.station import RadarTrial, Station
from recordings.findings import Finding
from recordings.radar_tables import Status

FARTHEST_OFFSET_S = 5.0

_PLACES = 5
_STRETCH_S = 0.5
_MOST_SEARCHED = 1 << 22  # samples, each way
_MOST_SHIFT_HZ = 1.0  # the default canceller follows about half of this
_MOST_DRIFT_PPM = 2.0
_CRYSTAL_LIMIT_PPM = 300.0
_SLIPS_NAMED = 3
_MOST_OFFSET_ERROR = 4.0  # samples at the band's rate; the canceller's early taps cover this
_LEAST_CANCELLATION_DB = 30.0
_MOST_LEFT_DB = 15.0


@dataclass(frozen=True, kw_only=True, slots=True)
class ChannelLink:
    """How a channel stands to the reference.

    Attributes
    ----------
    offset_s
        How late it started.
    shift_hz, drift_ppm
        Its carrier offset, and how much faster it samples; 0 where none is sure.
    """

    offset_s: float
    shift_hz: float
    drift_ppm: float


def find_link(
    station: Station, spans: Sequence[Span], channel: int, reach_s: float
) -> ChannelLink | None:
    """Look for the reference's signal in `channel`, up to `reach_s` earlier or later."""
    length = min(int(_STRETCH_S * station.rate_hz), 1 << 19, station.n_samples // 2)
    reach = min(math.ceil(reach_s * station.rate_hz), station.n_samples, _MOST_SEARCHED)
    reference = station.layout.settings.reference
    starts = station.places(spans, _PLACES, length)
    pairings: list[Pairing] = []
    for start in starts:
        pairing = pair_channels(
            station.read([reference], start, length)[0],
            station.read([channel], start - reach, length + 2 * reach)[0],
            pairings[-1].place if pairings else reach,
        )
        pairings += [pairing] if pairing else []
    if 2 * len(pairings) < len(starts):
        return None
    shifts_hz = [pairing.shift * station.rate_hz for pairing in pairings]
    drifts_ppm = [1e6 * each.drift for each in pairings if math.isfinite(each.drift)]
    return ChannelLink(
        offset_s=(reach - pairings[0].place) / station.rate_hz,
        shift_hz=agreed_median(shifts_hz, max(_MOST_SHIFT_HZ, 0.25 * station.rate_hz / length)),
        drift_ppm=agreed_median(drifts_ppm, _MOST_DRIFT_PPM) if len(drifts_ppm) > 1 else 0.0,
    )


def separate_clocks(station: Station, channel: int, link: ChannelLink) -> Finding | None:
    """A carrier or sample rate that differs from the reference's, if the radar cannot follow it."""
    if not (link.shift_hz or link.drift_ppm):
        return None
    # A crystal that runs fast tunes high, which puts the signal low, and takes more samples.
    ppm, frequency_hz = link.drift_ppm, station.source.info.frequency_hz
    if link.shift_hz and frequency_hz:
        ppm = -1e6 * link.shift_hz / (frequency_hz + station.shift_hz)
    signs = [f"its carrier is {abs(link.shift_hz):.1f} Hz away"] if link.shift_hz else []
    if link.drift_ppm:
        per_second = abs(link.drift_ppm) * 1e-6 * station.source.info.rate_hz
        signs.append(f"it drifts by {per_second:.3g} samples a second")
    if abs(ppm) > _CRYSTAL_LIMIT_PPM:
        return Finding(
            "not_coherent",
            f"Channel {channel} is not coherent with the reference: {' and '.join(signs)}, "
            f"which at {abs(ppm):.0f} ppm is more than a crystal is ever out.",
            "Give both receivers the same frequency, rate and --ppm.",
        )
    if abs(ppm) > 1e6 * MAX_CLOCK_ERROR:
        remedy = (
            f"The radar follows up to {1e6 * MAX_CLOCK_ERROR:.0f} ppm. Add {ppm:+.0f} to that "
            "receiver's --ppm, or feed both from one clock."
        )
    elif not station.layout.settings.follow_clock:
        remedy = "Leave out --no-follow-clock, or feed both receivers from one clock."
    else:
        return None
    shown = f"{abs(ppm):.2g}" if abs(ppm) < 10 else f"{abs(ppm):.0f}"
    size = f"{shown} ppm {'fast' if ppm > 0 else 'slow'}" if ppm else "at another speed"
    return Finding(
        "separate_clocks",
        f"Separate clocks: channel {channel} runs {size} against the reference "
        f"({' and '.join(signs)}).",
        remedy,
    )


def far_offset(channel: int, link: ChannelLink) -> Finding:
    """A channel that is coherent, but beyond the radar's search."""
    reach_s = min(math.ceil(10 * abs(link.offset_s) + 1) / 10, FARTHEST_OFFSET_S)
    return Finding(
        "offset",
        f"Channel {channel} has an offset of {link.offset_s:+.3f} s from the reference, which is "
        "farther than the radar searches.",
        f"Add --max-offset {reach_s:g}.",
    )


def unrelated(channels: Sequence[int]) -> Finding:
    """Channels that hear something, but not what the reference hears."""
    return Finding(
        "not_coherent",
        f"{name_channels(channels)} and the reference are not coherent: no common signal was "
        "found at any offset or clock error.",
        "Record the channels at the same time, on the same frequency and at the same rate.",
    )


def noise_only(channel: int) -> Finding:
    """A channel that hears nothing of a transmitter that another channel hears."""
    return Finding(
        "dead_channel",
        f"Channel {channel} seems dead: it holds only noise, which is not coherent with the "
        "transmitter that another channel hears.",
        "Check its antenna, cable, amplifier power and frequency.",
    )


def describe_alignment(trial: RadarTrial, rate_hz: float) -> str:
    """The offset, in words."""
    if trial.offset is None:
        return "offset not measured: the signal is too narrow, or no one path stands out"
    if abs(trial.offset) < 0.5:
        return "in step"
    milliseconds = 1e3 * trial.offset / rate_hz
    return f"offset {trial.offset:+.1f} samples ({milliseconds:+.2f} ms), which the radar corrects"


def alignment_faults(station: Station, trial: RadarTrial, told: float | None) -> Iterator[Finding]:
    """Slips, a lock that is lost, and an ``--offset`` that is not the true one."""
    if trial.slips:
        named = [
            f"{size:+.0f} samples between {earliest_s:.1f} and {latest_s:.1f} s"
            for earliest_s, latest_s, size in trial.slips[:_SLIPS_NAMED]
        ]
        more = len(trial.slips) - len(named)
        yield Finding(
            "slips",
            f"The channels slip: their offset jumps by {', '.join(named)}"
            + (f", and {more} more times" if more else "")
            + ". One receiver is dropping samples, and each slip costs an interval.",
            "Lower the sample rate, and give each receiver its own USB port with no hub.",
        )
    lost = trial.statuses.count(Status.LOST)
    if 4 * lost > len(trial.statuses):
        yield lost_lock(lost, len(trial.statuses))
    if told is None or trial.offset is None:
        return
    whole, reach_s = [(0, station.n_samples * station.factor)], station.layout.settings.max_offset_s
    link = find_link(station, whole, station.layout.channels[1], reach_s)
    if link and (link.shift_hz or link.drift_ppm):
        yield Finding(
            "separate_clocks",
            "The channels have separate clocks, which a fixed --offset keeps the radar from "
            "following.",
            "Leave --offset out.",
        )
    elif abs(told - trial.offset) > _MOST_OFFSET_ERROR * station.factor:
        yield Finding(
            "offset",
            f"--offset is {told:g}, but the channels' offset is {trial.offset:.1f} samples.",
            "Leave --offset out.",
        )


def lost_lock(n_lost: int, n_examined: int) -> Finding:
    """Channels that were in step, and have come apart."""
    return Finding(
        "not_coherent",
        f"The channels are not coherent in {n_lost} of the {n_examined} intervals examined.",
        "Look for a loose cable or clock lead; if samples were dropped, raise --max-offset.",
    )


def far_clutter(range_m: float) -> Finding | None:
    """Clutter that the taps do not reach raises the noise everywhere."""
    if not range_m:
        return None
    return Finding(
        "far_clutter",
        f"Strong clutter lies as far as {range_m / 1e3:.0f} km, beyond the range that is "
        "cancelled, and hides aircraft at every range.",
        f"Add --clutter-range-km {math.ceil(range_m / 1e4) * 10 + 10}.",
    )


def poor_cancellation(reached_db: float, spectra: Sequence[Spectrum]) -> Finding | None:
    """Little cancellation is a fault only if it leaves much more than the noise."""
    possible_db = float(np.mean([spectrum.snr_db for spectrum in spectra]))
    if reached_db >= _LEAST_CANCELLATION_DB or possible_db - reached_db < _MOST_LEFT_DB:
        return None
    return Finding(
        "poor_cancellation",
        f"Cancellation reaches only {reached_db:.0f} dB, which leaves the direct signal and "
        f"clutter at least {possible_db - reached_db:.0f} dB above the noise.",
        "Turn off automatic gain and dithering, aim the reference antenna at the transmitter and "
        "the other away from it, and try a larger --clutter-range-km or --clutter-doppler.",
    )
