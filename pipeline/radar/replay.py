"""Stage 1: cut a source into aligned intervals at the station's band, without DC."""

import logging
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from dsp.channeliser import find_station
from pipeline.radar.band import Band, SampleWindow, read
from pipeline.radar.stage import Interval, Stage
from pipeline.settings.radar import ReplaySettings
from recordings.radar_tables import Status
from recordings.stage_file import Header, Table
from recordings.text import format_utc

logger = logging.getLogger(__name__)

FM_BAND_HZ = (64e6, 109e6)
FM_RATE_HZ = 240e3
MAX_INTERVAL_BYTES = 2 << 30


def is_narrow(rate_hz: float) -> bool:
    """Whether a rate holds one FM station, and not a digital multiplex."""
    return rate_hz < 2 * FM_RATE_HZ


def replay_header(
    window: SampleWindow, given: Mapping[str, Any], origin: Mapping[str, Any]
) -> Header:
    """Settle the band and the intervals for a source. `origin` says how to open it again."""
    info, settings = window.info, ReplaySettings.pick(given)
    if info.n_channels < 2:
        raise ValueError(
            f"{info.description} has one channel, and passive radar needs a second channel: a "
            "reference and a surveillance channel recorded together; give one file for each, "
            "reference first, or a two-channel recording"
        )
    if settings.reference >= info.n_channels:
        raise ValueError(
            f"--reference {settings.reference} is not a channel of {info.description}; "
            f"choose 0 to {info.n_channels - 1}"
        )
    if not info.frequency_hz:
        raise ValueError(
            f"{info.description} does not state its centre frequency, which ties Doppler to "
            "speed; add it, such as --frequency 98.8M"
        )
    shift_hz, decimation = _choose_band(window, settings, info.frequency_hz)
    rate_hz = info.rate_hz / decimation
    n_samples = max(round((settings.cpi_s or (1.0 if is_narrow(rate_hz) else 0.5)) * rate_hz), 1)
    if info.n_samples is not None and info.n_samples < n_samples * decimation:
        raise ValueError(
            f"{info.description} lasts {info.n_samples / info.rate_hz:.3g} s, less than one "
            f"interval of {n_samples / rate_hz:g} s; record for longer, or lower --cpi"
        )
    step = max(round(n_samples * (1 - settings.overlap)), 1)
    meta = {
        "description": info.description,
        "recording": dict(origin),
        "start_utc": info.start_utc and format_utc(info.start_utc.timestamp()),
        "site": info.site and list(info.site),
        "sample_type": info.sample_type,
        "source_rate_hz": info.rate_hz,
        "duration_s": info.n_samples and info.n_samples / info.rate_hz,
        "n_surveillance": info.n_channels - 1,
        "frequency_hz": info.frequency_hz + shift_hz,
        "shift_hz": shift_hz,
        "decimation": decimation,
        "rate_hz": rate_hz,
        "cpi_s": n_samples / rate_hz,
        "step_s": step / rate_hz,
    }
    return Header(stage="iq", source=info.identity, settings=settings.by_key(), meta=meta)


def _choose_band(
    window: SampleWindow, settings: ReplaySettings, frequency_hz: float
) -> tuple[float, int]:
    rate_hz, shift_hz = window.info.rate_hz, settings.shift_hz
    if shift_hz is not None and (abs(shift_hz) >= rate_hz / 2 or frequency_hz + shift_hz <= 0):
        raise ValueError(
            f"--shift {shift_hz:g} is outside the recorded band; keep it within ±{rate_hz / 2:g} Hz"
        )
    wide_fm = FM_BAND_HZ[0] < frequency_hz < FM_BAND_HZ[1] and not is_narrow(rate_hz)
    fm_decimation = min(int(rate_hz / FM_RATE_HZ + 1e-6), 1000)
    if not wide_fm or settings.decimation == 1:
        return shift_hz or 0.0, settings.decimation or 1
    if shift_hz is not None:
        return shift_hz, settings.decimation or fm_decimation
    count = min(int(0.25 * rate_hz), 1 << 20)
    opening = read(window, Band(window.info.sample_type), settings.reference, 0, count)
    station_hz = find_station(opening, rate_hz)
    if station_hz is None:
        return 0.0, settings.decimation or 1
    shift_hz, decimation = round(station_hz, -4) + 0.0, settings.decimation or fm_decimation
    logger.info(
        "Using the FM station at %.2f MHz, at %.0f kS/s. --shift and --decimate choose otherwise.",
        (frequency_hz + shift_hz) / 1e6,
        rate_hz / decimation / 1e3,
    )
    return shift_hz, decimation


