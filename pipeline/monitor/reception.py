"""One connection to the receiver, from its first sample to its last."""

import logging
import time
from collections.abc import Generator
from contextlib import closing

from hardware.devices import split_device
from pipeline.live import LiveSource
from pipeline.monitor.archive import Archive
from pipeline.monitor.bearings import bearing_outcomes
from pipeline.monitor.clock import HostTime, StreamClock
from pipeline.monitor.journal import Journal
from pipeline.monitor.messages import Progress
from pipeline.monitor.radar import radar_outcomes
from pipeline.settings.config import Config
from pipeline.settings.devices import DeviceSettings
from pipeline.settings.monitor import MonitorSettings
from pipeline.watch.watching import Watch

_log = logging.getLogger(__name__)


def receive(
    source: LiveSource, config: Config, archive: Archive, watch: Watch
) -> Generator[Progress, None, None]:
    """Process a stream until it ends or fails, and yield each interval once it is archived."""
    path = bearing_outcomes if config[MonitorSettings].bearings else radar_outcomes
    journal, clock = Journal(), _clock_of(source, config)
    outcome, lost, dropped = None, 0, 0
    try:
        with closing(path(source, config, journal, watch)) as outcomes:
            for outcome in outcomes:
                if step_s := clock.advance(outcome.end_s, received_s(source), _now()):
                    _log.warning(f"the computer's clock stepped by {step_s:+.1f} s; runs follow it")
                archive.add(journal.seal(outcome.start_s, clock))
                missed = source.counts.lost - lost, source.counts.dropped - dropped
                lost, dropped = lost + missed[0], dropped + missed[1]
                yield Progress(outcome, *(n / source.info.rate_hz for n in missed))
    finally:
        if outcome and (held_back := journal.seal(outcome.start_s, clock)).rows:
            archive.add(held_back)
        archive.end_run()


def received_s(source: LiveSource) -> float:
    """How far the receiver has come, on the stream's clock."""
    return (source.counts.received + source.counts.lost) / source.info.rate_hz


def _clock_of(source: LiveSource, config: Config) -> StreamClock:
    """A simulated scene always begins at one date, at which its runs would lie on each other."""
    now, began = _now(), source.info.start_utc
    if began is None or split_device(config[DeviceSettings].device or "")[0] == "sim":
        return StreamClock(now.unix_s - received_s(source), received_s(source), now)
    return StreamClock(began.timestamp(), received_s(source), now)


def _now() -> HostTime:
    return HostTime(time.time(), time.monotonic())
