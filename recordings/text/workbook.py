"""The sheets of an Excel workbook, as rows of text that read back as the cells' values."""

import itertools
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

#: Of the XML inside. That is about 700,000 rows of ten cells, which take a minute to read.
MAX_UNPACKED_BYTES = 1 << 28
#: Stands for a formula that was saved without its value.
UNCALCULATED = "#UNCALCULATED"

_MAX_COLUMNS = 1024
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_RESAVE = "save the sheet as CSV or .xlsx"
_OTHER_KINDS = {
    "content.xml": "an OpenDocument file (.ods)",
    "xl/workbook.bin": "a binary workbook (.xlsb)",
    "Index/Document.iwa": "a Numbers file",
}
#: What the zip and XML readers raise on a damaged file. XML's ParseError is a SyntaxError.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, SyntaxError, RuntimeError),
    *(LookupError, TypeError, ValueError, AttributeError, OSError),
)
_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)["']""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_SCAN_BYTES, _SCAN_OVERLAP = 1 << 20, 64
_BATCH_ROWS = 100


def is_workbook(path: Path) -> bool:
    """Whether a file is a spreadsheet of some kind, or at least a zip archive, and not text."""
    with path.open("rb") as file:
        return file.read(4) in (_ZIP, _OLE)


@dataclass(frozen=True, slots=True)
class Sheet:
    """One sheet of an open workbook.

    Attributes
    ----------
    exact
        Cells so far that hold a number, but that as text might have a thousands separator.
    """

    title: str
    hidden: bool
    _book: "_Book"
    exact: set[str] = field(default_factory=set)

    def rows(self) -> Iterator[list[str]]:
        """Every row from the first. A value that is merged downwards is in each of its rows."""
        rows = self._rows()
        while True:
            with _reading(self._book.path):
                batch = list(itertools.islice(rows, _BATCH_ROWS))
            if not batch:
                return
            yield from batch

    def _rows(self) -> Iterator[list[str]]:
        merges, has_formulas = self._book.scan(self.title)
        formulas = self._book.cells(self.title, formulas=True) if has_formulas else iter(())
        carried: dict[int, tuple[int, str]] = {}
        for number, cells in enumerate(self._book.cells(self.title), 1):
            texts = [self._text(cell.value) for cell in cells[:_MAX_COLUMNS]]
            for column, typed in zip(range(len(texts)), next(formulas, ()), strict=False):
                if typed.data_type == "f" and self._book.lacks_value(cells[column]):
                    texts[column] = UNCALCULATED
            for column, last in merges.get(number, {}).items():
                carried[column] = last, "".join(texts[column : column + 1])
            carried = {column: held for column, held in carried.items() if held[0] >= number}
            for column, (_, text) in carried.items():
                texts += [""] * (column + 1 - len(texts))
                texts[column] = text
            yield texts

    def _text(self, value: Any) -> str:
        if isinstance(value, float):
            text = f"{value:.15g}"  # all that a spreadsheet shows, without its rounding errors
            if text[-4:-3] == "." and abs(value) < 1000:
                self.exact.add(text)
            return text
        if isinstance(value, datetime):
            # A time of 24:00 or a little later arrives as a date just after the epoch.
            since = value - max(self._book.values.epoch, datetime(1899, 12, 31))
            if since < timedelta(days=2):
                return _clock(since)
            return value.isoformat(" ").removesuffix(" 00:00:00")
        if isinstance(value, timedelta):
            return _clock(value)
        if isinstance(value, time):
            return value.isoformat()
        return "" if value is None else str(value).replace("_x000D_", "").strip()


def _clock(since_midnight: timedelta) -> str:
    minutes, seconds = divmod(round(since_midnight.total_seconds(), 3), 60)
    return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")


class _Book:
    """openpyxl gives a cell's value or its formula, and no merges unless it loads every cell."""

    def __init__(self, path: Path, file: Any, archive: zipfile.ZipFile) -> None:
        self.path, self._file, self._archive = path, file, archive
        self.values, self._formulas = self._load(formulas=False), None
        settings = archive.read("xl/workbook.xml")
        self._never_calculated = re.search(rb'fullCalcOnLoad="(1|true)"', settings) is not None

    def _load(self, *, formulas: bool) -> Any:
        from openpyxl import load_workbook

        return load_workbook(self._file, read_only=True, data_only=not formulas, keep_links=False)

    def cells(self, title: str, *, formulas: bool = False) -> Iterator[tuple[Any, ...]]:
        if formulas and self._formulas is None:
            self._formulas = self._load(formulas=True)
        book: Any = self._formulas if formulas else self.values
        book[title].reset_dimensions()  # some programs state them wrongly
        return iter(book[title].iter_rows())

    def lacks_value(self, formula: Any) -> bool:
        """Programs that write formulas without working them out leave nothing, or 0."""
        if formula.value is None:
            return bool(formula.data_type != "str")
        return self._never_calculated and formula.value in (0, time(0))

    def scan(self, title: str) -> tuple[dict[int, dict[int, int]], bool]:
        """The last row of each merge, by its first row and column; and if there are formulas."""
        from openpyxl.utils import column_index_from_string

        merges: dict[int, dict[int, int]] = {}
        has_formulas, xml = False, b""
        with self._archive.open(self.values[title]._worksheet_path) as source:
            while more := source.read(_SCAN_BYTES):
                xml = xml[-_SCAN_OVERLAP:] + more
                has_formulas = has_formulas or _FORMULA.search(xml) is not None
                for letters, first, last in _MERGED.findall(xml):
                    column = column_index_from_string(letters.decode()) - 1
                    merges.setdefault(int(first), {})[column] = int(last)
        return merges, has_formulas


@contextmanager
def open_workbook(path: Path) -> Iterator[list[Sheet]]:
    """The sheets of an .xlsx file, at least one. Other spreadsheets are refused by their name."""
    with path.open("rb") as file:
        if file.read(4) == _OLE:
            raise ValueError(
                f"{path} is an old Excel workbook (.xls), or has a password; {_RESAVE}"
            )
        with _reading(path):
            archive = zipfile.ZipFile(file)
        _check_parts(path, archive)
        with _reading(path):
            book = _Book(path, file, archive)
            sheets = [
                Sheet(each.title, each.sheet_state != "visible", book)
                for each in book.values.worksheets
            ]
        if not sheets:
            raise ValueError(f"{path} has no ordinary sheet (is it Strict Open XML?); {_RESAVE}")
        yield sheets


def _check_parts(path: Path, archive: zipfile.ZipFile) -> None:
    names = set(archive.namelist())
    if "xl/workbook.xml" not in names:
        kinds = [kind for name, kind in _OTHER_KINDS.items() if name in names]
        what = f"{kinds[0]}; {_RESAVE}" if kinds else "a zip archive, not a workbook; unpack it"
        raise ValueError(f"{path} is {what}")
    # No part can swell beyond its stated size, since zipfile stops reading there.
    parts = [part for part in archive.infolist() if not part.filename.startswith("xl/media/")]
    if (size := sum(part.file_size for part in parts)) > MAX_UNPACKED_BYTES:
        raise ValueError(
            f"{path} unpacks to {size >> 20:,} MiB, and a workbook may have "
            f"{MAX_UNPACKED_BYTES >> 20} MiB; save the sheet as CSV, or split it"
        )


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and other things not read
            yield
    except _DAMAGE:
        raise ValueError(f"{path} is a damaged workbook; copy it again, or {_RESAVE}") from None
