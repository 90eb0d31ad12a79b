"""Set a SoapySDR device's channels, and read back what they took.

Many modules ignore a value that they cannot take, or repeat it back unchecked, so each is checked
against the stated range first and read back afterwards.
"""

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from hardware.radio import Tuning, per_channel
from hardware.soapy.device import Device
from hardware.soapy.library import Kwargs

_log = logging.getLogger(__name__)

DEFAULT_RATE_HZ = 2e6  # the one rate that an RSPduo's two tuners and a HackRF both do well
_DEFAULT_GAIN_DB = 30.0  # as for dongles
_RATE_ROUNDING = 1e-4  # a rate further than this from the one asked for is worth a warning
_TUNING_ERROR = 0.01  # of the rate: further off than this, a channel has not tuned
_SAME_CLOCK = 1e-6  # channels further apart than this were set differently, not just rounded
_BIAS_TEE_KEYS = ("biasT_ctrl", "bias_tx", "biastee")  # SDRplay; HackRF; RTL-SDR and Airspy


@dataclass(frozen=True, kw_only=True, slots=True)
class TunedBand:
    """What the channels really gave. A gain of None is automatic."""

    rate_hz: float
    frequency_hz: float
    gains_db: list[float | None]


def tune(channels: list[tuple[Device, int]], tuning: Tuning, frequency_hz: float) -> TunedBand:
    """Set each channel, which is given as its device and its number there."""
    n_channels = len(channels)
    gains = per_channel(tuning.gain or (None,), n_channels, "--gain")
    corrections = per_channel(tuning.ppm or (0,), n_channels, "--ppm")
    antennas = per_channel(tuning.antenna or ("",), n_channels, "--antenna")
    for (device, number), antenna, ppm in zip(channels, antennas, corrections, strict=True):
        if antenna:
            _set_antenna(device, number, antenna)
        if ppm:
            _set_correction(device, number, ppm)
    rate_hz = _set_rate(channels, tuning.rate_hz)
    tuned_hz = _set_frequency(channels, frequency_hz, rate_hz)
    return TunedBand(rate_hz=rate_hz, frequency_hz=tuned_hz, gains_db=_set_gains(channels, gains))


def change_gains(
    channels: list[tuple[Device, int]], gain: Sequence[float | str]
) -> list[float | None]:
    """Set the gains of channels that may be streaming. A refusal puts the old ones back."""
    gains = per_channel(gain, len(channels), "--gain")
    before = [_gain_db(*channel) for channel in channels]
    try:
        return _set_gains(channels, gains)
    except ValueError:
        _set_gains(channels, ["auto" if gain_db is None else gain_db for gain_db in before])
        raise


def check_span(device: Device, number: int, asked_hz: float) -> None:
    """Refuse a frequency outside a channel's stated range."""
    low_hz, high_hz = device.span(number, "getFrequencyRange")
    if not low_hz <= asked_hz <= high_hz:
        raise _untunable(device, number, asked_hz)


def _set_gains(
    channels: list[tuple[Device, int]], gains: Sequence[float | str | None]
) -> list[float | None]:
    taken = [_set_gain(*channel, gain) for channel, gain in zip(channels, gains, strict=True)]
    for (device, number), gain_db in zip(channels, taken, strict=True):
        if _gain_db(device, number) != gain_db:  # a later channel's has replaced it
            raise ValueError(f"{device.name} has one gain for all its channels; give one --gain")
    return taken


def switch_bias_tee(device: Device, on: bool, undo: ExitStack) -> None:
    """Switch a device's bias tee. One that is switched on is switched off by `undo`."""
    key = next((key for key in _BIAS_TEE_KEYS if device.setting(key) in ("true", "false")), None)
    if key is None:
        if on:
            raise ValueError(f"{device.name} has no bias tee that is known; leave out --bias-tee")
        return
    if on:
        undo.callback(
            device.library.SoapySDRDevice_writeSetting, device.handle, key.encode(), b"false"
        )
    device.call("writeSetting", key.encode(), b"true" if on else b"false")


def _set_antenna(device: Device, number: int, antenna: str) -> None:
    known = device.names(number, "listAntennas")
    name = next((name for name in known if name.lower() == antenna.lower()), None)
    if name is None:
        remedy = f"choose from {', '.join(known)}" if known else "leave out --antenna"
        raise ValueError(f"{device.name} has no antenna {antenna} on channel {number}; {remedy}")
    device.on(number, "setAntenna", name.encode())


