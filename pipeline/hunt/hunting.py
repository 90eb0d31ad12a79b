"""The loop of a hunt: place each bearing, store it, and bring the fix up to date."""

import math
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.hunt.feed import Feed, Sighting
from pipeline.hunt.fixes import LiveFixes, Transmitter
from pipeline.hunt.positions import Lack, Placement, Positions
from pipeline.hunt.state import HuntState, Reading, Trail
from pipeline.hunt.storing import MAX_NAMES, HuntStore, Placed
from recordings.run_folder import RunFolder
from tracking.reckoning import Reckoned

_POLL_S = 0.04
_WAIT_FOR_FIX_S = 7.0  # a little over the longest gap between fixes that is bridged
_REST_S = 0.1  # between solutions, so that ten bearings a second do not take a whole core
_WRITE_S = 0.5  # between versions of tma.h5
_PLACEMENT_HOLDS_S = 5.0  # how long a heading, or the lack of one, is shown with no news
_RAYS = 8
_PLACE = "observer_east_m", "observer_north_m"
_NOISE, _CROWDED = "only noise", f"a frequency or station beyond the first {MAX_NAMES}"


class Hunt:
    """Joins a feed of bearings, their positions, the run's files and the fixes."""

    def __init__(self, run: RunFolder, feed: Feed, positions: Positions, store: HuntStore) -> None:
        self._run, self._feed, self._positions, self._store = run, feed, positions, store
        self._fixes, self._trail = LiveFixes(), Trail()
        self._waiting: deque[tuple[Sighting, float]] = deque()
        self._readings: dict[str, Reading] = {}
        self._rays: defaultdict[str, deque[Any]] = defaultdict(lambda: deque(maxlen=_RAYS))
        self._names = set(store.meta.targets), set(store.meta.sensors)
        self._left_out: Counter[str] = Counter()
        self._transmitters: Sequence[Transmitter] = ()
        self._observer: Reckoned | None = None
        self._lack: Lack | None = None
        self._placed_s = self._solved_s = self._written_s = -math.inf
        self._n_solved, self._n_written = 0, store.count if run.has("tma") else 0
        for rows in store.stored():
            self._take_in(rows)
            for east_m, north_m in rows[list(_PLACE)].tolist():
                self._move_to(Reckoned(east_m, north_m, math.nan, 0.0))

    def follow(self, stopping: Callable[[], bool]) -> Iterator[HuntState]:
        """Yield the state many times a second, until the feed ends or `stopping` is true."""
        try:
            while not stopping() and (sightings := self._feed.take(_POLL_S)) is not None:
                yield self._step(sightings, is_last=False)
        except (ValueError, OSError):
            with suppress(OSError):  # the disk may be what failed
                self._keep_fixes(is_last=True)
            raise
        yield self._step([], is_last=True)

    def _step(self, sightings: Sequence[Sighting], *, is_last: bool) -> HuntState:
        arrival_s = time.monotonic()
        for sighting in sightings:
            self._waiting.append((sighting, arrival_s))
            if not _is_noise(sighting) and self._has_room(sighting):
                self._readings[sighting.target] = Reading(
                    sighting, arrival_s - sighting.age_s, None
                )
        if placed := list(self._place(patience_s=-1 if is_last else _WAIT_FOR_FIX_S)):
            self._take_in(self._store.add(placed, self._positions.frame))
        if now := self._positions.now():
            self._move(now)
        if is_last or not self._feed.is_behind:
            self._keep_fixes(is_last=is_last)
        return self._state()

    def _has_room(self, sighting: Sighting) -> bool:
        own = sighting.target, sighting.sensor
        for name, names in zip(own, self._names, strict=True):
            if name not in names and len(names) >= MAX_NAMES:
                return False
            names.add(name)
        return True

    def _place(self, patience_s: float) -> Iterator[Placed]:
        """The waiting bearings that can be used, up to the first whose position may yet come."""
        while self._waiting:
            sighting, arrival_s = self._waiting[0]
            placement = self._positions.place(sighting)
            if placement.may_come and time.monotonic() - arrival_s < patience_s:
                return
            self._waiting.popleft()
            if sighting.is_old and self._store.has_passed(sighting.time_s):
                continue
            self._move(placement)
            reading = self._readings.get(sighting.target)
            if reading and reading.sighting is sighting:
                self._readings[sighting.target] = replace(reading, pose=placement.pose)
            if _is_noise(sighting) or not self._has_room(sighting):
                self._left_out[_NOISE if _is_noise(sighting) else _CROWDED] += 1
            elif placement.lack:
                self._left_out[placement.lack.value] += 1
            elif placement.pose:
                yield replace(sighting, time_s=placement.time_s), placement.pose

    def _move(self, placement: Placement) -> None:
        self._lack, self._placed_s = placement.lack, time.monotonic()
        if placement.pose:
            self._move_to(placement.pose)

    def _move_to(self, pose: Reckoned) -> None:
        self._observer = pose
        self._trail.add(pose[:2])

    def _take_in(self, rows: NDArray[Any]) -> None:
        self._fixes.add(rows, self._store.meta)
        for target, *ray in rows[["target", *_PLACE, "bearing_deg", "mirror_deg"]].tolist():
            self._rays[self._store.meta.targets[target]].append(ray)

    def _keep_fixes(self, *, is_last: bool) -> None:
        count, now_s = self._store.count, math.inf if is_last else time.monotonic()
        if self._n_solved < count and now_s > self._solved_s + _REST_S:
            self._transmitters, self._n_solved = self._fixes.solve(), count
            self._solved_s = time.monotonic()
        if self._n_written < self._n_solved == count and now_s > self._written_s + _WRITE_S:
            self._fixes.write(self._run, self._store.header)
            self._n_written, self._written_s = count, time.monotonic()

    def _state(self) -> HuntState:
        frame, observer = self._positions.frame, self._observer
        troubles = [self._feed.trouble] if self._feed.trouble else []
        is_recent = time.monotonic() < self._placed_s + _PLACEMENT_HOLDS_S
        if observer and (self._lack or not is_recent):
            observer = observer._replace(heading_deg=math.nan)  # the vehicle may have turned
        if self._lack and is_recent:
            troubles.append(self._positions.remedies[self._lack])
        return HuntState(
            description=f"{self._feed.description}; {self._positions.description}",
            frame=frame,
            observer=observer,
            north_deg=math.degrees(frame.true_north(*observer[:2])) if frame and observer else 0.0,
            readings=dict(self._readings),
            transmitters=self._transmitters,
            rays={name: np.array(rays) for name, rays in self._rays.items()},
            trail_m=self._trail.points_m(),
            n_bearings=self._n_solved,
            left_out=dict(self._left_out),
            troubles=troubles,
        )


def _is_noise(sighting: Sighting) -> bool:
    return sighting.record is not None and sighting.record.is_noise
