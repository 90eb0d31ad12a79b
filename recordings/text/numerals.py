"""Numbers as they are written around the world."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from recordings.text.decoding import tidy

_BLANKS = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234 may be a thousand or one
_PLAIN = re.compile(r"[+-]?(?:\d+|\d+([.,])\d*|([.,])\d+)(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_PART = r"(\d+(?:[.,]\d+)?)"
_SEXAGESIMAL = re.compile(
    rf"([NSEW+-]?) ?{_PART}(?: ?[°OD: -] ?{_PART}(?: ?['M: -] ?{_PART})?)?[°O'\"]* ?([NSEW]?)"
)
_QUADRANT = re.compile(r"([NS]) ?(\d.*?) ?([EW])")
_AFTER_DIRECTION = re.compile(r"(?<=[\d°O'\"]) ?(DEG(REES?)?)? ?(T|TRUE|M|MAG|MAGNETIC)?$")
#: Look-alikes of the signs for degrees, minutes and seconds, which word processors put in.
_SIGNS = str.maketrans("˚*’‘′´`”“″", "°°'''''\"\"\"")


def is_blank(cell: str) -> bool:
    """Whether a cell says that it has no value."""
    return tidy(cell).lower() in _BLANKS


def _plain_spelling(cell: str) -> str:
    text = unicodedata.normalize("NFKC", tidy(cell)).replace("−", "-").replace("–", "-")
    text = text.removesuffix("°").strip()
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1]
    return "-" + text[:-1] if text.endswith("-") else text


@dataclass(frozen=True, slots=True)
class NumberStyle:
    """The marks that some cells have shown, beyond doubt, to be decimal or to group thousands."""

    decimal: frozenset[str]
    grouping: frozenset[str]

    @classmethod
    def of(cls, cells: Iterable[str]) -> Self:
        """Gather the evidence in `cells`."""
        decimal, grouping = set(), set()
        for text in map(_plain_spelling, cells):
            if _EITHER.fullmatch(text):
                continue
            if plain := _PLAIN.fullmatch(text):
                decimal |= set(plain[1] or plain[2] or "")
            elif grouped := _GROUPED.fullmatch(text):
                grouping.add(grouped[1])
                decimal |= set(text) & {".", ","} - {grouped[1]}
        return cls(frozenset(decimal), frozenset(grouping))


def thousands_marks(column: NumberStyle, file: NumberStyle, separator: str) -> dict[str, bool]:
    """Whether the mark in 1.234, and in 1,234, groups thousands. One left out is in doubt."""
    verdicts = {}
    for mark, other in (".,", ",."):
        if mark in column.decimal | column.grouping:
            verdicts[mark] = mark not in column.decimal
        elif mark in file.decimal | file.grouping:
            verdicts[mark] = mark not in file.decimal
        elif other not in column.decimal | file.decimal:
            if mark == "." or separator == ";":
                verdicts[mark] = False
        elif mark == separator:
            verdicts[mark] = True
    return verdicts


def parse_number(cell: str, thousands: dict[str, bool], unit: str = "") -> float:
    """A cell's finite value, perhaps followed by `unit`. `thousands` is from `thousands_marks`."""
    text = _plain_spelling(cell.lower().removesuffix(unit))
    if either := _EITHER.fullmatch(text):
        mark = either[1]
        if mark not in thousands:
            raise ValueError(
                f"could mean {text.replace(mark, '')} or {text.replace(mark, '.')}; "
                "save the file without thousands separators, and with one decimal mark"
            )
        text = text.replace(mark, "") if thousands[mark] else text
    elif not _PLAIN.fullmatch(text):
        grouped = _GROUPED.fullmatch(text)
        if not grouped:
            raise ValueError("is not a number; correct it or delete the row")
        text = text.replace(grouped[1], "")
    value = float(text.replace(",", "."))
    if not math.isfinite(value):
        raise ValueError("is too large; correct it or delete the row")
    return value


def parse_coordinate(cell: str, hemispheres: str) -> float:
    """Degrees from ``-1.5``, ``1.5 W`` or ``1°30'00"W``; `hemispheres` is ``NS`` or ``EW``."""
    text = _plain_spelling(cell.translate(_SIGNS)).upper()
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    match = _SEXAGESIMAL.fullmatch(text)
    # Only the last part may have a fraction: 45.5 46 is two numbers.
    if match and all(map(str.isdigit, [part for part in match.group(2, 3, 4) if part][:-1])):
        side = match[1] + match[5]
        degrees, minutes, seconds = (
            float((p or "0").replace(",", ".")) for p in match.group(2, 3, 4)
        )
        if side in ("", "+", "-", *hemispheres) and minutes < 60 and seconds < 60:
            sign = -1 if side in ("-", hemispheres[1]) else 1
            return sign * (degrees + minutes / 60 + seconds / 3600)
    raise ValueError(f"is not in degrees; write it like -1.5 or 1°30'00\"{hemispheres[1]}")


def parse_direction(cell: str) -> float:
    """Degrees clockwise from north, from ``45.5``, ``45°30'``, ``045 T`` or ``N 45.5 E``."""
    text = _AFTER_DIRECTION.sub("", _plain_spelling(cell.translate(_SIGNS)).upper())
    quadrant = _QUADRANT.fullmatch(text)
    angle = quadrant[2] if quadrant else text
    try:
        if re.search(r"[\d°]-|[NSEW]", angle):  # 45-50 is a span, not degrees and minutes
            raise ValueError(angle)
        degrees = parse_coordinate(angle, "NS")
    except ValueError:
        raise ValueError("is not a number of degrees; write it like 45.5 or N45E") from None
    if not quadrant:
        return degrees
    if degrees > 90:
        raise ValueError("is over 90° from north or south; correct it")
    degrees = degrees if quadrant[1] == "N" else 180 - degrees
    return degrees if quadrant[3] == "E" else -degrees % 360
