"""From bytes to text, whatever program saved the file."""

import codecs
import csv
import hashlib
import io
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from recordings.text.workbook import is_workbook, open_workbook

MAX_FILE_BYTES = 1 << 30
MAX_LINE_CHARS = 1 << 17

_COUNTED_BYTES = 1 << 20
_RETURN_AS_NEWLINE = bytes.maketrans(b"\r", b"\n")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_NOT_TEXT = {
    b"\x1f\x8b": "compressed; unpack it with gunzip",
    b"\x89HDF": "HDF5, not text; `commensal export` writes a run as CSV",
}
_UNDECODED = re.compile("[\udc80-\udcff]")
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\ufeff]")


@contextmanager
def open_text(path: Path, encoding: str | None = None) -> Iterator[Iterator[str]]:
    """Open a text file for its lines, each ending in ``\\n`` except perhaps the last.

    A byte-order mark decides the encoding, then `encoding`, then UTF-8. Bytes that are not UTF-8
    arrive as surrogate escapes, so that they harm only the cells that hold them. A workbook gives
    its first sheet as CSV.
    """
    if is_workbook(path):
        with open_workbook(path) as sheets:
            yield map(_csv_line, min(sheets, key=lambda sheet: sheet.hidden).rows())
        return
    if path.stat().st_size > MAX_FILE_BYTES:
        raise ValueError(f"{path} is over 1 GiB, too large for a text log; split it")
    with path.open("rb") as raw:
        name = _encoding(path, raw.peek(4096)[:4096], encoding)
        errors = "surrogateescape" if name.startswith("utf-8") else "strict"
        try:
            text = io.TextIOWrapper(raw, name, errors)
        except LookupError:
            raise ValueError(f"there is no encoding named {name}; try cp1252 or utf-8") from None
        yield _lines(path, text)


def _csv_line(cells: list[str]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(cells)
    return line.getvalue()


def has_more_lines(path: Path, limit: int) -> bool:
    """Whether over `limit` lines hold more than separators. It is far quicker than parsing them."""
    if path.stat().st_size < 2 * limit:
        return False
    count, before = 0, False
    with path.open("rb") as file:
        while count <= limit and (chunk := file.read(_COUNTED_BYTES)):
            codes = np.frombuffer(chunk.translate(_RETURN_AS_NEWLINE, b'\0\t ",;|'), np.uint8)
            filled = np.append(before, codes != ord("\n"))
            count += int(np.count_nonzero(filled[1:] > filled[:-1]))
            before = filled[-1]
    return count > limit


def _encoding(path: Path, head: bytes, given: str | None) -> str:
    for magic, what in _NOT_TEXT.items():
        if head.startswith(magic):
            raise ValueError(f"{path} is {what}")
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if given:
        return given
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _lines(path: Path, text: io.TextIOWrapper) -> Iterator[str]:
    number = 0
    try:
        while line := text.readline(MAX_LINE_CHARS):
            number += 1
            if len(line) == MAX_LINE_CHARS:
                raise ValueError(
                    f"{path} line {number} is over {MAX_LINE_CHARS} characters long; "
                    "give a text file with one record on each line"
                )
            yield line
    except UnicodeError:
        raise ValueError(f"{path} is not valid {text.encoding} text; save it as UTF-8") from None


def digest(path: Path) -> str:
    """The identity of a file's content."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def has_undecoded(text: str) -> bool:
    """Whether `text` holds bytes that were not UTF-8."""
    return not text.isascii() and _UNDECODED.search(text) is not None


def as_western(text: str) -> str:
    """Read the bytes that were not UTF-8 as Windows-1252."""
    return _UNDECODED.sub(lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252", "replace"), text)


def looks_western(text: str) -> bool:
    """Whether the undecoded bytes stand alone, as accents do, rather than in whole words."""
    crowded = re.search("[\udc80-\udcff]{3}|(?<![A-Za-z])[\udc80-\udcff]{2}(?![A-Za-z])", text)
    return crowded is None and "\ufffd" not in as_western(text)


def likely_encoding(text: str) -> str | None:
    """A guess, fit only for a hint, at the code page of the undecoded bytes."""
    from charset_normalizer import from_bytes

    pages = ["cp1251", "cp1253", "cp1250", "gbk", "cp932", "cp949", "big5"]
    best = from_bytes(text.encode("utf-8", "surrogateescape"), cp_isolation=pages).best()
    return best.encoding if best else None


def tidy(text: str) -> str:
    """One spelling for text that looks the same: composed accents, plain spaces, no controls."""
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())
