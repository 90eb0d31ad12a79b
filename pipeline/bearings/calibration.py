"""Each channel's gain and phase, from a source in a known direction."""

import itertools
import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from dsp.direction.channels import Calibration, estimate_gains, normalise
from dsp.direction.geometry import Floats
from dsp.direction.isolation import Signal
from pipeline.bearings.intervals import ArrayInterval, IntervalReader
from pipeline.settings.bearings import CalibrationSettings, DirectionSettings
from pipeline.settings.config import Config
from pipeline.sources.files import open_files
from recordings.source import StreamInfo

_MOST_INTERVALS = 30  # bounds the time spent on a long calibration recording
# Both are empirical. They only decide when to warn.
_MOST_DETUNING = 0.005  # a metre more of one cable then turns its phase by about 4° at 434 MHz
_LEAST_STABILITY = 0.9  # phases that wander by 26° RMS

_log = logging.getLogger(__name__)


def calibrate(
    intervals: Iterator[ArrayInterval],
    reader: IntervalReader,
    info: StreamInfo,
    positions_m: Floats,
    config: Config,
) -> tuple[Calibration | None, Iterator[ArrayInterval]]:
    """The calibration that the settings ask for, and the intervals that it did not use."""
    settings = config[CalibrationSettings]
    if settings.calibration and settings.calibration_s:
        raise ValueError("give either --calibration or --calibration-seconds, not both")
    if settings.calibration:
        name = settings.calibration
        signals, frequency_hz = _from_file(Path(name), info, config)
    elif settings.calibration_s:
        name, signals = f"the first {settings.calibration_s:g} s", []
        frequency_hz = info.frequency_hz or 0.0
        for interval in intervals:
            if interval.end_s > settings.calibration_s + 1e-9:
                if interval.start_s >= settings.calibration_s - 1e-9:
                    intervals = itertools.chain([interval], intervals)
                break
            signals += _known_signals([interval], reader)
    elif settings.calibration_bearing_deg is not None:
        raise ValueError("--calibration-bearing needs --calibration or --calibration-seconds")
    else:
        return None, intervals
    if not signals:
        raise ValueError(
            f"no signal common to all channels was found in {name}; calibrate on a stronger "
            "source, for at least one whole --interval"
        )
    return _solve(signals, frequency_hz, positions_m, settings.calibration_bearing_deg), intervals


def _from_file(path: Path, info: StreamInfo, config: Config) -> tuple[list[Signal], float]:
    with open_files([path], config, default_channels=info.n_channels) as source:
        if source.info.n_channels != info.n_channels:
            raise ValueError(
                f"{path} has {source.info.n_channels} channels, and the input has "
                f"{info.n_channels}; calibrate with a recording of the same array"
            )
        tuned_hz = info.frequency_hz or 0.0
        frequency_hz = source.info.frequency_hz or tuned_hz
        if abs(frequency_hz - tuned_hz) > _MOST_DETUNING * tuned_hz:
            _log.warning(
                f"{path} is at {frequency_hz / 1e6:g} MHz and the input at {tuned_hz / 1e6:g} MHz; "
                "phases change with frequency, so calibrate at the one in use"
            )
        reader = IntervalReader.of(source.info, config[DirectionSettings])
        intervals = itertools.islice(reader.intervals(source), _MOST_INTERVALS)
        return _known_signals(intervals, reader), frequency_hz


def _known_signals(intervals: Iterable[ArrayInterval], reader: IntervalReader) -> list[Signal]:
    """The known source: in the emitter's band, or anywhere, or as a carrier at 0 Hz."""
    signals = []
    for interval in intervals:
        if normalise(interval.samples):
            varying = interval.samples - interval.samples.mean(axis=1, keepdims=True)
            anywhere = replace(reader, band_hz=None)
            signal = reader.isolate(varying) or anywhere.isolate(varying)
            if signal is None and (carrier := anywhere.isolate(interval.samples)):
                # A receiver's own DC offset is rarely far above its noise.
                steady = np.abs(interval.samples.mean(axis=1)) ** 2 > varying.var(axis=1)
                signal = carrier if steady.all() else None
            signals += [signal] if signal else []
    return signals


def _solve(
    signals: list[Signal], frequency_hz: float, positions_m: Floats, bearing_deg: float | None
) -> Calibration:
    bearing_rad = None if bearing_deg is None else math.radians(bearing_deg)
    calibration = estimate_gains(signals, positions_m, frequency_hz, bearing_rad)
    if calibration.stability < _LEAST_STABILITY:
        _log.warning(
            "the channels' phases wander during calibration; bearings need receivers that share "
            "one clock, and a known source that stands still"
        )
    return calibration
