"""Bearings from a KrakenSDR's log, as it grows."""

import logging
import math
import re
import time
from collections import OrderedDict
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from pipeline.console.wording import count
from pipeline.hunt.feed import Feed, Sighting
from recordings.bearing_logs.kraken_lines import KrakenParser, KrakenRecord, separator_of
from recordings.growing import GrowingText

_OUTING_GAP_S = 3600.0
_LONGEST_BATCH_S = 10.0  # empirical: a live writer holds fewer rows back
_ROW_TIME = re.compile(r'[ "]*(\d{10,14})\b')  # in milliseconds
#: A log that is written anew may repeat its rows. So many are remembered: an hour at 10 Hz.
_REMEMBERED_ROWS = 36_000
#: With so many lines and no record among them, it is some other kind of file.
_MOST_TITLES = 20

_log = logging.getLogger(__name__)


class KrakenFeed(Feed):
    """Follows the log for `seconds`, or for good. `old_rows` is outing, all or none."""

    def __init__(self, path: Path, old_rows: str, seconds: float | None) -> None:
        if path.exists() and not path.is_file():
            raise ValueError(f"--kraken {path} is not a file; give the log, such as mydata.csv")
        super().__init__(f"KrakenSDR log {path}", f"kraken {path.resolve()}", time.time())
        self._n_skipped, self._n_old = _old_lines(path, old_rows)
        self._old_age_s = max(time.time() - path.stat().st_mtime, 0) if self._n_old else 0.0
        self._text, self._parser = GrowingText(path), KrakenParser()
        self.is_behind = True  # until the first look
        self._end_s = time.monotonic() + (seconds or math.inf)
        self._seen: OrderedDict[int, None] = OrderedDict()
        self._n_lines = self._n_records = self._n_damaged = 0
        self._has_rows = False

    def take(self, wait_s: float) -> list[Sighting] | None:
        if time.monotonic() > self._end_s and not self.is_behind:
            return None
        if not (lines := self._text.lines()):
            time.sleep(wait_s)
        arrival_s, self.is_behind = time.monotonic(), self._text.is_behind
        sightings = [sighting for line in lines if (sighting := self._sighting(line))]
        if sightings and self._are_fresh(sightings):
            self.clock.add(sightings[-1].time_s, arrival_s)
        self.trouble = None if self._text.exists else f"{self._text.path} is not there yet"
        if self._n_lines - self._n_skipped > _MOST_TITLES and not self._n_records:
            raise ValueError(
                f"{self._text.path} is not a KrakenSDR's log, whose rows have 377 fields; choose "
                "the data format Kraken App there, or read a finished sheet with `import bearings`"
            )
        for index in {each.target: index for index, each in enumerate(sightings)}.values():
            sightings[index] = _with_spectrum(sightings[index])
        return sightings

    def close(self) -> None:
        self._text.close()
        if self._n_damaged > 1:
            _log.warning(f"{self._text.path}: passed over {self._n_damaged} damaged lines in all")

    def _are_fresh(self, sightings: list[Sighting]) -> bool:
        """Whether the last has just been logged. A log that turns up whole may be of any age."""
        is_first, self._has_rows = not self._has_rows, True
        is_whole = is_first and sightings[-1].time_s - sightings[0].time_s > _LONGEST_BATCH_S
        return not (sightings[-1].is_old or self.is_behind or is_whole)

    def _sighting(self, line: str) -> Sighting | None:
        self._n_lines += 1
        if self._n_lines <= self._n_skipped or (record := self._record(line)) is None:
            return None
        self._n_records += 1
        if (key := hash((record.time_s, record.channel, record.station))) in self._seen:
            return None
        self._seen[key] = None
        if len(self._seen) > _REMEMBERED_ROWS:
            self._seen.popitem(last=False)
        return Sighting(
            time_s=record.time_s,
            target=record.channel,
            sensor=record.station,
            bearing_deg=record.bearing_deg,
            mirror_deg=record.mirror_deg,
            sigma_deg=record.sigma_deg,
            record=record,
            is_old=(is_old := self._n_lines <= self._n_old),
            age_s=self._old_age_s if is_old else 0.0,
        )

    def _record(self, line: str) -> KrakenRecord | None:
        try:
            return self._parser.parse(line)
        except ValueError as error:
            self._n_damaged += 1
            if self._n_damaged == 1:
                _log.warning(f"{self._text.path}: passed over a damaged line: {error}")
            return None


def _with_spectrum(sighting: Sighting) -> Sighting:
    try:
        record = sighting.record
        return replace(sighting, spectrum_db=record.spectrum_db() if record else None)
    except ValueError:
        return sighting


def _old_lines(path: Path, old_rows: str) -> tuple[int, int]:
    """How many of the lines that the log has now are to be passed over, and how many it has."""
    n_lines = n_rows = 0
    outing, last_s = (0, 0), math.nan
    with closing(GrowingText(path)) as text:
        while (lines := text.lines()) or text.is_behind:
            for line in lines:
                if (found := _ROW_TIME.match(line)) and separator_of(line):
                    time_s = int(found[1]) / 1e3
                    if abs(time_s - last_s) > _OUTING_GAP_S:
                        outing = n_lines, n_rows
                    n_rows, last_s = n_rows + 1, time_s
                n_lines += 1
    if not n_rows or old_rows == "all":
        return 0, n_lines
    if old_rows == "none":
        return n_lines, n_lines
    if time.time() - path.stat().st_mtime > _OUTING_GAP_S:
        outing = n_lines, n_rows
    if outing[1]:
        _log.warning(
            f"{path}: passed over {count(outing[1], 'row')} from before a pause of an hour or "
            "more; --old-rows all takes them"
        )
    return outing[0], n_lines
