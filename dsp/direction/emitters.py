"""Every emitter in an interval: those on different frequencies, and those that share a band.

Constants with no stated origin are empirical.
"""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from dsp.direction.covariance import Direction
from dsp.direction.geometry import Floats, steering
from dsp.direction.isolation import Signal
from dsp.direction.spectrogram import Matrices
from numerics.angles import wrap_angle
from numerics.constants import SPEED_OF_LIGHT_MPS

#: The most bands that are examined in one interval; a wide signal may take several.
_MOST_BANDS = 24
#: Bearings agree within this many sigmas, and this angle.
_AGREE_SIGMAS, _AGREE_RAD = 4.0, math.radians(2)
#: A band is an emitter's skirt within this many of the narrower's widths, or if this much weaker.
_SKIRT_WIDTHS, _SKIRT_POWER = 1.0, 1e-2
#: A channel is at least this wide, and follows a drifting emitter by this share of each step.
_NARROWEST_CHANNEL_HZ, _FOLLOWING = 1e3, 0.2
_MOST_CHANNELS = 256


@dataclass(frozen=True, kw_only=True, slots=True)
class Emitter:
    """One emitter in one interval.

    Attributes
    ----------
    signal
        The band that it was found in, which it may share.
    snr, power
        Its own at one element: over the noise in that band, and on the interval's own scale.
    offset_hz, width_hz
        Its own centre, from the centre frequency, and the width of a flat spectrum of its spread.
    """

    signal: Signal
    direction: Direction
    snr: float
    power: float
    offset_hz: float
    width_hz: float


def resolve_emitters(
    signals: Iterable[Signal],
    directions: Callable[[Signal], list[Direction]],
    positions_m: Floats,
    gains: Matrices,
    frequency_hz: float,
) -> list[Emitter]:
    """The emitters of some bands, strongest first. One that spans several is given once.

    Parameters
    ----------
    signals
        From `isolate_each`.
    directions
        Gives the directions of a band's emitters.
    positions_m, gains
        The elements' positions [m], shape (n, 2), and their complex gains, shape (n,).
    frequency_hz
        The centre frequency [Hz].
    """
    parts: list[Emitter] = []
    for signal in itertools.islice(signals, _MOST_BANDS):
        wavelength_m = SPEED_OF_LIGHT_MPS / (frequency_hz + signal.offset_hz)
        own = directions(signal)
        waves = steering(positions_m, [each.bearing_rad for each in own], wavelength_m)
        parts += _unmixed(signal, own, waves * gains)
    groups: list[list[Emitter]] = []
    for part in sorted(parts, key=lambda each: -each.power):
        joined = [group for group in groups if any(_is_skirt(part, other) for other in group)]
        # A far weaker part may agree with two emitters, and must not make them one.
        for group in joined[1:]:
            if any(_is_beside(part, other) for other in group) and _agree(group[0], joined[0][0]):
                joined[0] += group
                group.clear()
        if joined:
            joined[0].append(part)
        else:
            groups.append([part])
    return [_whole(group) for group in groups if group]


def _unmixed(signal: Signal, directions: list[Direction], responses: Matrices) -> list[Emitter]:
    """Each emitter's spectrum, from a beam that has nulls on the others."""
    unmix, count = np.linalg.pinv(responses.T), len(directions)
    rest = np.eye(responses.shape[1]) - responses.T @ unmix
    noise = np.einsum("ij,bji->b", rest, signal.by_bin).real / (len(rest) - count)
    beams = np.einsum("ki,bij,kj->kb", unmix, signal.by_bin, unmix.conj()).real
    spectra = np.maximum(beams - np.outer(np.sum(np.abs(unmix) ** 2, axis=1), noise), 1e-12 * beams)
    emitters = []
    for direction, spectrum in zip(directions, spectra, strict=True):
        offset_hz = float(np.average(signal.bins_hz, weights=spectrum))
        variance = np.average((signal.bins_hz - offset_hz) ** 2, weights=spectrum)
        emitter = Emitter(
            signal=signal,
            direction=direction,
            snr=signal.snr if count == 1 else spectrum.sum() / max(noise.sum(), 1e-7 * beams.sum()),
            power=float(spectrum.sum()),
            offset_hz=offset_hz,
            width_hz=math.sqrt(12 * variance),
        )
        emitters.append(emitter)
    return emitters


def _is_skirt(part: Emitter, stronger: Emitter) -> bool:
    """Whether it is more of a stronger one: from its direction, and beside it or far weaker."""
    near = _is_beside(part, stronger) or part.power < _SKIRT_POWER * stronger.power
    return near and part.signal is not stronger.signal and _agree(part, stronger)


def _is_beside(one: Emitter, other: Emitter) -> bool:
    edges_hz = one.signal.bins_hz[[0, -1]] - other.signal.bins_hz[[-1, 0]]
    narrower_hz = min(one.signal.bandwidth_hz, other.signal.bandwidth_hz)
    return max(edges_hz[0], -edges_hz[1]) <= _SKIRT_WIDTHS * narrower_hz


def _agree(one: Emitter, other: Emitter) -> bool:
    a, b = one.direction, other.direction
    allowed = _AGREE_SIGMAS * math.hypot(a.sigma_rad, b.sigma_rad) + _AGREE_RAD
    return abs(wrap_angle(a.bearing_rad - b.bearing_rad)) < allowed


def _whole(parts: list[Emitter]) -> Emitter:
    """The strongest part of one emitter, with the centre and width of them all."""
    powers, offsets_hz, widths_hz = np.array([(p.power, p.offset_hz, p.width_hz) for p in parts]).T
    offset_hz = float(np.average(offsets_hz, weights=powers))
    square = np.average(widths_hz**2 + 12 * (offsets_hz - offset_hz) ** 2, weights=powers)
    return replace(parts[0], offset_hz=offset_hz, width_hz=math.sqrt(square))


@dataclass(slots=True)
class _Channel:
    first_hz: float
    offset_hz: float
    width_hz: float


@dataclass(slots=True)
class Channels:
    """The frequencies on which emitters have been heard. Those that overlap are one channel."""

    _known: list[_Channel] = field(default_factory=list)

    def offset_hz(self, emitter: Emitter) -> float:
        """The offset at which an emitter's channel was first heard, which is its name."""
        width_hz = max(emitter.width_hz, _NARROWEST_CHANNEL_HZ)

        def widths_apart(channel: _Channel) -> float:
            return 2 * abs(emitter.offset_hz - channel.offset_hz) / (width_hz + channel.width_hz)

        channel = next((each for each in self._known if widths_apart(each) <= 1), None)
        if channel is None and len(self._known) < _MOST_CHANNELS:
            self._known.append(_Channel(emitter.offset_hz, emitter.offset_hz, width_hz))
            return emitter.offset_hz
        channel = channel or min(self._known, key=widths_apart)
        channel.offset_hz += _FOLLOWING * (emitter.offset_hz - channel.offset_hz)
        channel.width_hz += _FOLLOWING * (width_hz - channel.width_hz)
        return channel.first_hz
