"""Find the stations in one tuning, and try the radar's own stages on each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dsp.channeliser import FM_CHANNEL_HZ, find_stations
from dsp.health import Spectrum
from dsp.health.bandwidth import measure_bandwidth
from dsp.health.comparison import STEADY_ENVELOPE
from dsp.health.spectrum import MIN_SAMPLES
from dsp.radar.tuning import default_cpi_s, is_fm, is_narrow, survey_samples
from pipeline.inspection.excerpts import Span, choose_spans
from pipeline.inspection.floor import find_blindness, floor_limit
from pipeline.inspection.illuminator import typical_spectra
from pipeline.inspection.station import RadarTrial, Station
from pipeline.inspection.tally import BLIND_FLOOR_DB, QUIET_FLOOR_DB
from pipeline.radar.carriers import on_raster, reach_hz
from pipeline.radar.layout import check_reference
from pipeline.radar.window import SampleWindow, band_of
from pipeline.settings.config import Config
from pipeline.settings.radar import ReplaySettings
from recordings.source import Source

# These are empirical.
_PLACES, _MOST_SAMPLES = 12, 1 << 18  # of the bandwidth's stretches
_NARROW_HZ = 10e3  # RMS; a loud programme has 20 to 30 kHz, and speech under half of that
_MOST_OFF_CENTRE = 0.25  # of the rate
_QUIET_SHARE = 0.25  # of the stretches
_CORE_DB = 1.7  # a station's level is over the noise in 160 kHz, and its cancellation in 240
_BLIND = {
    "mostly_skipped": "lost samples",
    "unlocked": "nothing common to both channels",
    "not_cancelled": "no cancellation",
}


@dataclass(frozen=True, kw_only=True, slots=True)
class Illuminator:
    """A station as the radar would find it. NaN is what one channel, or its signal, cannot show.

    Attributes
    ----------
    level_db
        Its power in the reference channel, over the noise in its own width.
    bandwidth_hz
        Its RMS bandwidth, over loud and quiet moments alike.
    rate_hz, cpi_s
        The sample rate and interval at which the radar would take it.
    floor_db
        What cancellation leaves, over the receiver's own noise.
    interference_db
        By how much the floor would be higher if other signals had not been removed.
    limit
        What most stands in the way, in a few words.
    """

    frequency_hz: float
    level_db: float
    bandwidth_hz: float
    rate_hz: float
    cpi_s: float
    cancellation_db: float = math.nan
    floor_db: float = math.nan
    interference_db: float = math.nan
    limit: str
    usable: bool = True

    @property
    def headroom_db(self) -> float:
        """The direct signal, in the channel that hears it best, over the floor.

        Echoes are taken to be in proportion. Cancellation alone would blame good shielding.
        """
        if math.isnan(self.floor_db) and math.isfinite(self.cancellation_db):
            return self.cancellation_db
        return float(np.fmax(self.level_db - np.nan_to_num(self.floor_db), self.cancellation_db))

    @property
    def merit_db(self) -> float:
        """The precision of its echoes' ranges, whose variance is 1 / (SNR B²) times a constant."""
        return self.headroom_db + 20 * math.log10(self.bandwidth_hz)


def measure_band(
    source: Source, config: Config, span_hz: tuple[float, float] | None = None
) -> list[Illuminator]:
    """The stations of a source that can be read again and again.

    With `span_hz` it is one of several tunings, and leaves its neighbours' stations to them.
    """
    info, settings = source.info, config[ReplaySettings]
    check_reference(info, settings)
    if not info.frequency_hz:
        raise ValueError(
            f"{info.description} does not state its centre frequency; "
            "add it, such as --frequency 98.8M"
        )
    if is_narrow(info.rate_hz) or not is_fm(info.frequency_hz):
        lone = _measure(source, config, must_be_centred=span_hz is not None)
        return [lone] if lone else []
    levels_db = _levels_db(source, settings.reference)
    watching = (channel for channel in range(info.n_channels) if channel != settings.reference)
    watched_db = next((_levels_db(source, channel) for channel in watching), {})
    found = []
    for frequency_hz, level_db in levels_db.items():
        shift_hz = frequency_hz - info.frequency_hz
        is_wanted = span_hz is None or span_hz[0] <= frequency_hz < span_hz[1]
        if is_wanted and abs(shift_hz) <= reach_hz(frequency_hz, info.rate_hz):
            tuned = config.replacing(ReplaySettings, shift_hz=shift_hz)
            near = (db for f, db in watched_db.items() if abs(f - frequency_hz) < FM_CHANNEL_HZ / 2)
            found.append(_measure(source, tuned, level_db, next(near, math.nan)))
    return [each for each in found if each]


