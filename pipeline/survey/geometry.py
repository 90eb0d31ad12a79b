"""What a set of stations' masts would give in position, around a receiver."""

import math
from collections.abc import Sequence

import numpy as np

from dsp.echoes.accuracy import bound_sigmas
from numerics.constants import SPEED_OF_LIGHT_MPS
from pipeline.survey.measuring import Illuminator
from recordings.stations import Station
from tracking.bistatic import earth_drop_m
from tracking.geodesy import Floats, LocalFrame
from tracking.position_bound import expected_error_m

#: An echo's SNR on the best station. Others' are lower by their headroom, but still detected.
ECHO_SNR_DB, LEAST_SNR_DB = 20.0, 12.0
#: Sets of stations are compared by their errors within this distance of the receiver.
JUDGED_M = 50e3

_SAME_STATION_HZ = 50e3
_USELESS_M = 10e3  # no error counts as worse than this
_SAME_MAST_M = 1000.0
_JUDGED_POINTS = 200


def listed_on(frequency_hz: float, listed: Sequence[Station]) -> list[Station]:
    """The transmitters that are listed on a frequency."""
    return [each for each in listed if abs(each.frequency_hz - frequency_hz) < _SAME_STATION_HZ]


class SiteGeometry:
    """A receiver, the listed masts, and the altitude of interest as its mean and SD [m]."""

    def __init__(
        self,
        rx: Sequence[float],
        listed: Sequence[Station],
        altitude_m: tuple[float, float],
        best_headroom_db: float,
    ) -> None:
        self.frame, self.altitude_m = LocalFrame(*rx), altitude_m
        self._listed, self._best_db = [each for each in listed if each.site], best_headroom_db

    def masts(self, illuminators: Sequence[Illuminator]) -> list[tuple[Floats, list[Station]]]:
        """Each distinct mast of some stations: its east, north and up, and what it sends."""
        masts: list[tuple[Floats, list[Station]]] = []
        for _, station, place_m in self._paths(illuminators):
            same = [sent for at_m, sent in masts if math.dist(at_m, place_m) < _SAME_MAST_M]
            if same:
                same[0].append(station)
            else:
                masts.append((place_m, [station]))
        return masts

    def error_m(
        self, illuminators: Sequence[Illuminator], east_m: Floats, north_m: Floats
    ) -> Floats:
        """The bound on one interval's RMS error over the ground, at some places."""
        paths = self._paths(illuminators)
        up_m = self.altitude_m[0] - self.frame.height_m - earth_drop_m(np.hypot(east_m, north_m))
        return expected_error_m(
            np.stack([east_m, north_m, up_m], axis=-1),
            np.reshape([place_m for *_, place_m in paths], (-1, 3)),
            np.reshape([self._sigmas(each) for each, *_ in paths], (-1, 2)),
            self.altitude_m[1],
        )

    def typical_error_m(self, illuminators: Sequence[Illuminator]) -> float:
        """The geometric mean of that within `JUDGED_M`, over a sunflower of points."""
        turns = np.arange(_JUDGED_POINTS) + 0.5
        points = (
            JUDGED_M * np.sqrt(turns / len(turns)) * np.exp(1j * math.pi * (3 - 5**0.5) * turns)
        )
        errors_m = self.error_m(illuminators, points.real, points.imag)
        return math.exp(np.log(np.minimum(errors_m, _USELESS_M)).mean())

    def _paths(
        self, illuminators: Sequence[Illuminator]
    ) -> list[tuple[Illuminator, Station, Floats]]:
        return [
            (each, station, self.frame.to_enu(*station.site))
            for each in illuminators
            for station in listed_on(each.frequency_hz, self._listed)
            if station.site
        ]

    def _sigmas(self, each: Illuminator) -> tuple[float, float]:
        snr_db = max(ECHO_SNR_DB + each.headroom_db - self._best_db, LEAST_SNR_DB)
        samples, cycles = bound_sigmas(each.bandwidth_hz / each.rate_hz, 10 ** (snr_db / 10))
        wavelength_m = SPEED_OF_LIGHT_MPS / each.frequency_hz
        return samples * SPEED_OF_LIGHT_MPS / each.rate_hz, cycles / each.cpi_s * wavelength_m
