"""One station of a live radar: what each antenna hears of it, and what its intervals say."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp.band import Band
from dsp.health import Spectrum, measure_spectrum
from dsp.health.spectrum import MIN_SAMPLES
from numerics.codes import FloorLimit
from pipeline.inspection import coherence
from pipeline.inspection.floor import RemediesOff, find_blindness
from pipeline.inspection.station import SURE_ECHO_DB, RadarTrial
from pipeline.inspection.tally import BLIND_FLOOR_DB, SiteTally, map_floor_db
from pipeline.radar.layout import SourceLayout
from pipeline.radar.window import band_of
from pipeline.watch.flow import Flow
from recordings.findings import Finding
from recordings.live_state import StationState, TrackState
from recordings.radar_tables import Scan, Status
from recordings.source import to_complex

#: Samples that show an FM station or a DAB block, and those that show DVB-T's guard intervals.
SHORT_LOOK, LONG_LOOK = 1 << 13, 1 << 16

_JUDGED_S, _LEAST_JUDGED = 5.0, 2  # how many of the latest intervals speak together
_TRACK_STEPS = 5  # a track that coasts gets its rows only with its next echo
_MOST_TRACKS = 24
_SOME_CANCELLATION_DB = 3.0


class Outcome(NamedTuple):
    """An interval's `SCAN` row, and about when its samples began on the monotonic clock."""

    began_s: float
    row: NDArray[Any]
    has_echo: bool


def listen(flow: Flow, count: int, band: Band | None = None) -> list[Spectrum] | None:
    """Each channel's spectrum in up to `count` of the newest samples; None if there are too few.

    Without a `band`, they are taken as they come, and no kernel is called.
    """
    blocks, first = flow.blocks, len(flow.blocks) - 1
    while first and blocks[first - 1].end_sample == blocks[first].first_sample:
        first -= 1
    (low, high), factor = (band.span(0, 1), band.factor) if band else ((0, 0), 1)
    stop = (blocks[-1].end_sample - high) // factor
    count = min(count, stop + (low - blocks[first].first_sample) // factor)
    if count < MIN_SAMPLES:
        return None
    if band:
        starts = dict.fromkeys(range(flow.info.n_channels), stop - count)
        samples = band.without_dc(blocks[first:], starts, count)[0][:, :]
    else:
        tails = [b.raw[:, max(stop - count - b.first_sample, 0) :] for b in blocks[first:]]
        samples = to_complex(np.concatenate(tails, axis=1), flow.info.sample_type)
        with np.errstate(invalid="ignore"):
            samples -= samples.mean(axis=1, keepdims=True)
    return [measure_spectrum(row) for row in samples] if np.isfinite(samples).all() else None


class StationWatch:
    """Keeps a station's latest intervals and tracks. One thread adds, and another looks."""

    def __init__(self, name: str, layout: SourceLayout, off: RemediesOff) -> None:
        self.name, self.layout, self._off = name, layout, off
        # A band of its own, since one remembers the length of its last stretch.
        shift, factor = layout.band.shift, layout.band.factor
        self.band = (
            band_of(layout.facts.sample_type, shift, factor) if shift or factor > 1 else None
        )
        n_judged = max(round(_JUDGED_S / layout.facts.step_s), _LEAST_JUDGED)
        self._outcomes: deque[Outcome] = deque(maxlen=n_judged)
        self._tracks: dict[int, np.void] = {}
        self._last_whole: Outcome | None = None
        self.outcomes: tuple[Outcome, ...] = ()

    def add(self, scan: Scan, tracks: NDArray[Any], ended_s: float) -> None:
        """Take a finished interval, and the `TRACK` rows that it gave."""
        facts = self.layout.facts
        has_echo = bool(len(tracks) or (scan.detections["snr_db"] > SURE_ECHO_DB).any())
        self._outcomes.append(Outcome(ended_s - facts.cpi_s, scan.row.copy(), has_echo))
        self.outcomes = tuple(self._outcomes)
        if scan.row["status"][0] != Status.GAP:
            self._last_whole = self.outcomes[-1]
        latest = self._tracks | dict(zip(tracks["track_id"].tolist(), tracks.copy(), strict=True))
        oldest_s = scan.time_s - _TRACK_STEPS * facts.step_s
        self._tracks = {key: row for key, row in latest.items() if row["time_s"] >= oldest_s}

    def coherent_since(self, since_s: float) -> bool | None:
        """Whether every channel holds the reference's signal; None if no interval says."""
        if (last := self._last_whole) is None or last.began_s < since_s:
            return None
        status = Status(last.row["status"][0])
        if status > Status.UNLOCKED:
            return status == Status.SLIP
        if self.layout.settings.offset is None and status != Status.UNLOCKED:
            return True
        trial = RadarTrial(statuses=[status])
        trial.cancellations_db.append((status, float(last.row["cancellation_db"][0])))
        trial.site.add(last.row)
        return trial.shows_coherence(len(self.layout.channels))

    def maps_with_echoes(self, since_s: float) -> int:
        """How many maps held a clear or tracked echo, and were not blind; 0 unless most did."""
        maps = [each for each in self.outcomes if each.began_s >= since_s]
        n_seeing = sum(e.has_echo and map_floor_db(e.row)[0] <= BLIND_FLOOR_DB for e in maps)
        return int(n_seeing) if 2 * n_seeing > len(maps) else 0

    def blindness(self, since_s: float) -> list[Finding]:
        """Why the intervals since then show little or nothing, if the latest is one of those."""
        rows = [each.row for each in self.outcomes if each.began_s >= since_s]
        if not rows or _is_sound(rows[-1]):
            return []
        tally = SiteTally()
        tally.add(np.concatenate(rows))
        if rows[-1]["status"][0] == Status.LOST:
            return [coherence.lost_lock(tally.statuses[Status.LOST], len(rows))]
        return find_blindness(tally, self._off) if len(rows) >= _LEAST_JUDGED else []

    def state(self) -> StationState:
        """The station, as pages and terminals show it."""
        facts, row = self.layout.facts, self.outcomes[-1].row if self.outcomes else None
        return StationState(
            name=self.name,
            frequency_hz=facts.frequency_hz,
            width_hz=facts.rate_hz,
            status=None if row is None else Status(row["status"][0]).name.lower(),
            cancellation_db=None if row is None else _shown(row["cancellation_db"][0]),
            floor_db=None if row is None else _shown(map_floor_db(row)[0]),
            tracks=[_track_state(each) for _, each in sorted(self._tracks.items())[-_MOST_TRACKS:]],
        )


def _is_sound(row: NDArray[Any]) -> bool:
    """Gaps are left to the check of the flow, which knows their cause; strong echoes pass."""
    if row["status"][0] > Status.HELD:
        return bool(row["status"][0] == Status.GAP)
    uncancelled = row["cancellation_db"][0] < _SOME_CANCELLATION_DB
    blind = map_floor_db(row)[0] > BLIND_FLOOR_DB and row["floor_limit"][0] != FloorLimit.ECHOES
    return not (uncancelled or blind)


def _track_state(row: np.void) -> TrackState:
    return TrackState(
        track_id=int(row["track_id"]),
        range_m=round(float(row["range_m"])),
        doppler_hz=round(float(row["doppler_hz"]), 1),
        snr_db=_shown(row["snr_db"]),
        bearing_deg=_shown(row["bearing_deg"]),
    )


def _shown(value: float) -> float | None:
    return round(float(value), 1) if math.isfinite(value) else None
