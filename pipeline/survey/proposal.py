"""The centre frequency that covers the best set of stations."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dsp.channeliser import FM_CHANNEL_HZ
from dsp.radar.tuning import is_fm, is_narrow
from pipeline.survey.geometry import SiteGeometry
from pipeline.survey.measuring import Illuminator

_CLEAN_SHARE = 0.45  # of the rate, each way; beyond it a dongle's filter droops and aliases
_CENTRE_STEP_HZ = 50e3
_ROOMY_HZ = 150e3  # more room than this from the centre and the edges gains nothing
_WORTHLESS_DB = 30.0  # a station this far below the best adds next to nothing; empirical
_LEAST_WORTH = 0.05
_FEW_STATIONS = 4  # which give position and height
_CRAMPED_WORTH, _CRAMPED_ERROR = 0.5, 1.3  # what a station on the slope costs; empirical
_LEAST_MASTS = 2  # one gives no position, so geometry cannot choose
_ALIKE = 1.05  # sets whose errors are within this factor are told apart by their stations


@dataclass(frozen=True, slots=True)
class Proposal:
    """A tuning and the usable stations in it.

    Attributes
    ----------
    room_hz
        The least that any of their channels has from the centre, or from the filter's slope at an
        edge. It is negative if one lies on that slope.
    typical_error_m
        In position, if their masts are known.
    """

    centre_hz: float
    illuminators: tuple[Illuminator, ...]
    room_hz: float = math.inf
    typical_error_m: float = math.nan


def propose(
    illuminators: Sequence[Illuminator], rate_hz: float, geometry: SiteGeometry | None
) -> Proposal | None:
    """The tuning with the least position error, or else with the most good stations."""
    usable = [each for each in illuminators if each.usable]
    if not usable:
        return None
    best_db, tunings = max(each.merit_db for each in usable), _tunings(usable, rate_hz)
    placing = [
        replace(each, typical_error_m=geometry.typical_error_m(each.illuminators))
        for each in tunings
        if geometry and len(geometry.masts(each.illuminators)) >= _LEAST_MASTS
    ]

    def error_m(tuning: Proposal) -> float:
        return tuning.typical_error_m * (_CRAMPED_ERROR if tuning.room_hz < 0 else 1)

    def worth(tuning: Proposal) -> float:
        shares = (1 + (each.merit_db - best_db) / _WORTHLESS_DB for each in tuning.illuminators)
        return sum(max(share, _LEAST_WORTH) for share in shares) - _CRAMPED_WORTH * (
            tuning.room_hz < 0
        )

    good = [each for each in placing if error_m(each) <= _ALIKE * min(map(error_m, placing))]
    return max(good or tunings, key=worth)


def _tunings(usable: Sequence[Illuminator], rate_hz: float) -> list[Proposal]:
    """Each set that some centre covers, with the centre that leaves it the most room.

    A receiver's own carrier and flicker noise lie at its centre, so no FM channel may. One may lie
    on the slope at an edge only where stations are too few to leave it out.
    """
    carriers_hz = np.array([each.frequency_hz for each in usable])
    if is_narrow(rate_hz) or not all(map(is_fm, carriers_hz)):
        return [Proposal(each.frequency_hz, (each,)) for each in usable]
    steps = np.arange(-rate_hz // _CENTRE_STEP_HZ, rate_hz // _CENTRE_STEP_HZ)
    tunings = []
    for centre_hz in np.unique(carriers_hz[:, None] + _CENTRE_STEP_HZ * steps).tolist():
        offsets_hz = np.abs(carriers_hz - centre_hz)
        room_hz = np.minimum(offsets_hz, _CLEAN_SHARE * rate_hz - offsets_hz) - FM_CHANNEL_HZ / 2
        whole = np.minimum(offsets_hz, rate_hz / 2 - offsets_hz) >= FM_CHANNEL_HZ / 2
        for inside in (room_hz >= 0, whole & (whole.sum() <= _FEW_STATIONS)):
            if chosen := tuple(itertools.compress(usable, inside)):
                least_hz = float(room_hz[inside].min())
                rank = min(least_hz, _ROOMY_HZ), -offsets_hz[inside].max()
                tunings.append((rank, Proposal(centre_hz, chosen, least_hz)))
    tunings.sort(key=lambda each: each[0])
    return list({each.illuminators: each for _, each in tunings}.values())
