"""All the checks of a live stream, and the state that they add up to."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from dsp.direction.isolation import Signal
from pipeline.inspection.floor import RemediesOff
from pipeline.radar.carriers import Carrier
from pipeline.watch.array import ArrayCheck
from pipeline.watch.flow import Flow, FlowCheck
from pipeline.watch.meters import Meters
from pipeline.watch.radar import RadarCheck
from pipeline.watch.station import StationWatch
from pipeline.watch.symptoms import FaultKeeper, Symptoms
from recordings.live_state import BearingState, LiveState
from recordings.radar_tables import Scan
from recordings.source import StreamInfo

_BUSY_S, _CALM_S = 0.5, 1.0  # between looks; the first is quick enough to aim an antenna by
_MOVING_DB = 0.5  # a level's change between looks; that of a steady signal is a tenth of this


class LiveDiagnosis:
    """One thread tells it what the processing has made, and another has it `look`.

    It has no clock of its own: all times are given, on the monotonic one.

    Attributes
    ----------
    period_s
        When the next look is due: sooner while a level moves, or anything is suspected.
    """

    def __init__(self, keeper: FaultKeeper | None = None) -> None:
        """With the `keeper` of an earlier stream, its faults stand until they are seen to end."""
        self._flow_check, self._meters, self._keeper = (
            FlowCheck(),
            Meters(),
            keeper or FaultKeeper(),
        )
        self._check: RadarCheck | ArrayCheck | None = None
        self._stations: list[StationWatch] = []
        self._bearing: tuple[BearingState, float] | None = None
        self._looked_s: float | None = None
        self._levels_db: list[float] = []
        self.period_s = _BUSY_S

    def follow_radar(self, carriers: Sequence[Carrier], off: RemediesOff) -> None:
        """Expect the intervals of these stations. A single one is named ``""``."""
        self._stations = [StationWatch(each.name, each.layout, off) for each in carriers]
        order = sorted(range(len(carriers)), key=lambda place: -carriers[place].level_db)
        self._check = RadarCheck([self._stations[place] for place in order])

    def follow_array(self, info: StreamInfo) -> None:
        """Expect a direction finder's bearings."""
        self._stations, self._check = [], ArrayCheck(info)

    def add_scan(self, station: int, scan: Scan, tracks: NDArray[Any], ended_s: float) -> None:
        """Take an interval whose last sample came at about `ended_s`, and its `TRACK` rows."""
        self._stations[station].add(scan, tracks, ended_s)

    def add_bearing(self, row: Any, signal: Signal, now_s: float) -> None:
        """Take a `BEARING` row, and the signal that gave it."""
        shown = {
            name: round(float(row[name]), 1) for name in ("bearing_deg", "sigma_deg", "snr_db")
        }
        self._bearing = BearingState(**shown, age_s=0.0), now_s
        if isinstance(self._check, ArrayCheck):
            self._check.add(signal, now_s)

    def look(self, flow: Flow) -> LiveState:
        """Check a stream as it is now."""
        symptoms, check = Symptoms(), self._check
        self._flow_check.look(flow, symptoms)
        flowing = bool(flow.blocks) and not flow.is_silent
        usable = flowing and self._meters.look(flow, symptoms)
        if flowing and check:
            check.look(flow, symptoms, usable=usable)
        else:  # what was last seen of the samples stands
            symptoms.hold_back("low_gain")
            symptoms.unsure |= self._keeper.codes - FlowCheck.CODES
        elapsed_s = 0.0 if self._looked_s is None else flow.now_s - self._looked_s
        faults, self._looked_s = self._keeper.update(symptoms, elapsed_s), flow.now_s
        state = replace(self._state(flow, check), faults=faults)
        self._pace(state)
        return state

    def _pace(self, state: LiveState) -> None:
        levels_db = [each.station_dbfs or each.level_dbfs or 0.0 for each in state.channels]
        changes_db = [abs(a - b) for a, b in zip(levels_db, self._levels_db, strict=False)]
        is_calm = max(changes_db, default=_MOVING_DB) < _MOVING_DB and not self._keeper.codes
        self._levels_db, self.period_s = levels_db, _CALM_S if is_calm else _BUSY_S

    def _state(self, flow: Flow, check: RadarCheck | ArrayCheck | None) -> LiveState:
        info, counts, bearing = flow.info, flow.counts, self._bearing
        radar = check if isinstance(check, RadarCheck) else None
        waiting = check is None or (radar and not radar.stations[0].outcomes)
        roles = check.roles if check else [""] * info.n_channels
        return LiveState(
            note="Waiting for the first interval" if waiting else "",
            hint=radar.swap.hint(flow.now_s) if radar else "",
            description=info.description,
            frequency_hz=info.frequency_hz,
            rate_hz=info.rate_hz,
            received_s=round(counts.received / info.rate_hz, 1),
            lost_s=round(counts.lost / info.rate_hz, 3),
            dropped_s=round(counts.dropped / info.rate_hz, 3),
            behind_s=round(flow.queued_s, 1),
            channels=self._meters.channels(flow, roles, radar.band_hz if radar else None),
            stations=[station.state() for station in self._stations],
            bearing=bearing and replace(bearing[0], age_s=round(flow.now_s - bearing[1], 1)),
        )
