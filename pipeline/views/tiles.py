"""Street tiles, which a page has only if the user names their server or their file."""

import base64
import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from pipeline.settings.views import TileSettings
from pipeline.views.ground import centre_of
from pipeline.views.parts import Area, TilesView
from recordings.mbtiles import MBTiles, picture_type

_SERVED_AT = "page/tiles?z={z}&x={x}&y={y}"
_SERVER_ZOOMS = tuple(range(20))  # as OpenStreetMap's; a page falls back on coarser tiles
_EMBEDDED_BYTES, _TILES_PER_ZOOM = 6_000_000, 600  # 8 MB as base64
_EQUATOR_M = 40_075_017.0
_MERCATOR_LIMIT_DEG = 85.05
_EXAMPLE = "https://HOST/{z}/{x}/{y}.png"
# A host that a content security policy can name, and a path with nothing to escape in it.
_ADDRESS = re.compile(r"(?P<origin>https?://(?P<host>[a-z0-9.-]+)(:\d{1,5})?)/[^\s\"<>\\]*", re.I)


@dataclass(frozen=True, slots=True)
class TileSource:
    """What a page is told of the tiles, and the one `origin` or `file` that they come from."""

    view: TilesView
    origin: str | None = None
    file: MBTiles | None = None

    @classmethod
    def named_in(cls, settings: TileSettings) -> Self | None:
        """The source that the settings name, if any. A server is not asked anything."""
        if settings.tiles is None:
            if settings.attribution:
                raise ValueError("--attribution credits street tiles; give --tiles as well")
            return None
        if "://" in settings.tiles:
            return cls._server(settings.tiles, settings.attribution)
        path = Path(settings.tiles)
        if not path.is_file():
            raise ValueError(
                f"--tiles {path} is not a file; give an MBTiles file, or an address such as "
                f"{_EXAMPLE}"
            )
        file = MBTiles(path)
        credit = settings.attribution or file.attribution or path.name
        return cls(TilesView(attribution=credit, zooms=file.zooms, address=_SERVED_AT), file=file)

    @classmethod
    def _server(cls, given: str, credit: str | None) -> Self:
        address = re.sub("%7B(-?[a-z])%7D", r"{\1}", given.strip(), flags=re.I)
        address = address.replace("{s}", "a").replace("{r}", "")  # Leaflet's mirror and retina
        found, fields = _ADDRESS.fullmatch(address), set(re.findall(r"{(.*?)}", address))
        if not found or fields not in ({"z", "x", "y"}, {"z", "x", "-y"}):
            raise ValueError(
                "--tiles must be an MBTiles file, or an http or https address with a host's name "
                f"or IPv4 address, no password, and {{z}}, {{x}} and {{y}}, such as {_EXAMPLE}"
            )
        host = found["host"].lower()
        usual = (
            "© OpenStreetMap contributors" if f".{host}".endswith(".openstreetmap.org") else host
        )
        view = TilesView(attribution=credit or usual, zooms=_SERVER_ZOOMS, address=address)
        return cls(view, origin=found["origin"])

    def for_report(self, areas: Sequence[Area]) -> TilesView:
        """The view for a page that has no server: a file's tiles of these areas go into it."""
        if self.file is None:
            return self.view
        pictures: dict[str, str] = {}
        for area in areas:
            pictures |= _embedded(self.file, area, _EMBEDDED_BYTES // len(areas))
        if areas and not pictures:
            logging.getLogger(__name__).warning("%s has no tile of this area", self.file.path)
        zooms = sorted({int(key.partition("/")[0]) for key in pictures})
        return replace(self.view, address=None, zooms=zooms, pictures=pictures)


def _embedded(file: MBTiles, area: Area, budget: int) -> dict[str, str]:
    """Tiles by ``z/x/y``, from the middle outward. Each zoom leaves half its budget to the rest."""
    lat_deg, lon_deg = centre_of(area)
    lat = math.radians(max(-_MERCATOR_LIMIT_DEG, min(lat_deg, _MERCATOR_LIMIT_DEG)))
    x, y = (lon_deg + 180) / 360, (1 - math.asinh(math.tan(lat)) / math.pi) / 2
    reach = area.radius_m / (_EQUATOR_M * math.cos(lat))  # all three are shares of the world
    coarsest = min(math.floor(-math.log2(reach)), file.zooms[-1])
    zooms, pictures = [zoom for zoom in file.zooms if zoom >= coarsest], {}
    for zoom in zooms:
        floor, size = budget // 2 if zoom < zooms[-1] else 0, 1 << zoom
        for column, row in file.nearest(zoom, x * size, y * size, reach * size, _TILES_PER_ZOOM):
            if content := file.tile(zoom, column, row):
                if budget - len(content) < floor:
                    break
                budget -= len(content)
                text = base64.b64encode(content).decode()
                pictures[f"{zoom}/{column}/{row}"] = f"data:{picture_type(content)};base64,{text}"
    return pictures
