"""Which of the listed stations a source holds, and the layout of each one's run."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dsp.channeliser import FM_CHANNEL_HZ, HeardStation, find_stations
from dsp.radar.tuning import is_fm, is_narrow, survey_samples
from dsp.reference.dab import mode
from pipeline.radar.layout import SourceLayout, carrier_hz, plan_layout
from pipeline.radar.short_recording import fit_short_recording
from pipeline.radar.window import SampleWindow, band_of
from pipeline.settings.radar import ReplaySettings
from recordings.radar_facts import Origin
from recordings.source import StreamInfo
from recordings.stations import Station, by_carrier, megahertz

#: The most transmitters in one run, which is the most paths that ``aircraft.h5`` can name.
MAX_PATHS = 64

_BAND_III_HZ, _UHF_HZ = (174e6, 240e6), (470e6, 862e6)  # DAB, and television
_DAB_HALF_WIDTH_HZ, _TELEVISION_HALF_WIDTH_HZ = 768e3, 4e6
_MISTUNED_HZ = 30e3  # a plain crystal's error at the top of Band III
_SAME_STATION_HZ = 50e3  # the finest raster of FM channels
_RASTER_HZ = 10e3


@dataclass(frozen=True, slots=True)
class Carrier:
    """One run: its folder's name, its layout, and its level in the reference at the start.

    `level_db` is over the band's noise: -inf if only others were heard, and 0 if none was.
    """

    name: str
    layout: SourceLayout
    level_db: float

    @property
    def is_heard(self) -> bool:
        """False if the reference held no station there when the source began."""
        return self.level_db > -math.inf


@dataclass(frozen=True, slots=True)
class BandPlan:
    """The carriers in a source's band, in the list's order, and the stations outside it."""

    carriers: list[Carrier]
    outside: list[Station]


def reach_hz(frequency_hz: float, rate_hz: float) -> float:
    """How far from the centre of a band a station on `frequency_hz` can be used."""
    if is_fm(frequency_hz):
        return max(rate_hz / 2 - FM_CHANNEL_HZ / 2, _MISTUNED_HZ)
    if _BAND_III_HZ[0] < frequency_hz < _BAND_III_HZ[1]:
        return max(rate_hz / 2 - _DAB_HALF_WIDTH_HZ, _MISTUNED_HZ)
    if _UHF_HZ[0] < frequency_hz < _UHF_HZ[1]:  # a dongle hears any part of the channel
        return max(abs(rate_hz / 2 - _TELEVISION_HALF_WIDTH_HZ), _MISTUNED_HZ)
    return 0.99 * rate_hz / 2


def band_limits(info: StreamInfo) -> str:
    """``87.776 MHz to 89.824 MHz``."""
    return " to ".join(
        megahertz((info.frequency_hz or 0) + way * info.rate_hz / 2) for way in (-1, 1)
    )


def best_centre_hz(stations: Sequence[Station], rate_hz: float) -> float:
    """The centre frequency that covers the most stations, and then the most masts."""

    def covered(centre_hz: float) -> list[Station]:
        return [s for s in stations if abs(s.frequency_hz - centre_hz) <= reach[s.frequency_hz]]

    def worth(group: list[Station]) -> tuple[int, int]:
        return len(group), len({each.site[:2] for each in group if each.site})

    reach = {s.frequency_hz: reach_hz(s.frequency_hz, rate_hz) for s in stations}
    best = max((covered(f + reach[f] - 1) for f in reach), key=worth)
    carriers = sorted({each.frequency_hz for each in best})
    middle_hz = (carriers[0] + carriers[-1]) / 2
    if is_narrow(rate_hz) or not is_fm(middle_hz):
        return middle_hz
    # A receiver's own carrier and flicker noise lie at its centre, so keep the stations off it.
    steps = range(-int(FM_CHANNEL_HZ / _SAME_STATION_HZ), int(FM_CHANNEL_HZ / _SAME_STATION_HZ) + 1)
    centres = [middle_hz + step * _SAME_STATION_HZ for step in sorted(steps, key=abs)]
    return max(
        (centre_hz for centre_hz in centres if len(covered(centre_hz)) >= len(best)),
        key=lambda centre_hz: min(FM_CHANNEL_HZ / 2, *(abs(f - centre_hz) for f in carriers)),
    )


def plan_band(
    window: SampleWindow, listed: Sequence[Station] | None, settings: ReplaySettings, origin: Origin
) -> BandPlan:
    """Lay out a run for each of the `listed` frequencies in the band; with None, for all heard."""
    info = window.info
    centre_hz, heard = carrier_hz(info, settings), _listen(window, settings)
    if listed is None:
        listed = _unlisted(window, centre_hz, heard)
    held = {
        f: abs(f - centre_hz) <= reach_hz(f, info.rate_hz) for f in {s.frequency_hz for s in listed}
    }
    inside = [station for station in listed if held[station.frequency_hz]]
    _check_inside(window, listed, inside)
    networks = by_carrier(inside)
    layouts = [_layout(window, each, settings, origin) for each in networks.values()]
    if len(layouts) > 1 and layouts[0].facts.decimation == 1:
        first, second, *_ = (megahertz(each[0].frequency_hz) for each in networks.values())
        raise ValueError(
            f"{first} and {second} would both take the whole band; add --decimate to give each "
            "its own width, or list only one of them"
        )
    levels = [_level_db(heard, layout.facts.shift_hz) for layout in layouts]
    lead = layouts[levels.index(max(levels))]
    if (fitted := fit_short_recording(lead, window)) is not lead:
        span = fitted.facts.first_sample, fitted.shape.n_samples, fitted.facts.opening_slip
        layouts = [layout.moved(*span) for layout in layouts]
    return BandPlan(
        list(map(Carrier, networks, layouts, levels)),
        [station for station in listed if not held[station.frequency_hz]],
    )


def _listen(window: SampleWindow, settings: ReplaySettings) -> list[HeardStation] | None:
    """The FM stations at the source's start; None if it is no wide FM band."""
    info = window.info
    if is_narrow(info.rate_hz) or not is_fm(info.frequency_hz or 0):
        return None
    count = survey_samples(info.rate_hz)
    opening = window.read(band_of(info.sample_type), settings.reference, 0, count)
    return find_stations(opening, info.rate_hz)


