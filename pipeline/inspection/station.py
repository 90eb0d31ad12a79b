"""A source at the band that the radar would use, and the radar's own stages run on it."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from dsp.health.comparison import farthest_clutter_lag
from pipeline.inspection.excerpts import Span, pieces
from pipeline.inspection.floor import RemediesOff
from pipeline.inspection.tally import SiteTally
from pipeline.radar.chain import Chain
from pipeline.radar.cutter import Cutter, earliest_sample
from pipeline.radar.interval import Interval
from pipeline.radar.layout import plan_layout
from pipeline.radar.window import SampleWindow
from pipeline.settings.config import Config
from pipeline.settings.radar import ReplaySettings
from recordings.radar_facts import Origin
from recordings.radar_tables import Status
from recordings.source import Source

_STAND_IN_HZ = 200e6  # outside the FM band; nothing that is measured here depends on it
_CANCELLED_INTERVALS = 6  # enough for a median that one pause does not move
SURE_ECHO_DB = 16.0  # noise passes this in one cell of 10^17
_SOME_DB, _HALF_DB = 0.1, 3.0  # more than taps take from pure noise, and half of the power


@dataclass(slots=True)
class RadarTrial:
    """What alignment and cancellation achieved, in the source's samples.

    Attributes
    ----------
    slips
        The earliest and latest time [s] at which each may have happened, and its size.
    still_echoes_m
        In each cancelled interval, the range of the farthest strong clutter left; else 0.
    site
        What those intervals say of the site's troubles.
    n_with_echoes
        How many of them held a clear echo.
    """

    offset: float | None = None
    slips: list[tuple[float, float, float]] = field(default_factory=list)
    statuses: list[Status] = field(default_factory=list)
    cancellations_db: list[tuple[Status, float]] = field(default_factory=list)
    still_echoes_m: list[float] = field(default_factory=list)
    site: SiteTally = field(default_factory=SiteTally)
    n_with_echoes: int = 0

    @property
    def cancellation_db(self) -> float | None:
        """The median, leaving out the intervals before a lock if there was one."""
        aligned = [db for status, db in self.cancellations_db if status != Status.UNLOCKED]
        values = aligned or [db for _, db in self.cancellations_db]
        return float(np.median(values)) if values else None

    def shows_coherence(self, n_channels: int) -> bool:
        """Whether every channel holds the reference's signal.

        A lock can be chance; cancellation cannot, but it is a mean over the channels.
        """
        locked = 2 * self.statuses.count(Status.LOCKED) > len(self.statuses) and not self.slips
        least_db = _SOME_DB if locked else _HALF_DB if n_channels == 2 else np.inf
        return (self.cancellation_db or 0.0) - self.site.uncopied_db > least_db


class Station:
    """Random access to a source's channels, tuned and decimated as `replay` would."""

    def __init__(self, source: Source, config: Config) -> None:
        info, cpi_s = source.info, config[ReplaySettings].cpi_s
        third_s = (info.n_samples or 0) / info.rate_hz / 3
        if third_s < (cpi_s or 1.0):
            cpi_s = min(third_s, cpi_s or 0.5)
        self.source = source
        self._config = config.replacing(
            ReplaySettings, cpi_s=cpi_s, overlap=0, offset=None, skip_invalid=True
        )
        window = SampleWindow(source)
        window.info = replace(
            info, n_channels=max(info.n_channels, 2), frequency_hz=info.frequency_hz or _STAND_IN_HZ
        )
        with _quietly():
            self.layout = plan_layout(window, self._config[ReplaySettings], Origin())
        self.remedies_off = RemediesOff.of(config.stated_values())
        self.rate_hz = self.layout.facts.rate_hz
        self.factor = self.layout.band.factor
        self.shift_hz = self.layout.facts.shift_hz
        self.n_samples = (info.n_samples or 0) // self.factor

    def read(self, channels: Sequence[int], start: int, count: int) -> NDArray[np.complex64]:
        """Samples without DC, shape (len(channels), count); zeros where there are none."""
        out = np.zeros((len(channels), count), np.complex64)
        first, stop = max(start, 0), min(start + count, self.n_samples)
        if first < stop:
            band = self.layout.band
            low, high = band.span(first, stop - first)
            blocks = list(pieces(self.source, max(low, 0), high))
            found, finite = band.without_dc(blocks, dict.fromkeys(channels, first), stop - first)
            rows = np.where(finite[:, None], found[:, :], 0)
            peaks = np.abs(rows).max(axis=1, keepdims=True)  # floats may come at any scale
            out[:, first - start : stop - start] = rows / np.where(peaks > 0, peaks, 1)
        return out

    def places(self, spans: Sequence[Span], count: int, length: int) -> list[int]:
        """Up to `count` starts of `length` samples, spread over `spans` and clear of gaps."""
        each = -(-count // len(spans))
        starts = set()
        for low, high in spans:
            room = max((high - low) // self.factor - length, 0)
            for k in range(min(each, room // length + 1)):
                share = (k + 0.5) / min(each, room // length + 1)
                starts.add(self._clear(low // self.factor + int(share * room), length))
        return sorted(starts)

    def _clear(self, start: int, length: int) -> int:
        """`start`, or the end of the first gap that the stretch would hold."""
        position = start * self.factor
        for block in self.source.blocks(position):
            if block.first_sample > position:
                return max(0, min(-(-block.first_sample // self.factor), self.n_samples - length))
            position = block.end_sample
            if position >= (start + length) * self.factor:
                break
        return start

    def try_radar(self, spans: Sequence[Span]) -> RadarTrial:
        """Align every interval in `spans`, and take a few of them on to their detections."""
        trial = RadarTrial()
        picked = self._picked(spans, trial)
        try:
            chain = Chain(self.layout, self._config, "detections")
        except ValueError:  # too short an interval or too low a rate, which have their own findings
            for interval in picked:
                trial.site.add(interval.row)
            return trial
        plan = chain.setup.plan
        for interval in chain.transform(picked, ["cancelled", "detections"]):
            trial.site.add(interval.row)
            if interval.cancelled is not None:
                lag = farthest_clutter_lag(interval.cancelled.cross[0], plan.canceller.n_taps)
                trial.still_echoes_m.append(lag * plan.shape.metres_per_lag)
                row = interval.row[0]
                trial.cancellations_db.append((row["status"], float(row["cancellation_db"])))
                trial.n_with_echoes += bool(
                    np.any(interval.as_scan().detections["snr_db"] > SURE_ECHO_DB)
                )
        return trial

    def _picked(self, spans: Sequence[Span], trial: RadarTrial) -> Iterator[Interval]:
        """Note each interval's alignment in `trial`, and yield those to be cancelled."""
        step, last_s = self.layout.step * self.factor, 0.0
        runs = [(low // step, -(-high // step)) for low, high in spans]
        stride = max(sum(stop - first for first, stop in runs) // _CANCELLED_INTERVALS, 1)
        cutter = Cutter(self.layout, SampleWindow(self.source))
        for first, stop in runs:
            start = max(earliest_sample(self.layout, first, cutter.locks), 0)
            cutter = Cutter(self.layout, SampleWindow(self.source, start), cutter.locks)
            for interval in cutter.intervals(first, stop):
                row = interval.row[0]
                self._note(trial, row, last_s)
                if row["status"] == Status.LOCKED:
                    last_s = float(row["time_s"])
                if len(trial.cancellations_db) * stride < len(trial.statuses):
                    yield interval
                else:
                    trial.site.add(interval.row)

    def _note(self, trial: RadarTrial, row: np.void, last_locked_s: float) -> None:
        status, slip = Status(row["status"]), float(np.nan_to_num(row["slip_samples"]))
        trial.statuses.append(status)
        if trial.offset is None and (status == Status.LOCKED or slip):
            trial.offset = float(row["offset_samples"]) - slip
        if slip:
            half_s = self.layout.facts.cpi_s / 2
            within = status == Status.SLIP and row["time_s"] - last_locked_s < 3 * half_s
            earliest_s = row["time_s"] - half_s if within else last_locked_s
            trial.slips.append((float(earliest_s), float(row["time_s"] + half_s), slip))


@contextmanager
def _quietly() -> Iterator[None]:
    """The choice of station is reported with the other facts, and not as it is made."""
    before = logging.root.manager.disable
    logging.disable(max(before, logging.INFO))
    try:
        yield
    finally:
        logging.disable(before)
