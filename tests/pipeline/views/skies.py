"""Runs of several stations with fused aircraft, and street tiles, in which every value is known."""

import io
import sqlite3
from contextlib import ExitStack, closing, contextmanager

import numpy as np
from PIL import Image, ImageDraw
from pyproj import Geod, Transformer

from recordings.aircraft_tables import (
    AIRCRAFT,
    AIRCRAFT_TABLES,
    CANDIDATE,
    PATH_STATE,
    AircraftFacts,
    PathFacts,
)
from recordings.run_folder import RunFolder
from recordings.score_tables import AIRCRAFT_LABEL, FLIGHT, SCORE_TABLES
from recordings.stage_file import Header, write_stage
from tests.pipeline.views.runs import RX, START_UTC, filled, growing_run

EARTH = Geod(ellps="WGS84")
MASTS = {"Crowborough": (70, 21e3), "Guildford": (300, 49e3), "Wrotham": (30, 41e3)}
SPEED_MPS, MIRRORED = 200.0, 900


def away(site, bearing_deg, distance_m):
    """The latitude and longitude at the end of a geodesic."""
    lon, lat, _ = EARTH.fwd(site[1], site[0], bearing_deg, distance_m)
    return lat, lon


def flight(site, number, interval):
    """Aircraft `number`, from 1, flies straight from its own bearing and distance."""
    start = away(site, 137.5 * number, 12e3 * number**0.5)
    lon, lat, back_deg = EARTH.fwd(start[1], start[0], 80.0 * number, SPEED_MPS * interval)
    return {
        "aircraft_id": number,
        "time_s": interval + 0.5,
        "lat_deg": lat,
        "lon_deg": lon,
        "height_m": 3048.0 + 1000 * ((number - 1) % 8),
        "sigma_height_m": 150,
        "speed_mps": SPEED_MPS,
        "course_deg": (back_deg + 180) % 360,
        "climb_mps": -5.08,
        "ellipse_major_m": 400,
        "ellipse_minor_m": 100,
        "ellipse_angle_deg": 30,
        "n_paths": 3,
    }


def _mirrors(site, interval):
    rows = filled(CANDIDATE, 2, **flight(site, MIRRORED, interval))
    for row, bearing_deg in zip(rows, (100, 160), strict=True):
        row["lat_deg"], row["lon_deg"] = away(site, bearing_deg, 30e3)
    rows["candidate"], rows["probability"] = (0, 1), (0.6, 0.4)
    return rows


@contextmanager
def growing_sky(path, *, site=RX, count=3, masts=MASTS, stations=True, excluded=(), live=True):
    """Yield a function that adds an interval. Station n's echo is n km farther than the first's."""
    folder = RunFolder(path)
    paths = tuple(
        PathFacts(name, 88e6 + 1e6 * n, site, (*away(site, *place), 200), f"stations/{name}")
        for n, (name, place) in enumerate(masts.items())
    )
    facts = AircraftFacts(
        description="sky.sigmf-meta", start_utc=START_UTC, site=site, step_s=1.0, paths=paths
    )
    header = Header(stage="aircraft", source="sky", meta=facts.as_meta())
    path.mkdir(exist_ok=True)

    def add(i):
        for n, radar in enumerate(radars):
            radar(i, farther=n)
        for number in range(1, count + 1):
            writer.append("aircraft", filled(AIRCRAFT, **flight(site, number, i)))
        writer.append("candidates", _mirrors(site, i))
        states = filled(PATH_STATE, len(paths), time_s=i + 0.5, range_bias_m=25)
        states["path"], states["excluded"] = range(len(paths)), [name in excluded for name in masts]
        writer.append("paths", states)
        if live:
            writer.commit()

    with ExitStack() as files:
        radars = [
            files.enter_context(growing_run(path / each.run, site=(site, each.tx), live=live))
            for each in paths
            if stations
        ]
        writer = files.enter_context(
            write_stage(folder.file("aircraft"), header, AIRCRAFT_TABLES, live=live)
        )
        yield add


def sky_run(path, intervals=20, **options):
    with growing_sky(path, live=False, **options) as add:
        for i in range(intervals):
            add(i)
    return RunFolder(path)


def add_truth(folder, intervals=20, site=RX):
    """A score in which aircraft 2 is BAW1, and the others are ghosts."""
    figures = {"positions": {"found": 1, "aircraft": 1, "ghosts": 2, "median_miss_m": 12.0}}
    meta = {"score": figures, "targets": [{"id": "abc123", "callsign": "BAW1"}]}
    header = folder.header("aircraft").derive("score", {}, meta)
    with write_stage(folder.file("score"), header, SCORE_TABLES) as writer:
        for row in (flight(site, 2, i) for i in range(intervals)):
            shared = {name: row[name] for name in FLIGHT.names if name in row}
            writer.append("flights", filled(FLIGHT, **shared))
        labels = filled(AIRCRAFT_LABEL, 3, aircraft_id=(1, 2, 3), target=(-1, 0, -1))
        writer.append("aircraft_labels", labels)


def street_tile(zoom, x, y, spot):
    """A blue PNG tile, with a red dot at the latitude and longitude `spot`, by PROJ's Mercator."""
    to_mercator = Transformer.from_crs(4326, 3857)
    half_m, _ = to_mercator.transform(0, 180)
    east_m, north_m = to_mercator.transform(*spot)
    shares = np.array([half_m + east_m, half_m - north_m]) / (2 * half_m)
    left, top = 256 * (shares * 2**zoom - (x, y))
    picture, content = Image.new("RGB", (256, 256), "blue"), io.BytesIO()
    if max(abs(left), abs(top)) < 300:
        ImageDraw.Draw(picture).ellipse([left - 6, top - 6, left + 5, top + 5], "red")
    picture.save(content, "PNG")
    return content.getvalue()


def write_mbtiles(path, tiles, **metadata):
    """`tiles` are pictures by (zoom, x, y), with y running south. The file's rows run north."""
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE metadata (name text, value text)")
        database.execute("CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)")
        database.executemany("INSERT INTO metadata VALUES (?, ?)", metadata.items())
        rows = [(z, x, 2**z - 1 - y, content) for (z, x, y), content in tiles.items()]
        database.executemany("INSERT INTO tiles VALUES (?, ?, ?, ?)", rows)
    return path