class Replay(Stage):
    """Converts the raw blocks that a `Cutter` has picked."""

    name = "iq"
    needs = ()

    def __init__(self, header: Header) -> None:
        self.header, meta = header, header.meta
        self.settings = ReplaySettings.pick(header.settings)
        self.rate_hz: float = meta["rate_hz"]
        self.n_samples = round(meta["cpi_s"] * self.rate_hz)
        self.step = round(meta["step_s"] * self.rate_hz)
        self.max_offset = math.ceil(self.settings.max_offset_s * self.rate_hz)
        others = [c for c in range(meta["n_surveillance"] + 1) if c != self.settings.reference]
        self.channels = [self.settings.reference, *others]
        shift = meta["shift_hz"] / meta["source_rate_hz"]
        self.band = Band(meta["sample_type"], shift, meta["decimation"])
        self.tables = {
            "samples": Table("c8", (len(self.channels), self.n_samples), "full scale"),
            "delays": Table("f8", (len(others),), "samples by which the direct path is still late"),
        }

    def check_size(self, map_bytes: float = 0) -> None:
        """Refuse an interval whose samples, raw and converted, and map would not fit in memory."""
        needed = map_bytes + 8 * len(self.channels) * self.n_samples * (1 + self.band.factor)
        limit = min(MAX_INTERVAL_BYTES, _physical_memory() // 4)
        if needed > limit:
            raise ValueError(
                f"the map is too large: one interval would need {needed / 2**30:.3g} GiB of "
                f"memory, and the limit is {limit / 2**30:.3g}; "
                "lower --cpi, --max-range-km or --max-doppler"
            )

    def count(self) -> int | None:
        """About how many intervals the source holds, if it has an end."""
        duration_s = self.header.meta["duration_s"]
        return (
            duration_s and int((duration_s * self.rate_hz + 0.5 - self.n_samples) // self.step) + 1
        )

    def __call__(self, interval: Interval) -> None:
        (blocks, starts), interval.raw = interval.raw, None
        by_channel = dict(zip(self.channels, starts, strict=True))
        samples, finite = self.band.without_dc(blocks, by_channel, self.n_samples)
        if not finite.all():
            interval.row["status"] = Status.INVALID
            if self.settings.skip_invalid:
                return
            raise ValueError(
                f"channel {self.channels[finite.argmin()]} of "
                f"{self.header.meta['description']} has NaN or infinite samples near "
                f"{interval.row['time_s'][0]:g} s; check --format, or add --skip-invalid to pass "
                "over such intervals"
            )
        with np.errstate(over="ignore", invalid="ignore"):
            length = min(self.n_samples, 512)
            places = np.linspace(0, self.n_samples - length, 16).astype(int)
            some = samples.stretches(places, length).reshape(len(starts), -1).astype(complex)
            levels_db = 10 * np.log10(some.var(axis=1) + 1e-30)
        interval.row["reference_dbfs"], interval.row["surveillance_dbfs"] = levels_db[:2]
        # Floats may have any scale, but their correlations must fit single precision.
        if not (levels_db[0] > -170 and levels_db[1:].max() > -170 and levels_db.max() < 120):
            interval.row["status"] = Status.INVALID
        interval.arrays["samples"] = samples[:, :] if self.kept else samples


def _physical_memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows
        return 4 * MAX_INTERVAL_BYTES
