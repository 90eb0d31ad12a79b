"""A source at the band that the radar would use, and the radar's own first stages run on it."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.correlation import MARGIN
from pipeline.inspection.excerpts import Span, pieces
from pipeline.radar.band import SampleWindow
from pipeline.radar.cancel import Cancel
from pipeline.radar.cutter import Cutter, earliest_sample
from pipeline.radar.replay import Replay, replay_header
from pipeline.radar.stage import Interval
from pipeline.settings.radar import ReplaySettings
from recordings.radar_tables import Status
from recordings.source import Source

_STAND_IN_HZ = 200e6  # outside the FM band; nothing that is measured here depends on it
_CANCELLED_INTERVALS = 6
_STRONG_CLUTTER = 1e4  # over the noise in a map
_SOME_DB, _HALF_DB = 0.1, 3.0


@dataclass(slots=True)
class Trial:
    """What alignment and cancellation achieved, in the source's samples.

    Attributes
    ----------
    slips
        The earliest and latest time [s] at which each may have happened, and its size.
    still_echoes_m
        In each cancelled interval, the range of the farthest strong clutter left; else 0.
    """

    offset: float | None = None
    slips: list[tuple[float, float, float]] = field(default_factory=list)
    statuses: list[Status] = field(default_factory=list)
    cancellations_db: list[tuple[Status, float]] = field(default_factory=list)
    still_echoes_m: list[float] = field(default_factory=list)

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
        return (self.cancellation_db or 0.0) > least_db


class Station:
    """Random access to a source's channels, tuned and decimated as `replay` would."""

    def __init__(self, source: Source, given: Mapping[str, Any]) -> None:
        info = source.info
        self.source, self._given = source, {**given, "offset": None, "skip_invalid": True}
        cpi_s, third_s = ReplaySettings.pick(given).cpi_s, (info.n_samples or 0) / info.rate_hz / 3
        if third_s < (cpi_s or 1.0):
            self._given["cpi"] = min(third_s, cpi_s or 0.5)
        window = SampleWindow(source)
        window.info = replace(
            info, n_channels=max(info.n_channels, 2), frequency_hz=info.frequency_hz or _STAND_IN_HZ
        )
        with _quietly():
            self.replay = Replay(replay_header(window, self._given | {"overlap": 0}, {}))
        self.rate_hz = self.replay.rate_hz
        self.factor = self.replay.band.factor
        self.shift_hz: float = self.replay.header.meta["shift_hz"]
        self.n_samples = (info.n_samples or 0) // self.factor

    def read(self, channels: Sequence[int], start: int, count: int) -> NDArray[np.complex64]:
        """Samples without DC, shape (len(channels), count); zeros where there are none."""
        out = np.zeros((len(channels), count), np.complex64)
        first, stop = max(start, 0), min(start + count, self.n_samples)
        if first < stop:
            band = self.replay.band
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

    def try_radar(self, spans: Sequence[Span]) -> Trial:
        """Align every interval in `spans`, and cancel the clutter in a few of them."""
        step, trial, last_s = self.replay.step, Trial(), 0.0
        runs = [
            (low // self.factor // step, -(-high // self.factor // step)) for low, high in spans
        ]
        stride = max(sum(stop - first for first, stop in runs) // _CANCELLED_INTERVALS, 1)
        cancel = self._canceller()
        cutter = Cutter(self.replay, SampleWindow(self.source))
        for first, stop in runs:
            start = max(earliest_sample(self.replay, first, cutter.locks), 0)
            cutter = Cutter(self.replay, SampleWindow(self.source, start), cutter.locks)
            for interval in cutter.intervals(first, stop):
                row = interval.row[0]
                self._note(trial, row, last_s)
                if row["status"] == Status.LOCKED:
                    last_s = float(row["time_s"])
                due = len(trial.cancellations_db) * stride < len(trial.statuses)
                if cancel and due and not interval.skipped:
                    self.replay(interval)
                    if not interval.skipped:
                        cancel(interval)
                        trial.still_echoes_m.append(_farthest_clutter_m(cancel, interval))
                        trial.cancellations_db.append(
                            (row["status"], float(row["cancellation_db"]))
                        )
        return trial

    def _note(self, trial: Trial, row: np.void, last_locked_s: float) -> None:
        status, slip = Status(row["status"]), float(np.nan_to_num(row["slip_samples"]))
        trial.statuses.append(status)
        if trial.offset is None and (status == Status.LOCKED or slip):
            trial.offset = float(row["offset_samples"]) - slip
        if slip:
            half_s = self.replay.n_samples / self.rate_hz / 2
            within = status == Status.SLIP and row["time_s"] - last_locked_s < 3 * half_s
            earliest_s = row["time_s"] - half_s if within else last_locked_s
            trial.slips.append((float(earliest_s), float(row["time_s"] + half_s), slip))

    def _canceller(self) -> Cancel | None:
        try:
            return Cancel(self.replay, self._given)
        except ValueError:  # too short an interval or too low a rate, which have their own findings
            return None


def _farthest_clutter_m(cancel: Cancel, interval: Interval) -> float:
    blocks = interval.arrays["cross"][0].astype(complex)
    still = len(blocks) * np.abs(blocks.mean(axis=0)) ** 2
    strong = (still > _STRONG_CLUTTER * np.median(blocks.var(axis=0))) & (still > 0.1 * still.max())
    column = np.flatnonzero(strong).max(initial=0)
    return (
        float(column - MARGIN) * cancel.metres_per_lag if column >= cancel.canceller.n_taps else 0
    )


@contextmanager
def _quietly() -> Iterator[None]:
    """The choice of station is reported with the other facts, and not as it is made."""
    before = logging.root.manager.disable
    logging.disable(max(before, logging.INFO))
    try:
        yield
    finally:
        logging.disable(before)
