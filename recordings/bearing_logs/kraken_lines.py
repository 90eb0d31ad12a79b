"""One line at a time of krakensdr_doa's CSV log: 17 fields and then a spectrum of 360.

The bearing is clockwise from the array's axis, without the heading. Before July 2024 it was
anticlockwise. The spectrum has always been anticlockwise, so its peak tells the two apart.
"""

import csv
import math
from collections import deque
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from recordings.bearing_logs.kraken_heading import HeadingRule, HeadingSource
from recordings.bearing_tables import NOISE_SIGMA_DEG
from recordings.navigation.log import Floats
from recordings.text.decoding import as_western, tidy

FIELDS = 377
_AFTER_STATION = 369  # the station's name is unquoted, so later fields are counted from the end
_LEAST_HEADINGS = 10  # a header that someone added may leave the spectrum unnamed

#: Confidence is the spectrum's peak over its mean. Under this it is nearly flat. Empirical.
NOISE_CONFIDENCE_DB = 1.5
# A MUSIC peak's width, and so the bearing's error, is inversely proportional to its height over
# the mean. These are empirical: the error where they are equal, and what no height removes.
_SIGMA_AT_0_DB_DEG, _LEAST_SIGMA_DEG = 8.0, 1.0
# Power is uncalibrated, so it is set against the median of the last rows. In a fade, reflections
# count for more. Empirical: sigma doubles for each 12 dB of it, up to 24 dB.
_RECENT_ROWS, _DOUBLING_FADE_DB, _DEEPEST_FADE_DB = 15, 12.0, 24.0
#: A VFO that follows the strongest signal wanders by about this much on one carrier. Empirical.
_SAME_CHANNEL_HZ = 2e3
#: A difference in the spectrum that rounding cannot make.
_CLEAR_DB = 0.25
# A line's spectrum is its own reflection. Empirical: the correlation that shows it, the least
# angle between twin peaks, and the least step at the edge of a blanked half.
_SYMMETRIC, _TWINS_APART_DEG, _EDGE_DB = 0.9, 4, 0.25


@dataclass(frozen=True, kw_only=True, slots=True)
class KrakenRecord:
    """One bearing. `bearing_deg` and `mirror_deg` run clockwise from the heading.

    Attributes
    ----------
    time_s
        Since 1970 UTC.
    mirror_deg
        The other bearing that fits a line of antennas; NaN for other arrays.
    sigma_deg
        From the confidence and the power; `NOISE_SIGMA_DEG` if the row is only noise.
    lat_deg, lon_deg
        NaN with no GPS fix.
    channel
        The name of the frequency, such as ``"144.5 MHz"``.
    anticlockwise
        Whether the row was in the older convention, and has been converted.
    """

    time_s: float
    bearing_deg: float
    mirror_deg: float
    sigma_deg: float
    heading_deg: float
    heading_source: HeadingSource
    lat_deg: float
    lon_deg: float
    confidence_db: float
    power_db: float
    channel: str
    station: str
    anticlockwise: bool
    spectrum_cells: list[str] = field(repr=False)

    @property
    def is_noise(self) -> bool:
        """Whether the confidence shows that nothing was being received."""
        return self.confidence_db < NOISE_CONFIDENCE_DB

    def spectrum_db(self) -> Floats:
        """The direction spectrum at each degree clockwise from the heading, shape (360,)."""
        return _clockwise_spectrum(self.spectrum_cells)


@dataclass(slots=True)
class _Station:
    """What a station's earlier rows have shown. A bearing and its mirror add up to `fold_deg`."""

    heading: HeadingRule = field(default_factory=HeadingRule)
    fold_deg: float = 180.0
    clockwise_votes: int = 0
    powers_db: dict[str, deque[float]] = field(default_factory=dict)


