"""Keep up with a run on disk, doing each piece of work once however many pages ask.

No file stays open between requests, so a run may be started, replaced or deleted at any time.
"""

import hashlib
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from pipeline.settings.span import SpanSettings
from pipeline.spans.joined import JoinedMaps
from pipeline.spans.parts import SETTLE_S, DroppedError
from pipeline.views import maps
from pipeline.views.aircraft import AircraftFeed, overlay
from pipeline.views.ground import on_map
from pipeline.views.model import (
    describe_run,
    has_results,
    page_data,
    radar_of,
    to_json,
    with_sub_run,
)
from pipeline.views.parts import PathsView, Place, RadarView, RunView, TilesView
from pipeline.views.reading import StageFiles
from pipeline.views.site_window import SiteWindow
from recordings.known_damage import despite_damage
from recordings.radar_facts import RunFacts
from recordings.run_folder import RunFolder
from recordings.stage_file import StageReader
from recordings.stages import STAGES

T = TypeVar("T")

_MOST_DROPS = 3  # during one request, after which it is refused
_BLOCK = 64  # intervals in each max-hold that is remembered
_MAX_BLOCKS = 256  # over four hours of 1 s intervals, among all stations


class Follower:
    """A run's latest state. Not thread-safe: the server calls it under one lock."""

    def __init__(
        self,
        folder: RunFolder,
        history_s: float,
        feed: AircraftFeed | None,
        tiles: TilesView | None = None,
        span: SpanSettings | None = None,
    ) -> None:
        """`folder` may be a SITE, now or later. With a `span`, all of that is the history."""
        self.window = SiteWindow(folder, span or SpanSettings(), history_s)
        self.history_s, self.feed, self.tiles = self.window.history_s, feed, tiles
        self._cache: dict[str, tuple[str, Any]] = {}
        self._blocks: dict[tuple[Any, ...], maps.Levels] = {}

    @property
    def folder(self) -> RunFolder:
        """The run on show. Of a SITE, it is the latest runs joined, and has the SITE's path."""
        return self.cached("folder", self.window.shown) if self.window.joins else self.window.folder

    def _stamps(self) -> list[tuple[Any, ...]]:
        stamps = []
        watched = self.window.watched()
        for folder in (each for run in watched for each in (*with_sub_run(run), *run.stations())):
            for path in [*map(folder.file, STAGES), folder.path / "findings.json"]:
                try:
                    stat = path.stat()
                except OSError:
                    continue
                stamps.append((stat.st_mtime, path, stat.st_ino, stat.st_size))
        return stamps

    def age_s(self) -> float | None:
        """How long ago the run last changed; None if it has no files."""
        return min((max(time.time() - stamp[0], 0) for stamp in self._stamps()), default=None)

    def _files_revision(self) -> str:
        stamps = self._stamps()
        unsettled = any(abs(time.time() - stamp[0]) < SETTLE_S for stamp in stamps)
        return hashlib.sha256(repr((stamps, unsettled)).encode()).hexdigest()[:12]

    def revision(self) -> str:
        """Changes whenever the run or the aircraft feed does."""
        return self._files_revision() + (f"-{self.feed.reports.version}" if self.feed else "")

    def cached(self, name: str, make: Callable[[], T], revision: str | None = None) -> T:
        """The result of `make`, worked out again only once the run has changed."""
        revision = revision or self._files_revision()
        if name not in self._cache or self._cache[name][0] != revision:
            self._cache[name] = revision, _despite_drops(make)
        return self._cache[name][1]

    def radar_folder(self, station: str | None) -> RunFolder:
        """The station of that name. Failing that, the run's own radar, or its first station."""
        stations = (folder := self.folder).stations()
        named = [each for each in stations if each.path.name == station]
        own = [folder] if folder.file("detections").is_file() else []
        return (named or own or stations or [folder])[0]

    def _runs(self, shown: RunFolder) -> list[RunView]:
        """Only the station on show is described in full, so that more of them cost little."""
        hidden = [each for each in self.folder.stations() if each != shown]

        def radar_in(stages: StageFiles) -> RadarView | None:
            radar = None if stages.folder in hidden else radar_of(stages, window_s=self.history_s)
            if radar is None or radar.start is None or radar.stop is None:
                return radar
            before = self.window.rows_before(stages.folder, "scans")
            return replace(radar, start=before + radar.start, stop=before + radar.stop)

        def describe(folder: RunFolder) -> RunView:
            with StageFiles(folder) as stages:
                return describe_run(stages, radar_in, self.history_s)

        def describe_all() -> list[RunView]:
            return list(map(describe, with_sub_run(self.folder)))

        return self.cached(f"runs {shown.path}", lambda: despite_damage(describe_all))

    def aircraft(self, station: str | None = None) -> PathsView | None:
        """The feed's aircraft as one radar would see them; None without a feed."""
        if (feed := self.feed) is None:
            return None
        revision, shown = self.revision(), self.radar_folder(station)
        radar = _radar_on_show(self._runs(shown)[0])
        return self.cached(f"aircraft {shown.path}", lambda: overlay(feed.reports, radar), revision)

    def page_json(self, station: str | None = None) -> str:
        """The live page's data."""
        key = f"page {self.radar_folder(station).path}"
        return self.cached(key, lambda: self._page_json(station), self.revision())

    def _page_json(self, station: str | None) -> str:
        first, *others = self._runs(self.radar_folder(station))
        if aircraft := self.aircraft(station):
            first = _with_feed(first, aircraft)
        data = page_data([first, *others], self.tiles)
        if self.window.joins and not has_results(self.folder):
            data["waiting"] = self.window.waiting()
        elif not has_results(self.folder):
            data["waiting"] = (
                f"Waiting for a run in {self.folder.path}. This page fills once one starts, as "
                f"with `commensal run --device sim -o {self.folder.path}`"
            )
        return to_json(data)

    def held_map(self, station: str | None, run: int, start: int, stop: int) -> bytes:
        """The deflated max-hold of some intervals; of no cells if the maps have gone."""
        return _despite_drops(lambda: self._held_map(station, run, start, stop))

    def _held_map(self, station: str | None, run: int, start: int, stop: int) -> bytes:
        for folder in [self.radar_folder(station), *with_sub_run(self.folder)[1:]][run : run + 1]:
            with StageFiles(folder) as stages:
                if display := stages.get("display"):
                    before = self.window.rows_before(folder, "scans")
                    span = max(start - before, 0), max(stop - before, 0)
                    return maps.deflated(self._held(display, *span))
        return maps.deflated(np.zeros(0, np.uint8))

    def _held(self, display: StageReader, start: int, stop: int) -> maps.Levels:
        """Whole blocks are remembered, so that a long hold costs little as the run grows."""
        stop, header = min(stop, display.count("levels")), display.header
        file: tuple[Any, ...] = (
            display.path.stat().st_ino,
            header.identity,
            RunFacts.of(header).start_utc,
        )
        if isinstance(display, JoinedMaps):  # its rows count from its first run's
            file += (display.shares[0].part.path, len(display.maps))
        result = maps.held(display, 0, 0)
        for first in range(start - start % _BLOCK, stop, _BLOCK):
            key, span = (*file, first), (max(first, start), min(first + _BLOCK, stop))
            if span != (first, first + _BLOCK):
                block = maps.held(display, *span)
            elif (known := self._blocks.get(key)) is not None:
                block = known
            else:
                block = self._blocks[key] = maps.held(display, *span)
                if len(self._blocks) > _MAX_BLOCKS:
                    del self._blocks[next(iter(self._blocks))]
            np.maximum(result, block, out=result)
        return result


def _despite_drops(read: Callable[[], T]) -> T:
    """A SITE drops old files at any moment, several in a row."""
    for _ in range(_MOST_DROPS):
        with suppress(DroppedError):
            return read()
    return read()


def _radar_on_show(run: RunView) -> RadarView | None:
    stations = run.sky.stations if run.sky else []
    return next((each.radar for each in stations if each.radar), run.radar)


def _with_feed(run: RunView, aircraft: PathsView) -> RunView:
    """Lay the feed's aircraft over the radar on show, and over the fused ones."""
    shown = _radar_on_show(run)

    def around(origin: Place | None) -> PathsView:
        moved = on_map(origin, aircraft.rows) if origin else {}
        return replace(aircraft, rows=aircraft.rows | moved)

    def overlaid(radar: RadarView | None) -> RadarView | None:
        if radar is None or radar is not shown:
            return radar
        return replace(radar, aircraft=around(radar.site.rx if radar.site else None))

    if sky := run.sky:
        stations = [replace(each, radar=overlaid(each.radar)) for each in sky.stations]
        feed = around(sky.receivers[0].place if sky.receivers else None)
        sky = replace(sky, stations=stations, feed=feed)
    return replace(run, sky=sky, radar=overlaid(run.radar))
