"""How a source is cut: which band, which channels, and where its intervals lie."""

import functools
import logging
import math
from dataclasses import replace
from typing import Any

from dsp.channel_pair import Reader
from dsp.radar.plan import IntervalShape
from dsp.radar.tuning import SENSITIVE_OVERLAP, choose_band, default_cpi_s, is_narrow
from pipeline.console.errors import in_flags
from pipeline.radar.window import SampleWindow, band_of
from pipeline.settings.radar import ReplaySettings
from recordings.radar_facts import Origin, ReplayFacts
from recordings.source import StreamInfo
from recordings.stage_file import Header
from recordings.text import format_utc

logger = logging.getLogger(__name__)


class SourceLayout:
    """A source's intervals, in samples at the station's rate.

    Attributes
    ----------
    channels
        The source's channels, the reference first.
    step, max_offset
        From one interval to the next, and how far to search for an offset either way.
    """

    def __init__(self, source: str, settings: ReplaySettings, facts: ReplayFacts) -> None:
        self.source, self.settings, self.facts = source, settings, facts
        self.shape = IntervalShape(
            rate_hz=facts.rate_hz,
            n_samples=round(facts.cpi_s * facts.rate_hz),
            n_surveillance=facts.n_surveillance,
            frequency_hz=facts.frequency_hz,
            decimation=facts.decimation,
        )
        self.step = round(facts.step_s * facts.rate_hz)
        self.max_offset = math.ceil(settings.max_offset_s * facts.rate_hz)
        others = [c for c in range(facts.n_surveillance + 1) if c != settings.reference]
        self.channels = [settings.reference, *others]
        shift = facts.shift_hz / facts.source_rate_hz
        self.band = band_of(facts.sample_type, shift, facts.decimation)

    @classmethod
    def of(cls, header: Header) -> "SourceLayout":
        """The layout with which any radar stage's file was made."""
        return cls(header.source, ReplaySettings.pick(header.settings), ReplayFacts.of(header))

    @property
    def header(self) -> Header:
        """The header of ``iq.h5``, from which every later stage's derives."""
        settings, meta = self.settings.stored(), self.facts.as_meta()
        return Header(stage="iq", source=self.source, settings=settings, meta=meta)

    @property
    def may_rezero(self) -> bool:
        """Whether a network's range zero is its earliest path. FM is too narrow to show that."""
        return self.settings.offset is None and not is_narrow(self.facts.rate_hz)

    def start_of(self, number: int) -> int:
        """Where an interval starts, unless it must slide to where every channel has samples."""
        return self.facts.first_sample + number * self.step

    def count(self) -> int | None:
        """About how many intervals the source holds, if it has an end."""
        if self.facts.duration_s is None:
            return None
        length = self.facts.duration_s * self.facts.rate_hz + 0.5 - self.facts.first_sample
        return int((length - self.shape.n_samples) // self.step) + 1

    def readers(self, window: SampleWindow) -> list[Reader]:
        """Random access to each of `channels`."""
        return [functools.partial(window.read, self.band, channel) for channel in self.channels]

    def moved(self, first: int, n_samples: int, slip: tuple[float, float] | None) -> "SourceLayout":
        """The same with intervals of `n_samples` from sample `first`, after an opening `slip`."""
        cpi_s, step_s = _timing(n_samples, self.facts.rate_hz, self.settings.overlap)
        return self.knowing(first_sample=first, cpi_s=cpi_s, step_s=step_s, opening_slip=slip)

    def knowing(self, **facts: Any) -> "SourceLayout":
        """The same with some other `ReplayFacts`."""
        return SourceLayout(self.source, self.settings, replace(self.facts, **facts))


def plan_layout(
    window: SampleWindow, settings: ReplaySettings, origin: Origin, *, overlap_stated: bool = False
) -> SourceLayout:
    """Settle the band and the intervals for a source. `origin` says how to open it again.

    Sensitive intervals overlap, unless an overlap of 0 was asked for and is not just the default.
    """
    if settings.sensitive and not (settings.overlap or overlap_stated):
        settings = replace(settings, overlap=SENSITIVE_OVERLAP)
    info = window.info
    frequency_hz = carrier_hz(info, settings)
    opening = functools.partial(window.read, band_of(info.sample_type), settings.reference, 0)
    with in_flags():
        band = choose_band(
            opening,
            info.rate_hz,
            frequency_hz,
            shift_hz=settings.shift_hz,
            decimation=settings.decimation,
        )
    rate_hz = info.rate_hz / band.decimation
    if band.found:
        logger.info(
            "Using the FM station at %.2f MHz, at %.0f kS/s. "
            "--shift and --decimate choose otherwise.",
            (frequency_hz + band.shift_hz) / 1e6,
            rate_hz / 1e3,
        )
    wanted_s = settings.cpi_s or default_cpi_s(rate_hz, sensitive=settings.sensitive)
    n_samples = max(round(wanted_s * rate_hz), 1)
    cpi_s, step_s = _timing(n_samples, rate_hz, settings.overlap)
    facts = ReplayFacts(
        description=info.description,
        recording=origin,
        start_utc=format_utc(info.start_utc.timestamp()) if info.start_utc else None,
        site=info.site,
        sample_type=info.sample_type,
        source_rate_hz=info.rate_hz,
        duration_s=None if info.n_samples is None else info.n_samples / info.rate_hz,
        n_surveillance=info.n_channels - 1,
        frequency_hz=frequency_hz + band.shift_hz,
        shift_hz=band.shift_hz,
        decimation=band.decimation,
        rate_hz=rate_hz,
        cpi_s=cpi_s,
        step_s=step_s,
    )
    return SourceLayout(info.identity, settings, facts)


def check_reference(info: StreamInfo, settings: ReplaySettings) -> None:
    """Refuse a reference channel that the source lacks."""
    if settings.reference >= info.n_channels:
        raise ValueError(
            f"--reference {settings.reference} is not a channel of {info.description}; "
            f"choose 0 to {info.n_channels - 1}"
        )


def carrier_hz(info: StreamInfo, settings: ReplaySettings) -> float:
    """The source's centre frequency, once it has shown that it can serve a radar."""
    if info.n_channels < 2:
        raise ValueError(
            f"{info.description} has one channel, and passive radar needs a second channel: a "
            "reference and a surveillance channel recorded together; give one file for each, "
            "reference first, or a two-channel recording"
        )
    check_reference(info, settings)
    if not info.frequency_hz:
        raise ValueError(
            f"{info.description} does not state its centre frequency, which ties Doppler to "
            "speed; add it, such as --frequency 98.8M"
        )
    return info.frequency_hz


def _timing(n_samples: int, rate_hz: float, overlap: float) -> tuple[float, float]:
    return n_samples / rate_hz, max(round(n_samples * (1 - overlap)), 1) / rate_hz