def _levels_db(source: Source, channel: int) -> dict[float, float]:
    """Each FM station in one channel, over the noise of the band's quietest parts."""
    info = source.info
    opening = SampleWindow(source).read(
        band_of(info.sample_type), channel, 0, survey_samples(info.rate_hz)
    )
    return {
        on_raster((info.frequency_hz or 0) + each.offset_hz): each.level_db
        for each in find_stations(opening, info.rate_hz)
    }


def _measure(
    source: Source,
    config: Config,
    level_db: float | None = None,
    watched_db: float = math.nan,
    *,
    must_be_centred: bool = False,
) -> Illuminator | None:
    """None if there is only noise. The levels are those of the reference and the surveillance."""
    station, spans = Station(source, config), choose_spans(source.info)
    if station.n_samples < 2 * MIN_SAMPLES:
        raise ValueError(f"{source.info.description} is too short to survey; give a second or more")
    spectrum = typical_spectra(station, spans)[config[ReplaySettings].reference]
    is_neighbour = must_be_centred and abs(spectrum.centre) > _MOST_OFF_CENTRE
    if is_neighbour or (level_db is None and not spectrum.has_signal):
        return None
    cpi_s = config[ReplaySettings].cpi_s or default_cpi_s(station.rate_hz)
    bandwidths_hz = _bandwidths_hz(station, spans, cpi_s)
    signal = Illuminator(
        frequency_hz=station.layout.facts.frequency_hz,
        level_db=spectrum.snr_db if level_db is None else level_db,
        bandwidth_hz=math.sqrt(np.mean(np.square(bandwidths_hz))),
        rate_hz=station.rate_hz,
        cpi_s=cpi_s,
        limit=_programme_limit(bandwidths_hz),
    )
    if source.info.n_channels < 2:
        return replace(signal, limit=_envelope_limit(signal, spectrum) or signal.limit)
    return _beside_band(_with_trial(signal, station, station.try_radar(spans)), watched_db)


def _bandwidths_hz(station: Station, spans: Sequence[Span], cpi_s: float) -> list[float]:
    length = min(round(cpi_s * station.rate_hz), _MOST_SAMPLES, station.n_samples)
    return [
        station.rate_hz
        * measure_bandwidth(station.read(station.layout.channels[:1], at, length)[0])
        for at in station.places(spans, _PLACES, length)
    ]


def _programme_limit(bandwidths_hz: Sequence[float]) -> str:
    if np.median(bandwidths_hz) < _NARROW_HZ:
        return "a narrow programme"
    return "pauses in the programme" * bool(np.quantile(bandwidths_hz, _QUIET_SHARE) < _NARROW_HZ)


def _envelope_limit(signal: Illuminator, spectrum: Spectrum) -> str:
    """FM is sent with a steady envelope."""
    unsteady = is_fm(signal.frequency_hz) and spectrum.envelope_spread > STEADY_ENVELOPE
    return "multipath, noise or interference" * unsteady


def _with_trial(signal: Illuminator, station: Station, trial: RadarTrial) -> Illuminator:
    site = trial.site
    blindness = find_blindness(site, station.remedies_off)
    limit = floor_limit(site) if site.floor_db.median >= QUIET_FLOOR_DB or blindness else ""
    faults = [_BLIND[finding.code] for finding in blindness if finding.code in _BLIND]
    if trial.cancellation_db is None:
        faults.append("too few samples to cancel")
    return replace(
        signal,
        cancellation_db=math.nan if trial.cancellation_db is None else trial.cancellation_db,
        floor_db=site.floor_db.median,
        interference_db=site.interference_won_db.median,
        limit=next(filter(None, [*faults, limit, signal.limit]), floor_limit(site)),
        usable=not (blindness or faults),
    )


def _beside_band(each: Illuminator, watched_db: float) -> Illuminator:
    """Interference that fills a station's width looks to the radar like the receiver's noise.

    It shows against the rest of the band. `watched_db` is the surveillance channel's level.
    """
    floor_db = watched_db - each.cancellation_db - _CORE_DB
    if not (each.usable and floor_db > np.nan_to_num(each.floor_db) + QUIET_FLOOR_DB):
        return each
    return replace(each, floor_db=floor_db, limit="interference", usable=floor_db < BLIND_FLOOR_DB)
