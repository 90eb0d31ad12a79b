"""Rows as CSV and as JSON Lines."""

import csv
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

#: Some rows of a table, by column: arrays of numbers, or lists of text.
Columns = Mapping[str, NDArray[Any] | list[str]]

_FORMULA = re.compile(r"'*[=+@\t\r-]")
_NEGATIVE = re.compile(r"-\d+(\.\d+)?")


def write_csv(file: TextIO, names: Sequence[str], pieces: Iterable[Columns]) -> int:
    """Write the named columns under a header. An unknown value is an empty cell."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(names)
    count = 0
    for piece in pieces:
        columns = [
            map(_inert, piece[name]) if isinstance(piece[name], list) else plain(piece[name])
            for name in names
        ]
        writer.writerows(zip(*columns, strict=True))
        count += len(piece[names[0]])
    return count


def write_jsonl(file: TextIO, names: Sequence[str], pieces: Iterable[Columns]) -> int:
    """Write one object per row. An unknown value is null."""
    count = 0
    for piece in pieces:
        for row in zip(*(plain(piece[name]) for name in names), strict=True):
            file.write(as_json(dict(zip(names, row, strict=True))) + "\n")
            count += 1
    return count


def as_json(value: Any) -> str:
    """Strict JSON that is also safe to paste into a web page."""
    text = json.dumps(value, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    return re.sub("[<\x85\u2028\u2029]", lambda match: f"\\u{ord(match[0]):04x}", text)


def plain(column: NDArray[Any] | list[str]) -> list[Any]:
    """Python values without the noise of rounding; None for empty text, NaN and infinity."""
    if isinstance(column, list):
        return [text or None for text in column]
    if column.dtype.kind != "f":
        return list(column.tolist())
    digits = ".15g" if column.dtype == np.float64 else ".6g"
    return [float(format(v + 0.0, digits)) if math.isfinite(v) else None for v in column.tolist()]


def _inert(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) and not _NEGATIVE.fullmatch(text) else text
