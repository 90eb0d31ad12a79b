"""Read the wanted columns of a table, from delimited text or from a workbook."""

import itertools
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.text import layout
from recordings.text.decoding import as_western, has_more_lines, has_undecoded, open_text
from recordings.text.layout import DITTO_MARKS, HEAD_LINES, HeaderRow, Row
from recordings.text.numerals import NumberStyle
from recordings.text.table import TextTable
from recordings.text.workbook import UNCALCULATED, Sheet, is_workbook, open_workbook

MAX_ROWS = 5_000_000

_CHUNK_ROWS, _STYLE_ROWS = 4096, 500
_DITTO_WORDS = {
    spelling
    for word in ("ditto", "do.", "idem", "same", "same as above", "as above")
    for spelling in (word, word.capitalize(), word.upper())
}
_DITTOS = DITTO_MARKS | _DITTO_WORDS

Wanted = Mapping[str, Sequence[str]]
_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True, slots=True)
class TableRequest:
    """What is wanted of a file. `read_table` describes the fields."""

    columns: Wanted
    required: Sequence[str] = ()
    hint: str = ""
    unnamed: Sequence[str] = ()
    encoding: str | None = None
    max_rows: int = MAX_ROWS

    def check(self, path: Path, header: HeaderRow) -> None:
        """Refuse a header that lacks a required column, or has a wanted one twice."""
        required = {name: self.columns[name][0] for name in self.required}
        layout.check_header(path, header, required, self.hint)


def read_table(
    path: Path,
    columns: Wanted | Sequence[str],
    *,
    required: Sequence[str] = (),
    hint: str = "",
    unnamed: Sequence[str] = (),
    encoding: str | None = None,
    max_rows: int = MAX_ROWS,
) -> TextTable:
    """Read the wanted columns of delimited text, or of the sheet of a workbook that has them.

    The encoding and separator are detected. Titles, comments, blank rows, a row of units, repeated
    headers, a row of totals and notes below the table are passed over. A ditto mark repeats the
    cell above.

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
    max_rows
        A text file with more is refused from a count of its lines, as is one of over 1 GiB.
    """
    request = TableRequest(
        columns=columns if isinstance(columns, Mapping) else {name: [name] for name in columns},
        required=required,
        hint=hint,
        unnamed=unnamed,
        encoding=encoding,
        max_rows=max_rows,
    )
    tables = read_tables(path, request)
    most = max(len(table.cells) for table in tables.values())
    fullest = [title for title, table in tables.items() if len(table.cells) == most]
    if len(fullest) > 1:
        raise ValueError(
            f"{path} has such a table on each of the sheets {', '.join(fullest)}; "
            "hide all but one, or save that one as CSV"
        )
    if len(tables) > 1 and required:
        _log.warning(f"{path}: of the sheets {', '.join(tables)}, only {fullest[0]} was read")
    return tables[fullest[0]]


def read_tables(
    path: Path, request: TableRequest, titles: Sequence[str] = ()
) -> dict[str, TextTable]:
    """A text file's table under "", or a workbook's by their sheets' titles; at least one.

    Without `titles`, the sheets are the visible ones that have the required columns and some rows.
    """
    if not is_workbook(path):
        return {"": _read_text(path, request)}
    with open_workbook(path) as sheets:
        chosen = [_titled(path, sheets, title) for title in titles]
        shown = chosen or [sheet for sheet in sheets if not sheet.hidden] or sheets
        headers = [(sheet, _sheet_header(sheet, request)) for sheet in shown]
        if not titles:
            nearest = max(headers, key=lambda pair: len(pair[1].places))
            headers = [pair for pair in headers if _fits(pair[1], nearest[1], request)] or [nearest]
        tables = {}
        for sheet, header in headers:
            where = Path(f"{path} [{sheet.title}]") if len(sheets) > 1 else path
            request.check(where, header)
            rows = layout.sheet_rows(sheet.rows(), header)
            table = _collect(where, header, rows, request)
            tables[sheet.title] = replace(table, exact=frozenset(sheet.exact))
    return {title: table for title, table in tables.items() if len(table)} or tables


