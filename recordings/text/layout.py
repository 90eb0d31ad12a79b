"""Find the table in a text file or a sheet: its separator, its header and its rows."""

import csv
import functools
import itertools
import logging
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from recordings.text.decoding import as_western

#: The header is looked for in this many lines.
HEAD_LINES = 100
DITTO_MARKS = frozenset(['"', '""', "''", "″", "〃", "“", "”", "„", "»", '-"-', '- " -', "-//-"])

_SEPARATORS = ",;\t| "
_UNITS = {"m", "km", "ft", "mi", "nm", "deg", "rad", "mil", "s", "ms", "min", "h", "hz", "khz"}
_TOTALS = {"total", "totals", "grand total", "sum", "mean", "average"}
_MOST_NOTES = 50

Row = tuple[int, list[str]]
_Split = tuple[int, str, list[str]]  # a line's number, a separator, and the cells that it gives
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class HeaderRow:
    """A table's headings, and the `places` among them of each wanted column."""

    line: int  # the last line before the data
    separator: str
    cells: list[str]
    places: dict[str, list[int]]
    written: bool = True


@functools.lru_cache(maxsize=4096)
def heading_key(heading: str) -> str:
    """A heading without its case, spaces and punctuation."""
    text = unicodedata.normalize("NFKC", as_western(heading).replace("°", "deg")).casefold()
    return re.sub(r"[\W_]+", "", text)


