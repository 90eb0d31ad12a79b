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
    rf"([NSEW+-]?) ?{_PART}(?:[°o: ] ?{_PART}(?:['′: ] ?{_PART})?)?[°o'\"′]* ?([NSEW]?)"
)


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
    text = _plain_spelling(cell)
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    match = _SEXAGESIMAL.fullmatch(text)
    if match:
        side = match[1] + match[5]
        degrees, minutes, seconds = (
            float((p or "0").replace(",", ".")) for p in match.group(2, 3, 4)
        )
        if side in ("", "+", "-", *hemispheres) and minutes < 60 and seconds < 60:
            sign = -1 if side in ("-", hemispheres[1]) else 1
            return sign * (degrees + minutes / 60 + seconds / 3600)
    raise ValueError(f"is not in degrees; write it like -1.5 or 1°30'00\"{hemispheres[1]}")
