"""Tell exchanged cables from a poor reference, with which the radar works all the same."""

import math
from collections.abc import Sequence

from dsp.health import Spectrum
from dsp.health.comparison import STEADY_ENVELOPE
from dsp.health.meters import is_far_cleaner
from pipeline.inspection import illuminator
from pipeline.watch.station import StationWatch
from recordings.findings import Finding

_CONVINCING_MAPS = 2  # one may have begun before the cables were exchanged
_HINT_S = 10.0


class SwapCheck:
    """On FM, whose reference is mended, only a plain swap is a fault. Elsewhere echoes decide.

    Either verdict is kept, so that it does not come and go with the programme or the aircraft.
    """

    def __init__(self, station: StationWatch) -> None:
        self._station, self._reference = station, station.layout.channels[0]
        self._since_s = math.inf
        self._is_plain = self._has_seen = self._is_fault = False

    @property
    def is_suspected(self) -> bool:
        """Whether another channel was cleaner than the reference at the last look."""
        return self._since_s < math.inf

    def hint(self, now_s: float) -> str:
        """What to say of a suspicion that has lasted, and is no fault."""
        is_due = now_s - self._since_s > _HINT_S and not self._is_fault
        return f"{illuminator.POOR_REFERENCE.capitalize()}." if is_due else ""

    def look(self, spectra: Sequence[Spectrum], now_s: float) -> Finding | None:
        """Judge each channel's spectrum."""
        heard = {channel: each for channel, each in enumerate(spectra) if each.has_signal}
        comparable = self._reference in heard and len(heard) > 1
        if not (swap := illuminator.swapped(heard, self._reference) if comparable else None):
            self._since_s, self._is_plain = math.inf, False
            return None
        self._since_s = min(self._since_s, now_s)
        if any(each.envelope_spread < STEADY_ENVELOPE for each in heard.values()):
            own = heard[self._reference]
            self._is_plain |= any(is_far_cleaner(each, own) for each in heard.values())
            self._is_fault = self._is_plain
        else:
            n_seeing = self._station.maps_with_echoes(self._since_s)
            self._has_seen |= n_seeing >= _CONVINCING_MAPS
            self._is_fault = not (self._has_seen or n_seeing)
        return swap if self._is_fault else None
