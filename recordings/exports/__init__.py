"""Writers of files for other programs: tables as CSV or JSON Lines, maps as GeoJSON, KML or GPX.

Each takes an open text file and a stream, and returns how many rows or features it wrote. Users'
text stays text in all of them: never a formula, never markup.
"""

from recordings.exports.features import Feature
from recordings.exports.geojson import write_geojson
from recordings.exports.gpx import write_gpx
from recordings.exports.kml import write_kml
from recordings.exports.tables import Columns, write_csv, write_jsonl

__all__ = [
    "Columns",
    "Feature",
    "write_csv",
    "write_geojson",
    "write_gpx",
    "write_jsonl",
    "write_kml",
]
