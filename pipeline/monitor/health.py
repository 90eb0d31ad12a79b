"""The routes ``/health`` and ``/metrics``. Neither waits for the worker or for a stage file."""

import json
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from http import HTTPStatus
from pathlib import Path

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from pipeline.monitor.showing import Showing
from pipeline.monitor.status import Status
from pipeline.views.server import Reply

_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"
#: Always listed, so that an alert has a series to watch before the first fault.
_OWN_FAULTS = ("receiver_lost", "cannot_store", "worker_failed")


class Health(Collector):
    """Answers from a `Status`. `worker_pid` gives the worker's process id, if there is one."""

    def __init__(
        self, site: Path, status: Status, showing: Showing, worker_pid: Callable[[], int | None]
    ) -> None:
        self._site, self._status, self._showing = site, status, showing
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        ProcessCollector("commensal_worker", lambda: worker_pid() or 0, registry=self._registry)

    def routes(self) -> dict[str, Callable[[], Reply]]:
        """For a `RunServer`."""
        return {"/health": self._health, "/metrics": self._metrics}

    def faults(self) -> list[tuple[str, str]]:
        """The code and the wording of each fault of the moment."""
        own = [(each.code, each.text) for each in self._status.troubles.values()]
        return own + [(each.code, str(each)) for each in self._showing.faults]

    def collect(self) -> Iterator[Metric]:
        """Every metric but those of the processes."""
        status, faults = self._status, self.faults()
        totals = status.totals
        counters = {
            "intervals": (totals.intervals, "Intervals finished."),
            "intervals_skipped": (totals.skipped, "Intervals with missing or invalid samples."),
            "intervals_unstored": (totals.unstored, "Intervals lost while the disk was full."),
            f"{status.found}s": (totals.found, f"The {status.found}s made."),
            "lost_seconds": (totals.lost_s, "Samples that a connected receiver never sent."),
            "dropped_seconds": (totals.dropped_s, "Samples that processing was too slow for."),
            "reconnections": (totals.reconnections, "Times that a lost receiver came back."),
            "worker_restarts": (totals.restarts, "Workers that died or hung."),
        }
        gauges = {
            "healthy": (self._verdict(faults) == "ok", "Whether /health answers 200."),
            "tracks": (status.n_tracks, "Tracks that the last interval continued."),
            "interval_age_seconds": (self._age_s(), "Time since the last interval, or the start."),
            "intervals_waiting": (status.disk.n_held, "Intervals that wait for the disk."),
            "site_bytes": (status.disk.site_bytes, "Size of the runs, at most a minute ago."),
        }
        with suppress(OSError):
            gauges["disk_free_bytes"] = shutil.disk_usage(self._site).free, "Room on the disk."
        for name, (value, text) in counters.items():
            yield CounterMetricFamily(f"commensal_{name}", text, value)
        for name, (value, text) in gauges.items():
            yield GaugeMetricFamily(f"commensal_{name}", text, value)
        family = GaugeMetricFamily("commensal_fault", "1 while a fault lasts.", labels=["code"])
        for code, value in (dict.fromkeys(_OWN_FAULTS, 0) | {c: 1 for c, _ in faults}).items():
            family.add_metric([code], value)
        yield family

    def _age_s(self) -> float:
        return time.monotonic() - (self._status.interval_s or self._status.began_s)

    def _verdict(self, faults: list[tuple[str, str]]) -> str:
        return "fault" if faults else "starting" if self._status.interval_s is None else "ok"

    def _health(self) -> Reply:
        faults = self.faults()
        verdict = self._verdict(faults)
        body = {
            "status": verdict,
            "faults": [{"code": code, "text": text} for code, text in faults],
            "intervals": self._status.totals.intervals,
            "interval_age_s": round(self._age_s(), 1),
            "tracks": self._status.n_tracks,
        }
        code = HTTPStatus.OK if verdict == "ok" else HTTPStatus.SERVICE_UNAVAILABLE
        return Reply(code, "application/json", json.dumps(body) + "\n")

    def _metrics(self) -> Reply:
        return Reply(HTTPStatus.OK, _TEXT_FORMAT, generate_latest(self._registry))
