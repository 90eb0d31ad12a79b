"""Name the targets of imported bearings: an animal by its frequency, and each outing apart."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.console.wording import count
from pipeline.settings.bearing_import import ColumnSettings, OutingSettings
from pipeline.settings.bearings import ObserverSettings
from pipeline.settings.config import Config
from recordings.bearing_logs.frequencies import frequency_names, transmitters
from recordings.bearing_logs.log import UNNAMED
from recordings.bearing_logs.outings import Rows, Timeline
from recordings.navigation.log import Floats
from recordings.text.times import format_utc, time_zone

#: Empirical: so many bearings at such a pace are a drive's log. On one frequency it may hold
#: several foxes, so it stays unnamed.
_DRIVE_ROWS, _DRIVE_STEP_S = 24, 30.0
_LABEL_LENGTHS = 19, 16, 10  # of ISO 8601 to the second, the minute and the day
_SHORTEST_ZONE_STEP_S = 900  # every time zone's offset is a multiple of it


@dataclass(frozen=True, slots=True)
class Named:
    """A name for each row, and what the user should know of how it was found."""

    names: list[str]
    notes: tuple[str, ...] = ()


def name_animals(rows: NDArray[Any], names: list[str], mhz: Floats, *, as_listed: bool) -> Named:
    """Name the rows that have a frequency after it. `as_listed` takes each value for an animal."""
    tuned = np.isfinite(mhz)
    if not tuned.any():
        return Named(names)
    found: Floats | None = mhz[tuned]
    if not as_listed:
        found = transmitters(mhz[tuned], rows[tuned])
    if found is None:
        note = "The frequencies vary as if measured, so they name no animal (--frequency-column)"
        return Named(names, (note,))
    if np.ptp(found) == 0 and not as_listed and _is_a_drive(rows["time_s"][tuned]):
        return Named(names)
    named = np.array(names, object)
    named[tuned] = frequency_names(found)
    animals = count(len(np.unique(found)), "animal")
    merged = ", with close values taken as one" * bool((found != mhz[tuned]).any())
    return Named(named.tolist(), (f"The frequency names {animals}{merged} (--frequency-column)",))


def _is_a_drive(time_s: Floats) -> bool:
    steps_s = np.diff(np.unique(time_s))
    return len(steps_s) >= _DRIVE_ROWS and bool(np.median(steps_s) <= _DRIVE_STEP_S)


def name_outings(
    rows: NDArray[Any],
    animals: list[str],
    unix_s: Floats | None,
    labels: NDArray[np.object_] | None,
    config: Config,
) -> Named:
    """Put the date, and if need be the time, before the name of each animal's separate outings.

    `unix_s` is when each row was taken, and `labels` the sheet's own for its fix, where known.
    """
    settings, columns = config[OutingSettings], config[ColumnSettings]
    if settings.outings == "date" and unix_s is None:
        raise ValueError("--outings date needs dates; name their column with --date-column")
    if settings.outings == "none" or (
        unix_s is None and labels is None and not settings.outing_gap_s
    ):
        return Named(animals)
    time_s = rows["time_s"] if unix_s is None else unix_s
    local_s = time_s if unix_s is None else _local(unix_s, config[ObserverSettings].time_zone)
    points = np.column_stack([rows["observer_east_m"], rows["observer_north_m"]])
    timeline, each = Timeline(time_s, local_s // 86_400, points), _rows_of_each(animals, time_s)
    outings, flags, notes = None, "--outings, --outing-gap", []
    if settings.outing_gap_s:
        outings = [timeline.cut_at_gaps(own, settings.outing_gap_s) for own in each]
    elif settings.outings == "date":
        outings = [timeline.cut_at_dates(own) for own in each]
    elif labels is not None:
        labelled = [timeline.cut_by_label(own, labels) for own in each]
        if columns.outing_column or timeline.are_fixes(labelled):
            outings, flags = labelled, "as the sheet labels them: --outing-column"
    if outings is None:
        outings = [[own] for own in each] if unix_s is None else timeline.find_outings(each)
        whole = sum(len(parts) == 1 and timeline.has_long_gap(parts[0]) for parts in outings)
        if whole and not columns.target_column:
            kept = f"Kept {count(whole, 'target')} whole, despite gaps of hours"
            notes.append(f"{kept} (--outings date, --outing-gap)")
    total = sum(map(len, outings))
    if total == len(each):
        return Named(animals, tuple(notes))
    if columns.target_column and settings == OutingSettings() and not columns.outing_column:
        return Named(animals, (f"These targets span {total} outings; --outings auto parts them",))
    names = _with_outings(animals, outings, local_s, dated=unix_s is not None)
    return Named(names, (f"{total} outings are a target each ({flags})", *notes))


def _local(unix_s: Floats, zone: str | None) -> Floats:
    """Seconds since 1970 on the sheet's own clock."""
    steps, which = np.unique(unix_s // _SHORTEST_ZONE_STEP_S, return_inverse=True)
    moments = (datetime.fromtimestamp(s, time_zone(zone)) for s in steps * _SHORTEST_ZONE_STEP_S)
    offsets_s = [offset.total_seconds() if (offset := m.utcoffset()) else 0.0 for m in moments]
    return unix_s + np.array(offsets_s)[which]


def _rows_of_each(names: list[str], time_s: Floats) -> list[Rows]:
    numbers = np.array(numbered(names)[1])
    order = np.lexsort((time_s, numbers))
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)


def numbered(names: list[str]) -> tuple[tuple[str, ...], list[int]]:
    """The distinct names in their order, and each row's place among them."""
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    return tuple(numbers), [numbers[name] for name in names]


def _with_outings(
    animals: list[str], outings: list[list[Rows]], local_s: Floats, *, dated: bool
) -> list[str]:
    names = np.empty(len(animals), object)
    for parts in outings:
        animal = animals[parts[0][0]]
        starts = [format_utc(local_s[part[0]] if dated else 0).replace("T", " ") for part in parts]
        labels = [f"outing {number}" for number in range(1, len(parts) + 1)]
        for length in _LABEL_LENGTHS if dated else ():
            shorter = [start[:length] for start in starts]
            labels = shorter if len(set(shorter)) == len(parts) else labels
        for part, label in zip(parts, labels, strict=True):
            names[part] = label if len(outings) == 1 and animal == UNNAMED else f"{label} {animal}"
    return list(names)
