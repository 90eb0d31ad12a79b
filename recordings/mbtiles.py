"""Raster tiles in an MBTiles file (version 1.3), numbered as on the web: y runs south."""

import re
import sqlite3
from contextlib import closing
from html.parser import HTMLParser
from pathlib import Path
from typing import Any

MAX_ZOOM = 24
_SIGNATURES = {
    "image/png": rb"\x89PNG",
    "image/jpeg": rb"\xff\xd8\xff",
    "image/webp": rb"RIFF....WEBP",
}


def picture_type(content: object) -> str | None:
    """The media type of a tile; None if it is no PNG, JPEG or WebP picture."""
    if not isinstance(content, bytes):
        return None
    return next(
        (kind for kind, start in _SIGNATURES.items() if re.match(start, content, re.S)), None
    )


class _Words(HTMLParser):
    """The text of some HTML, in which attributions are usually written."""

    def __init__(self, markup: str) -> None:
        super().__init__()
        self.pieces: list[str] = []
        self.feed(markup)
        self.close()

    def handle_data(self, data: str) -> None:
        self.pieces.append(data)


def plain_text(markup: str) -> str:
    """The words of some HTML, without its tags."""
    return " ".join("".join(_Words(markup).pieces).split())


class MBTiles:
    """A file of tiles, which is only read, and is open only while it is asked.

    Attributes
    ----------
    zooms
        The zoom levels that have any tile, in order.
    attribution
        As plain text; empty if the file gives none.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        any_tile = "SELECT tile_data FROM tiles WHERE zoom_level = ? LIMIT 1"
        samples = {zoom: self._ask(any_tile, zoom) for zoom in range(MAX_ZOOM + 1)}
        self.zooms = [zoom for zoom, found in samples.items() if found]
        if not self.zooms:
            raise ValueError(f"{path} holds no tiles; give --tiles another MBTiles file")
        if not picture_type(samples[self.zooms[0]][0][0]):
            raise ValueError(
                f"{path} holds vector tiles, or others that are not pictures; give --tiles an "
                "MBTiles file of PNG, JPEG or WebP tiles"
            )
        described = self._ask("SELECT 1 FROM sqlite_master WHERE name = 'metadata'")
        facts = dict(self._ask("SELECT name, value FROM metadata")) if described else {}
        self.attribution = plain_text(str(facts.get("attribution") or ""))
        self._southward = str(facts.get("scheme")).lower() == "xyz"  # some tools break the rule

    def _ask(self, query: str, *values: int) -> list[Any]:
        address = f"{self.path.resolve().as_uri()}?mode=ro"
        try:
            with closing(sqlite3.connect(address, uri=True)) as database:
                return database.execute(query, values).fetchall()
        except sqlite3.Error as error:
            raise ValueError(
                f"{self.path} cannot be read as MBTiles ({error}); give --tiles an MBTiles file "
                "of PNG, JPEG or WebP tiles"
            ) from None

    def _row(self, zoom: int, y: int) -> int:
        """The file's row for a tile's y, and the other way round."""
        return y if self._southward else (1 << zoom) - 1 - y

    def tile(self, zoom: int, x: int, y: int) -> bytes | None:
        """A tile's picture; None if the file has none."""
        found = self._ask(
            "SELECT tile_data FROM tiles WHERE zoom_level = ? AND tile_column = ? AND tile_row = ?",
            *(zoom, x, self._row(zoom, y)),
        )
        return found[0][0] if found and picture_type(found[0][0]) else None

    def nearest(
        self, zoom: int, x: float, y: float, reach: float, limit: int
    ) -> list[tuple[int, int]]:
        """The x and y of the tiles within `reach` of a point, all in tiles, nearest first.

        The search carries on across the date line.
        """
        size = 1 << zoom
        found: dict[tuple[int, int], int] = {}
        row = y if self._southward else size - y
        for turn in (0, -size, size):
            tiles = self._ask(
                "SELECT (tile_column - ?2) * (tile_column - ?2) + (tile_row - ?3) * (tile_row - ?3)"
                " AS apart, tile_column, tile_row FROM tiles WHERE zoom_level = ?1"
                " AND tile_column BETWEEN ?2 - ?4 AND ?2 + ?4"
                " AND tile_row BETWEEN ?3 - ?4 AND ?3 + ?4 ORDER BY apart LIMIT ?5",
                *(zoom, int(x) + turn, int(row), int(reach) + 1, limit),
            )
            for apart, column, own_row in tiles:
                found.setdefault((column, self._row(zoom, own_row)), apart)
        return sorted(found, key=lambda tile: found[tile])[:limit]
