"""Step a receiver across a band, and measure each station where it is nearest the centre."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass

from dsp.radar.tuning import FM_RATE_HZ, is_fm, is_narrow
from dsp.reference.dab.mode import BAND_III_CHANNELS_HZ
from hardware.rtl.chip import DEFAULT_RATE_HZ
from pipeline.console.progress import with_progress
from pipeline.inspection.excerpts import FirstSeconds
from pipeline.live import open_live
from pipeline.settings.config import Config
from pipeline.settings.devices import ReceiverSettings
from pipeline.settings.shared import TuningSettings
from pipeline.survey.measuring import Illuminator, measure_band
from recordings.source import Source, StreamInfo
from recordings.stations import megahertz

logger = logging.getLogger(__name__)

FM_BAND_HZ = 87.5e6, 108e6

_LISTEN_S = 4.0  # as `inspect` does: long enough to lock, and to hear a pause
_STEP_SHARE = 0.7  # of the rate; beyond it a receiver's own filter sets in
_RASTER_HZ = 100e3  # centres lie halfway between its channels, so that no carrier is at one
_MOST_TUNINGS = 200


@dataclass(frozen=True, slots=True)
class Sweep:
    """The stations found from `band_hz`'s first frequency to its second, and the receiver."""

    illuminators: list[Illuminator]
    band_hz: tuple[float, float]
    info: StreamInfo


def sweep_band(config: Config, band_hz: tuple[float, float]) -> Sweep:
    """Tune to each part of a band in turn. Ctrl-C ends it with what has been found."""
    rate_hz = config[TuningSettings].rate_hz or DEFAULT_RATE_HZ
    if "heimdall" not in (config[ReceiverSettings].device or "").lower():  # which sets its own
        config = config.replacing(TuningSettings, rate_hz=rate_hz)
    tunings = list(_tunings(band_hz, rate_hz))
    source, whole = listen(config.replacing(TuningSettings, frequency_hz=tunings[0][0]))
    if abs(source.info.rate_hz / rate_hz - 1) > 0.01:
        tunings = list(_tunings(band_hz, source.info.rate_hz))
    found: list[Illuminator] = []
    reached_hz = band_hz[0]
    try:
        for centre_hz, low_hz, high_hz in with_progress(tunings, "Surveying", len(tunings)):
            if reached_hz > band_hz[0] or abs((source.info.frequency_hz or 0) - centre_hz) > 1:
                source, whole = listen(config.replacing(TuningSettings, frequency_hz=centre_hz))
            if not whole:
                raise KeyboardInterrupt
            found += measure_band(source, config, (low_hz, high_hz))
            reached_hz = min(high_hz, band_hz[1])
    except (KeyboardInterrupt, OSError, ValueError) as error:
        if not found:
            raise
        why = f": {error}" if str(error) else ""
        logger.warning(f"the survey stopped at {megahertz(reached_hz)}{why}")
    return Sweep(found, (band_hz[0], reached_hz), source.info)


def listen(config: Config) -> tuple[Source, bool]:
    """A few seconds of the receiver, and whether they were not cut short by a signal."""
    seconds = config[ReceiverSettings].seconds or _LISTEN_S
    with open_live(config.replacing(ReceiverSettings, seconds=seconds)) as live:
        return FirstSeconds(live, seconds).fill(), not live.interrupted


def _tunings(band_hz: tuple[float, float], rate_hz: float) -> Iterator[tuple[float, float, float]]:
    """Each centre, and the span of carriers that it answers for."""
    low_hz, high_hz = band_hz
    if channels_hz := [f for f in BAND_III_CHANNELS_HZ if low_hz <= f <= high_hz]:
        if is_fm(low_hz):
            raise ValueError("--band spans both FM and DAB, which cannot be compared; survey each")
        yield from ((f, f, next((g for g in channels_hz if g > f), high_hz)) for f in channels_hz)
        return
    if is_narrow(rate_hz) and is_fm(low_hz):
        raise ValueError(
            f"stepping over FM stations needs a --rate of {2 * FM_RATE_HZ / 1e3:g}k or more, "
            f"such as 2.048M, got {rate_hz:g}; or give --frequency to try one station"
        )
    half_hz = max(_STEP_SHARE * rate_hz / 2 // _RASTER_HZ, 1) * _RASTER_HZ
    first_hz = (low_hz // _RASTER_HZ - 0.5) * _RASTER_HZ
    count = math.floor((high_hz - first_hz) / (2 * half_hz)) + 1
    if count > _MOST_TUNINGS:
        raise ValueError(f"--band needs {count} tunings; narrow it to {_MOST_TUNINGS} or fewer")
    for centre_hz in (first_hz + (2 * n + 1) * half_hz for n in range(count)):
        yield centre_hz, max(centre_hz - half_hz, low_hz), min(centre_hz + half_hz, high_hz + 1)
