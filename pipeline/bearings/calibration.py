"""Each channel's gain and phase, from a source in a known direction."""

import itertools
import logging
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dsp.direction import steering
from dsp.direction.covariance import channel_response
from dsp.direction.geometry import Floats
from dsp.direction.isolation import Matrices, Signal
from numerics.constants import SPEED_OF_LIGHT_MPS
from pipeline.bearings.listening import Listener, Stretch, level
from pipeline.settings.bearings import CalibrationSettings, DirectionSettings
from pipeline.sources.files import open_files
from recordings.source import StreamInfo

_MOST_INTERVALS = 30

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Calibration:
    """Complex gains, shape (n_channels,), and the variance of their phases [rad²]."""

    gains: Matrices
    phase_variance: float = 0.0

    def corrected(self, covariance: Matrices) -> Matrices:
        """The covariance that equal channels would have given."""
        return covariance / np.outer(self.gains, self.gains.conj())

    def describe(self) -> str:
        """One line for the summary."""
        phases = " ".join(f"{phase:+.1f}" for phase in np.degrees(np.angle(self.gains)))
        return f"Calibration: channel phases {phases}°"


def calibrate(
    stretches: Iterator[Stretch],
    listener: Listener,
    info: StreamInfo,
    positions_m: Floats,
    given: Mapping[str, Any],
) -> tuple[Calibration | None, Iterator[Stretch]]:
    """The calibration that the settings ask for, and the stretches that it did not use."""
    settings = CalibrationSettings.pick(given)
    if settings.calibration and settings.calibration_s:
        raise ValueError("give either --calibration or --calibration-seconds, not both")
    if settings.calibration:
        name = settings.calibration
        signals, frequency_hz = _from_file(Path(name), info, given)
    elif settings.calibration_s:
        name, signals = f"the first {settings.calibration_s:g} s", []
        frequency_hz = info.frequency_hz or 0.0
        for stretch in stretches:
            if stretch.end_s > settings.calibration_s + 1e-9:
                if stretch.start_s >= settings.calibration_s - 1e-9:
                    stretches = itertools.chain([stretch], stretches)
                break
            signals += _heard([stretch], listener)
    elif settings.calibration_bearing_deg is not None:
        raise ValueError("--calibration-bearing needs --calibration or --calibration-seconds")
    else:
        return None, stretches
    if not signals:
        raise ValueError(
            f"no signal common to all channels was found in {name}; calibrate on a stronger "
            "source, for at least one whole --interval"
        )
    return _solve(signals, frequency_hz, positions_m, settings.calibration_bearing_deg), stretches


def _from_file(
    path: Path, info: StreamInfo, given: Mapping[str, Any]
) -> tuple[list[Signal], float]:
    with open_files([path], given, default_channels=info.n_channels) as source:
        if source.info.n_channels != info.n_channels:
            raise ValueError(
                f"{path} has {source.info.n_channels} channels, and the input has "
                f"{info.n_channels}; calibrate with a recording of the same array"
            )
        tuned_hz = info.frequency_hz or 0.0
        frequency_hz = source.info.frequency_hz or tuned_hz
        if abs(frequency_hz - tuned_hz) > 0.005 * tuned_hz:
            _log.warning(
                f"{path} is at {frequency_hz / 1e6:g} MHz and the input at {tuned_hz / 1e6:g} MHz; "
                "phases change with frequency, so calibrate at the one in use"
            )
        listener = Listener.of(source.info, DirectionSettings.pick(given))
        stretches = itertools.islice(listener.stretches(source), _MOST_INTERVALS)
        return _heard(stretches, listener), frequency_hz


def _heard(stretches: Iterable[Stretch], listener: Listener) -> list[Signal]:
    """The known source: in the emitter's band, or anywhere, or as a carrier at 0 Hz."""
    signals = []
    for stretch in stretches:
        if level(stretch.samples):
            varying = stretch.samples - stretch.samples.mean(axis=1, keepdims=True)
            anywhere = replace(listener, band_hz=None)
            signal = listener.hear(varying) or anywhere.hear(varying)
            if signal is None and (carrier := anywhere.hear(stretch.samples)):
                # A receiver's own DC offset is rarely far above its noise.
                steady = np.abs(stretch.samples.mean(axis=1)) ** 2 > varying.var(axis=1)
                signal = carrier if steady.all() else None
            signals += [signal] if signal else []
    return signals


def _solve(
    signals: list[Signal], frequency_hz: float, positions_m: Floats, bearing_deg: float | None
) -> Calibration:
    snr = np.array([signal.snr for signal in signals])
    precisions = 2 * np.array([signal.n_snapshots for signal in signals]) * snr
    precisions /= 1 + 1 / (len(positions_m) * snr)
    responses = np.array([channel_response(signal.covariance) for signal in signals])
    if bearing_deg is not None:
        for response, signal in zip(responses, signals, strict=True):
            wavelength_m = SPEED_OF_LIGHT_MPS / (frequency_hz + signal.offset_hz)
            response /= steering(positions_m, math.radians(bearing_deg), wavelength_m)
    gains = np.average(responses / np.exp(1j * np.angle(responses[:, :1])), 0, precisions)
    if np.abs(gains / np.average(np.abs(responses), 0, precisions)).min() < 0.9:
        _log.warning(
            "the channels' phases wander during calibration; bearings need receivers that share "
            "one clock, and a known source that stands still"
        )
    return Calibration(gains, float(1 / precisions.sum()))
