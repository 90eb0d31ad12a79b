"""The transmitters that light a site: their file, their folders, and what a run says of them."""

import logging
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from recordings.atomic import replacing
from recordings.exports.tables import Columns, write_csv
from recordings.navigation.columns import (
    MINUTES_COLUMNS,
    PLACE_COLUMNS,
    signed_degrees,
    with_minutes,
)
from recordings.navigation.log import Floats
from recordings.stage_file import Header
from recordings.text import TextTable, read_table
from recordings.text.layout import heading_key

logger = logging.getLogger(__name__)

MAX_STATIONS = 10_000

_HERTZ_PER = {"hz": 1.0, "khz": 1e3, "k": 1e3, "mhz": 1e6, "m": 1e6, "ghz": 1e9, "g": 1e9}
_MOST_MHZ, _LEAST_HZ, _MOST_HZ = 1e4, 1e6, 1e11  # a bare number between the first two may be kHz
_FOOT_M = 0.3048
_HEIGHTS_M = -1e3, 1e5  # as --tx
_FOLDER_BYTES = 80
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)  # on Windows


def _with_units(words: Iterable[str], units: Iterable[str]) -> list[str]:
    return [f"{word}_{unit}".strip("_") for unit in units for word in words]


_FREQUENCY_WORDS = "frequency", "freq", "carrier", "centre_frequency", "center_frequency", "f"
_LENGTH_UNITS = "m", "metres", "meters", "ft", "feet", ""
_COLUMNS = {
    "name": ["name", "station", "station_name", "callsign", "transmitter", "site", "mast", "label"],
    "frequency": [*_with_units(_FREQUENCY_WORDS, ("hz", "mhz", "khz", "ghz", "")), "mhz", "khz"],
    "lat_deg": [*PLACE_COLUMNS["lat_deg"], "tx_lat", "tx_lat_deg"],
    "lon_deg": [*PLACE_COLUMNS["lon_deg"], "tx_lon", "tx_lon_deg"],
    **MINUTES_COLUMNS,
    "height": _with_units(("height", "antenna_height", "mast_height", "h"), _LENGTH_UNITS),
    "altitude": _with_units(("altitude", "alt", "elevation", "elev", "asl"), _LENGTH_UNITS),
}
_WRITTEN = "name", "frequency_hz", "lat_deg", "lon_deg", "height_m"


@dataclass(frozen=True, slots=True)
class Station:
    """A transmitter. Several with one frequency are a single-frequency network.

    `site` is its latitude [deg], longitude [deg] and height [m], if they are known.
    """

    name: str
    frequency_hz: float
    site: tuple[float, float, float] | None = None


@dataclass(frozen=True, slots=True)
class DirectPath:
    """One arrival of a network's signal that has no Doppler: a mast, or a strong reflection.

    Attributes
    ----------
    range_m
        How much later it arrives than the one at zero range, times the speed of light; negative
        if it is earlier. A mast's echoes read longer than their bistatic range by this much.
    level_db
        Its power over that of the one at zero range.
    """

    range_m: float
    level_db: float


def listed_stations(header: Header) -> tuple[Station, ...]:
    """The rows of the stations file that a run was made on; none for a run without one."""
    return tuple(
        Station(each["name"], each["frequency_hz"], each["site"] and tuple(each["site"]))
        for each in header.meta.get("stations", ())
    )


def stations_of(header: Header) -> tuple[Station, ...]:
    """The transmitters of the carrier on which a run was made; none if that is not known.

    A run without a list has one, at its ``tx``. That setting also moves a lone listed one.
    """
    carrier_hz, tx = header.meta.get("frequency_hz"), header.settings.get("tx")
    listed = listed_stations(header)
    if not listed and carrier_hz:
        listed = (Station(megahertz(carrier_hz), carrier_hz),)
    return (replace(listed[0], site=tuple(tx)),) if tx and len(listed) == 1 else listed


