"""Name the targets of imported bearings: an animal by its frequency, and each outing apart."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.console.wording import count
from pipeline.settings.bearing_import import OutingSettings
from recordings.bearing_logs.frequencies import frequency_names, transmitters
from recordings.bearing_logs.log import UNNAMED
from recordings.bearing_logs.outings import Rows, Timeline
from recordings.navigation.log import Floats
from recordings.text.times import time_zone

_SHEET_ROWS = 100  # a longer log on one frequency may hold several foxes, so it stays unnamed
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
    if np.ptp(found) == 0 and len(found) > _SHEET_ROWS and not as_listed:
        return Named(names)
    named = np.array(names, object)
    named[tuned] = frequency_names(found)
    animals = count(len(np.unique(found)), "animal")
    merged = ", with close values taken as one" * bool((found != mhz[tuned]).any())
    return Named(named.tolist(), (f"The frequency names {animals}{merged} (--frequency-column)",))


def name_outings(
    rows: NDArray[Any],
    animals: list[str],
    unix_s: Floats | None,
    settings: OutingSettings,
    zone: str | None,
    *,
    named_by_user: bool,
) -> Named:
    """Put the date, and if need be the time, before the name of each animal's separate outings.

    `unix_s` is when each row was taken, if that is known.
    """
    asked = settings.outing_gap_min is not None or settings.outings is not None
    if settings.outings == "none" or (unix_s is None and settings.outing_gap_min is None):
        if settings.outings == "date":
            raise ValueError("--outings date needs dates; name their column with --date-column")
        return Named(animals)
    local_s = rows["time_s"] if unix_s is None else _local(unix_s, zone)
    points = np.column_stack([rows["observer_east_m"], rows["observer_north_m"]])
    timeline = Timeline(rows["time_s"] if unix_s is None else unix_s, local_s // 86_400, points)
    each = _rows_of_each(animals, timeline.time_s)
    if settings.outing_gap_min is not None:
        outings = [timeline.cut_at_gaps(own, 60 * settings.outing_gap_min) for own in each]
    elif settings.outings == "date":
        outings = [timeline.cut_at_dates(own) for own in each]
    else:
        outings = timeline.find_outings(each)
    whole = sum(len(parts) == 1 and timeline.has_long_gap(parts[0]) for parts in outings)
    notes = []
    if whole and not named_by_user and settings.outings != "date" and not settings.outing_gap_min:
        kept = f"Kept {count(whole, 'continuous log')} whole, despite gaps of hours"
        notes.append(f"{kept} (--outings date, --outing-gap)")
    total = sum(map(len, outings))
    if total == len(each):
        return Named(animals, tuple(notes))
    if named_by_user and not asked:
        return Named(animals, (f"These targets span {total} outings; --outings auto parts them",))
    names = _with_outings(animals, outings, local_s, dated=unix_s is not None)
    return Named(names, (f"{total} outings are a target each (--outings, --outing-gap)", *notes))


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
        starts = [np.datetime64(int(local_s[part[0]]), "s") for part in parts]
        labels = [f"outing {number}" for number in range(1, len(parts) + 1)]
        for unit in ("s", "m", "D") if dated else ():
            shorter = [np.datetime_as_string(s, unit).replace("T", " ") for s in starts]  # type: ignore[call-overload]
            labels = shorter if len(set(shorter)) == len(parts) else labels
        for part, label in zip(parts, labels, strict=True):
            names[part] = label if len(outings) == 1 and animal == UNNAMED else f"{label} {animal}"
    return list(names)