class KrakenParser:
    """Turns the lines of one log, in their order, into records, at a constant cost for each."""

    def __init__(self) -> None:
        self._separator = ""
        self._stations: dict[str, _Station] = {}
        self._channels: dict[int, float] = {}

    def parse(self, line: str) -> KrakenRecord | None:
        """The record on a whole line; None for a title, a header or a blank line.

        Raises ValueError for a damaged line, after which the next can still be parsed.
        """
        self._separator = self._separator or separator_of(line)
        if not self._separator or not line.strip(" \t\r\n,;`"):
            return None
        filled = line.rstrip(" \t\r\n,;")
        try:
            cells = next(csv.reader([filled], delimiter=self._separator, skipinitialspace=True))
        except csv.Error:
            raise ValueError("this is not one line of text") from None
        if _is_header(cells):
            return None
        if len(cells) < FIELDS:
            raise ValueError(f"a KrakenSDR record has {FIELDS} fields, and this has {len(cells)}")
        return self._record(cells)

    def _record(self, cells: list[str]) -> KrakenRecord:
        time_s = _number(cells[0], "time in Unix milliseconds", 0, 1e13) / 1e3
        logged_deg = _number(cells[1], "bearing", -360, 720)
        confidence_db = _number(cells[2], "confidence", -1e3, 1e4)
        power_db = _number(cells[3], "power", -1e3, 1e3)
        channel = self._channel(_number(cells[4], "frequency", 0, 1e12))
        lat, lon, by_gps, by_compass, sensor = cells[-_AFTER_STATION:][:5]
        place = _number(lat, "latitude", -90, 90), _number(lon, "longitude", -180, 360)
        place = place if any(place) else (math.nan, math.nan)  # 0, 0 until the GPS has a fix
        has_compass = "compass" in sensor.lower()
        heading_deg = _number(by_compass if has_compass else by_gps, "heading", -360, 720)
        name, spectrum = tidy(as_western(", ".join(cells[7:-_AFTER_STATION]))), cells[-360:]
        station = self._stations.setdefault(name, _Station())
        anticlockwise = _runs_anticlockwise(station, logged_deg, spectrum)
        bearing_deg = -logged_deg if anticlockwise else logged_deg
        mirror_deg, source = math.nan, HeadingSource.LOGGED
        if "ULA" in cells[5].upper():
            fold_deg = _fold(_clockwise_spectrum(spectrum), bearing_deg)
            station.fold_deg = station.fold_deg if fold_deg is None else fold_deg
            mirror_deg = station.fold_deg - bearing_deg
        if not has_compass:
            heading_deg, source = station.heading(time_s, heading_deg, *place)
        recent_db = station.powers_db.setdefault(channel, deque(maxlen=_RECENT_ROWS))
        return KrakenRecord(
            time_s=time_s,
            bearing_deg=bearing_deg % 360,
            mirror_deg=mirror_deg % 360,
            sigma_deg=_weigh(confidence_db, power_db, recent_db),
            heading_deg=heading_deg,
            heading_source=source,
            lat_deg=place[0],
            lon_deg=place[1],
            confidence_db=confidence_db,
            power_db=power_db,
            channel=channel,
            station=name,
            anticlockwise=anticlockwise,
            spectrum_cells=spectrum,
        )

    def _channel(self, frequency_hz: float) -> str:
        """The name of the first frequency that was seen near this one."""
        cell = round(frequency_hz / _SAME_CHANNEL_HZ)
        near_hz = (self._channels.get(cell + step, math.inf) for step in (0, -1, 1))
        first_hz = next((hz for hz in near_hz if abs(hz - frequency_hz) <= _SAME_CHANNEL_HZ), None)
        if first_hz is None:
            first_hz = self._channels[cell] = frequency_hz
        return f"{first_hz / 1e6:.10g} MHz"


def separator_of(line: str) -> str:
    """The separator of a line that is about as wide as a record; else nothing."""
    filled = line.rstrip(" \t\r\n,;")  # a spreadsheet pads a title to the full width
    return next((mark for mark in ";\t," if filled.count(mark) > FIELDS / 2), "")


def _is_header(cells: list[str]) -> bool:
    """Whether the cells are names, or the column numbers that pandas writes."""
    named = not any(cell.strip()[:1].isdigit() for cell in cells[:5])
    return len(cells) >= _LEAST_HEADINGS and (named or cells[:5] == list("01234"))


def _number(cell: str, name: str, low: float, high: float) -> float:
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        raise ValueError(f"the {name} {cell.strip()[:40]!r} is not a number") from None
    if not low <= value <= high:
        raise ValueError(f"the {name} {value:g} is not from {low:g} to {high:g}")
    return value


def _level(cell: str) -> float:
    return _number(cell, "spectrum", -1e9, 1e9)


def _clockwise_spectrum(cells: list[str]) -> Floats:
    return np.array([_level(cells[-degrees]) for degrees in range(360)])


def _runs_anticlockwise(station: _Station, logged_deg: float, spectrum: list[str]) -> bool:
    """Whether a row is in the older convention. One that shows neither goes with the majority."""
    lead_db = _level(spectrum[round(-logged_deg) % 360]) - _level(spectrum[round(logged_deg) % 360])
    if abs(lead_db) < _CLEAR_DB:
        return station.clockwise_votes < 0
    station.clockwise_votes += 1 if lead_db > 0 else -1
    return lead_db < 0


def _fold(spectrum_db: Floats, bearing_deg: float) -> float | None:
    """The sum of a line's bearing and its mirror, which Array Offset moves; None if not shown."""
    above = np.tile(spectrum_db - spectrum_db.min(), 2)
    totals = np.cumsum(above)
    before = np.flatnonzero(totals[180:540] == totals[:360])
    if len(before):  # the Forward or Backward setting has blanked a half
        steps = above[before] + above[before + 181]
        return float(2 * before[steps.argmax()] % 360) if steps.max() > _EDGE_DB else None
    level = spectrum_db - spectrum_db.mean()
    likeness = np.fft.irfft(np.fft.rfft(level) ** 2, 360)
    fold_deg = float(likeness.argmax())
    has_twin = abs((fold_deg - 2 * bearing_deg + 180) % 360 - 180) >= _TWINS_APART_DEG
    return fold_deg if has_twin and likeness.max() > _SYMMETRIC * (level @ level) else None


def _weigh(confidence_db: float, power_db: float, recent_db: deque[float]) -> float:
    """A row's sigma [deg]. Its power joins the recent ones, unless it is noise."""
    if confidence_db < NOISE_CONFIDENCE_DB:
        return NOISE_SIGMA_DEG
    recent_db.append(power_db)
    fade_db = min(max(median(recent_db) - power_db, 0), _DEEPEST_FADE_DB)
    sigma_deg = math.hypot(_SIGMA_AT_0_DB_DEG * 10 ** (-confidence_db / 10), _LEAST_SIGMA_DEG)
    return sigma_deg * 2 ** (fade_db / _DOUBLING_FADE_DB)
