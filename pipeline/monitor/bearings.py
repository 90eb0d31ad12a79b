"""The bearing path of one connection, from an array's samples to a journal."""

from collections.abc import Generator
from pathlib import Path

from pipeline.bearings.measuring import bearings_header, follow_observer, prepare_finder
from pipeline.monitor.journal import Journal
from pipeline.monitor.messages import Outcome
from pipeline.settings.config import Config
from pipeline.settings.shared import ArraySettings
from pipeline.watch.watching import UNWATCHED, Watch
from recordings.bearing_tables import BEARING_TABLES
from recordings.source import Source


def bearing_outcomes(
    source: Source, config: Config, journal: Journal, watch: Watch = UNWATCHED
) -> Generator[Outcome, None, None]:
    """Put each interval's bearings in the journal, and then yield what it gave."""
    finder, intervals = prepare_finder(source, config[ArraySettings].array or "", config)
    output = journal.add(Path(), bearings_header(source.info, finder, config), BEARING_TABLES)
    watch.follow_array()
    for interval in intervals:
        follow_observer(finder, source.info, config, interval.end_s)
        n_invalid = finder.counts.outcomes["invalid"]
        rows = finder(interval)
        output.append("bearings", rows)
        watch.add_bearings(rows, finder.counts.last)
        skipped = finder.counts.outcomes["invalid"] > n_invalid
        yield Outcome(
            start_s=interval.start_s, end_s=interval.end_s, skipped=skipped, n_found=len(rows)
        )
