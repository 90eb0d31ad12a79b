"""The wanted columns of a text file or a sheet, read as numbers, names or times on request."""

import functools
import logging
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from recordings.text import decoding, numerals, times

T = TypeVar("T")
Floats = NDArray[np.float64]

_SAMPLE_ROWS = 2000


@dataclass(frozen=True, kw_only=True)
class TextTable:
    """Made by `read_table`. Every error that it raises names the file, the line and the cell.

    Attributes
    ----------
    path
        For messages: it also names the sheet, if the workbook has several.
    lines : shape (n,)
        Each row's line in the file, counted from 1.
    headings
        The file's own heading for each wanted column that it has.
    undecoded
        For each column, the first few lines and cells with bytes that were not UTF-8.
    unread
        The headings of the columns that were not wanted.
    exact
        Cells that a workbook holds as numbers, so that their point is surely decimal.
    """

    path: Path
    lines: NDArray[np.int64]
    headings: dict[str, str]
    cells: dict[str, NDArray[Any]]
    undecoded: dict[str, list[tuple[int, str]]]
    separator: str
    style: numerals.NumberStyle
    encoding_remedy: str = "save the file as UTF-8"
    unread: tuple[str, ...] = ()
    exact: frozenset[str] = frozenset()

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.cells

    def error(self, row: int, name: str, problem: str) -> ValueError:
        """The error for one cell. `problem` completes "the cell ..." and says what would work."""
        cell = str(self.cells[name][row])
        shown = repr(cell[:40] + "..." * (len(cell) > 40)) + " " if cell else ""
        return ValueError(
            f"{self.path} line {self.lines[row]}: {self.headings[name]} {shown}{problem}"
        )

    def numbers(
        self, name: str, low: float = -math.inf, high: float = math.inf, *, optional: bool = False
    ) -> Floats:
        """A column's finite values, from `low` to `high`.

        With `optional`, a blank cell, ``NaN``, ``n/a`` or an absent column gives NaN.
        """
        if optional and name not in self:
            return np.full(len(self), np.nan)
        values = None if self.style.grouping or "," in self.style.decimal else self._plain(name)
        if values is None or not np.isfinite(values).all():
            unit = name.rpartition("_")[2] if "_" in name else ""
            thousands = self._thousands(name)

            def parse(cell: str) -> float:
                marks = {".": False} if cell in self.exact else thousands
                return numerals.parse_number(cell, marks, unit)

            values = np.array(self.parsed(name, parse, optional), np.float64)
        return self._within(name, values, low, high)

    def directions(self, name: str, low: float, high: float, *, optional: bool = False) -> Floats:
        """Like `numbers`, but degrees may also be written as ``45°30'`` or ``N45E``."""
        try:
            return self.numbers(name, low, high, optional=optional)
        except ValueError:
            degrees = self.parsed(name, numerals.parse_direction, optional)
        return self._within(name, np.array(degrees, np.float64), low, high)

    def latitudes(self, name: str, *, optional: bool = False) -> Floats:
        """Degrees north, from decimal degrees or from degrees, minutes and seconds."""
        return self._within(name, self._coordinates(name, "NS", optional), -90, 90)

    def longitudes(self, name: str, *, optional: bool = False) -> Floats:
        """Degrees east, from decimal degrees or from degrees, minutes and seconds."""
        return self._within(name, self._coordinates(name, "EW", optional), -180, 360)

    def texts(self, name: str) -> list[str]:
        """A column's text, tidied; empty strings if the column is absent."""
        if name not in self:
            return [""] * len(self)
        self._check_encoding(name)
        cells = self.cells[name].tolist()
        # An apostrophe is how spreadsheets, and our exports, keep =1+1 from being a formula.
        tidied = {cell: re.sub("^'(?='*[=+@-])", "", decoding.tidy(cell)) for cell in set(cells)}
        return [tidied[cell] for cell in cells]

    def labels(self, name: str) -> list[str]:
        """Like `texts`, but a number that a spreadsheet respelt (149,023 or 15.0) is restored."""
        texts = self.texts(name)
        distinct = set(texts) - {""}
        respelt = r"\d+\.0|\d[.,]\d+[eE][+-]\d\d?|\d+,\d+"
        if not all(re.fullmatch(respelt + r"|\d+", text) for text in distinct):
            return texts
        comma_is_decimal = name in self and self._thousands(name).get(",") is False
        plain = {
            text: f"{float(text.replace(',', '.')):.15g}" if re.search(r"[eE]|\.0$", text) else text
            for text in distinct
        }
        if comma_is_decimal:
            plain = {text: value.replace(",", ".") for text, value in plain.items()}
        if len(set(plain.values())) < len(plain):
            return texts
        return [plain.get(text, text) for text in texts]

    def moments(self, name: str, *, day_first: bool | None = None) -> list[datetime]:
        """A column's dates and times, with a zone only where the file gives one."""
        if odd := times.half_converted(self.cells[name].tolist()):
            problem = "is text among dates; check that the others' day and month are not swapped"
            row = self.cells[name].tolist().index(odd)
            logging.getLogger(__name__).warning(str(self.error(row, name, problem)))
        if day_first is None:
            day_first = times.day_comes_first(self.cells[name])
        return self.parsed(name, lambda cell: times.parse_moment(cell, day_first))

    def times(
        self,
        name: str,
        *,
        date: str | None = None,
        zone: str | None = None,
        day_first: bool | None = None,
    ) -> Floats:
        """Seconds since 1970 UTC, from ISO 8601, Unix time (s to ns) or a local spelling.

        If `date` names a column, `name` holds the time of day. `zone` applies to times that give
        none, and is UTC by default. `day_first` settles 01/02/2024 where no other row does.
        """
        if date is None:
            moments = self.moments(name, day_first=day_first)
        else:
            days = iter(self.moments(date, day_first=day_first))
            clock = self._clock_reader(name)
            moments = self.parsed(name, lambda cell: times.on_day(next(days), clock(cell)))
        local = times.time_zone(zone)
        return np.array([(m if m.tzinfo else m.replace(tzinfo=local)).timestamp() for m in moments])

    def parsed(self, name: str, parse: Callable[[str], T], optional: bool = False) -> list[Any]:
        """A column through `parse`, whose ValueError completes "the cell ..."."""
        values: list[T | float] = []
        for row, cell in enumerate(self.cells[name]):
            try:
                values.append(math.nan if optional and not cell else parse(cell))
            except ValueError as error:
                if not numerals.is_blank(cell):
                    raise self.error(row, name, str(error)) from None
                if not optional:
                    raise self.error(
                        row, name, "has no value; fill it in or delete the row"
                    ) from None
                values.append(math.nan)
        return values

    def rows(self, keep: NDArray[np.bool_]) -> "TextTable":
        """The table with only the rows where `keep` is true."""
        cells = {name: column[keep] for name, column in self.cells.items()}
        return replace(self, lines=self.lines[keep], cells=cells)

    def with_cells(self, name: str, cells: Sequence[str] | NDArray[Any]) -> "TextTable":
        """The table with other text in one column."""
        return replace(self, cells=self.cells | {name: np.asarray(cells, self.cells[name].dtype)})

    def _clock_reader(self, name: str) -> Callable[[str], str]:
        spelling = times.ClockSpelling.of(self.cells[name])
        if spelling.dotted:
            row = self.cells[name].tolist().index(spelling.dotted)
            problem = "was read as hours and minutes; if it is decimal hours, write it like 9:30"
            logging.getLogger(__name__).warning(str(self.error(row, name, problem)))
        return spelling.with_colons

    def _plain(self, name: str) -> Floats | None:
        cells = self.cells[name]
        if (np.strings.find(cells, "_") >= 0).any():  # Python would read 1_0 as ten
            return None
        try:
            return cells.astype(np.float64)
        except ValueError:
            return None

    def _thousands(self, name: str) -> dict[str, bool]:
        column = numerals.NumberStyle.of(self.cells[name][:_SAMPLE_ROWS].tolist())
        return numerals.thousands_marks(column, self.style, self.separator)

    def _coordinates(self, name: str, hemispheres: str, optional: bool) -> Floats:
        values = self._plain(name)
        if values is not None and np.isfinite(values).all():
            return values
        parse = functools.partial(numerals.parse_coordinate, hemispheres=hemispheres)
        return np.array(self.parsed(name, parse, optional), np.float64)

    def _within(self, name: str, values: Floats, low: float, high: float) -> Floats:
        outside = np.flatnonzero((values < low) | (values > high))
        if len(outside):
            span = f"from {low:g} to {high:g}" if high < math.inf else f"at least {low:g}"
            raise self.error(int(outside[0]), name, f"is out of range; it must be {span}")
        return values

    def _check_encoding(self, name: str) -> None:
        found = self.undecoded.get(name)
        if not found:
            return
        for line, cell in found:
            if not decoding.looks_western(cell):
                guess = decoding.likely_encoding(" ".join(cell for _, cell in found))
                raise ValueError(
                    f"{self.path} line {line}: {self.headings[name]} is not UTF-8"
                    + (f" (its encoding may be {guess})" if guess else "")
                    + f"; {self.encoding_remedy}"
                )
        logging.getLogger(__name__).warning(
            f"{self.path} line {found[0][0]}: {self.headings[name]} is not UTF-8, and was read as "
            f"Windows-1252 ({decoding.as_western(found[0][1])[:40]!r}); "
            f"if that is wrong, {self.encoding_remedy}"
        )
