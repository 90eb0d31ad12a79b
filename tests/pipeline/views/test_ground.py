"""The offline map against places that an atlas gives, and the tiles that a report takes."""

import base64
import gzip

import numpy as np
import pytest
from matplotlib.path import Path
from pyproj import Proj

from pipeline.settings.views import TileSettings
from pipeline.views import tiles
from pipeline.views.ground import area_around, describe_ground
from pipeline.views.model import to_json
from pipeline.views.parts import Area
from tests.pipeline.views.runs import radar_run
from tests.pipeline.views.skies import write_mbtiles

PNG = b"\x89PNG\r\n\x1a\n"


def _from_middle(area, lat, lon):
    east, north = Proj(proj="aeqd", lat_0=area.lat_deg, lon_0=area.lon_deg, ellps="WGS84")(lon, lat)
    return east - area.east_m, north - area.north_m


def _is_land(ground, place):
    points, point = ground.land.reshape(-1, 2), _from_middle(ground.area, *place)
    rings = np.split(points, np.flatnonzero(np.isnan(points[:, 0])) + 1)[:-1]
    return sum(Path(ring[:-1]).contains_point(point) for ring in rings) % 2 == 1


@pytest.mark.parametrize(
    ("area", "land", "water"),
    [
        # Geneva and Lausanne, with the lake between them.
        (Area(46.0, 6.0, 30_000, 40_000, 64_000), [(46.2, 6.12), (46.55, 6.63)], [(46.44, 6.55)]),
        # Chukotka on both sides of the date line, and the Gulf of Anadyr.
        (Area(66.0, -179.0, 0, 0, 512_000), [(67, 179), (67, -178)], [(64, 179.9), (64, -178)]),
        # The South Pole and the plateau around it, and the Ross Sea.
        (Area(-85.0, 170.0, 0, 0, 1448_000), [(-89.9, 40), (-85, -90), (-85, 90)], [(-75, 179)]),
        # Peary Land, and the North Pole.
        (Area(88.0, 10.0, 0, 0, 1024_000), [(82.6, -33)], [(90, 0), (86, 180)]),
    ],
)
def test_land_and_water_lie_where_they_do_on_earth(area, land, water):
    ground = describe_ground(area)
    assert [_is_land(ground, place) for place in land + water] == [p in land for p in land + water]
    assert len(to_json(ground)) < 300_000


def test_places_and_borders_around_geneva():
    area = Area(46.0, 6.0, 30_000, 40_000, 64_000)
    ground = describe_ground(area)
    airport = ground.airports.points.reshape(-1, 2)[ground.airports.names.index("GVA")]
    assert np.hypot(*(airport - _from_middle(area, 46.238, 6.109))) < 500
    assert np.hypot(*(ground.towns.points[:2] - _from_middle(area, 46.204, 6.143))) < 1000
    assert "Lausanne" in ground.towns.names[:4]
    saint_gingolph = _from_middle(area, 46.393, 6.805)  # a village that the border divides
    assert np.nanmin(np.hypot(*(ground.countries.reshape(-1, 2) - saint_gingolph).T)) < 3000


@pytest.mark.parametrize("seed", range(10))
def test_an_area_holds_its_scene_wherever_that_lies(seed):
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1e6, 1e6, 2) + rng.normal(0, 10 ** rng.uniform(0, 5), (50, 2))
    area = area_around((10, 20), np.vstack([points, [np.nan, 0], [1e12, 0]]))
    farthest_m = np.hypot(*(points - (area.east_m, area.north_m)).T).max()
    assert farthest_m < 0.6 * area.radius_m <= max(10e3, 2.6 * farthest_m)


def _embedded(path, area):
    return tiles.TileSource.named_in(TileSettings(tiles=str(path))).for_report([area])


def test_a_report_takes_the_nearest_tiles_that_fit_across_the_date_line(tmp_path, monkeypatch):
    columns = {z: [*range(8), *range(2**z - 8, 2**z)] for z in (8, 10)}
    stored = {
        (z, x, y): PNG + f"{z}/{x}/{y}".encode().ljust(92)
        for z, xs in columns.items()
        for x in xs
        for y in range(2**z // 2 - 8, 2**z // 2 + 8)
    }
    monkeypatch.setattr(tiles, "_EMBEDDED_BYTES", 1800)
    view = _embedded(
        write_mbtiles(tmp_path / "sea.mbtiles", stored), Area(0.1, 179.9, 0, 0, 100_000)
    )

    around = {8: ((254, 255, 0), (126, 127, 128)), 10: ((1022, 1023, 0), (510, 511, 512))}
    assert set(view.pictures) == {
        f"{z}/{x}/{y}" for z, (xs, ys) in around.items() for x in xs for y in ys
    }
    for key, address in view.pictures.items():
        kind, content = address.split(",")
        assert (kind, base64.b64decode(content)[8:].decode().strip()) == (
            "data:image/png;base64",
            key,
        )
    assert (view.attribution, view.address) == ("sea.mbtiles", None)


def test_a_file_of_another_place_is_named(tmp_path, caplog):
    path = write_mbtiles(tmp_path / "far.mbtiles", {(10, 5, 5): PNG})
    assert _embedded(path, Area(51, 0, 0, 0, 100_000)).pictures == {}
    assert "far.mbtiles has no tile of this area" in caplog.text


@pytest.mark.parametrize(
    ("given", "origin", "credit"),
    [
        (
            "https://{s}.tile.openstreetmap.org/{z}/{x}/{y}{r}.png",
            "https://a.tile.openstreetmap.org",
            "© OpenStreetMap contributors",
        ),
        ("http://127.0.0.1:81/t?z=%7Bz%7D&x={x}&y={-y}", "http://127.0.0.1:81", "127.0.0.1"),
    ],
)
def test_addresses_as_people_paste_them(given, origin, credit):
    source = tiles.TileSource.named_in(TileSettings(tiles=given))
    assert (source.origin, source.view.attribution) == (origin, credit)


def test_bad_tiles_get_one_line_and_spoil_no_report(tmp_path, refusal):
    report = radar_run(tmp_path / "run", 1).path / "report.html"
    report.write_text("kept")
    (tmp_path / "text.mbtiles").write_text("not a database")
    vector = write_mbtiles(tmp_path / "vector.mbtiles", {(0, 0, 0): gzip.compress(b"roads")})
    for given, words in {
        tmp_path / "none.mbtiles": "is not a file",
        tmp_path / "text.mbtiles": "cannot be read as MBTiles",
        vector: "vector tiles",
        write_mbtiles(tmp_path / "empty.mbtiles", {}): "holds no tiles",
        "http://127.0.0.1/tiles.png": "{z}, {x} and {y}",
        "http://127.0.0.1/{z}/{x}/{y}?key={key}": "{z}, {x} and {y}",
        "http://me:word@127.0.0.1/{z}/{x}/{y}": "no password",
        "http://127.0.0.1; img-src */{z}/{x}/{y}": "http or https address",
        "ftp://127.0.0.1/{z}/{x}/{y}": "http or https address",
    }.items():
        assert words in refusal("report", report.parent, "--tiles", given)
    assert "vector tiles" in refusal("serve", report.parent, "--tiles", vector)
    assert "give --tiles as well" in refusal("report", report.parent, "--attribution", "Me")
    assert "no street tiles" in refusal(
        "report", report.parent, "--tiles", vector, "-o", tmp_path / "a.gif"
    )
    assert report.read_text() == "kept"
