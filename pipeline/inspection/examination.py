"""The order of the checks. A fault that explains later symptoms keeps them from being reported."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from dsp.health import Spectrum
from dsp.health.spectrum import MIN_SAMPLES
from pipeline.console.wording import count
from pipeline.inspection import coherence, converter, illuminator
from pipeline.inspection.excerpts import FirstSeconds, Span, choose_spans, survey_samples
from pipeline.inspection.floor import describe_floor, find_blindness, with_blindness
from pipeline.inspection.station import RadarTrial, Station
from pipeline.inspection.tally import BLIND_FLOOR_DB
from pipeline.inspection.troubles import describe_troubles
from pipeline.radar.layout import SourceLayout, check_reference
from pipeline.radar.origin import reopen
from pipeline.settings.config import Config, ConfigLike
from pipeline.settings.files import FileSettings
from pipeline.settings.radar import ReplaySettings
from pipeline.settings.stages import settings_before
from recordings.findings import Finding
from recordings.radar_facts import Origin
from recordings.source import Source, StreamInfo
from recordings.stage_file import Header
from recordings.stages import TRACK_STAGE
from recordings.text import format_utc

_LEAST_SECONDS = 1.0


@dataclass(slots=True)
class Examination:
    """What a source is, as lines of text by heading, and what is wrong with it."""

    facts: dict[str, str]
    findings: list[Finding] = field(default_factory=list)

    def add(self, *findings: Finding | None) -> None:
        self.findings += [finding for finding in findings if finding]


def find_faults(header: Header, unfiled: Source | None = None) -> list[Finding] | None:
    """What `commensal inspect` would find in a run's source; None if that is no longer at hand.

    `unfiled` stands in for a source that is in no file.
    """
    if origin := Origin.of(header):
        with suppress(OSError, ValueError), unfiled or reopen(SourceLayout.of(header)) as source:
            return diagnose(source, origin.settings | header.settings)
    return None


def diagnose(source: Source, given: ConfigLike) -> list[Finding]:
    """The faults of a source, under the radar settings in `given`; empty if it is healthy."""
    return examine(source, given).findings


def examine(source: Source, given: ConfigLike) -> Examination:
    """Measure a bounded amount of a source. Of a live one, the first few seconds are read."""
    if source.info.n_samples is None:
        source = FirstSeconds(source).fill()
    config = Config.parse(given, [FileSettings, *settings_before(TRACK_STAGE)])
    info, settings = source.info, config[ReplaySettings]
    check_reference(info, settings)
    result, spans = Examination(_identity(info)), choose_spans(info)
    result.add(*_extent_faults(info, settings))
    usable = _check_numbers(result, source, spans, config[FileSettings])
    if info.rate_hz < illuminator.LEAST_WIDTH_HZ:
        result.add(illuminator.too_narrow(info.rate_hz, info.rate_hz))
    elif usable and (info.n_samples or 0) >= 2 * MIN_SAMPLES:
        station = Station(source, config)
        if station.n_samples >= 2 * MIN_SAMPLES:
            _check_signals(result, station, spans, usable, settings.offset)
    return result


def _identity(info: StreamInfo) -> dict[str, str]:
    frequency_hz = info.frequency_hz
    facts = {
        "Source": info.description,
        "Samples": f"{count(info.n_channels, 'channel')} of {info.sample_type} "
        f"at {info.rate_hz:.10g} samples/s",
        "Length": f"{(info.n_samples or 0) / info.rate_hz:.6g} s ({info.n_samples} samples)",
        "Frequency": f"{frequency_hz / 1e6:.10g} MHz"
        if frequency_hz
        else "not stated; the radar needs --frequency",
    }
    if info.start_utc:
        facts["Start"] = format_utc(info.start_utc.timestamp())
    if info.site:
        facts["Site"] = "latitude {:.6g}, longitude {:.6g}, height {:g} m".format(*info.site)
    return facts


def _extent_faults(info: StreamInfo, settings: ReplaySettings) -> list[Finding]:
    seconds = (info.n_samples or 0) / info.rate_hz
    if info.n_channels < 2:
        seen = "There is one channel, and passive radar needs a second channel."
        remedy = (
            "Give one file for each, reference first, or add --channels 2 if a raw file holds both."
        )
        return [Finding("one_channel", seen, remedy)]
    if seconds < (2 * settings.cpi_s if settings.cpi_s else _LEAST_SECONDS):
        seen = f"The recording lasts only {seconds:.3g} s, and a track needs several intervals."
        return [Finding("too_short", seen, "Record for 30 s or more, and check --rate.")]
    return []


def _check_numbers(
    result: Examination, source: Source, spans: Sequence[Span], files: FileSettings
) -> dict[int, bool]:
    """Check the raw values. Returns the live channels, and whether each is undistorted."""
    info, survey = source.info, survey_samples(source, spans)
    if len(spans) > 1:
        seconds = survey.n_read / info.rate_hz
        result.facts["Examined"] = f"{seconds:.3g} s, at {len(spans)} places from start to end"
    if survey.n_gaps:
        result.facts["Gaps"] = f"{survey.n_gaps}, of {survey.n_lost} samples in all"
    if not survey.excerpts:
        return {}
    raw = survey.joined()
    if mistaken := converter.wrong_type(raw, info, files.format):
        result.findings = [mistaken]
        return {}
    levels = converter.channel_levels(raw)
    dbfs = [converter.level_dbfs(level, info.sample_type) for level in levels]
    shown = [f"{value:.1f}" if math.isfinite(value) else "silent" for value in dbfs]
    result.facts["Levels"] = f"{', '.join(shown)} dB of full scale"
    dead = converter.still_channels(survey, info)
    unfit = {*dead, *converter.riddled_channels(raw)}
    alive = {c: level for c, level in enumerate(levels) if c not in unfit and level.rms}
    distorted = converter.level_faults(alive)
    twins = converter.duplicates(raw, list(alive))
    result.add(*dead.values(), *distorted.values(), twins, *converter.stream_faults(survey, info))
    return {} if twins else {channel: channel not in distorted for channel in alive}


def _check_signals(
    result: Examination,
    station: Station,
    spans: Sequence[Span],
    usable: Mapping[int, bool],
    told_offset: float | None,
) -> None:
    reference = station.layout.settings.reference
    if reference not in usable:
        return
    spectra = illuminator.typical_spectra(station, spans)
    others = [channel for channel in usable if channel != reference]
    reach_s = station.layout.settings.max_offset_s
    links = {c: coherence.find_link(station, spans, c, reach_s) for c in others}
    linked = {channel: link for channel, link in links.items() if link}
    if not (linked or spectra[reference].has_signal):
        heard = any(spectra[channel].has_signal for channel in others)
        silence = illuminator.no_illuminator(station.source.info, station.shift_hz)
        result.add(coherence.noise_only(reference) if heard else silence)
        return
    result.facts["Signal"] = illuminator.describe(station, spectra[reference])
    result.add(*illuminator.signal_faults(station, spectra[reference]))
    result.add(illuminator.wrong_rate(station, spans, reference))
    clocks = [coherence.separate_clocks(station, c, link) for c, link in linked.items()]
    result.add(*clocks)
    # The radar's own stages have the last word on a channel that showed no link.
    missing = [channel for channel in others if channel not in linked]
    complete = others and len(usable) == station.source.info.n_channels and not any(clocks)
    trial = station.try_radar(spans) if complete else None
    if trial and missing and not trial.shows_coherence(len(spectra)):
        trial = None
    comparable = {c: spectra[c] for c in (reference, *linked) if usable[c]}
    if reference in comparable and len(comparable) > 1:
        _note_swap(result, illuminator.swapped(comparable, reference), trial)
    if trial:
        _report_radar(result, station, trial, spectra, told_offset)
    else:
        _explain_missing(result, station, spans, {c: spectra[c] for c in missing})


def _note_swap(result: Examination, swap: Finding | None, trial: RadarTrial | None) -> None:
    """A poor reference looks like a swap. It is no fault if most of the maps show echoes."""
    sees = trial and 2 * trial.n_with_echoes > trial.site.n_cancelled
    if swap and trial and sees and trial.site.floor_db.median <= BLIND_FLOOR_DB:
        result.facts["Channels"] = illuminator.POOR_REFERENCE
    else:
        result.add(swap)


def _report_radar(
    result: Examination,
    station: Station,
    trial: RadarTrial,
    spectra: Sequence[Spectrum],
    told_offset: float | None,
) -> None:
    """Say what the radar's own stages met and mended, and whether their maps are blind."""
    site, off = trial.site, station.remedies_off
    result.facts["Alignment"] = coherence.describe_alignment(trial, station.source.info.rate_hz)
    result.add(*coherence.alignment_faults(station, trial, told_offset))
    blindness = find_blindness(site, off)
    if (reached_db := trial.cancellation_db) is not None:
        result.facts["Cancellation"] = f"{max(reached_db, 0):.1f} dB"
        explained = {"clipping", "low_gain", "swapped_channels", "not_coherent"}
        if not (off.cancellation or explained & {finding.code for finding in result.findings}):
            watching = [spectra[channel] for channel in station.layout.channels[1:]]
            reached_db += site.echoes_won_db.median if len(site.echoes_won_db) else 0
            poor = None if blindness else coherence.poor_cancellation(reached_db, watching)
            result.add(coherence.far_clutter(min(trial.still_echoes_m)) or poor)
    result.facts |= describe_troubles(site) | describe_floor(site, off)
    result.findings = with_blindness(result.findings, blindness)


def _explain_missing(
    result: Examination, station: Station, spans: Sequence[Span], missing: Mapping[int, Spectrum]
) -> None:
    """Say why channels share nothing with the reference."""
    strangers = []
    for channel, spectrum in missing.items():
        if not spectrum.has_signal:
            result.add(coherence.noise_only(channel))
        elif link := coherence.find_link(station, spans, channel, coherence.FARTHEST_OFFSET_S):
            result.add(coherence.far_offset(channel, link))
            result.add(coherence.separate_clocks(station, channel, link))
        else:
            strangers.append(channel)
    if strangers:
        result.add(coherence.unrelated(strangers))