def direct_paths_of(header: Header) -> tuple[DirectPath, ...]:
    """A network's direct paths, earliest first; none for a run on a single transmitter."""
    return tuple(DirectPath(**each) for each in header.meta.get("direct_paths", ()))


def megahertz(frequency_hz: float) -> str:
    """A frequency to the nearest kilohertz, which names a station that has no other name."""
    return f"{round(frequency_hz / 1e6, 3):.10g} MHz"


def by_carrier(stations: Iterable[Station]) -> dict[str, tuple[Station, ...]]:
    """The stations of each frequency, in the order given, by the name of their run's folder.

    That is the first one's name, made safe, and distinct on any file system.
    """
    networks: dict[float, list[Station]] = {}
    for station in stations:
        networks.setdefault(station.frequency_hz, []).append(station)
    names = _numbered([_folder_name(network[0]) for network in networks.values()])
    return dict(zip(names, map(tuple, networks.values()), strict=True))


def _folder_name(station: Station) -> str:
    name = unicodedata.normalize("NFC", station.name)
    name = "".join(c if c.isprintable() and c not in '<>:"/\\|?*' else "_" for c in name)
    name = name.encode()[:_FOLDER_BYTES].decode(errors="ignore").lstrip(" .-_~").rstrip(" .")
    return f"_{name}" if _DEVICES.fullmatch(name) else name or megahertz(station.frequency_hz)


def _numbered(names: Sequence[str]) -> list[str]:
    """The names, with a number after each that an earlier one has, in any letter case."""
    taken, seen, distinct = {name.casefold() for name in names}, Counter[str](), []
    for name in names:
        key = name.casefold()
        seen[key] += 1
        if seen[key] > 1:
            while f"{key} {seen[key]}" in taken:
                seen[key] += 1
            name = f"{name} {seen[key]}"
            taken.add(name.casefold())
        distinct.append(name)
    return distinct


def station_columns(stations: Sequence[Station]) -> Columns:
    """The columns of a stations file. An unknown site is NaN."""
    sites = np.array([each.site or (math.nan,) * 3 for each in stations], float).reshape(-1, 3)
    return {
        "name": [each.name for each in stations],
        "frequency_hz": np.array([round(each.frequency_hz) for each in stations]),
        **dict(zip(_WRITTEN[2:], sites.T, strict=True)),
    }


def write_stations(path: Path, stations: Sequence[Station]) -> None:
    """Write a file that `read_stations` reads. An unknown site is left blank."""
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        write_csv(file, _WRITTEN, [station_columns(stations)])


def read_stations(path: Path) -> tuple[Station, ...]:
    """Read a list of transmitters, in the file's order and with distinct names.

    Only the frequency is required. A station without a name is called by its frequency, and a
    name that several frequencies share has the frequency added.
    """
    hint = f"it needs a header such as {','.join(_WRITTEN)}"
    table = read_table(path, _COLUMNS, required=["frequency"], hint=hint, max_rows=MAX_STATIONS)
    if not len(table):
        raise ValueError(f"{path} lists 0 stations; give from 1 to {MAX_STATIONS}")
    stations: dict[tuple[object, ...], Station] = {}
    rows = zip(
        table.lines, table.labels("name"), _frequencies_hz(table), _sites(table), strict=True
    )
    for line, name, frequency_hz, site in rows:
        key = frequency_hz, site[:2] if site else name
        if key in stations:
            logger.warning(f"{path} line {line} repeats an earlier station, and was passed over")
        stations.setdefault(key, Station(name or megahertz(frequency_hz), frequency_hz, site))
    return _named_apart(list(stations.values()))


def _named_apart(stations: Sequence[Station]) -> tuple[Station, ...]:
    carriers = Counter(name for name, _ in {(s.name.casefold(), s.frequency_hz) for s in stations})
    names = [
        f"{s.name} {megahertz(s.frequency_hz)}" if carriers[s.name.casefold()] > 1 else s.name
        for s in stations
    ]
    return tuple(replace(s, name=name) for s, name in zip(stations, _numbered(names), strict=True))


