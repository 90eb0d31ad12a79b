"""Find the table in a text file: its separator, its header and its rows."""

import csv
import itertools
import logging
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.text.decoding import as_western, has_undecoded, open_text
from recordings.text.numerals import NumberStyle
from recordings.text.table import TextTable

MAX_ROWS = 5_000_000

_SEPARATORS = ",;\t| "
_HEAD_LINES = 100
_CHUNK_ROWS = 4096
_UNITS = {"m", "km", "ft", "mi", "nm", "deg", "rad", "mil", "s", "ms", "min", "h", "hz", "khz"}

Row = tuple[int, list[str]]
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class _Header:
    line: int  # the last line before the data
    separator: str
    cells: list[str]
    places: dict[str, list[int]]
    written: bool = True


def read_table(
    path: Path,
    columns: Mapping[str, Sequence[str]] | Sequence[str],
    *,
    required: Sequence[str] = (),
    hint: str = "",
    unnamed: Sequence[str] = (),
    encoding: str | None = None,
) -> TextTable:
    """Read the wanted columns of a delimited text file, of at most 1 GiB and 5 million rows.

    The encoding and separator are detected. Titles, comments, blank rows, a row of units, repeated
    headers and a row of totals are passed over.

    Parameters
    ----------
    columns
        The names wanted, or each name with the headings that may stand for it, best first (list
        the name too, if it is one of them). Case, spaces and punctuation do not count, so
        ``Bearing (deg)`` is ``bearing_deg``.
    required
        The names that must be present. Test for the others with ``name in table``.
    hint
        What would work, for the error when a required column is missing.
    unnamed
        The headings to assume, in order, for a file that has no header.
    """
    wanted = columns if isinstance(columns, Mapping) else {name: [name] for name in columns}
    with open_text(path, encoding) as lines:
        head = list(itertools.islice(lines, _HEAD_LINES))
        if not any(line.strip() for line in head):
            raise ValueError(f"{path} is empty; give a file with a header and rows")
        header = _find_header(head, wanted, unnamed)
        _check_header(path, header, {name: wanted[name][0] for name in required}, hint)
        rows = _split(path, itertools.chain(head[header.line :], lines), header)
        return _collect(path, header, _data_rows(path, rows, header))


def heading_key(heading: str) -> str:
    """A heading without its case, spaces and punctuation."""
    text = unicodedata.normalize("NFKC", as_western(heading).replace("°", "deg")).casefold()
    return re.sub(r"[\W_]+", "", text)


def _reader(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (" ".join(line.split()) + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _find_header(
    head: list[str], wanted: Mapping[str, Sequence[str]], unnamed: Sequence[str]
) -> _Header:
    """The first line that names the most wanted columns; failing that, the first widest."""
    splits = [
        (number, separator, [cell.strip() for cell in next(_reader([line], separator), [])])
        for number, line in enumerate((line.lstrip("# ") for line in head), 1)
        for separator in _SEPARATORS
    ]
    worded = [split for split in splits if not (unnamed and _is_numeric(split[2]))] or splits
    headers = [_Header(*split, _places(split[2], wanted)) for split in worded]
    best = max(headers, key=lambda h: len({places[0] for places in h.places.values()}))
    numeric = [s for s in splits if _is_numeric(s[2]) and not head[s[0] - 1].startswith("#")]
    if numeric and unnamed and (len(best.places) < 2 or best.line >= numeric[0][0]):
        first = {s[1]: s[2] for s in numeric if s[0] == numeric[0][0]}
        separator = next(s for s in ";\t|, " if s in first)  # 1,5;2,5 splits at commas too
        cells = [*unnamed, *[""] * len(first[separator])][: len(first[separator])]
        return _Header(numeric[0][0] - 1, separator, cells, _places(cells, wanted), written=False)
    if best.places:
        return best
    number, separator, cells = max(splits, key=lambda s: len(s[2]) if s[1] != " " else 0)
    return _Header(number, separator, cells, {})


def _is_numeric(cells: list[str]) -> bool:
    return sum(re.fullmatch(r"[+-]?[\d.,]+([eE][+-]?\d+)?", c) is not None for c in cells) >= 2


def _places(cells: list[str], wanted: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
    keys = [heading_key(cell) for cell in cells]
    places = {}
    for name, headings in wanted.items():
        for heading in headings:
            key = heading_key(heading)
            alike = [i for i, other in enumerate(keys) if other == key and key]
            if alike:
                places[name] = [i for i in alike if cells[i] == heading] or alike
                break
    return places


def _check_header(path: Path, header: _Header, required: Mapping[str, str], hint: str) -> None:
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


def _split(path: Path, lines: Iterable[str], header: _Header) -> Iterator[Row]:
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


def _data_rows(path: Path, rows: Iterable[Row], header: _Header) -> Iterator[Row]:
    width = max((i + 1 for i, cell in enumerate(header.cells) if cell), default=0)
    started = warned = False
    for line, cells in rows:
        if not any(cells) or _is_aside(cells, header, width):
            continue
        if not started and header.written and _is_units(path, line, cells, header):
            started = True
            continue
        started = True
        if cells[0].lower().rstrip(":") in ("total", "totals", "sum"):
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


def _is_aside(cells: list[str], header: _Header, width: int) -> bool:
    """Whether a row is a comment, a code fence, or the header again where logs were joined."""
    first = cells[0]
    if first.startswith("```") or (first.startswith("#") and len(cells) != width):
        return True
    if first.startswith(("# ", "\x1a")) or first == "#":
        return True
    return header.written and [first.lstrip("\ufeff"), *cells[1:]] == header.cells


def _is_units(path: Path, line: int, cells: list[str], header: _Header) -> bool:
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


def _collect(path: Path, header: _Header, rows: Iterator[Row]) -> TextTable:
    text = np.dtypes.StringDType()
    parts: dict[str, list[NDArray[Any]]] = {name: [np.array([], text)] for name in header.places}
    undecoded: dict[str, list[tuple[int, str]]] = {name: [] for name in header.places}
    lines, count, style = [np.zeros(0, np.int64)], 0, NumberStyle.of([])
    while chunk := list(itertools.islice(rows, _CHUNK_ROWS)):
        if count + len(chunk) > MAX_ROWS:
            raise ValueError(f"{path} has over {MAX_ROWS:,} rows; split it")
        if not count:
            style = NumberStyle.of({cell for _, cells in chunk[:500] for cell in cells})
        lines.append(np.array([line for line, _ in chunk]))
        for name, (place,) in header.places.items():
            column = [cells[place] for _, cells in chunk]
            if has_undecoded("".join(column)):
                found = [
                    (line, cells[place]) for line, cells in chunk if has_undecoded(cells[place])
                ]
                undecoded[name] = (undecoded[name] + found)[:100]
                column = [as_western(cell) for cell in column]
            parts[name].append(np.array(column, text))
        count += len(chunk)
    return TextTable(
        path=path,
        lines=np.concatenate(lines),
        headings={name: as_western(header.cells[i]) for name, (i,) in header.places.items()},
        cells={name: np.concatenate(parts.pop(name)) for name in header.places},
        undecoded=undecoded,
        separator=header.separator,
        style=style,
    )