def _set_correction(device: Device, number: int, ppm: int) -> None:
    if not device.on(number, "hasFrequencyCorrection"):
        raise ValueError(f"{device.name} cannot correct its clock; leave out --ppm")
    device.on(number, "setFrequencyCorrection", ppm)


def _set_rate(channels: list[tuple[Device, int]], asked_hz: float | None) -> float:
    wanted_hz = asked_hz or DEFAULT_RATE_HZ
    for device, number in channels:
        low_hz, high_hz = device.span(number, "getSampleRateRange")
        device.on(number, "setSampleRate", min(max(wanted_hz, low_hz), high_hz))
    rate_hz = _agreed(channels, "getSampleRate", "--rate")
    if asked_hz and abs(rate_hz / asked_hz - 1) > _RATE_ROUNDING:
        _log.warning(
            f"{channels[0][0].name} cannot sample at {asked_hz:.10g} S/s, and gives {rate_hz:.10g}"
        )
    return rate_hz


def _set_frequency(channels: list[tuple[Device, int]], asked_hz: float, rate_hz: float) -> float:
    for device, number in channels:
        check_span(device, number, asked_hz)
        device.on(number, "setFrequency", asked_hz, Kwargs.of({}))
        if not abs(device.on(number, "getFrequency") - asked_hz) <= _TUNING_ERROR * rate_hz:
            raise _untunable(device, number, asked_hz)
    return _agreed(channels, "getFrequency", "--frequency")


def _untunable(device: Device, number: int, asked_hz: float) -> ValueError:
    low_hz, high_hz = device.span(number, "getFrequencyRange")
    return ValueError(
        f"{device.name} cannot tune to {asked_hz / 1e6:g} MHz; give a --frequency that it "
        f"covers, within {low_hz / 1e6:g} to {high_hz / 1e6:g} MHz"
    )


def _agreed(channels: list[tuple[Device, int]], getter: str, flag: str) -> float:
    values: list[float] = [device.on(number, getter) for device, number in channels]
    if not all(abs(value - values[0]) < _SAME_CLOCK * values[0] for value in values):
        raise ValueError(
            f"the channels took {', '.join(f'{value:.10g}' for value in values)} Hz; "
            f"give a {flag} that every one can take"
        )
    return values[0]


def _set_gain(device: Device, number: int, gain: float | str | None) -> float | None:
    automatic = isinstance(gain, str)
    if device.on(number, "hasGainMode"):  # an SDRplay starts automatic
        device.on(number, "setGainMode", automatic)
    elif automatic:
        raise ValueError(f"{device.name} has no automatic gain; give --gain in dB")
    if not isinstance(gain, str):
        span = device.on(number, "getGainRange")
        if gain is None:
            gain = min(max(_DEFAULT_GAIN_DB, span.minimum), span.maximum)
        if not span.minimum <= gain <= span.maximum:
            raise ValueError(
                f"{device.name} has no gain of {gain:g} dB; "
                f"give a --gain from {span.minimum:g} to {span.maximum:g}"
            )
        device.on(number, "setGain", _upright(device, number, gain))
    for stage, value in device.request.stage_gains.items():
        _set_stage(device, number, stage, value)
    return _gain_db(device, number)


def _set_stage(device: Device, number: int, stage: str, value: float) -> None:
    known = device.names(number, "listGains")
    if stage not in known:
        raise ValueError(f"{device.name} has no gain stage {stage}; it has {', '.join(known)}")
    span = device.on(number, "getGainElementRange", stage.encode())
    if not span.minimum <= value <= span.maximum:
        raise ValueError(
            f"{device.name} cannot take gain_{stage}={value:g}; "
            f"give from {span.minimum:g} to {span.maximum:g}"
        )
    device.on(number, "setGainElement", stage.encode(), value)


def _gain_db(device: Device, number: int) -> float | None:
    if device.on(number, "hasGainMode") and device.on(number, "getGainMode"):
        return None
    return _upright(device, number, device.on(number, "getGain"))


def _upright(device: Device, number: int, gain: float) -> float:
    """Turn the scale over, either way, where every stage is a gain reduction, as an SDRplay's."""
    stages = device.names(number, "listGains")
    if not stages or not all(stage.endswith("GR") for stage in stages):
        return gain
    span = device.on(number, "getGainRange")
    return float(span.minimum + span.maximum - gain)