def _measures(
    table: TextTable, name: str, units: Iterable[str], *, optional: bool = False
) -> tuple[list[float], list[str]]:
    """A column's numbers, and the unit after each, or else in its heading; "" for none."""
    ending = rf"(?i)(?<=[\d\s])({'|'.join(units)})$"
    written = [re.search(ending, cell) for cell in table.cells[name]]
    bare = [re.sub(ending, "", cell).strip() for cell in table.cells[name]]
    numbers = table.with_cells(name, bare)
    heading = heading_key(table.headings[name])
    headed = max((unit for unit in units if heading.endswith(unit)), key=len, default="")
    values = numbers.numbers(name, optional=optional).tolist()
    return values, [match[1].lower() if match else headed for match in written]


def _frequencies_hz(table: TextTable) -> list[float]:
    frequencies_hz = []
    for row, (value, unit) in enumerate(
        zip(*_measures(table, "frequency", _HERTZ_PER), strict=True)
    ):
        scale = 1e6 if unit in ("", "hz") and value < _MOST_MHZ else _HERTZ_PER.get(unit, 1.0)
        if unit in ("", "hz") and _MOST_MHZ <= value < _LEAST_HZ:
            raise table.error(row, "frequency", "may be Hz or kHz; write it like 98.8 MHz")
        if not _MOST_MHZ <= value * scale <= _MOST_HZ:
            raise table.error(row, "frequency", "is no radio frequency; write it like 98.8 MHz")
        frequencies_hz.append(float(round(value * scale)))
    return frequencies_hz


def _sites(table: TextTable) -> list[tuple[float, float, float] | None]:
    if "lat_deg" not in table or "lon_deg" not in table:
        if "lat_deg" in table or "lon_deg" in table:
            lacking = "lon_deg" if "lat_deg" in table else "lat_deg"
            raise ValueError(f"{table.path} has no column {lacking}; a position needs both")
        logger.warning(f"{table.path} has no columns lat_deg and lon_deg, so it places no mast")
        return [None] * len(table)
    table = with_minutes(with_minutes(table, "lat"), "lon")
    lats = signed_degrees(table, "lat_deg", table.latitudes("lat_deg", optional=True), "south")
    lons = signed_degrees(table, "lon_deg", table.longitudes("lon_deg", optional=True), "west")
    heights_m, placed = _heights_m(table), np.isfinite(lats)
    for row in np.flatnonzero(placed != np.isfinite(lons)).tolist():
        lacking = "lon_deg" if placed[row] else "lat_deg"
        raise table.error(row, lacking, "has no value; give both coordinates, or neither")
    for row in np.flatnonzero((lats == 0) & (lons == 0)).tolist():
        raise table.error(row, "lat_deg", "with longitude 0 is at sea; leave both blank if unknown")
    if len(lines := table.lines[placed & np.isnan(heights_m)]):
        more = f" (and {len(lines) - 1} more)" * (len(lines) > 1)
        logger.warning(f"{table.path} line {lines[0]}{more} has no height_m, so 0 m was taken")
    sites = zip(lats.tolist(), lons.tolist(), np.nan_to_num(heights_m).tolist(), strict=True)
    return [site if known else None for site, known in zip(sites, placed, strict=True)]


def _heights_m(table: TextTable) -> Floats:
    given = [name for name in ("height", "altitude") if name in table]
    if not given:
        return np.full(len(table), np.nan)
    if len(given) > 1 and table.headings["height"] != "height_m":
        raise ValueError(
            f"{table.path} has both {table.headings['height']} and {table.headings['altitude']}; "
            "give the antenna's height above sea level in one column, named height_m"
        )
    values, units = _measures(table, given[0], _LENGTH_UNITS[:-1], optional=True)
    heights_m = np.where(np.isin(units, ("ft", "feet")), _FOOT_M, 1.0) * values
    for row in np.flatnonzero((heights_m < _HEIGHTS_M[0]) | (heights_m > _HEIGHTS_M[1])).tolist():
        raise table.error(row, given[0], "is out of range; give metres above sea level")
    return heights_m