def _level_db(heard: Sequence[HeardStation] | None, shift_hz: float) -> float:
    if not heard:  # with nothing at all, the fault is not one station's
        return 0.0
    near = (each for each in heard if abs(each.offset_hz - shift_hz) < _SAME_STATION_HZ)
    return max((each.level_db for each in near), default=-math.inf)


def _unlisted(
    window: SampleWindow, centre_hz: float, heard: Sequence[HeardStation] | None
) -> list[Station]:
    """A station for each that was heard, or for the whole band if that is one carrier."""
    if heard is None:
        return [Station(megahertz(centre_hz), centre_hz)]
    if not heard:
        raise ValueError(
            f"no FM station stands out in the reference channel of {window.info.description}; "
            "check --reference and --frequency, or ask `commensal inspect`"
        )
    carriers = [on_raster(centre_hz + each.offset_hz) for each in heard]
    return [Station(megahertz(frequency_hz), frequency_hz) for frequency_hz in carriers]


def on_raster(frequency_hz: float) -> float:
    """The channel that a measured frequency means. Only the OIRT band has the finer raster."""
    step_hz = _SAME_STATION_HZ if frequency_hz > 75e6 else _RASTER_HZ
    return round(frequency_hz / step_hz) * step_hz


def _check_inside(
    window: SampleWindow, listed: Sequence[Station], inside: Sequence[Station]
) -> None:
    info = window.info
    centre_hz = info.frequency_hz or 0.0
    if not inside:
        nearest = min(listed, key=lambda each: abs(each.frequency_hz - centre_hz))
        raise ValueError(
            f"no listed station lies wholly in the band of {info.description}, {band_limits(info)} "
            f"(the nearest is at {megahertz(nearest.frequency_hz)}); check the list and --frequency"
        )
    if len(inside) > MAX_PATHS:
        raise ValueError(
            f"{len(inside)} listed transmitters lie in the band; keep the {MAX_PATHS} nearest"
        )
    ordered = sorted(inside, key=lambda each: each.frequency_hz)
    for low, high in itertools.pairwise(ordered):
        if 0 < high.frequency_hz - low.frequency_hz < _SAME_STATION_HZ:
            raise ValueError(
                f"{low.name} ({low.frequency_hz:.0f} Hz) and {high.name} ({high.frequency_hz:.0f} "
                "Hz) are too close to tell apart; give a network's masts the very same frequency"
            )


def _layout(
    window: SampleWindow, network: Sequence[Station], settings: ReplaySettings, origin: Origin
) -> SourceLayout:
    """As ``--shift`` gives it. A multiplex that is wider than the band is not shifted."""
    info, frequency_hz = window.info, network[0].frequency_hz
    is_dab = _BAND_III_HZ[0] < frequency_hz < _BAND_III_HZ[1]
    if is_dab and settings.decimation is None and info.rate_hz >= 2 * mode.RATE_HZ:
        settings = replace(settings, decimation=int(info.rate_hz / mode.RATE_HZ))
    if is_fm(frequency_hz) or is_dab or (settings.decimation or 1) > 1:
        settings = replace(settings, shift_hz=frequency_hz - (info.frequency_hz or 0.0))
    layout = plan_layout(window, settings, origin)
    used = (replace(each, frequency_hz=layout.facts.frequency_hz) for each in network)
    return layout.knowing(stations=tuple(used))