def _reader(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (" ".join(line.split()) + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def text_header(
    path: Path, head: list[str], wanted: Mapping[str, Sequence[str]], unnamed: Sequence[str]
) -> HeaderRow:
    """The header among a text file's first lines."""
    splits = [
        (number, separator, [cell.strip() for cell in next(_reader([line], separator), [])])
        for number, line in enumerate((line.lstrip("# ") for line in head), 1)
        for separator in _SEPARATORS
    ]
    comments = {number for number, line in enumerate(head, 1) if line.startswith("#")}
    header = _find_header(splits, comments, wanted, unnamed)
    if not (header.written and _has_row_names(head[header.line :], header)):
        return header
    _log.warning(f"{path}: the first column has no heading, and was passed over as row names")
    cells = ["", *header.cells]
    return replace(header, cells=cells, places=_places(cells, wanted))


def sheet_header(
    head: list[list[str]], wanted: Mapping[str, Sequence[str]], unnamed: Sequence[str]
) -> HeaderRow:
    """The header among a sheet's first rows."""
    splits = [(number, "\t", cells) for number, cells in enumerate(head or [[]], 1)]
    return _find_header(splits, set(), wanted, unnamed)


def _has_row_names(lines: list[str], header: HeaderRow) -> bool:
    """Whether each row starts with a name or number that has no heading, as R writes them."""
    lines = [line.strip(" \n") for line in lines if line.strip() and line[0] != "#"]
    rows = [next(_reader([line], header.separator)) for line in lines]
    if not rows or any(len(row) != len(header.cells) + 1 for row in rows):
        return False
    names = [row[0] for row in rows]
    if len(set(names)) < len(names) or not any(row[-1].strip() for row in rows):
        return False
    # With commas between cells, one cell too many is more often a decimal comma.
    counted = header.separator != "," and all(map(str.isdigit, names))
    return counted or all(line.startswith('"') for line in lines)


def _find_header(
    splits: list[_Split],
    comments: set[int],
    wanted: Mapping[str, Sequence[str]],
    unnamed: Sequence[str],
) -> HeaderRow:
    """The first line that names the most wanted columns; failing that, the first widest."""
    worded = [split for split in splits if not (unnamed and _is_numeric(split[2]))] or splits
    keys = {heading_key(heading) for headings in wanted.values() for heading in headings}
    likely = [split for split in worded if not keys.isdisjoint(map(heading_key, split[2]))]
    headers = [HeaderRow(*split, _places(split[2], wanted)) for split in likely or worded[:1]]
    best = max(headers, key=lambda h: len({places[0] for places in h.places.values()}))
    numeric = [s for s in splits if _is_numeric(s[2]) and s[0] not in comments]
    if numeric and unnamed and (len(best.places) < 2 or best.line >= numeric[0][0]):
        first = {s[1]: s[2] for s in numeric if s[0] == numeric[0][0]}
        separator = next(s for s in ";\t|, " if s in first)  # 1,5;2,5 splits at commas too
        cells = [*unnamed, *[""] * len(first[separator])][: len(first[separator])]
        return HeaderRow(numeric[0][0] - 1, separator, cells, _places(cells, wanted), written=False)
    if best.places:
        return _with_second_row(best, splits, wanted)
    number, separator, cells = max(splits, key=lambda s: len(s[2]) if s[1] != " " else 0)
    return HeaderRow(number, separator, cells, {})


def _with_second_row(
    header: HeaderRow, splits: list[_Split], wanted: Mapping[str, Sequence[str]]
) -> HeaderRow:
    """Join a header of two rows, such as UTM over Easting and Northing, if that names more."""
    rows = {line: cells for line, separator, cells in splits if separator == header.separator}
    for line in (header.line, header.line + 1):
        upper, lower = rows.get(line - 1, []), rows.get(line, [])
        if any(cell[:1].isdigit() for cell in upper + lower):
            continue
        cells = [low or up for up, low in itertools.zip_longest(upper, lower, fillvalue="")]
        if (places := _places(cells, wanted)).keys() > header.places.keys():
            return HeaderRow(line, header.separator, cells, places)
    return header


def _is_numeric(cells: list[str]) -> bool:
    return sum(re.fullmatch(r"[+-]?[\d.,]+([eE][+-]?\d+)?", c) is not None for c in cells) >= 2


def _places(cells: list[str], wanted: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
    columns: dict[str, list[int]] = {}
    for place, cell in enumerate(cells):
        columns.setdefault(heading_key(cell), []).append(place)
    columns.pop("", None)
    places = {}
    for name, headings in wanted.items():
        for heading in headings:
            if alike := columns.get(heading_key(heading)):
                places[name] = [i for i in alike if cells[i] == heading] or alike
                break
    return places


def check_header(path: Path, header: HeaderRow, required: Mapping[str, str], hint: str) -> None:
    """Refuse a header that lacks one of the `required` names, which map to their headings."""
    missing = [heading for name, heading in required.items() if name not in header.places]
    if missing:
        found = as_western(", ".join(cell for cell in header.cells if cell))
        found = found[:300] + "..." * (len(found) > 300)
        is_binary = re.search("[\x00-\x08\x0e-\x1f]", found)
        seen = "it is not text" if is_binary else f"line {header.line} has: {found}"
        raise ValueError(
            f"{path} has no column {' or '.join(missing)} ({seen}); "
            + (hint or f"it needs a header with {', '.join(required.values())}")
        )
    for places in header.places.values():
        if len(places) > 1:
            raise ValueError(
                f"{path} line {header.line}: columns {places[0] + 1} and {places[1] + 1} are both "
                f"named {as_western(header.cells[places[0]])}; rename one"
            )


def sheet_rows(rows: Iterable[list[str]], header: HeaderRow) -> Iterator[Row]:
    """A sheet's rows below its header, without whatever stands beside the table."""
    width = len(header.cells)
    for line, cells in itertools.islice(enumerate(rows, 1), header.line, None):
        yield line, cells[:width] + [""] * (width - len(cells))


def text_rows(path: Path, lines: Iterable[str], header: HeaderRow) -> Iterator[Row]:
    """The cells of the lines that follow the header."""
    lines = (_with_dittos(line, header) if '"' in line else line for line in lines)
    reader = _reader(lines, header.separator)
    read = 0
    try:
        for cells in reader:
            spans_lines = reader.line_num - read > 1
            if (
                spans_lines
                and max(c.count(header.separator) for c in cells) >= len(header.cells) - 1
            ):
                raise csv.Error("a cell has swallowed a whole row")
            yield header.line + read + 1, [cell.strip() for cell in cells]
            read = reader.line_num
    except csv.Error:
        raise ValueError(
            f"{path} line {header.line + read + 1}: a quotation mark is never closed; "
            "remove it or close it"
        ) from None


def _with_dittos(line: str, header: HeaderRow) -> str:
    """Respell quotation marks that stand alone in a whole row's cells, and so quote nothing."""
    cells = [cell.strip() for cell in line.split(header.separator.strip(" ") or None)]
    alone = '"' in cells and not any(cell.startswith('"') and cell != '"' for cell in cells)
    if len(cells) != len(header.cells) or not alone:
        return line
    return header.separator.join("〃" if cell == '"' else cell for cell in cells) + "\n"


def data_rows(
    path: Path, rows: Iterable[Row], header: HeaderRow, required: Sequence[str]
) -> Iterator[Row]:
    """The rows that hold data, each with a cell under every heading."""
    needed = [header.places[name][0] for name in required]
    width = max((i + 1 for i, cell in enumerate(header.cells) if cell), default=0)
    filled = (row for row in rows if any(row[1]) and not _is_aside(row[1], header, width))
    first = list(itertools.islice(filled, 1))
    if first and header.written and _is_units(path, *first[0], header):
        first = []
    warned = False
    for line, cells in _without_notes(path, itertools.chain(first, filled), width, needed):
        if next(filter(None, cells)).lower().rstrip(":") in _TOTALS:
            _log.warning(f"{path} line {line} is a row of totals, and was passed over")
            continue
        if len(cells) > len(header.cells) and any(cells[len(header.cells) :]):
            raise ValueError(
                f"{path} line {line} has {len(cells)} cells for {len(header.cells)} columns; "
                f"put quotes around any value that holds {header.separator!r}"
            )
        if len(cells) < width:
            if not warned:
                _log.warning(f"{path} line {line} has only {len(cells)} of {width} cells")
            warned = True
            cells += [""] * (width - len(cells))
        yield line, cells


def _without_notes(path: Path, rows: Iterable[Row], width: int, needed: list[int]) -> Iterator[Row]:
    """Leave out the rows of words that end a table. Those within it may be headings, so stay."""
    held: list[Row] = []
    for row in rows:
        if len(held) < _MOST_NOTES and _is_note(row[1], width, needed):
            held.append(row)
            continue
        if held:
            yield from held
            held = []
        yield row
    if held:
        _log.warning(f"{path} line {held[0][0]} starts notes below the table, which were not read")


def _is_note(cells: list[str], width: int, needed: list[int]) -> bool:
    """Whether a row starts with a word, and is a label, a label and its value, or has no number."""
    if len(cells) == width > 2 and cells[-1][:1].isdigit():
        return False
    first = next(filter(None, cells))
    if not first.lstrip("*-(").lstrip()[:1].isalpha():
        return False
    if first.endswith(":") or re.match(r"(?i)(notes?|comments?|nb|n\.b\.):", first):
        return True
    if any(cell.lstrip("+-−.")[:1].isdigit() for cell in cells):
        lacking = any(not any(cells[place : place + 1]) for place in needed)
        return lacking and width > 4 and sum(map(bool, cells)) == 2
    return " " in first or 2 * sum(map(bool, cells)) <= width or len(cells) != width


def _is_aside(cells: list[str], header: HeaderRow, width: int) -> bool:
    """Whether a row is a comment, a code fence, or the header again where logs were joined."""
    first = cells[0]
    if first.startswith("```") or (first.startswith("#") and len(cells) != width):
        return True
    if first.startswith(("# ", "\x1a")) or first == "#":
        return True
    return header.written and [first.lstrip("\ufeff"), *cells[1:]] == header.cells


def _is_units(path: Path, line: int, cells: list[str], header: HeaderRow) -> bool:
    if any(re.search(r"\d", cell) for cell in cells):
        return False
    for name, (place,) in header.places.items():
        unit, expected = heading_key("".join(cells[place : place + 1])), name.rpartition("_")[2]
        if unit != expected and {unit, expected} <= _UNITS:
            raise ValueError(
                f"{path} line {line} gives {header.cells[place]} in {unit}; "
                f"convert it to {expected}"
            )
    _log.warning(f"{path} line {line} has no numbers, and was passed over as a row of units")
    return True
