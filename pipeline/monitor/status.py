"""How the monitor is doing: its totals and its faults, as log lines."""

import time
from collections.abc import Callable, Iterable
from dataclasses import astuple, dataclass, replace

from pipeline.console.wording import count
from pipeline.monitor.messages import DiskState, Progress


@dataclass(frozen=True, slots=True)
class Totals:
    """Counts since the monitor began."""

    intervals: int = 0
    skipped: int = 0
    found: int = 0
    lost_s: float = 0.0
    dropped_s: float = 0.0
    reconnections: int = 0
    restarts: int = 0
    unstored: int = 0

    def since(self, earlier: "Totals") -> "Totals":
        """What was added after an earlier reading."""
        return Totals(*(a - b for a, b in zip(astuple(self), astuple(earlier), strict=True)))


@dataclass(frozen=True, slots=True)
class Trouble:
    """A fault that has started and not ended. `began_s` is by `time.monotonic`."""

    code: str
    text: str
    began_s: float


class Status:
    """Changed by the supervisor's thread alone. Others may read it, since each part is replaced.

    Attributes
    ----------
    found
        What the path finds: ``detection`` or ``bearing``.
    interval_s
        When the last interval was finished, by `time.monotonic`; None before the first.
    """

    def __init__(self, found: str, write: Callable[[str], None]) -> None:
        self.found, self._write = found, write
        self.totals = self._reported = Totals()
        self.troubles: dict[str, Trouble] = {}
        self.disk = DiskState()
        self.n_tracks = 0
        self.began_s = time.monotonic()
        self.interval_s: float | None = None

    def add(self, progress: Progress) -> None:
        """Count a finished interval."""
        totals, outcome = self.totals, progress.outcome
        self.totals = replace(
            totals,
            intervals=totals.intervals + 1,
            skipped=totals.skipped + outcome.skipped,
            found=totals.found + outcome.n_found,
            lost_s=totals.lost_s + progress.lost_s,
            dropped_s=totals.dropped_s + progress.dropped_s,
            reconnections=totals.reconnections + ("receiver_lost" in self.troubles),
        )
        self.n_tracks, self.interval_s = outcome.n_tracks, time.monotonic()
        self.end("receiver_lost", "worker_failed")

    def take_disk(self, disk: DiskState) -> None:
        """Take the worker's word on the disk."""
        self._count_unstored(disk.n_forgotten - self.disk.n_forgotten)
        self.disk = disk
        if disk.trouble:
            self.start("cannot_store", f"{disk.trouble}; intervals wait in memory")
        else:
            self.end("cannot_store")

    def forget_held(self) -> None:
        """Say that the worker has ended, and with it whatever still waited for the disk."""
        self._count_unstored(self.disk.n_held)
        self.disk = replace(self.disk, n_held=0, n_forgotten=0)

    def count_restart(self) -> None:
        """Count a worker that died or hung."""
        self.totals, self.n_tracks = replace(self.totals, restarts=self.totals.restarts + 1), 0

    def start(self, code: str, text: str) -> None:
        """Log a fault unless it is known. Its latest wording is kept."""
        known = self.troubles.get(code)
        began_s = known.began_s if known else time.monotonic()
        self.troubles = self.troubles | {code: Trouble(code, text, began_s)}
        if known is None:
            self._write(f"Fault {code} started: {text}")

    def end(self, *codes: str) -> None:
        """Log the end of those that are known."""
        for trouble in filter(None, map(self.troubles.get, codes)):
            self.troubles = {c: each for c, each in self.troubles.items() if each is not trouble}
            self._write(
                f"Fault {trouble.code} ended after {time.monotonic() - trouble.began_s:.0f} s"
            )

    def _count_unstored(self, n_intervals: int) -> None:
        if n_intervals:
            self.totals = replace(self.totals, unstored=self.totals.unstored + n_intervals)
            self._write(f"Warning: lost {count(n_intervals, 'interval')} that waited for the disk")

    def line(self, faults: Iterable[str]) -> str:
        """What has happened since the last such line, and the `faults` of the moment."""
        new, self._reported = self.totals.since(self._reported), self.totals
        parts = [
            count(new.intervals, "interval") + f" ({new.skipped} skipped)" * bool(new.skipped),
            count(new.found, self.found),
            self.found == "detection" and f"{count(self.n_tracks, 'track')} now",
            new.lost_s and f"{new.lost_s:.1f} s never arrived",
            new.dropped_s and f"{new.dropped_s:.1f} s dropped",
            f"{self.disk.site_bytes / 1e6:.1f} MB stored",
            self.disk.n_held and f"{count(self.disk.n_held, 'interval')} waiting for the disk",
        ]
        listed = ", ".join(dict.fromkeys(faults))
        health = f"faults: {listed}" if listed else "no fault"
        return f"Status: {', '.join(part for part in parts if isinstance(part, str))}; {health}"
