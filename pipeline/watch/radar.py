"""The order of a live radar's checks. As in ``inspect``, a cause keeps its effects unreported."""

import math
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum

from dsp.health import Spectrum
from dsp.health.comparison import STEADY_ENVELOPE
from pipeline.inspection import coherence, illuminator
from pipeline.watch.flow import Flow
from pipeline.watch.station import LONG_LOOK, SHORT_LOOK, StationWatch, listen
from pipeline.watch.swap import SwapCheck
from pipeline.watch.symptoms import Symptoms
from recordings.findings import Finding

#: A signal this far over the noise does not vanish by chance, or in a pause [dB].
CLEAR_SNR_DB = 15.0

_LISTEN_S, _EASY_LISTEN_S = 0.9, 3.9  # between spectra; the second while nothing is in doubt
_FIRST_INTERVAL_S = 3.5  # how long the spectra wait for it, since it may vouch for a weak channel
_PILOT_HZ = 50e3  # holds the stereo pilot, 19 kHz to either side

_CAUSES = ("dead_channel", "clipping", "low_gain")
#: The codes that a pause in the programme can bring about in a sound receiver.
_OF_PAUSES = ("swapped_channels", "low_gain", "unlocked", "not_cancelled", "high_floor")
_OF_STATIONS = (*_OF_PAUSES, "dead_channel", "no_illuminator", "not_coherent", "mostly_skipped")


class _Pause(IntEnum):
    """What is left of a silent programme. A carrier at the very centre goes with the DC."""

    NONE = 0
    CARRIER = 1
    PILOT = 2


class RadarCheck:
    """Judges one receiver from all its stations, of which the first is the strongest."""

    def __init__(self, stations: Sequence[StationWatch]) -> None:
        self.stations, self._reference = stations, stations[0].layout.channels[0]
        self._spectra: dict[str, list[Spectrum]] = {}
        self._began_s = math.inf
        self._listened_s = self._troubled_s = self._playing_s = -math.inf
        self._clear_s = [-math.inf] * len(stations[0].layout.channels)
        self.swap = SwapCheck(stations[0])

    @property
    def roles(self) -> list[str]:
        """What each channel is for."""
        channels = range(len(self._clear_s))
        return ["reference" if c == self._reference else "surveillance" for c in channels]

    @property
    def band_hz(self) -> tuple[float, float] | None:
        """The strongest station's edges, from the centre; None if it takes the whole band."""
        facts = self.stations[0].layout.facts
        edges = facts.shift_hz - facts.rate_hz / 2, facts.shift_hz + facts.rate_hz / 2
        return edges if facts.decimation > 1 else None

    def look(self, flow: Flow, symptoms: Symptoms, *, usable: bool) -> None:
        """Add to the symptoms of the raw samples, which are `usable` if no channel is spoilt."""
        if not usable:
            self._spectra, self._troubled_s = {}, flow.now_s
            return
        self._listen(flow, symptoms)
        if not self._spectra:
            symptoms.hold_back(*_OF_STATIONS)
            return
        silent = self._find_silence(flow, symptoms)
        pause = self._pause()
        if not (pause or symptoms.has(*_CAUSES)):
            symptoms.add(self.swap.look(self._spectra[self.stations[0].name], flow.now_s))
        if symptoms.has(*_CAUSES, "swapped_channels") or len(silent) == len(self.stations):
            self._troubled_s = flow.now_s
        for station in (each for each in self.stations if each not in silent):
            for finding in station.blindness(self._troubled_s):
                symptoms.add(_about(station, finding), station.name)
        if not pause:
            self._playing_s = self._listened_s
        elif pause is _Pause.PILOT and min(self._clear_s) < self._playing_s:
            symptoms.hold_back(*_OF_STATIONS)  # a channel that was weak may well miss the pilot
        else:
            symptoms.hold_back(*_OF_PAUSES)

    def _listen(self, flow: Flow, symptoms: Symptoms) -> None:
        """Measure the strongest station, and any other whose intervals are in doubt."""
        lead = self.stations[0]
        doubted = [each for each in self.stations if not each.coherent_since(self._troubled_s)]
        is_playing = self._spectra and self._playing_s == self._listened_s
        easy = is_playing and not (doubted or symptoms.found or self.swap.is_suspected)
        if flow.now_s - self._listened_s < (_EASY_LISTEN_S if easy else _LISTEN_S):
            return
        self._began_s = min(self._began_s, flow.now_s)
        is_early = flow.now_s < self._began_s + _FIRST_INTERVAL_S
        if not lead.outcomes and (is_early or (lead.band and flow.is_held_up)):
            return
        self._listened_s, self._spectra = flow.now_s, {}
        for station in dict.fromkeys([lead, *doubted]):
            spectra = listen(flow, SHORT_LOOK, station.band)
            if spectra and station in doubted and not any(each.has_signal for each in spectra):
                spectra = listen(flow, LONG_LOOK, station.band)
            if not spectra:
                self._spectra = {}
                return
            self._spectra[station.name] = spectra
        for channel, spectrum in enumerate(self._spectra[lead.name]):
            if spectrum.has_signal and spectrum.snr_db >= CLEAR_SNR_DB:
                self._clear_s[channel] = flow.now_s

    def _find_silence(self, flow: Flow, symptoms: Symptoms) -> list[StationWatch]:
        """Name the channels that hear no station, and the stations that no channel hears."""
        silent, deaf = [], set(range(len(self._clear_s)))
        for station in self.stations:
            unheard = self._unheard(station)
            if len(unheard) == len(self._clear_s):
                silent.append(station)
            else:
                deaf &= unheard
        if len(silent) == len(self.stations):
            shift_hz = silent[0].layout.facts.shift_hz if len(silent) == 1 else 0.0
            symptoms.add(illuminator.no_illuminator(flow.info, shift_hz))
        else:
            for station in silent:
                finding = illuminator.no_illuminator(flow.info, station.layout.facts.shift_hz)
                symptoms.add(_about(station, finding), station.name)
            for channel in sorted(deaf):
                symptoms.add(coherence.noise_only(channel), channel)
        for channel in deaf:
            symptoms.drop("low_gain", channel)
        return silent

    def _unheard(self, station: StationWatch) -> set[int]:
        """The channels in which a station neither shows, nor is found by the radar.

        A well shielded antenna hears it under the noise, so there the radar has the last word.
        """
        unheard = set()
        for channel, spectrum in enumerate(self._spectra.get(station.name, ())):
            clear_s = self._clear_s[channel] if station is self.stations[0] else -math.inf
            if not (spectrum.has_signal or station.coherent_since(clear_s)):
                unheard.add(channel)
        return unheard

    def _pause(self) -> _Pause:
        lead = self.stations[0]
        heard = [each for each in self._spectra[lead.name] if each.has_signal]
        width_hz = min((each.width for each in heard), default=1.0) * lead.layout.facts.rate_hz
        if any(each.envelope_spread < STEADY_ENVELOPE for each in heard):
            return _Pause.CARRIER if width_hz < illuminator.LEAST_WIDTH_HZ else _Pause.NONE
        return _Pause.PILOT if width_hz < _PILOT_HZ else _Pause.NONE


def _about(station: StationWatch, finding: Finding) -> Finding:
    return replace(finding, seen=f"{station.name}: {finding.seen}") if station.name else finding
