"""Keep a SITE within its limits: old maps go first, then samples and detections, and tracks last.

Only whole files are removed, so a kill half-way leaves runs that open, and a reader that has a
file open keeps it. The newest run, links, and files that no command names are never touched.
"""

import math
import operator
import os
import shutil
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from recordings.folder_lock import FolderBusyError
from recordings.site import RECORD, SiteFolder, SiteRun, with_stations
from recordings.site_samples import SavedSamples, saved_samples
from recordings.stages import STAGES

_MAPS = frozenset(f"{stage}.h5" for stage in ("iq", "cancelled", "maps", "hits", "display"))
_DETECTIONS = _MAPS | {"detections.h5"}
_EVERYTHING = frozenset(
    {f"{stage}.h5" for stage in STAGES}
    | {"tracks.png", "aircraft.png", "tma.png", "findings.json", "report.html", RECORD}
)
# Maps give way before the disk is full, which spares the system's other programs too.
_RESERVE_SHARE, _MOST_RESERVE_BYTES = 0.05, 2e9
_LEAP_S = 366 * 86_400  # a longer pause between runs is taken for a wrong clock, and ages nothing


@dataclass(frozen=True, kw_only=True, slots=True)
class Limits:
    """The most that a SITE's runs may take, and how long after its end a run is kept."""

    size_bytes: float = math.inf
    age_s: float = math.inf


@dataclass(slots=True)
class Dropped:
    """How many runs lost their maps, their detections or everything, and what is left."""

    maps: int = 0
    samples: int = 0
    detections: int = 0
    runs: int = 0
    freed_bytes: int = 0
    kept_bytes: int = 0

    def __str__(self) -> str:
        counts = {"the maps of ": self.maps, "the detections of ": self.detections, "": self.runs}
        parts = [f"{what}{n} old run{'s' * (n != 1)}" for what, n in counts.items() if n]
        parts += [f"{self.samples} saved recording{'s' * (self.samples != 1)}"] * bool(self.samples)
        return f"Dropped {', '.join(parts) or 'nothing'} ({self.freed_bytes / 1e6:.1f} MB)"


def run_bytes(run: SiteRun) -> int:
    """The size of the files that commands have made in a run."""
    return sum(_own_files(run, _EVERYTHING).values())


def keep_within(site: SiteFolder, limits: Limits, now_s: float) -> Dropped:
    """Drop what is too old at `now_s`, then what is too much, then maps if the disk is short."""
    runs, samples = site.runs(), saved_samples(site.path)
    old, dropped = runs[:-1], _all_kept(runs, samples)
    expired = [
        each for each in samples if limits.age_s < now_s - each.saved_s < limits.age_s + _LEAP_S
    ]

    def too_big() -> bool:
        return dropped.kept_bytes > limits.size_bytes

    dropped.runs = _drop(_expired(runs, now_s, limits.age_s), _EVERYTHING, lambda: True, dropped)
    _drop_samples(expired, lambda: True, dropped)
    dropped.maps = _drop(old, _MAPS, lambda: too_big() or _short_of_room(site, 0), dropped)
    _drop_samples([each for each in samples if each not in expired], too_big, dropped)
    dropped.detections = _drop(old, _DETECTIONS, too_big, dropped)
    dropped.runs += _drop(old, _EVERYTHING, too_big, dropped)
    return dropped


def make_room(site: SiteFolder, wanted_bytes: int, *, is_closed: bool = False) -> Dropped:
    """On a full disk, drop old maps until `wanted_bytes` and the reserve are free.

    Nothing else goes: whatever filled the disk, it is no reason to lose results. The newest
    run's maps are spared unless it `is_closed`.
    """
    runs = site.runs()
    dropped = _all_kept(runs, saved_samples(site.path))
    old = runs if is_closed else runs[:-1]
    dropped.maps = _drop(old, _MAPS, lambda: _short_of_room(site, wanted_bytes), dropped)
    return dropped


