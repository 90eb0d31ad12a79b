"""The page of a live hunt, and its route of the API. Both are made from the state in memory."""

import ipaddress
import math
import time
from http import HTTPStatus
from typing import Any

import ifaddr
import numpy as np

from pipeline.hunt.fixes import Transmitter
from pipeline.hunt.state import HuntState, Reading
from pipeline.hunt.wording import advice, doubts
from pipeline.settings.views import ServeSettings, TileSettings
from pipeline.views.ground import area_around
from pipeline.views.maps import TRACK_COLOURS
from pipeline.views.model import to_json
from pipeline.views.page import hunt_html
from pipeline.views.server import Reply, RunServer
from recordings.live_state import read_live_state
from recordings.run_folder import RunFolder
from recordings.track_tables import ELLIPSE_COLUMNS
from tracking.ellipses import error_ellipses

Answer = dict[str, Any]

#: The heat map shows the likeliest ground that holds this much of the probability.
_SHOWN = 0.9999


class HuntPage:
    """A server whose front page is the hunt's. Set `state` as the hunt goes."""

    def __init__(self, folder: RunFolder, address: ServeSettings, tiles: TileSettings) -> None:
        self.state: HuntState | None = None
        self._folder = folder
        routes = {"/": self._html, "/api/hunt": self._summary, "/page/hunt": self._map}
        self.server = RunServer(folder, address, tiles, routes)

    def directions(self) -> list[str]:
        """How to open the page, here and on a phone."""
        ip, port = self.server.ip, self.server.server_address[1]
        here = f"The page is at {self.server.url} (Ctrl-C stops)"
        if ip.is_loopback:
            return [here, "For a phone on this computer's network or hotspot, add --host 0.0.0.0"]
        own = (each.ip for adapter in ifaddr.get_adapters() for each in adapter.ips if each.is_IPv4)
        urls = [f"http://{a}:{port}/" for a in own if not ipaddress.ip_address(str(a)).is_loopback]
        return (
            [here, f"On a phone, open {' or '.join(urls)}"]
            if ip.is_unspecified and urls
            else [here]
        )

    def _html(self) -> Reply:
        tiles = self.server.tiles
        tiles_from = (tiles.origin or "'self'") if tiles else None
        page = hunt_html(self._folder.path.resolve().name, tiles_from)
        return Reply(HTTPStatus.OK, "text/html; charset=utf-8", page)

    def _summary(self) -> Reply:
        if (state := self.state) is None:
            return _json(
                {"error": "the hunt is starting; ask again"}, HTTPStatus.SERVICE_UNAVAILABLE
            )
        receiver = read_live_state(self._folder.path)
        troubles = [f"{each[0].upper()}{each[1:]}." for each in state.troubles]
        return _json(
            {
                "description": state.description,
                "n_bearings": state.n_bearings,
                "left_out": state.left_out,
                "troubles": [*troubles, *map(str, receiver.faults if receiver else ())],
                "observer": _observer(state),
                "bearings": [_reading(state, each) for each in state.readings.values()],
                "fixes": [_fix(state, each) for each in state.transmitters],
            }
        )

    def _map(self) -> Reply:
        if (state := self.state) is None:
            return self._summary()
        located = [each.fix.position_m for each in state.transmitters if each.fix.located]
        origin = state.frame and (state.frame.lat_deg, state.frame.lon_deg)
        return _json(
            {
                "n_bearings": state.n_bearings,
                "area": origin and area_around(origin, np.vstack([state.trail_m, *located])),
                "tiles": self.server.tiles and self.server.tiles.view,
                "colours": TRACK_COLOURS,
                "trail": [axis.astype("f4") for axis in state.trail_m.T],
                "rays": {name: rays.tolist() for name, rays in state.rays.items()},
                "heat": {each.name: _heat(each) for each in state.transmitters},
            }
        )


def _json(answer: Answer, status: HTTPStatus = HTTPStatus.OK) -> Reply:
    return Reply(status, "application/json", to_json(answer))


def _place(state: HuntState, east_m: float, north_m: float) -> Answer:
    lat, lon = map(float, state.frame.from_map(east_m, north_m)) if state.frame else (None, None)
    return {"lat_deg": lat, "lon_deg": lon, "east_m": east_m, "north_m": north_m}


def _observer(state: HuntState) -> Answer | None:
    if (pose := state.observer) is None:
        return None
    angles = {"heading_deg": state.true(pose.heading_deg), "north_deg": state.north_deg}
    return _place(state, pose.east_m, pose.north_m) | angles


def _reading(state: HuntState, reading: Reading) -> Answer:
    sighting, spectrum_db = reading.sighting, reading.sighting.spectrum_db
    heading_deg = reading.pose.heading_deg if reading.pose else math.nan
    return {
        "target_id": sighting.target,
        "age_s": time.monotonic() - reading.arrival_s,
        "bearing_deg": state.true(sighting.bearing_deg + heading_deg),
        "relative_deg": sighting.bearing_deg,
        "relative_mirror_deg": sighting.mirror_deg,
        "sigma_deg": sighting.sigma_deg,
        "snr_db": sighting.snr_db,
        "spectrum_db": (
            None if spectrum_db is None else (spectrum_db - spectrum_db.max()).round(2).tolist()
        ),
    }


def _fix(state: HuntState, transmitter: Transmitter) -> Answer:
    fix, leg = transmitter.fix, state.leg(transmitter)
    distance_m, bearing_deg = state.sight(transmitter)
    ellipse = (column.item() for column in error_ellipses(fix.covariance[None]))
    return {
        "target_id": transmitter.name,
        "bearings_of": transmitter.target,
        "range_observable": fix.located,
        **_place(state, *fix.position_m),
        **dict(zip(ELLIPSE_COLUMNS, ellipse, strict=True)),
        "range_m": distance_m,
        "bearing_deg": bearing_deg,
        "course_deg": state.true(math.degrees(leg.course_rad)),
        "advice": advice(leg, state.north_deg),
        "doubts": doubts(fix),
    }


def _heat(transmitter: Transmitter) -> Answer:
    """Each cell's level is the sigmas of the Gaussian ellipse that is as credible."""
    grid = transmitter.fix.posterior
    credibility = grid.credibility()
    shown = credibility < _SHOWN
    sectors, rings = grid.cells[shown].astype("f4").T
    sigmas = np.sqrt(-2 * np.log1p(-credibility[shown])).astype("f4")
    pole_m = grid.pole_m.tolist()
    return {"pole": pole_m, "step": grid.step, "sectors": sectors, "rings": rings, "sigmas": sigmas}
