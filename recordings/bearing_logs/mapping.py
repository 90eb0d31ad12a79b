"""Which column of a sheet of bearings holds what: common headings, or those that the user names."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from recordings.bearing_logs.frequencies import FREQUENCY_HEADINGS
from recordings.bearing_logs.towers import TOWER_HEADINGS, Towers
from recordings.grids import GRID_COLUMNS, GridChoice
from recordings.navigation import columns
from recordings.text import TextTable
from recordings.text.layout import heading_key
from recordings.text.reading import TableRequest, read_tables

RELATIVE_HEADINGS = ["relative_bearing_deg", "relative_bearing"]

_WORDS = "bearing", "azimuth", "brg"
_NORTHS = "true", "t", "grid", "magnetic", "mag", "m", "compass"
_BEARING_HEADINGS = [
    *["bearing_deg", "bearing", "true_bearing", "azimuth_deg", "azimuth", "az"],
    *["doa_deg", "doa", "bearing_rad", "azimuth_rad", *RELATIVE_HEADINGS],
    *[f"{word}{unit}" for word in _WORDS for unit in ("", "_degrees", "_mil", "_mils")],
    *[
        heading
        for north in _NORTHS
        for word in _WORDS
        for unit in ("", "_deg", "_degrees")
        for heading in (f"{north}_{word}{unit}", f"{word}{unit}_{north}", f"{word}_{north}{unit}")
    ],
]
_ANIMALS = "animal", "individual", "indiv", "bird", "collar", "tag", "transmitter"
TARGET_HEADINGS = [
    *["target_id", "target", "fox", "tag_id", "collar", "transmitter"],
    *[f"{word}{end}" for word in _ANIMALS for end in ("_id", "", "_name", "_no", "_number")],
]
_COLUMNS = {
    **columns.TIME_COLUMNS,
    "bearing_deg": list(dict.fromkeys(_BEARING_HEADINGS)),
    **GRID_COLUMNS,
    **columns.HEADING_COLUMNS,
    "target": TARGET_HEADINGS,
    "id": ["id"],
    "frequency": FREQUENCY_HEADINGS,
    "outing": ["outing", "outing_id", "fix_id", "fix_no", "fix_number", "gid", "obs_id"],
    **{name: [name] for name in ("year", "month", "day")},
    "sensor": ["sensor", "sensor_id", "station", "station_id", "tower", "tower_id", "tower_name"],
    "sigma_deg": ["sigma_deg", "sigma_bearing_deg", "sigma"],
    "declination_deg": [
        f"{start}{word}{unit}"
        for start in ("", "magnetic_", "mag_")
        for word in ("declination", "decl", "variation")
        for unit in ("", "_deg")
    ],
    "mirror_deg": ["mirror_deg"],
    "snr_db": ["snr_db"],
}
#: Naming a column rules out those that would otherwise be found in its place.
_RIVALS = {
    "time": ["time_s", "time_utc"],
    "date": ["time_s"],
    "east_m": ["lat_deg", "lon_deg"],
    "north_m": ["lat_deg", "lon_deg"],
    "frequency": ["target"],
    "target 0": ["target", "frequency", "id"],
}


@dataclass(frozen=True, kw_only=True, slots=True)
class ColumnMapping:
    """How to read a sheet that is not in our layout.

    Attributes
    ----------
    headings
        The file's heading, or a column's number from 1 if it has no header, for any of: time, date,
        bearing_deg, east_m, north_m, lat_deg, lon_deg, utm_zone, heading_deg, sigma_deg,
        declination_deg, frequency, outing and sensor. "none" says that there is no such column.
    target
        The headings whose cells together name a target.
    unit
        Of bearings, headings and sigmas: deg, rad or mil. By default, as the heading says.
    sheets
        The titles of a workbook's sheets to read; by default, all that hold bearings.
    fill_down
        Whether a blank cell means the same as above; by default, only where that is plain.
    north
        What bearings are measured from: "true" or "grid". By default, grid north where a zone
        column alone places the sheet, and nothing speaks of true or magnetic north.
    declination_given
        Whether the caller will add a declination, so that the sheet's own is not wanted.
    """

    headings: dict[str, str] = field(default_factory=dict)
    target: tuple[str, ...] = ()
    unit: str | None = None
    zone: str | None = None
    day_first: bool | None = None
    encoding: str | None = None
    skip_blank: bool = False
    relative: bool | None = None
    sheets: tuple[str, ...] = ()
    fill_down: bool | None = None
    grid: GridChoice = field(default_factory=GridChoice)
    north: str | None = None
    declination_given: bool = False
    towers: Towers | None = None

    def denies(self, name: str) -> bool:
        """Whether the user says that there is no such column."""
        return self.headings.get(name, "").lower() == "none"

    def tables(self, path: Path) -> dict[str, TextTable]:
        """The file's tables of bearings, by the titles of their sheets."""
        named = {name: [heading] for name, heading in self.headings.items()}
        named |= {f"target {i}": [heading] for i, heading in enumerate(self.target)}
        denied = {name for name, (heading,) in named.items() if heading.lower() == "none"}
        rivals = {
            r for name in named.keys() - (denied & {"frequency"}) for r in _RIVALS.get(name, [])
        }
        rivals |= {"date"} if self.target and "time" in denied else set()
        taken = {heading_key(heading) for heading in self.headings.values()}
        usual = _COLUMNS | ({"sensor": TOWER_HEADINGS} if self.towers else {})
        found = {
            name: [heading for heading in headings if heading_key(heading) not in taken]
            for name, headings in usual.items()
            if name not in rivals | denied
        }
        named = {name: headings for name, headings in named.items() if name not in denied}
        by_number = bool(named) and all(heading.isdigit() for (heading,) in named.values())
        request = TableRequest(
            columns=found | named,
            required=["bearing_deg", *named, *["sensor"] * bool(self.towers)],
            hint="name its columns with --bearing-column and the like, which --help lists",
            unnamed=[str(number) for number in range(1, 1000)] if by_number else (),
            encoding=self.encoding,
        )
        return read_tables(path, request, self.sheets)

    def without_idle_columns(self, table: TextTable) -> TextTable:
        """Forget the columns whose headings promised more than their cells hold.

        A frequency is idle beside a name, or if it holds words. An ID names the animal only where
        nothing else does, and its values repeat. Datum is also German and Dutch for date.
        """
        cells, headings = dict(table.cells), dict(table.headings)
        if "frequency" in table and "frequency" not in self.headings:
            written = [cell for cell in cells["frequency"].tolist() if cell]
            numbers = sum(cell.lstrip(".")[:1].isdigit() for cell in written)
            if columns.is_filled(table, "target") or 2 * numbers <= len(written):
                del cells["frequency"]
        if "id" in table:
            ids = cells.pop("id")
            named = "frequency" in cells or columns.is_filled(table, "target")
            if not named and 1 < len({*ids.tolist()}) <= len(ids) / 2 and (ids != "").all():
                cells["target"], headings["target"] = ids, headings["id"]
        if not any(cell[:1].isalpha() for cell in cells.get("datum", ())):
            cells.pop("datum", None)
        return replace(table, cells=cells, headings={name: headings[name] for name in cells})