def make_room_for_samples(site: SiteFolder, limits: Limits, n_bytes: int) -> Dropped:
    """Drop old maps, then older samples. If that would not do, drop nothing and raise `OSError`."""
    runs, samples = site.runs(), saved_samples(site.path)
    dropped = _all_kept(runs, samples)
    spare_bytes = sum(sum(_own_files(run, _MAPS).values()) for run in runs[:-1])
    room_bytes = limits.size_bytes - dropped.kept_bytes + spare_bytes
    room_bytes += sum(each.n_bytes for each in samples)
    taken = f"the samples take {n_bytes / 1e6:.0f} MB"
    if n_bytes > room_bytes:
        raise OSError(
            f"{taken}, and only {max(room_bytes, 0) / 1e6:.0f} MB would fit; raise --keep-gb"
        )
    if _short_of_room(site, n_bytes - spare_bytes):
        raise OSError(f"{taken}, which would all but fill the disk; free some space")

    def too_big() -> bool:
        return dropped.kept_bytes + n_bytes > limits.size_bytes

    dropped.maps = _drop(
        runs[:-1], _MAPS, lambda: too_big() or _short_of_room(site, n_bytes), dropped
    )
    _drop_samples(samples, too_big, dropped)
    return dropped


def _all_kept(runs: Sequence[SiteRun], samples: Sequence[SavedSamples]) -> Dropped:
    return Dropped(kept_bytes=sum(map(run_bytes, runs)) + sum(each.n_bytes for each in samples))


def _drop_samples(
    samples: Iterable[SavedSamples], needed: Callable[[], bool], dropped: Dropped
) -> None:
    for each in samples:
        if needed():
            each.remove()
            dropped.samples += 1
            dropped.freed_bytes += each.n_bytes
            dropped.kept_bytes -= each.n_bytes


def _short_of_room(site: SiteFolder, wanted_bytes: int) -> bool:
    disk = shutil.disk_usage(site.path)
    return disk.free < wanted_bytes + min(_RESERVE_SHARE * disk.total, _MOST_RESERVE_BYTES)


def _expired(runs: Sequence[SiteRun], now_s: float, age_s: float) -> list[SiteRun]:
    """The finished runs that are too old, if the clock has not only made them seem so."""
    expired, starts_s = [], [*(run.start_s for run in runs), now_s]
    leaps_s = [gap if gap > _LEAP_S else 0 for gap in map(operator.sub, starts_s[1:], starts_s)]
    oldest_s = now_s - age_s - sum(leaps_s)
    for run, leap_s in zip(runs[:-1], leaps_s, strict=False):
        if run.start_s <= now_s:
            if run.start_s >= oldest_s or run.end_s() >= oldest_s:
                break  # no later run is older, whatever its date
            expired.append(run)
        oldest_s += leap_s
    return expired


def _drop(
    runs: Iterable[SiteRun], names: frozenset[str], needed: Callable[[], bool], dropped: Dropped
) -> int:
    """Remove the named files from one run after another while `needed`, and count those runs."""
    count = 0
    for run in runs:
        if not needed():
            break
        if _own_files(run, names):
            with suppress(FolderBusyError):  # a command is at work on it
                freed_bytes = _remove(run, names)
                dropped.freed_bytes += freed_bytes
                dropped.kept_bytes -= freed_bytes
                count += freed_bytes > 0
        if RECORD in names:
            _remove_empty_folders(run)
    return count


def _remove(run: SiteRun, names: frozenset[str]) -> int:
    """Remove the named files, the largest first, and return their size."""
    with ExitStack() as held:
        try:
            held.enter_context(run.folder.writing())
        except FolderBusyError:
            raise
        except (OSError, ValueError):
            pass  # a full disk has no room for a lock, and this is what makes room
        files, freed_bytes = _own_files(run, names), 0
        for path in sorted(files, key=lambda path: (path.name == RECORD, -files[path])):
            with suppress(FileNotFoundError, PermissionError):  # Windows keeps an open file
                path.unlink()
                freed_bytes += files[path]
    return freed_bytes


def _own_folders(run: SiteRun) -> list[Path]:
    inside = run.path.parent.resolve() / run.path.name
    paths = (folder.path for folder in with_stations(run.folder))
    return [path for path in paths if path.resolve() == inside / path.relative_to(run.path)]


def _own_files(run: SiteRun, names: frozenset[str]) -> dict[Path, int]:
    """The sizes of the named files, and of what a killed writer left of them."""
    sizes = {}
    for folder in _own_folders(run):
        with suppress(FileNotFoundError), os.scandir(folder) as entries:
            for entry in entries:
                name = entry.name.rsplit(".", 2)[0] if entry.name.endswith(".partial") else None
                if (name or entry.name) in names and entry.is_file(follow_symlinks=False):
                    with suppress(FileNotFoundError):
                        sizes[Path(entry)] = entry.stat().st_size
    return sizes


def _remove_empty_folders(run: SiteRun) -> None:
    for folder in (*_own_folders(run)[1:], run.path / "stations", run.path):
        with suppress(OSError):
            folder.rmdir()
