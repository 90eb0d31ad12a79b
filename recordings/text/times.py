"""Dates and times as people write them, read as seconds since 1970 UTC."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Self

_NUMBER = re.compile(r"\d+(?:[.,]\d*)?(?:[eE][+-]?\d+)?")
_YEAR_LAST = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d{2})(?!\d)")
_CLOCK = re.compile(
    r"(?i)\d\d?([:h]\d\d(:\d\d([.,]\d+)?)?|(\.\d\d)?(?= ?[ap])|\d\d(?= ?h))"
    r" ?([ap]\.?m\.?|h|hrs?|z|utc|gmt|[+-]\d\d:?\d\d)?"
)
_USUAL_CLOCK = re.compile(r"([0-2]?\d):([0-5]\d)(?::([0-5]\d))?")
_DOTTED = re.compile(r"(\d\d?)[.,](\d\d?)")
#: Night work is often logged as 24:15 or 25:30 of the evening's date.
_PAST_MIDNIGHT = re.compile(r"(?<![\d:+-])2([4-9])(?=:\d\d)")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_NOT_A_TIME = "is not a date and time; write it like 2024-03-01T10:00:00Z"


def time_zone(name: str | None) -> tzinfo:
    """The zone for a name such as ``Europe/London`` or an offset such as ``-02:30``."""
    if name is None or name.upper() in ("UTC", "Z", "GMT"):
        return UTC
    if offset := re.fullmatch(r"(?:UTC|GMT)?([+-])([01]?\d)(?::?([0-5]\d))?", name.upper()):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"there is no time zone named {name}; give one like Europe/London or +01:00"
        ) from None


def day_comes_first(cells: Iterable[str]) -> bool | None:
    """The order of dates like 01/02/2024, if some cell settles it. Dots mean day first."""
    dotted = None
    for match in filter(None, map(_YEAR_LAST.match, cells)):
        if int(match[1]) > 12 or int(match[3]) > 12:
            return int(match[1]) > 12
        dotted = dotted or match[2] == "." or None
    return dotted


def half_converted(cells: Iterable[str]) -> str:
    """A date like 13/02/2024, if the others are ISO dates with no day above 12; else nothing.

    A spreadsheet that expects the other order leaves just that: it has swapped all that it could.
    """
    distinct = dict.fromkeys(cells)
    typed = [match for match in map(_YEAR_LAST.match, distinct) if match]
    days = (
        [int(cell[8:10]) for cell in distinct if re.match(r"\d{4}-\d\d-\d\d", cell)]
        if typed
        else []
    )
    stuck = all(max(int(match[1]), int(match[3])) > 12 for match in typed)
    return typed[0].string if days and max(days) <= 12 and stuck else ""


def is_clock(cell: str) -> bool:
    """Whether a cell holds a time of day and no date."""
    return _CLOCK.fullmatch(cell) is not None


def parse_moment(cell: str, day_first: bool | None = None) -> datetime:
    """A date, with its time and zone if it has them. Errors complete "the cell ..."."""
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")
    if _NUMBER.fullmatch(text):
        return _from_number(float(text.replace(",", ".")))
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        pass
    if late := _PAST_MIDNIGHT.search(text):
        early = f"{text[: late.start()]}0{int(late[1]) - 4}{text[late.end() :]}"
        return parse_moment(early, day_first) + timedelta(days=1)
    if match := _YEAR_LAST.match(text):
        text = _year_first(match, day_first) + text[match.end() :]
    return _from_words(text)


def _year_first(match: re.Match[str], day_first: bool | None) -> str:
    first, second, year = int(match[1]), int(match[3]), int(match[4])
    if day_first is None and first != second:
        day_first = day_comes_first([match[0]])
        if day_first is None:
            raise ValueError("could be day first or month first; write dates like 2024-03-01")
    day, month = (first, second) if day_first else (second, first)
    if month > 12:
        order = "day" if day_first else "month"
        raise ValueError(f"is not a {order}-first date like the others; correct it")
    year += 0 if year > 99 else 2000 if year < 70 else 1900
    return f"{year}-{month:02}-{day:02}"


def _from_number(value: float) -> datetime:
    if 20_000 <= value < 80_000:  # a spreadsheet's count of days, from 1954 to 2119
        return _SPREADSHEET_EPOCH + timedelta(milliseconds=round(value * 86_400_000))
    for layout, low in (("%Y%m%d", 19e6), ("%Y%m%d%H%M%S", 19e12)):
        if low < value < low * 22 / 19 and value.is_integer():
            try:
                return datetime.strptime(f"{value:.0f}", layout)
            except ValueError:
                raise ValueError(_NOT_A_TIME) from None
    for per_second in (1, 1e3, 1e6, 1e9):
        if 1e8 <= value / per_second < 1e10:
            return _EPOCH + timedelta(seconds=value / per_second)
    raise ValueError(_NOT_A_TIME)


def _from_words(text: str) -> datetime:
    from dateutil import parser

    def zone(name: str | None, offset_s: int | None) -> tzinfo | None:
        if offset_s is None and name:
            raise LookupError(name)
        return None if offset_s is None else timezone(timedelta(seconds=offset_s))

    text = re.sub(r"(?:UTC|GMT) ?(?=[+-]\d)", "", text)  # dateutil would reverse this sign
    try:
        # Two defaults that give one answer show that the text itself held the whole date.
        one, other = (
            parser.parse(text, default=default, tzinfos=zone)
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
        )
    except (ValueError, OverflowError, IndexError, ArithmeticError):
        raise ValueError(_NOT_A_TIME) from None
    except LookupError as error:
        raise ValueError(f"names the zone {error}; write its offset, like +01:00") from None
    if one != other:
        raise ValueError("has no full date; write it like 2024-03-01T10:00:00Z")
    return one


@dataclass(frozen=True, slots=True)
class ClockSpelling:
    """What a column shows about its times of day that have no colon.

    Attributes
    ----------
    digits
        The most in a whole number. A spreadsheet drops leading zeros, so 930 is 9:30 among numbers
        of four digits, and 0:09:30 among those of six.
    late
        Whether one is in the evening or the night, so that 15 may be a quarter past midnight.
    dotted
        A cell such as 9.30, if there is one. Without it, 0.30 is a fraction of a day.
    """

    digits: int
    late: bool
    dotted: str

    @classmethod
    def of(cls, cells: Iterable[str]) -> Self:
        """Gather the evidence in a column."""
        distinct = dict.fromkeys(cells)
        whole = [cell for cell in distinct if re.fullmatch(r"\d+(\.0)?", cell)]
        digits = max((len(cell.removesuffix(".0")) for cell in whole), default=0)
        dotted = (c for c in distinct if (m := _DOTTED.fullmatch(c)) and int(m[1]) and digits < 3)
        late = any(not 4 <= float(cell) // 100 < 20 for cell in whole if float(cell) >= 100)
        return cls(digits, late, next(dotted, ""))

    def with_colons(self, cell: str) -> str:
        """A cell as `on_day` takes it."""
        whole = cell.removesuffix(".0")
        if whole.isdigit() and self.digits >= 3 and (len(whole) > 2 or self.late):
            return whole.zfill(6) if self.digits > 4 else whole.zfill(4) + "00"
        if self.dotted and (match := _DOTTED.fullmatch(f"{cell}.0" if cell.isdigit() else cell)):
            return f"{match[1]}:{match[2]:0<2}"  # a spreadsheet shows 9.30 as 9.3
        return "0.0" if cell == "0" else cell


def on_day(day: datetime, cell: str) -> datetime:
    """Join a date and a time of day: ``9:05``, ``9:05:30 PM``, ``090530`` or a day's fraction."""
    midnight = datetime(day.year, day.month, day.day)
    if usual := _USUAL_CLOCK.fullmatch(cell):
        hours, minutes, seconds = map(int, usual.groups("0"))
        return midnight + timedelta(hours=hours, minutes=minutes, seconds=seconds)
    if re.fullmatch(r"0[.,]\d+", cell):
        return midnight + timedelta(milliseconds=round(float(cell.replace(",", ".")) * 86_400_000))
    if _NUMBER.fullmatch(cell) and cell[:6] == f"{(midnight - _SPREADSHEET_EPOCH).days}.":
        return parse_moment(cell)
    if short := re.fullmatch(r"(?i)(\d\d?)[h.]?(\d\d)? ?(?:([ap]\.?m\.?)|h|hrs?)", cell):
        cell = f"{short[1]}:{short[2] or '00'} {short[3] or ''}".strip()
    cell = re.sub(r"(?i)(?<=\d)h(?=\d)", ":", re.sub(r"(?i) ?(h|hrs?)$", "", cell))
    if digits := re.fullmatch(r"(\d\d?)(\d\d)(\d\d(?:[.,]\d+)?)", cell):
        cell = ":".join(digits.groups())
    try:
        if ":" in cell:
            return parse_moment(f"{midnight:%Y-%m-%d} {cell}")
    except ValueError:
        pass
    raise ValueError("is not a time of day; write it like 14:05:30")


def parse_utc(text: str) -> datetime:
    """One instant, from ISO 8601, Unix time or another unambiguous form. No zone means UTC."""
    try:
        moment = parse_moment(text.strip())
    except ValueError as error:
        raise ValueError(f"{text!r} {error}") from None
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def unix_s_of(start_utc: str | None) -> float | None:
    """A stored start as seconds since 1970, if there is one."""
    return parse_utc(start_utc).timestamp() if start_utc else None


def format_utc(unix_s: float, timespec: str = "auto") -> str:
    """ISO 8601 with ``Z``. `timespec` is that of `datetime.isoformat`."""
    moment = _EPOCH + timedelta(seconds=unix_s)
    return moment.isoformat(timespec=timespec).replace("+00:00", "Z")
