"""The layout of bearings.h5, with its reader and writer.

Bearings run clockwise from north, and positions are east and north in metres. Where the header has
an ``origin``, they lie in that point's `tracking.geodesy.LocalFrame`, and north is that frame's.
Rows are in time order. NaN means not known.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.facts import Facts
from recordings.radar_tables import blank_rows
from recordings.stage_file import Header, StageReader, Table, write_stage

#: ``target`` and ``sensor`` index the names in `BearingMeta`. ``mirror_deg`` is the other bearing
#: that fits equally well, where an array in a line cannot tell its front from its back.
#: ``channel_hz`` is the frequency, where several emitters were measured; older files lack it.
BEARING = np.dtype(
    [
        ("time_s", "f8"),
        ("target", "i4"),
        ("sensor", "i4"),
        ("bearing_deg", "f8"),
        ("sigma_deg", "f8"),
        ("observer_east_m", "f8"),
        ("observer_north_m", "f8"),
        ("heading_deg", "f8"),
        ("mirror_deg", "f8"),
        ("snr_db", "f8"),
        ("channel_hz", "f8"),
    ]
)

#: The ``sigma_deg`` of a bearing that is only noise: that of a uniform angle, 360° / √12.
NOISE_SIGMA_DEG = 104.0

BEARING_TABLES = {"bearings": Table(BEARING)}


@dataclass(frozen=True, kw_only=True)
class BearingMeta(Facts):
    """What the rows of a bearings file share. Later stages inherit it in their header's meta.

    Attributes
    ----------
    targets, sensors
        Names, as the user wrote them. An unnamed sensor is ``""``.
    origin
        WGS84 latitude and longitude [deg] of east 0, north 0; None if the frame has no datum.
    start_utc
        The instant of ``time_s`` 0 in ISO 8601; None if unknown.
    animals
        Each target's name without its outing's date; empty if outings were not parted.
    grids
        The CRS in which each target's observers were written, or ""; empty if none was.
    notes
        What the import recognised or assumed.
    inputs
        The digests of the files that were imported, where the header's source is not the only one.
    """

    targets: tuple[str, ...] = ("1",)
    sensors: tuple[str, ...] = ("",)
    origin: tuple[float, float] | None = None
    start_utc: str | None = None
    description: str = ""
    animals: tuple[str, ...] = ()
    grids: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Bearings:
    """`BEARING` rows in time order, shape (n,), and what they share."""

    rows: NDArray[Any]
    meta: BearingMeta

    def by_target(self) -> dict[str, NDArray[Any]]:
        """The rows of each target that has any, by its name, still in time order."""
        rows = self.rows[np.argsort(self.rows["target"], kind="stable")]
        targets, starts = np.unique(rows["target"], return_index=True)
        parts = np.split(rows, starts)[1:]
        return {self.meta.targets[t]: part for t, part in zip(targets, parts, strict=True)}


def blank_bearings(count: int) -> NDArray[Any]:
    """`BEARING` rows of the first target and sensor, with nothing else known."""
    return blank_rows(BEARING, count)


def write_bearings(path: Path, header: Header, bearings: Bearings) -> None:
    """Write a whole bearings file. `bearings.meta` is laid over the header's meta."""
    header = replace(header, meta=header.meta | bearings.meta.as_meta())
    rows = bearings.rows
    with write_stage(path, header, BEARING_TABLES) as writer:
        writer.append("bearings", rows[np.argsort(rows["time_s"], kind="stable")])


def read_bearings(reader: StageReader) -> Bearings:
    """All that an open bearings file has committed."""
    return Bearings(reader.read("bearings"), BearingMeta.of(reader.header))
