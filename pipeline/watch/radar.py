"""The order of a live radar's checks. As in ``inspect``, a cause keeps its effects unreported."""

import math
from collections.abc import Sequence
from dataclasses import replace

from dsp.health import Spectrum
from dsp.health.comparison import STEADY_ENVELOPE
from pipeline.inspection import coherence, illuminator
from pipeline.watch.flow import Flow
from pipeline.watch.station import LONG_LOOK, SHORT_LOOK, StationWatch, listen
from pipeline.watch.symptoms import Symptoms
from recordings.findings import Finding

#: A signal this far over the noise does not vanish by chance, or in a pause [dB].
CLEAR_SNR_DB = 15.0

_LISTEN_S, _EASY_LISTEN_S = 0.9, 1.9  # between spectra; the second while nothing is in doubt
_FIRST_INTERVAL_S = 4.0  # how long the spectra wait for it, since it may vouch for a weak channel
_PAUSE_HZ = 50e3  # a silent programme leaves the stereo pilot, 19 kHz to either side
_CONVINCING_MAPS = 2  # one may have begun before the cables were exchanged

_CAUSES = ("dead_channel", "clipping", "low_gain")
#: The codes that a pause in the programme can bring about in a sound receiver.
_OF_PAUSES = ("swapped_channels", "low_gain", "unlocked", "not_cancelled", "high_floor")
_OF_STATIONS = (*_OF_PAUSES, "dead_channel", "no_illuminator", "not_coherent", "mostly_skipped")


class RadarCheck:
    """Judges one receiver from all its stations, of which the first is the strongest."""

    def __init__(self, stations: Sequence[StationWatch]) -> None:
        self.stations, self._reference = stations, stations[0].layout.channels[0]
        self._spectra: dict[str, list[Spectrum]] = {}
        self._began_s = math.inf
        self._listened_s = self._troubled_s = -math.inf
        self._clear_s = [-math.inf] * len(stations[0].layout.channels)
        self._swapped_s, self._poor_reference = math.inf, False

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

    @property
    def hint(self) -> str:
        """What looks like a swap, though the radar works."""
        is_poor = self._poor_reference and self._swapped_s < math.inf
        return f"{illuminator.POOR_REFERENCE.capitalize()}." if is_poor else ""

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
        paused = self._is_paused()
        if not (paused or symptoms.has(*_CAUSES)):
            self._find_swap(flow.now_s, symptoms)
        if symptoms.has(*_CAUSES, "swapped_channels") or len(silent) == len(self.stations):
            self._troubled_s = flow.now_s
        for station in (each for each in self.stations if each not in silent):
            for finding in station.blindness(self._troubled_s):
                symptoms.add(_about(station, finding), station.name)
        if paused:
            symptoms.hold_back(*_OF_PAUSES)

    def _listen(self, flow: Flow, symptoms: Symptoms) -> None:
        """Measure the strongest station, and any other whose intervals are in doubt."""
        lead = self.stations[0]
        doubted = [each for each in self.stations if not each.coherent_since(self._troubled_s)]
        easy = self._spectra and not (doubted or symptoms.found or self._swapped_s < math.inf)
        if flow.now_s - self._listened_s < (_EASY_LISTEN_S if easy else _LISTEN_S):
            return
        self._began_s = min(self._began_s, flow.now_s)
        if not lead.outcomes and (
            flow.is_held_up or flow.now_s < self._began_s + _FIRST_INTERVAL_S
        ):
            return
        self._listened_s, self._spectra = flow.now_s, {}
        for station in dict.fromkeys([lead, *doubted]):
            spectra = listen(station.band, flow.blocks, SHORT_LOOK)
            if spectra and station in doubted and not any(each.has_signal for each in spectra):
                spectra = listen(station.band, flow.blocks, LONG_LOOK)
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

    def _find_swap(self, now_s: float, symptoms: Symptoms) -> None:
        """A poor reference looks like a swap. It is no fault once the maps have shown echoes."""
        lead = self.stations[0]
        spectra = {c: each for c, each in enumerate(self._spectra[lead.name]) if each.has_signal}
        comparable = self._reference in spectra and len(spectra) > 1
        if not (swap := comparable and illuminator.swapped(spectra, self._reference)):
            self._swapped_s = math.inf
            return
        self._swapped_s = min(self._swapped_s, now_s)
        n_seeing = lead.maps_with_echoes(self._swapped_s)
        self._poor_reference = self._poor_reference or n_seeing >= _CONVINCING_MAPS
        if not (self._poor_reference or n_seeing):
            symptoms.add(swap)

    def _is_paused(self) -> bool:
        """Whether only a carrier is left; or only the pilot, if the carrier went with the DC."""
        lead = self.stations[0]
        heard = [each for each in self._spectra[lead.name] if each.has_signal]
        steady = any(each.envelope_spread < STEADY_ENVELOPE for each in heard)
        least_hz = illuminator.LEAST_WIDTH_HZ if steady else _PAUSE_HZ
        return any(each.width * lead.layout.facts.rate_hz < least_hz for each in heard)


def _about(station: StationWatch, finding: Finding) -> Finding:
    return replace(finding, seen=f"{station.name}: {finding.seen}") if station.name else finding
