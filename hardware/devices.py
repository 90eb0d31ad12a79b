"""From a device's name to its driver."""

from dataclasses import replace
from datetime import UTC, datetime

from hardware.pacing import Paced
from hardware.radio import Radio, Tuning, live_identity


def open_device(device: str, tuning: Tuning, *, seconds: float | None = None) -> Radio:
    """Open a receiver and start it."""
    if device.lower() == "sim":
        return _open_simulated(tuning, seconds)
    raise ValueError(f"there is no device named {device}; give sim")


def _open_simulated(tuning: Tuning, seconds: float | None) -> Radio:
    from hardware.simulated import default_source

    source = default_source(seconds, rate_hz=tuning.rate_hz, frequency_hz=tuning.frequency_hz)
    start_utc = source.info.start_utc or datetime.now(UTC)
    info = replace(source.info, identity=live_identity(), n_samples=None, start_utc=start_utc)
    return Paced(source, info)