def _titled(path: Path, sheets: list[Sheet], title: str) -> Sheet:
    for sheet in sheets:
        if sheet.title.strip().casefold() == title.strip().casefold():
            return sheet
    raise ValueError(f"{path} has no sheet {title}; it has {', '.join(s.title for s in sheets)}")


def _sheet_header(sheet: Sheet, request: TableRequest) -> HeaderRow:
    head = list(itertools.islice(sheet.rows(), HEAD_LINES))
    return layout.sheet_header(head, request.columns, request.unnamed)


def _fits(header: HeaderRow, best: HeaderRow, request: TableRequest) -> bool:
    """A sheet of notes may list the headings one below another, and so have a single one."""
    if not request.required:
        return len(header.places) == len(best.places)
    has_required = header.places.keys() >= set(request.required)
    return has_required and len(header.places) >= min(2, len(best.places))


def _read_text(path: Path, request: TableRequest) -> TextTable:
    with open_text(path, request.encoding) as lines:
        if has_more_lines(path, request.max_rows + HEAD_LINES):
            raise _too_long(path, request.max_rows)
        head = list(itertools.islice(lines, HEAD_LINES))
        if not any(line.strip() for line in head):
            raise ValueError(f"{path} is empty; give a file with a header and rows")
        header = layout.text_header(path, head, request.columns, request.unnamed)
        request.check(path, header)
        rows = layout.text_rows(path, itertools.chain(head[header.line :], lines), header)
        return _collect(path, header, rows, request)


def _too_long(path: Path, max_rows: int) -> ValueError:
    return ValueError(f"{path} has over {max_rows:,} rows; split it")


def _collect(
    path: Path, header: HeaderRow, rows: Iterator[Row], request: TableRequest
) -> TextTable:
    rows, max_rows = layout.data_rows(path, rows, header, request.required), request.max_rows
    text = np.dtypes.StringDType()
    parts: dict[str, list[NDArray[Any]]] = {name: [np.array([], text)] for name in header.places}
    undecoded: dict[str, list[tuple[int, str]]] = {name: [] for name in header.places}
    headings = {name: as_western(header.cells[i]) for name, (i,) in header.places.items()}
    lines, count, style = [np.zeros(0, np.int64)], 0, NumberStyle.of([])
    while chunk := list(itertools.islice(rows, _CHUNK_ROWS)):
        if count + len(chunk) > max_rows:
            raise _too_long(path, max_rows)
        if not count:
            style = NumberStyle.of({cell for _, cells in chunk[:_STYLE_ROWS] for cell in cells})
        numbers = [line for line, _ in chunk]
        lines.append(np.array(numbers))
        for name, (place,) in header.places.items():
            column = [cells[place] for _, cells in chunk]
            if has_undecoded("".join(column)):
                found = [row for row in zip(numbers, column, strict=True) if has_undecoded(row[1])]
                undecoded[name] = (undecoded[name] + found)[:100]
                column = [as_western(cell) for cell in column]
            above = parts[name][-1][-1] if count else ""
            parts[name].append(
                np.array(_values(path, headings[name], numbers, column, above), text)
            )
        count += len(chunk)
    return TextTable(
        path=path,
        lines=np.concatenate(lines),
        headings=headings,
        cells={name: np.concatenate(parts.pop(name)) for name in header.places},
        undecoded=undecoded,
        separator=header.separator,
        style=style,
        unread=tuple(
            cell for cell in map(as_western, header.cells) if cell not in headings.values()
        ),
    )


def _values(path: Path, heading: str, lines: list[int], cells: list[str], above: str) -> list[str]:
    """Part of a column, with what each ditto mark stands for. `above` is the cell before it."""
    distinct = set(cells)
    if UNCALCULATED in distinct:
        raise ValueError(
            f"{path} line {lines[cells.index(UNCALCULATED)]}: {heading} is a formula with no "
            "stored value; open the workbook in a spreadsheet program, recalculate and save it"
        )
    if distinct.isdisjoint(_DITTOS):
        return cells
    for word in sorted(distinct & _DITTO_WORDS)[:1]:
        _log.warning(
            f"{path} line {lines[cells.index(word)]}: {heading} {word!r} was read as the cell above"
        )
    return [above := above if cell in _DITTOS else cell for cell in cells]
