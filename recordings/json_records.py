"""Stream the objects of a JSON log: one array, one object a line, or objects end to end."""

import gzip
import io
import json
import logging
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_CHUNK_CHARS = 1 << 18
_MAX_OBJECT_CHARS = 1 << 25
_BETWEEN = re.compile(r"[\s,\[\]\ufeff]*")


@contextmanager
def _open(path: Path) -> Iterator[io.TextIOWrapper]:
    with path.open("rb") as file:
        raw: Any = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        try:
            yield io.TextIOWrapper(raw, json.detect_encoding(raw.peek(4)[:4]), "replace")
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise ValueError(f"{path} is a damaged gzip file; copy it again") from None


def looks_like_json(path: Path) -> bool:
    """Whether a file opens with an object, an array of objects or an empty array."""
    with _open(path) as text:
        return re.match(r"\s*(\{|\[\s*[{\]])", text.read(4096)) is not None


def json_records(path: Path) -> Iterator[dict[str, Any]]:
    """Each top-level object of a file, plain or gzipped. A cut-off last one gets a warning."""
    decoder = json.JSONDecoder(parse_int=float)
    buffer, place, count = "", 0, 0
    with _open(path) as text:
        while True:
            place = _BETWEEN.match(buffer, place).end()  # type: ignore[union-attr]
            if buffer[place : place + 1] not in ("{", ""):
                raise ValueError(f"{path}: record {count + 1} is not a JSON object; correct it")
            try:
                record, place = decoder.raw_decode(buffer, place)
            except RecursionError:
                raise ValueError(f"{path}: record {count + 1} is nested too deeply") from None
            except json.JSONDecodeError as error:
                fits = len(buffer) - place < _MAX_OBJECT_CHARS
                if fits and (more := text.read(max(_CHUNK_CHARS, len(buffer) - place))):
                    buffer, place = buffer[place:] + more, 0
                    continue
                if place == len(buffer):
                    return
                if not count or "}" in buffer[error.pos :] or not fits:
                    raise ValueError(
                        f"{path}: record {count + 1} is not valid JSON ({error.msg}); correct it"
                    ) from None
                logging.getLogger(__name__).warning(
                    f"{path} is cut off; the {count} whole records before the cut were read"
                )
                return
            count += 1
            yield record
